from dataclasses import replace
from itertools import compress

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.spatial.transform import Rotation
from support.seeds import Flight, assert_same_seed, example_seed, perturbed, stacked

from viinit_ros.errors import InputError
from viinit_ros.handoff.conventions import vins_state
from viinit_ros.handoff.propagation import propagate
from viinit_ros.model.rig import ImuNoise
from viinit_ros.model.samples import ImuSample
from viinit_ros.simulation import motions
from viinit_ros.simulation.sources import simulate

SEED = example_seed(points=np.array([[1.0, 2.0, 3.0]]))
RATE, ACCELERATION = np.array([0.5, -1.0, 0.8]), np.array([0.4, 0.9, -0.6])
LATER_NS = SEED.stamp_ns + 300_000_000


def turned(t):
    return Rotation.from_rotvec(RATE * t).inv()


def steady_turn(period_s=0.005):
    """A constant rate and world acceleration, sampled off the seed's instant."""
    return [
        ImuSample(
            SEED.imu_stamp_ns + round(t * 1e9),
            RATE + SEED.gyro_bias,
            turned(t).apply(ACCELERATION - SEED.gravity) + SEED.accel_bias,
        )
        for t in np.arange(-0.0317, 0.35, period_s)
    ]


def test_follows_an_analytic_motion():
    carried, t = propagate(SEED, steady_turn(), LATER_NS), 0.3
    moved = SEED.velocity * t + ACCELERATION * t**2 / 2
    assert (carried.stamp_ns, carried.window_start_ns) == (LATER_NS, SEED.window_start_ns)
    for actual, in_seed_frame in [
        (carried.gravity, SEED.gravity),
        (carried.velocity, SEED.velocity + ACCELERATION * t),
        (carried.translation, SEED.translation + moved),
        (carried.points, SEED.points - moved),
    ]:
        np.testing.assert_allclose(actual, turned(t).apply(np.array(in_seed_frame)), atol=1e-5)


def test_follows_a_real_flight(data_dir):
    flight = Flight(data_dir)
    start, true = flight.seed(flight.first), flight.seed(flight.last)
    carried = propagate(start, flight.imu, true.stamp_ns)
    assert np.linalg.norm(start.velocity - true.velocity) > 0.5
    assert np.linalg.norm(carried.velocity - true.velocity) < 0.05
    assert np.linalg.norm(carried.gravity - true.gravity) < 0.05


def test_carries_the_covariance_as_it_carries_errors():
    samples, silent = steady_turn(), ImuNoise(0, 0, 0, 0)
    carried = propagate(SEED, samples, LATER_NS, silent)
    shifts = np.array(
        [
            stacked(propagate(perturbed(SEED, 1e-3 * error), samples, LATER_NS)) - stacked(carried)
            for error in np.linalg.cholesky(SEED.covariance).T
        ]
    )
    whitened = np.linalg.solve(np.linalg.cholesky(carried.covariance), 1e3 * shifts.T)
    np.testing.assert_allclose(whitened @ whitened.T, np.eye(12), atol=0.01)


def test_adds_the_noise_that_monte_carlo_shows():
    rng, dt = np.random.default_rng(2), 0.01
    noise = ImuNoise(2e-3, 5e-3, 1e-2, 5e-2)
    exact, samples = example_seed(covariance=np.zeros((12, 12))), steady_turn(dt)
    carried = propagate(exact, samples, LATER_NS, noise)
    since_seed = np.array([sample.stamp_ns > SEED.imu_stamp_ns for sample in samples])[:, None]
    end = sum(sample.stamp_ns < carried.imu_stamp_ns for sample in samples)
    errors = []
    for _ in range(500):
        white, steps = rng.normal(size=(2, len(samples), 6))
        walk = np.cumsum(since_seed * steps * np.repeat([1e-2, 5e-2], 3) * dt**0.5, axis=0)
        added = walk + white * np.repeat([2e-3, 5e-3], 3) / dt**0.5
        noisy = [
            ImuSample(stamp, gyro + extra[:3], accel + extra[3:])
            for (stamp, gyro, accel), extra in zip(samples, added, strict=True)
        ]
        true = stacked(carried) + np.r_[np.zeros(6), walk[end]]
        errors.append(true - stacked(propagate(exact, noisy, LATER_NS)))
    measured = np.transpose(errors) @ errors / len(errors)
    sigmas = np.sqrt(np.diag(carried.covariance))
    np.testing.assert_allclose(
        (measured - carried.covariance) / np.outer(sigmas, sigmas), 0, atol=0.2
    )


