from dataclasses import replace

import numpy as np
import pytest

from viinit_ros.errors import InputError
from viinit_ros.io.calibration import load_calibration
from viinit_ros.model.rig import ImuNoise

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
    ],
)
def test_impossible_values_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        replace(EUROC, **change)
