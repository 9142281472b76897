"""Seeds from two cameras, on rendered and on real pairs."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.attempts import Listed, attempt

from viinit_ros import Camera, Settings, open_recording
from viinit_ros.evaluation.metrics import score
from viinit_ros.io.recordings.truth import load_truth
from viinit_ros.model.samples import ImuSample
from viinit_ros.model.seed import predicted_errors
from viinit_ros.runs.attempts import attempt_starts_ns, run_attempt
from viinit_ros.simulation import motions
from viinit_ros.simulation.render import Room
from viinit_ros.simulation.sources import default_calibration, simulate

_SMALL = Camera("radtan", 376, 240, 230.0, 229.0, 185.0, 122.0, (-0.28, 0.074, 0.0, 0.0))
_FULL = default_calibration(stereo=True)
RIG = replace(_FULL, camera=_SMALL, second=replace(_FULL.second, camera=_SMALL))
MOTIONS = {
    "still": motions.still(),
    "cruise": motions.constant_velocity((0.6, 0.8, 0.0)),
    "handheld": motions.handheld(),
}


def with_baseline(factor):
    centre = RIG.p_imu_cam + factor * (RIG.second.p_imu_cam - RIG.p_imu_cam)
    return replace(RIG, second=replace(RIG.second, p_imu_cam=centre))


@cache
def rendered(motion, duration_s=0.6, baseline=1.0):
    scene = Room(margin_m=(2.0, 1.5, 1.0))
    flight = simulate(
        MOTIONS[motion], duration_s, calibration=with_baseline(baseline), scene=scene, stereo=True
    )
    samples = (
        s if isinstance(s, ImuSample) else s._replace(load=cache(s.load)) for s in flight.samples()
    )
    return Listed(samples, flight.calibration, flight.truth)


@pytest.mark.parametrize("motion", MOTIONS)
def test_a_seed_within_half_a_second_in_any_motion(motion):
    flight = rendered(motion)
    result = attempt(flight, stereo=True)
    errors = score(result.seed, flight.truth)
    assert result.seed.is_stereo and not result.seed.is_static and not result.findings
    assert result.stamp_ns - result.start_ns <= 0.501e9 and result.seed.estimated == ()
    assert errors.velocity_m_s < 0.03 and errors.gravity_deg < 1.2


def test_one_camera_stays_the_default():
    assert attempt(rendered("cruise")).status.code == "constant_velocity"


def test_the_baselines_own_error_is_a_floor_under_the_speeds():
    seed = attempt(rendered("cruise"), stereo=True).seed
    assert predicted_errors(seed.gravity, seed.covariance)[0] > 0.005 * np.linalg.norm(
        seed.velocity
    )


def test_a_baseline_too_short_to_see_gives_the_monocular_answer():
    flight = rendered("handheld", baseline=0.02)
    one, two = (attempt(flight, stereo=stereo).seed for stereo in (False, True))
    np.testing.assert_allclose(two.velocity, one.velocity, atol=0.01)


@pytest.mark.parametrize("factor", [0.7, 2.0])
def test_a_wrong_baseline_is_named_and_mended(factor):
    flight = rendered("handheld", 1.6)
    result = attempt(flight, with_baseline(factor), stereo=True)
    assert [finding.code for finding in result.findings] == ["wrong_baseline"]
    assert "about 0.11 m" in result.findings[0].message
    assert score(result.seed, flight.truth).velocity_m_s < 0.04


def test_a_shift_of_every_disparity_is_named_with_its_size():
    shifted = replace(RIG.second, camera=replace(_SMALL, cx=_SMALL.cx + 3.0))
    flight = rendered("handheld", 1.6)
    (finding,) = attempt(
        flight, replace(RIG, second=shifted), stereo=True, keep_fresh=True
    ).findings
    assert finding.code == "wrong_disparity"
    assert float(finding.message.split()[5]) == pytest.approx(3.0, abs=0.5)


@pytest.mark.parametrize(
    ("folder", "every_s", "wait_s", "velocity_m_s"),
    [("other_rigs/car_stereo", 1.5, 1.1, 0.3), ("euroc/V1_01_standing", 0.5, 0.5, 0.01)],
)
def test_real_pairs(data_dir, folder, every_s, wait_s, velocity_m_s):
    recording, truth = open_recording(data_dir / folder, stereo=True), load_truth(data_dir / folder)
    starts_ns = attempt_starts_ns(recording, every_s=every_s)[:4]
    results = [
        run_attempt(recording, recording.calibration(), Settings(stereo=True), s, 2.0)
        for s in starts_ns
    ]
    errors = [score(result.seed, truth) for result in results]
    assert np.mean([r.stamp_ns - r.start_ns for r in results]) < wait_s * 1e9
    assert np.sqrt(np.mean([e.velocity_m_s**2 for e in errors])) < velocity_m_s
    assert max(e.gravity_deg for e in errors) < 1.1
    assert {f.code for r in results for f in r.findings} <= {"time_offset", "imu_filtered"}
