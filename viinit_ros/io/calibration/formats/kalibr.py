"""Kalibr's camchain and IMU files, the OpenVINS configuration that refers to them, and ours."""

from dataclasses import replace

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry.camera import Camera
from viinit_ros.io.calibration.formats import own_keys
from viinit_ros.io.calibration.formats.common import (
    Cameras,
    Fields,
    given_biases,
    imu_noise,
    placed,
    pose_of,
    referenced,
    transform,
    warned,
    with_second,
)
from viinit_ros.io.calibration.formats.lenses import kalibr_camera
from viinit_ros.io.calibration.masks import load_mask, optional_mask
from viinit_ros.io.calibration.yaml_file import Section
from viinit_ros.model.calibration import Calibration

_CAMERA_KEYS = (
    *own_keys.CAMERA_KEYS,
    *("distortion_coeffs", "T_cam_imu", "T_imu_cam", "T_cn_cnm1", "line_delay", "rostopic"),
)
# Kalibr's `time_offset` is between IMUs.
_IMU_KEYS = (
    *own_keys.IMU_KEYS,
    own_keys.ACCEL_TOPIC_KEY,
    "rostopic",
    "time_offset",
    "gyroscopes",
    "accelerometers",
)
_BIAS_GUESS_KEYS = ("init_dyn_bias_g", "init_dyn_bias_a")
_TOP_KEYS = (*own_keys.RIG_KEYS, *own_keys.IMU_KEYS, "imu0", *(f"cam{k}" for k in range(10)))


def read(
    file: Section, imu: Section | None, cameras: Cameras, names: tuple[str, str] = ("cam0", "cam1")
) -> Calibration:
    own_keys.check_version(file)
    first = _read_one(file, imu, cameras[0], names[0], _pose(file.section(names[0])))
    if names[1] not in file:
        return first

    def second() -> Calibration:
        entry = file.section(names[1])
        T_imu_cam = _pose(entry)
        if T_imu_cam is None and "T_cn_cnm1" in entry and names == ("cam0", "cam1"):
            T_imu_cam = pose_of(first) @ np.linalg.inv(transform(entry, "T_cn_cnm1"))
        # The sigmas are the rig's, and say nothing of whether this camera has a place.
        chain = replace(file, entries={**file.entries, "sigmas": ""})
        return _read_one(chain, imu, cameras[1], names[1], T_imu_cam)

    return with_second(first, second)


def read_openvins(file: Section, cameras: Cameras) -> Calibration:
    chain, imu = referenced(file, "relative_config_imucam"), referenced(file, "relative_config_imu")
    calibration = read(chain, imu, cameras)
    fields: Fields = {"gravity_m_s2": file.number("gravity_mag", calibration.gravity_m_s2)}
    warnings: list[str] = []
    if own_keys.VERSION_KEY in chain and "imu0" in chain:
        # Our file is a whole rig. Only the topic must be the one on which OpenVINS listens.
        theirs, calibration = calibration, read(chain, chain, cameras)
        fields = {} if "gravity_mag" in chain or "gravity_mag" in chain.section("imu0") else fields
        if theirs.imu_topic not in (None, calibration.imu_topic):
            fields |= {"imu_topic": theirs.imu_topic, "accel_topic": None}
    elif calibration.biases is None:
        fields["biases"] = given_biases(
            *(file.numbers(key, 3) if key in file else np.zeros(3) for key in _BIAS_GUESS_KEYS)
        )

    def mask(key: str, camera: Camera) -> Array | None:
        # OpenVINS ignores what is white.
        return optional_mask(lambda: load_mask(file.file(key), camera, inverted=True), warnings)

    if file.flag("use_mask"):
        fields["mask"] = mask("mask0", calibration.camera)
        if (second := calibration.second) and "mask1" in file:
            fields["second"] = replace(second, mask=mask("mask1", second.camera))
    return warned(replace(calibration, **fields), *warnings)


def _pose(entry: Section) -> Array | None:
    if "T_cam_imu" not in entry:
        return transform(entry, "T_imu_cam") if "T_imu_cam" in entry else None
    T_imu_cam = np.linalg.inv(transform(entry, "T_cam_imu"))
    if "T_imu_cam" in entry and abs(transform(entry, "T_imu_cam") - T_imu_cam).max() > 1e-3:
        raise entry.refusal("T_imu_cam", "is not the inverse of `T_cam_imu`: remove one")
    return T_imu_cam


def _read_one(
    file: Section, imu_file: Section | None, camera: Camera | None, name: str, T: Array | None
) -> Calibration:
    entry = file.section(name)
    imu = imu_file.section("imu0") if imu_file is not None and "imu0" in imu_file else imu_file
    camera = camera or kalibr_camera(entry, "distortion_coeffs")
    fields = imu_noise(imu)
    fields["image_topic"] = entry.text("rostopic", "") or None
    warnings = entry.near_misses(_CAMERA_KEYS, _TOP_KEYS)
    warnings += file.near_misses((*_TOP_KEYS, "rostopic"), _CAMERA_KEYS)
    if imu is not None:
        fields["imu_topic"] = imu.text("rostopic", "") or None
        fields["accel_topic"] = imu.text(own_keys.ACCEL_TOPIC_KEY, "") or None
        fields |= _imu_matrices(imu, warnings)
        warnings += imu.near_misses(_IMU_KEYS, _CAMERA_KEYS) if imu is not file else []
    # Its rolling-shutter calibrator stamps the top row. A `timeshift_cam_imu` replaces this offset:
    # the IMU calibrator fits that to all rows alike, so it is the middle row's already.
    fields["readout_s"] = entry.number("line_delay", 0.0) * camera.height
    fields["time_offset_s"] = fields["readout_s"] / 2
    own_keys.add_own_keys(fields, camera, file, entry, imu_file, imu)
    return warned(placed(camera, T, **fields), *warnings)


def _imu_matrices(imu: Section, warnings: list[str]) -> Fields:
    """Both tools have measured = M @ R @ true + bias, and add a share of the force to the gyro."""

    def matrix(section: Section, key: str, ideal: float = 1.0) -> Array:
        value = section.numbers(key, 9).reshape(3, 3) if key in section else ideal * np.eye(3)
        if ideal and abs(np.linalg.det(value)) < 1e-9:
            raise section.refusal(key, "cannot be inverted: an ideal IMU has the identity here")
        return value

    if "gyroscopes" in imu:
        gyro, accel = imu.section("gyroscopes"), imu.section("accelerometers")
        to_gyro, to_accel = matrix(gyro, "M") @ matrix(gyro, "C_gyro_i"), matrix(accel, "M")
        from_force = matrix(gyro, "A", 0.0)
    else:
        to_gyro = matrix(imu, "Tw") @ matrix(imu, "R_IMUtoGYRO")
        to_accel = matrix(imu, "Ta") @ matrix(imu, "R_IMUtoACC")
        from_force = matrix(imu, "Tg", 0.0)
    if from_force.any():
        warnings.append(
            "the gyro's sensitivity to force is not applied, and counts as bias: up to "
            f"{9.81 * np.linalg.norm(from_force, 2):.2g} rad/s at 1 g"
        )
    return {"gyro_matrix": np.linalg.inv(to_gyro), "accel_matrix": np.linalg.inv(to_accel)}
