"""EuRoC's `sensor.yaml`, and Kimera's camera and IMU parameters, which extend it."""

import numpy as np

from viinit_ros.calibration import Calibration
from viinit_ros.geometry.camera import Camera
from viinit_ros.io.formats.common import imu_noise, kalibr_camera, transform
from viinit_ros.io.yaml_file import Section


def read(file: Section, imu: Section | None, camera: Camera | None) -> Calibration:
    """Each `T_BS` takes its sensor's points to a body frame, which need not be the IMU's."""
    T_imu_cam = transform(file, "T_BS")
    fields = imu_noise(imu)
    if imu is not None:
        if "T_BS" in imu:
            T_imu_cam = np.linalg.solve(transform(imu, "T_BS"), T_imu_cam)
        if "n_gravity" in imu:
            fields["gravity_m_s2"] = float(np.linalg.norm(imu.numbers("n_gravity", 3)))
        elif "gravity_mag" in imu:
            fields["gravity_m_s2"] = imu.number("gravity_mag")
    kimera_offset_s = imu.number("imu_time_shift", 0.0) if imu else 0.0
    return Calibration(
        camera or kalibr_camera(file, "distortion_coefficients"),
        T_imu_cam[:3, :3],
        T_imu_cam[:3, 3],
        file.number("timeshift_cam_imu", kimera_offset_s),
        **fields,
    )
