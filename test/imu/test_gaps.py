from itertools import pairwise

import numpy as np
import pytest
from support.attempts import Listed, attempt

from viinit_ros import ImuSample, open_recording
from viinit_ros.evaluation.metrics import score
from viinit_ros.imu.buffer import ImuSegment
from viinit_ros.imu.gaps import bridged, missed_displacements
from viinit_ros.imu.inertial import predict_steps
from viinit_ros.imu.log import ImuLog
from viinit_ros.imu.preintegration import Preintegration
from viinit_ros.simulation import motions
from viinit_ros.simulation.sources import simulate

STAMPS_NS = np.arange(400) * 5_000_000
READINGS = np.random.default_rng(0).normal(size=(400, 6))
KEPT = (STAMPS_NS <= 1.2e9) | (STAMPS_NS >= 1.5e9)
EDGES_NS = np.arange(1_052_000_000, 1_700_000_000, 100_000_000)


def steps_of(segments):
    sums = Preintegration(np.zeros(3))
    sums.extend(segments[:2])
    sums.extend(segments[2:])
    return sums.steps(range(len(segments) + 1))


def gappy(edges_ns=EDGES_NS):
    return [bridged(STAMPS_NS[KEPT], READINGS[KEPT], a, b) for a, b in pairwise(edges_ns)]


@pytest.mark.parametrize("gap_s", [0.04, 0.12, 0.35])
@pytest.mark.parametrize("name", ["euroc/MH_05_flight", "other_rigs/android_walk"])
def test_real_motion_in_a_gap_is_as_large_as_promised(data_dir, name, gap_s):
    imu = [s for s in open_recording(data_dir / name).samples() if isinstance(s, ImuSample)]
    stamps_ns, readings = np.array([s[0] for s in imu]), np.array([[*s[1], *s[2]] for s in imu])
    ratios = []
    for start_ns in stamps_ns[200:-200:50]:
        end_ns = start_ns + round(gap_s * 1e9)
        kept = (stamps_ns <= start_ns) | ((stamps_ns >= end_ns) & (stamps_ns < end_ns + 45e6))
        guess, true = (bridged(stamps_ns[k], readings[k], start_ns, end_ns) for k in (kept, ...))
        errors = [guess.mean(guess[i]) - true.mean(true[i]) for i in (1, 2)]
        ratios.append(np.square(errors).mean(1) * gap_s**2 / guess.missed[-1])
    assert (np.mean(ratios, 0) > 0.3).all() and (np.mean(ratios, 0) < 1.5).all()


def test_vibration_at_a_gaps_ends_is_not_carried_across_it():
    (segment,) = gappy([1_210_000_000, 1_490_000_000])
    assert np.square(segment.accel).mean() < 0.25 * np.square(READINGS).mean()


def test_a_gap_is_shared_among_its_steps_however_they_are_cut():
    missed = steps_of(gappy()).missed[:, 0]
    shares = missed / gappy(EDGES_NS[[0, -1]])[0].missed[-1]
    np.testing.assert_allclose(shares.T, [np.array([0, 51, 100, 100, 47, 0]) / 298] * 2, atol=1e-9)
    edges_s = (EDGES_NS - EDGES_NS[-1]) * 1e-9
    coarse = gappy(EDGES_NS[::2])
    again = steps_of(ImuLog(coarse).segments(edges_s))
    np.testing.assert_allclose(again.missed, steps_of(gappy()).missed, atol=1e-12)


def test_the_steps_covariance_is_that_of_noise_within_the_gap():
    rng, times_s, density = np.random.default_rng(1), np.linspace(0.0, 0.1, 21), 0.3
    is_in_gap = abs(np.arange(5)[:, None] * 0.1 + times_s - 0.26) < 0.121
    is_in_gap[:, [0, -1]] = False  # those samples are shared between steps
    zeros, offsets = np.zeros((21, 3)), []
    for _ in range(300):
        noise = rng.normal(0.0, density / 0.005**0.5, (5, 21, 3)) * is_in_gap[..., None]
        steps = steps_of([ImuSegment(times_s, zeros, accel) for accel in noise])
        offsets.extend(predict_steps(steps, steps.R_start_end, zeros[:5], zeros[0]).offset.T)
    missed = (is_in_gap.cumsum(1) - 0.5 * is_in_gap)[..., None] * [0.0, density**2 * 0.005]
    steps = steps_of([ImuSegment(times_s, zeros, zeros, m) for m in missed])
    covariance = missed_displacements(steps.durations_s, steps.missed)
    np.testing.assert_allclose(np.cov(np.transpose(offsets)), covariance, rtol=0.15, atol=1e-7)


@pytest.mark.parametrize(("gap_s", "is_bridged"), [(0.15, True), (0.4, True), (0.6, False)])
def test_a_window_spans_a_gap_unless_it_is_too_long(gap_s, is_bridged):
    flight = Listed.of(simulate(motions.handheld(), 2.5))
    start_ns = flight.image_stamps_ns()[4]
    holed = flight.with_imu(lambda _, s: None if 0 < s.stamp_ns - start_ns < gap_s * 1e9 else s)
    result = attempt(holed)
    errors = score(result.seed, flight.truth)
    assert errors.velocity_m_s < 0.1 and errors.gravity_deg < 1.6
    assert (result.seed.window_start_ns < start_ns) == is_bridged
    assert {finding.code for finding in result.findings} == {"imu_gap", "imu_uneven"}


def test_a_bridge_does_not_depend_on_how_the_streams_interleave():
    flight = Listed.of(simulate(motions.handheld(), 1.5))
    holed = flight.with_imu(lambda i, s: None if i % 60 < 24 else s)
    imu_first = holed.with_samples(sorted(holed.list, key=lambda s: not isinstance(s, ImuSample)))
    np.testing.assert_array_equal(attempt(holed).seed.velocity, attempt(imu_first).seed.velocity)