@pytest.mark.parametrize("context_s", [0.005, 1.0])
@pytest.mark.parametrize("gap_s", [0.1, 0.35])
def test_a_gap_widens_the_covariance_by_what_it_hides(gap_s, context_s):
    exact, chi_squares = example_seed(covariance=np.zeros((12, 12))), []
    for number in range(12):
        source = simulate(motions.handheld(number), 2.5)
        shift_ns = exact.imu_stamp_ns - int(source.image_stamps_ns()[20])
        imu = [s for s in source.samples() if isinstance(s, ImuSample)]
        imu = [s._replace(stamp_ns=s.stamp_ns + shift_ns) for s in imu]
        times_s = np.array([s.stamp_ns - exact.imu_stamp_ns for s in imu]) * 1e-9
        kept = (abs(times_s - 0.25) <= 0.25 + context_s) & (abs(times_s - 0.2) > gap_s / 2)
        whole, bridged = (
            propagate(exact, samples, exact.stamp_ns + 500_000_000)
            for samples in (imu, compress(imu, kept))
        )
        error = bridged.velocity - whole.velocity
        chi_squares.append(error @ np.linalg.solve(bridged.covariance[3:6, 3:6], error))
    assert max(chi_squares) < 16.3
    # Without samples around the gap to size it, the worst is assumed.
    assert np.mean(chi_squares) > 0.3 or context_s < gap_s


def test_order_and_repeats_do_not_matter():
    samples = steady_turn()
    assert_same_seed(
        propagate(SEED, iter(samples[::-1] + samples[5:20]), LATER_NS),
        propagate(SEED, samples, LATER_NS),
    )


def test_no_time_needs_no_samples():
    assert_same_seed(propagate(SEED, [], SEED.stamp_ns), SEED)


@pytest.mark.parametrize(
    ("edit", "stamp_ns", "cause"),
    [
        (lambda s: s, SEED.stamp_ns - 1, "only carried forward"),
        (lambda s: [], LATER_NS, "they span nothing"),
        (lambda s: s[10:], LATER_NS, "must span 0 s to 0.3 s"),
        (lambda s: s[:50], LATER_NS, "must span 0 s to 0.3 s"),
        (lambda s: [*s[:15], s[-1]._replace(stamp_ns=s[14][0] + 6 * 10**8)], LATER_NS, "of 0.6 s"),
        (lambda s: [*s, s[20]._replace(gyro=np.full(3, np.nan))], LATER_NS, "not finite"),
    ],
)
def test_refuses_samples_that_cannot_carry_it(edit, stamp_ns, cause):
    with pytest.raises(InputError, match=cause):
        propagate(SEED, edit(steady_turn()), stamp_ns)


def test_the_imu_matrices_turn_raw_samples_and_biases_into_true_ones():
    M = np.eye(3) * [1.1, 0.8, 1.05] + np.diag([0.05, -0.04], 1), np.eye(3) * [0.9, 1.2, 1.0]
    to_raw = block_diag(np.eye(6), *map(np.linalg.inv, M))
    raw_seed = replace(
        perturbed(SEED, to_raw @ stacked(SEED) - stacked(SEED)),
        covariance=to_raw @ SEED.covariance @ to_raw.T,
        gyro_matrix=M[0],
        accel_matrix=M[1],
    )
    raw = [ImuSample(t, *map(np.linalg.solve, M, values)) for t, *values in steady_turn()]
    quiet = ImuNoise(0, 0, 0, 0)
    carried, true = (
        propagate(raw_seed, raw, LATER_NS, quiet),
        propagate(SEED, steady_turn(), LATER_NS, quiet),
    )
    np.testing.assert_allclose(stacked(carried), to_raw @ stacked(true), atol=1e-12)
    np.testing.assert_allclose(carried.covariance, to_raw @ true.covariance @ to_raw.T, atol=1e-12)
    np.testing.assert_allclose(vins_state(raw_seed).Ba, SEED.accel_bias)
