from dataclasses import replace

import numpy as np
import pytest

from viinit_ros.errors import InputError
from viinit_ros.io.calibration.loading import load_calibration
from viinit_ros.model.rig import ImuNoise, StoredBiases

EUROC = load_calibration("euroc")


def test_a_rounded_rotation_is_made_exact():
    R = replace(EUROC, R_imu_cam=EUROC.R_imu_cam.round(2)).R_imu_cam
    np.testing.assert_allclose(R @ R.T, np.eye(3), atol=1e-12)
    np.testing.assert_allclose(R, EUROC.R_imu_cam, atol=0.01)


@pytest.mark.parametrize(
    "change, message",
    [
        ({"R_imu_cam": np.diag([1, 1, -1])}, "reflection"),
        ({"R_imu_cam": np.diag([1, 1, 0.9])}, "not orthonormal"),
        ({"R_imu_cam": np.full((3, 3), np.nan)}, "finite"),
        ({"p_imu_cam": [-21.6, -64.7, 9.8]}, "in metres"),
        ({"p_imu_cam": [0, np.nan, 0]}, "in metres"),
        ({"time_offset_s": 10.4}, "in seconds"),
        ({"time_offset_s": np.nan}, "in seconds"),
        ({"gravity_m_s2": 1.0}, "about 9.81"),
        ({"imu_noise": ImuNoise(accel_density=-1)}, "accel_density"),
        ({"readout_s": 30.0}, "in seconds"),
        ({"gyro_matrix": np.zeros((3, 3))}, "gyro_matrix .* invertible"),
        ({"accel_matrix": np.full((3, 3), np.nan)}, "accel_matrix .* finite"),
        ({"sigmas": {"rotation_deg": 1}}, "no sigma 'rotation_deg'"),
        ({"sigmas": {"rotation_rad": -1}}, "zero or more"),
        ({"biases": StoredBiases(*np.full((4, 3), -0.1))}, "gyro_sigma"),
        ({"biases": StoredBiases(*np.zeros((4, 2)))}, "three numbers"),
        ({"mask": np.ones((752, 480))}, "mask is 480x752"),
        ({"mask": np.zeros((480, 752))}, "leaves nothing"),
        ({"p_imu_cam": EUROC.second.p_imu_cam}, "same place"),
    ],
)
def test_impossible_values_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        replace(EUROC, **change)


def test_the_second_camera_is_checked_like_the_first():
    with pytest.raises(InputError, match="reflection"):
        replace(EUROC.second, R_imu_cam=np.diag([1, 1, -1]))
