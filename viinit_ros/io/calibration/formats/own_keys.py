"""The keys that we add to Kalibr's and EuRoC's files, read and written side by side."""

from dataclasses import astuple, fields
from typing import Any

import numpy as np

from viinit_ros.geometry.camera import Camera
from viinit_ros.io.calibration.formats.common import NOISE_KEYS, Fields
from viinit_ros.io.calibration.masks import decode_mask, encode_mask, load_mask, optional_mask
from viinit_ros.io.calibration.yaml_file import Section
from viinit_ros.model.calibration import SIGMA_NAMES, Calibration, SecondCamera
from viinit_ros.model.rig import StoredBiases

VERSION_KEY = "viinit_calibration"
# Raise it only when a key goes or changes its meaning.
VERSION = 1
ACCEL_TOPIC_KEY = "accel_rostopic"

_MATRICES = ("gyro_matrix", "accel_matrix")
_BIAS_KEYS = tuple(field.name for field in fields(StoredBiases))
RIG_KEYS = (VERSION_KEY, "gravity_mag", "sigmas")
CAMERA_KEYS = (
    *("camera_model", "intrinsics", "distortion_model", "resolution"),
    *("timeshift_cam_imu", "readout_s", "mask", "mask_png"),
)
IMU_KEYS = (*NOISE_KEYS, *_MATRICES, "biases", "gravity_mag")


def check_version(file: Section) -> None:
    if VERSION_KEY in file and (version := file.integer(VERSION_KEY)) != VERSION:
        raise file.refusal(
            VERSION_KEY,
            f"is version {version}, and this release reads {VERSION}: update viinit_ros",
        )


def add_own_keys(
    found: Fields, camera: Camera, file: Section, entry: Section, *imu_parts: Section | None
) -> None:
    """Puts them over what was `found` under the tool's keys.

    `entry` is the camera's part of `file`, and `imu_parts` may hold the IMU's keys.
    """
    warnings = list(found.get("warnings", ()))
    for key, name in (("timeshift_cam_imu", "time_offset_s"), ("readout_s", "readout_s")):
        found[name] = entry.number(key, found.get(name, 0.0))
    if "mask" in entry:
        found["mask"] = optional_mask(lambda: load_mask(entry.file("mask"), camera), warnings)
    elif "mask_png" in entry:
        found["mask"] = optional_mask(
            lambda: decode_mask(entry.texts("mask_png"), camera), warnings
        )
    if "sigmas" in file:
        sigmas = file.section("sigmas")
        found["sigmas"] = {name: sigmas.number(name) for name in SIGMA_NAMES if name in sigmas}
        warnings += [
            f"{file.path.name}: `sigmas.{name}` is ignored: the names are {', '.join(SIGMA_NAMES)}"
            for name in sigmas.entries
            if name not in SIGMA_NAMES
        ]
    for imu in filter(None, (*imu_parts, file)):
        found |= {key: imu.numbers(key, 9).reshape(3, 3) for key in _MATRICES if key in imu}
        if "gravity_mag" in imu:
            found["gravity_m_s2"] = imu.number("gravity_mag")
        if "biases" in imu:
            biases = imu.section("biases")
            found["biases"] = StoredBiases(*(biases.numbers(key, 3) for key in _BIAS_KEYS))
    found["warnings"] = tuple(warnings)


def camera_entries(calibration: Calibration, part: Calibration | SecondCamera) -> dict[str, Any]:
    entries: dict[str, Any] = {"timeshift_cam_imu": float(calibration.time_offset_s)}
    if calibration.readout_s:
        entries["readout_s"] = float(calibration.readout_s)
    if part.mask is not None:
        entries["mask_png"] = encode_mask(part.mask)
    return entries


def imu_entries(calibration: Calibration) -> dict[str, Any]:
    entries: dict[str, Any] = dict(
        zip(NOISE_KEYS, map(float, astuple(calibration.imu_noise)), strict=True)
    )
    for key in _MATRICES:
        if not np.array_equal(matrix := getattr(calibration, key), np.eye(3)):
            entries[key] = matrix.tolist()
    if biases := calibration.biases:
        entries["biases"] = {key: getattr(biases, key).tolist() for key in _BIAS_KEYS}
    return entries


def sigma_entries(calibration: Calibration) -> dict[str, Any]:
    return {"sigmas": dict(calibration.sigmas)} if calibration.sigmas else {}
