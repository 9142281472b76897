"""Kalibr's camchain and IMU files, and the OpenVINS configuration that refers to them."""

from dataclasses import replace
from functools import partial

import numpy as np

from viinit_ros.calibration import Calibration
from viinit_ros.geometry.camera import Camera
from viinit_ros.io.formats.common import (
    imu_noise,
    kalibr_camera,
    referenced,
    transform,
    with_second,
)
from viinit_ros.io.layout import other_camera
from viinit_ros.io.yaml_file import Section

_IDEAL_IMU = {
    **dict.fromkeys(("Tw", "Ta", "R_IMUtoGYRO", "R_IMUtoACC"), np.eye(3).ravel()),
    "Tg": np.zeros(9),
}


def read(
    file: Section,
    imu: Section | None,
    camera: Camera | None,
    camera_name: str = "cam0",
    second_name: str | None = None,
) -> Calibration:
    first = _read_one(file, imu, camera, camera_name)
    second_name = second_name or other_camera(camera_name)
    if second_name not in file:
        return first
    return with_second(first, partial(_read_one, file, imu, None, second_name))


def _read_one(
    file: Section, imu: Section | None, camera: Camera | None, camera_name: str
) -> Calibration:
    entry = file.section(camera_name)
    if "T_imu_cam" in entry and "T_cam_imu" not in entry:
        T_imu_cam = transform(entry, "T_imu_cam")
    else:
        T_imu_cam = np.linalg.inv(transform(entry, "T_cam_imu"))
        if "T_imu_cam" in entry and abs(transform(entry, "T_imu_cam") - T_imu_cam).max() > 1e-3:
            raise entry.refusal("T_imu_cam", "is not the inverse of `T_cam_imu`: remove one")
    if imu is not None and "imu0" in imu:
        imu = imu.section("imu0")
    fields = imu_noise(imu)
    if imu is not None and _has_intrinsics(imu):
        unused = "the IMU's scale and misalignment are not applied: correct its samples first"
        fields["warnings"] = (*fields.get("warnings", ()), unused)
    return Calibration(
        camera or kalibr_camera(entry, "distortion_coeffs"),
        T_imu_cam[:3, :3],
        T_imu_cam[:3, 3],
        entry.number("timeshift_cam_imu", 0.0),
        image_topic=entry.text("rostopic", "") or None,
        imu_topic=(imu.text("rostopic", "") or None) if imu else None,
        **fields,
    )


def read_openvins(file: Section, camera: Camera | None) -> Calibration:
    chain, imu = referenced(file, "relative_config_imucam"), referenced(file, "relative_config_imu")
    calibration = read(chain, imu, camera)
    return replace(calibration, gravity_m_s2=file.number("gravity_mag", calibration.gravity_m_s2))


def _has_intrinsics(imu: Section) -> bool:
    return "gyroscopes" in imu or any(
        key in imu and not np.allclose(imu.numbers(key, 9), ideal)
        for key, ideal in _IDEAL_IMU.items()
    )
