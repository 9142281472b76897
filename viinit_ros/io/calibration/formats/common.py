"""What several calibration formats share."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.geometry.camera import Camera
from viinit_ros.geometry.rotations import skew
from viinit_ros.io.calibration.yaml_file import Section, load_yaml
from viinit_ros.io.files import naming
from viinit_ros.model.calibration import (
    UNKNOWN_ROTATION_RAD,
    Calibration,
    SecondCamera,
    proper_rotation,
)
from viinit_ros.model.rig import ImuNoise, StoredBiases

NOISE_KEYS = (
    "gyroscope_noise_density",
    "accelerometer_noise_density",
    "gyroscope_random_walk",
    "accelerometer_random_walk",
)
NO_SECOND = "the second camera is left out"
# Most rigs have the IMU within a hand's breadth of the camera.
UNKNOWN_POSE_SIGMAS = {"rotation_rad": UNKNOWN_ROTATION_RAD, "translation_m": 0.1}
# Of the gyro (rad/s) and the accelerometer (m/s^2). The first are what 0.3 degrees of turn in two
# seconds, or of tilt, would hide from a calibration. The others are a common MEMS IMU's biases.
_MEASURED_BIAS_SIGMAS, _UNKNOWN_BIAS_SIGMAS = (0.003, 0.05), (0.1, 0.2)

Cameras = tuple[Camera | None, Camera | None]  # intrinsics to use in place of a file's
Fields = dict[str, Any]  # of `Calibration`


def transform(section: Section, key: str) -> Array:
    """A 4x4 rigid transform, whose last row the file may leave out."""
    rows = section.numbers(key, 12, 16).reshape(-1, 4)
    if len(rows) == 4 and not np.allclose(rows[3], (0, 0, 0, 1), atol=1e-6):
        raise section.refusal(key, "must end in the row 0 0 0 1: is it transposed?")
    with naming(section.path):
        return rigid(proper_rotation(rows[:3, :3]), rows[:3, 3])


def rigid(R: Array, p: Array | Sequence[float]) -> Array:
    T = np.eye(4)
    T[:3] = np.column_stack([R, p])
    return T


def rotation_from_xyzw(xyzw: Sequence[float]) -> Array:
    """Of a Hamilton quaternion that may be rounded."""
    if not abs((length := np.linalg.norm(xyzw)) - 1.0) < 0.02:
        raise InputError(f"the quaternion {list(xyzw)} is no rotation: its length must be 1")
    *vector, w = np.array(xyzw) / length
    K = skew(np.array(vector))
    return np.eye(3) + 2.0 * (w * K + K @ K)


def pose_of(part: Calibration | SecondCamera) -> Array:
    """T_imu_cam."""
    return rigid(part.R_imu_cam, part.p_imu_cam)


def parts_of(calibration: Calibration) -> list[Calibration | SecondCamera]:
    """One for each camera."""
    return [calibration, calibration.second] if calibration.second else [calibration]


def stereo_pose(R_rect_first: Array, R_rect_second: Array, second_in_rect_m: Array) -> Array:
    """T_first_second, from the rotations that rectify a pair and its baseline after that."""
    R_first_rect = proper_rotation(R_rect_first).T
    return rigid(R_first_rect @ proper_rotation(R_rect_second), R_first_rect @ second_in_rect_m)


def placed(camera: Camera, T_imu_cam: Array | None, **fields: Any) -> Calibration:
    """Without a transform the camera is put on the IMU, with sigmas that say so."""
    if T_imu_cam is None:
        T_imu_cam = np.eye(4)
        fields["sigmas"] = {**fields.get("sigmas", {}), **UNKNOWN_POSE_SIGMAS}
    return Calibration(camera, T_imu_cam[:3, :3], T_imu_cam[:3, 3], **fields)


def is_placed(calibration: Calibration) -> bool:
    return calibration.sigmas.get("rotation_rad", 0.0) < UNKNOWN_ROTATION_RAD


def warned(calibration: Calibration, *warnings: str) -> Calibration:
    return replace(calibration, warnings=tuple(dict.fromkeys((*calibration.warnings, *warnings))))


def with_topics(
    calibration: Calibration,
    image: str | None,
    imu: str | None,
    second_image: str | None,
    accel: str | None,
) -> Calibration:
    """Those that it is used on. A second camera that is not in use keeps its own."""
    second = calibration.second
    if second and second_image:
        second = replace(second, image_topic=second_image)
    return replace(calibration, image_topic=image, imu_topic=imu, accel_topic=accel, second=second)


def with_second(first: Calibration, read: Callable[[], Calibration]) -> Calibration:
    """`read` gives the second camera as a rig of its own. A fault in it spares the first."""
    try:
        other = read()
        if not is_placed(other):
            raise InputError("its place on the rig is not given")
        second = SecondCamera(
            other.camera, other.R_imu_cam, other.p_imu_cam, other.image_topic, other.mask
        )
        return warned(replace(first, second=second), *other.warnings)
    except InputError as error:
        return warned(first, f"{NO_SECOND}: {error}")


def imu_noise(
    section: Section | None, keys: Sequence[str] = NOISE_KEYS, to_density: float = 1.0
) -> Fields:
    """From the figures under `keys`, which are in `ImuNoise`'s order."""
    if section is None or not any(key in section for key in keys):
        return {
            "warnings": ("no IMU file with noise figures belongs to this one: assuming a MEMS IMU",)
        }
    figures = [to_density * _largest(section, key) for key in keys]
    for key, figure in zip(keys, figures, strict=True):
        if figure < 0:
            raise section.refusal(key, "must not be negative")
    if all(figures[:2]):
        return {"imu_noise": ImuNoise(*figures)}
    # A simulator's file. The solve needs some noise, and integration has errors of its own.
    pairs = zip(figures, astuple(ImuNoise()), strict=True)
    zeros = ", ".join(key for key, figure in zip(keys, figures, strict=True) if not figure)
    return {
        "imu_noise": ImuNoise(*(figure or default for figure, default in pairs)),
        "warnings": (f"{section.path.name} gives zero for {zeros}: assuming a MEMS IMU's figures",),
    }


def given_biases(
    gyro: Array, accel: Array, gyro_sigma: float = 0.0, accel_sigma: float = 0.0
) -> StoredBiases | None:
    """From another tool's file, in which three zeros mean that a bias was never measured."""
    if not (gyro.any() or accel.any()):
        return None
    measured = np.maximum((gyro_sigma, accel_sigma), _MEASURED_BIAS_SIGMAS)
    sigmas = np.where((gyro.any(), accel.any()), measured, _UNKNOWN_BIAS_SIGMAS)
    return StoredBiases(gyro, accel, *np.outer(sigmas, np.ones(3)))


def _largest(section: Section, key: str) -> float:
    """Of a figure that may be given for each axis."""
    is_list = isinstance(section.entries.get(key), list)
    return float(section.numbers(key, 3).max()) if is_list else section.number(key)


def referenced(section: Section, key: str) -> Section:
    """The file that `key` names, relative to the file that names it."""
    if not (path := section.file(key)).is_file():
        raise section.refusal(key, f"refers to {path}, which is missing")
    return load_yaml(path)
