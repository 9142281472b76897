"""The configurations of OKVIS and OKVIS2."""

import numpy as np

from viinit_ros.geometry.camera import Camera
from viinit_ros.io.calibration.formats.common import (
    Cameras,
    given_biases,
    imu_noise,
    placed,
    transform,
    with_second,
)
from viinit_ros.io.calibration.formats.lenses import OPENCV_COUNTS, lens_model, lens_of
from viinit_ros.io.calibration.yaml_file import Section
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.rig import StoredBiases

_NOISE_KEYS = ("sigma_g_c", "sigma_a_c", "sigma_gw_c", "sigma_aw_c")


def read(file: Section, cameras: Cameras) -> Calibration:
    """`T_SC` takes camera points to the IMU. `T_BS` only turns what OKVIS publishes."""
    entries = file.sections("cameras")
    imu = next((file.section(key) for key in ("imu_params", "imu_parameters") if key in file), None)
    delay_s = file.number("imageDelay", 0.0)  # which is taken off the images' stamps
    if "camera_parameters" in file:
        delay_s = file.section("camera_parameters").number("image_delay", delay_s)
    first = placed(
        cameras[0] or _camera(entries[0]),
        transform(entries[0], "T_SC") if "T_SC" in entries[0] else None,
        time_offset_s=0.0 - delay_s,
        gravity_m_s2=(imu or file).number("g", Calibration.gravity_m_s2),
        biases=_biases(imu) if imu else None,
        **imu_noise(imu, _NOISE_KEYS),
    )
    if len(entries) < 2:
        return first
    return with_second(
        first, lambda: placed(cameras[1] or _camera(entries[1]), transform(entries[1], "T_SC"))
    )


def _biases(imu: Section) -> StoredBiases | None:
    """The means of its priors, which it takes off the readings as we do."""
    gyro, accel = (imu.numbers(key, 3) if key in imu else np.zeros(3) for key in ("g0", "a0"))
    return given_biases(gyro, accel, imu.number("sigma_bg", 0.0), imu.number("sigma_ba", 0.0))


def _camera(entry: Section) -> Camera:
    width, height = entry.numbers("image_dimension", 2).tolist()
    fx, fy = entry.numbers("focal_length", 2).tolist()
    cx, cy = entry.numbers("principal_point", 2).tolist()
    coefficients = entry.numbers("distortion_coefficients", *OPENCV_COUNTS).tolist()
    model, lens = lens_of(lens_model(entry.text("distortion_type")), coefficients)
    return Camera(model, width, height, fx, fy, cx, cy, lens)
