"""Poor data widens a seed, and a fault of the field gives a right seed or its true cause."""

from dataclasses import replace

import numpy as np
import pytest
from support.attempts import attempt
from support.rigs import GOOD, assert_right, clean, recorded, turned, with_images

from viinit_ros import ImuSample
from viinit_ros.evaluation.metrics import score
from viinit_ros.simulation import motions
from viinit_ros.simulation.sources import EPOCH_NS, ImuModel
from viinit_ros.simulation.tracks import Tracks


def codes(result):
    return {finding.code for finding in result.status.findings}


def driving(speed_m_s, surge_m, rate_hz, yaw_rad):
    """On a plane: it speeds up, brakes and weaves."""
    amplitudes = np.array([[surge_m, 0.5 * surge_m, 0.0, yaw_rad, 0.0, 0.0]])
    frequencies_hz = rate_hz * np.array([[1.0, 1.3, 1.0, 1.3, 1.0, 1.0]])
    phases = np.array([[0.4, 0.0, 0.0, 0.5 * np.pi, 0.0, 0.0]])
    return motions.Waves(amplitudes, frequencies_hz, phases, (speed_m_s, 0.0, 0.0))


def assert_honest(seed, truth):
    errors = score(seed, truth)
    assert not errors.is_wrong and errors.velocity_nees < 16.3 / 3.0, errors


def test_a_slow_motion_is_judged_by_the_velocitys_error():
    motion = motions.handheld(translation=0.06, rotation=0.3)
    imu = ImuModel(accel_density=0.004)
    flight = recorded(motion=motion, imu=imu, scene=Tracks(80, (0.6, 2.0)))
    assert_right(attempt(flight).seed, flight.truth)


def test_a_gentle_drive_gets_a_long_window_unless_the_user_set_a_limit():
    scene = Tracks(80, (6.0, 50.0))
    flight = recorded(motion=driving(6.0, 3.0, 0.06, 0.05), duration_s=9.0, scene=scene)
    seed = attempt(flight).seed
    assert seed.stamp_ns - seed.window_start_ns > 3.2e9
    assert_honest(seed, flight.truth)
    assert attempt(flight, max_window_s=1.5, timeout_s=4.0).status.window_s < 1.6


@pytest.mark.parametrize("bound_m_s", [1.0, 2.0])
def test_a_loose_bound_still_covers_the_greater_speeds_that_fit(bound_m_s):
    scene = Tracks(80, (6.0, 50.0))
    flight = recorded(motion=driving(6.0, 1.5, 0.06, 0.05), duration_s=6.0, scene=scene)
    assert_honest(attempt(flight, max_velocity_error_m_s=bound_m_s).seed, flight.truth)


LONG_ARM = replace(GOOD, p_imu_cam=np.array([0.1, -0.15, 0.25]))
NO_ARM = replace(GOOD, p_imu_cam=np.zeros(3))
UNKNOWN = {"rotation_rad": 3.0, "translation_m": 0.1}


@pytest.mark.parametrize(
    "given",
    [
        NO_ARM,
        turned((30.0, 0.0, 0.0), LONG_ARM),
        replace(NO_ARM, R_imu_cam=np.eye(3), sigmas=UNKNOWN),
    ],
    ids=["no lever arm", "turned about the vertical", "no transform"],
)
def test_a_rover_whose_camera_pose_is_off(given):
    flight = recorded(LONG_ARM, 5.0, driving(0.6, 0.15, 0.3, 0.3))
    result = attempt(flight, given, min_window_s=2.0)  # a turn of the camera takes this to show
    assert_honest(result.seed, flight.truth)
    assert codes(result) <= {"wrong_rotation", "wrong_translation"}


def test_a_hunting_focus():
    centre = np.array([GOOD.camera.cx, GOOD.camera.cy])

    def zoomed(_, sample):
        gain = 1.0 + 0.01 * np.sin(2.0 * np.pi * (sample.stamp_ns - EPOCH_NS) * 1e-9 / 0.6)
        return sample._replace(pixels=centre + gain * (sample.pixels - centre))

    result = attempt(with_images(clean(), zoomed), min_window_s=1.0)
    assert_honest(result.seed, clean().truth)
    assert codes(result) == {"focus_hunting"}


def test_an_accelerometer_that_lags_the_gyro():
    imu = [s for s in clean().list if isinstance(s, ImuSample)]
    flight = clean().with_imu(lambda i, s: s._replace(accel=imu[max(i - 7, 0)].accel))
    result = attempt(flight, min_window_s=1.5)
    assert_honest(result.seed, flight.truth)
    assert codes(result) == {"accel_delay"}


@pytest.mark.parametrize("factor", [0.65, 0.8])
def test_a_slow_simulator_is_not_taken_for_a_wrong_gyro(factor):
    flight = clean().with_samples(
        s._replace(stamp_ns=EPOCH_NS + round((s.stamp_ns - EPOCH_NS) / factor))
        for s in clean().list
    )
    result = attempt(flight)
    assert result.seed is None and result.status.code == "clock_rate"
