"""EuRoC's `sensor.yaml`, and Kimera's camera and IMU parameters, which extend it."""

import numpy as np

from viinit_ros.geometry.camera import Camera
from viinit_ros.io.calibration.formats import own_keys
from viinit_ros.io.calibration.formats.common import imu_noise, placed, transform, warned
from viinit_ros.io.calibration.formats.lenses import kalibr_camera
from viinit_ros.io.calibration.yaml_file import Section
from viinit_ros.model.calibration import Calibration

_IMU_KEYS = (*own_keys.IMU_KEYS, "T_BS", "n_gravity", "imu_time_shift")
# A camera's file may hold its IMU's keys too.
_KEYS = (*own_keys.RIG_KEYS, *own_keys.CAMERA_KEYS, "distortion_coefficients", *_IMU_KEYS)


def read(file: Section, imu: Section | None, camera: Camera | None) -> Calibration:
    """Each `T_BS` takes its sensor's points to a body frame, which need not be the IMU's."""
    T_imu_cam = transform(file, "T_BS") if "T_BS" in file else None
    fields, typos = imu_noise(imu), file.near_misses(_KEYS, ("T_cam_imu", "T_imu_cam"))
    if imu is not None:
        if T_imu_cam is not None and "T_BS" in imu and imu is not file:
            T_imu_cam = np.linalg.solve(transform(imu, "T_BS"), T_imu_cam)
        if "n_gravity" in imu:
            fields["gravity_m_s2"] = float(np.linalg.norm(imu.numbers("n_gravity", 3)))
        fields["time_offset_s"] = imu.number("imu_time_shift", 0.0)
        typos += imu.near_misses(_IMU_KEYS, own_keys.CAMERA_KEYS) if imu is not file else []
    camera = camera or kalibr_camera(file, "distortion_coefficients")
    own_keys.add_own_keys(fields, camera, file, file, imu)
    return warned(placed(camera, T_imu_cam, **fields), *typos)
