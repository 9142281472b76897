"""On rigs that are a little wrong in everything, a seed comes soon and knows its own error."""

from dataclasses import replace

import numpy as np
import pytest
from support.attempts import attempt, feed, tracked
from support.rigs import GOOD, recorded, turned, with_camera

from viinit_ros import Initializer, Settings
from viinit_ros.evaluation.metrics import score
from viinit_ros.simulation import motions
from viinit_ros.simulation.sources import ImuModel

CAMERA = GOOD.camera


def drawn(number, roughness):
    """At a roughness of one, the calibration is from a datasheet and a ruler."""
    rng = np.random.default_rng([number, round(100 * roughness)])

    def error(sigma, size=None):
        return rng.normal(0.0, roughness * sigma, size)

    true = replace(
        GOOD,
        time_offset_s=error(0.025),
        readout_s=abs(error(0.015)),
        gyro_matrix=np.eye(3) + error(0.012, (3, 3)),
        accel_matrix=np.eye(3) + error(0.012, (3, 3)),
    )
    imu = ImuModel(
        gyro_bias=tuple(rng.normal(0.0, 0.03, 3)),
        accel_bias=tuple(rng.normal(0.0, 0.07 + 0.2 * roughness, 3)),
    )
    motion = motions.flight(number) if number % 3 == 0 else motions.handheld(number)
    focal = 1.0 + error(0.025)
    given = with_camera(
        replace(turned(error(2.0, 3)), p_imu_cam=GOOD.p_imu_cam + error(0.02, 3)),
        fx=focal * CAMERA.fx,
        fy=focal * CAMERA.fy,
        cx=CAMERA.cx + error(8.0),
        cy=CAMERA.cy + error(8.0),
    )
    return recorded(true, motion=motion, imu=imu, seed=number), given


@pytest.mark.parametrize(("roughness", "max_wait_s"), [(0.05, 0.8), (0.3, 1.1), (1.0, 1.5)])
def test_seeds_are_honest_at_every_grade(roughness, max_wait_s):
    rigs = [drawn(number, roughness) for number in range(12)]
    results = [attempt(flight, given) for flight, given in rigs]
    errors = [score(r.seed, flight.truth) for r, (flight, _) in zip(results, rigs, strict=True)]
    assert not any(e.is_wrong for e in errors)
    assert np.median([r.stamp_ns - r.start_ns for r in results]) < max_wait_s * 1e9
    # Twelve honest seeds give a median of 0.8 +- 0.3. A good rig's is lower: it might be worse.
    nees = np.median([(e.velocity_nees, e.gravity_nees, e.gyro_bias_nees) for e in errors], 0)
    assert np.all((nees > 0.03) & (nees < 1.7)), nees
    if roughness < 0.1:
        assert not any(r.findings for r in results)


def test_a_calibration_that_is_rough_all_over_is_called_that_and_no_part_is_blamed():
    given = replace(turned((2.0, -1.5, 1.5)), p_imu_cam=GOOD.p_imu_cam + (0.03, -0.03, 0.02))
    given = with_camera(given, fx=1.04 * CAMERA.fx, fy=1.04 * CAMERA.fy, cx=CAMERA.cx + 12.0)
    true = replace(GOOD, gyro_matrix=np.eye(3) + np.diag([0.02, -0.02, 0.01]))
    result = attempt(recorded(true), given, min_window_s=2.0)
    assert [finding.code for finding in result.findings] == ["rough_calibration"]
    assert ["viinit calibrate" in warning for warning in result.seed.warnings] == [True]


@pytest.mark.parametrize("factor", [0.96, 1.04])
def test_a_real_lens_is_estimated_without_a_bias(data_dir, factor):
    flight = tracked(data_dir / "euroc" / "MH_01_handheld")
    camera = flight.calibration.camera
    given = with_camera(flight.calibration, fx=factor * camera.fx, fy=factor * camera.fy)
    initializer = Initializer(given, Settings(keep_fresh=True, min_window_s=2.9))
    feed(initializer, flight.list)
    learned = initializer.calibration
    share = learned.camera.fx / camera.fx - 1.0
    assert abs(share) < min(0.007, 3.0 * learned.sigmas["focal_share"])
