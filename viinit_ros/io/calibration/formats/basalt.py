"""Basalt's calibration JSON."""

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry.camera import Camera
from viinit_ros.io.calibration.formats.common import (
    Cameras,
    Fields,
    given_biases,
    imu_noise,
    placed,
    rigid,
    rotation_from_xyzw,
    with_second,
)
from viinit_ros.io.calibration.yaml_file import Section
from viinit_ros.model.calibration import Calibration

_NOISE_KEYS = ("gyro_noise_std", "accel_noise_std", "gyro_bias_std", "accel_bias_std")
_MODELS = {
    "pinhole": ("radtan", ""),
    "pinhole-radtan8": ("rational", "k1 k2 p1 p2 k3 k4 k5 k6"),
    "kb4": ("equidistant", "k1 k2 k3 k4"),
    "ds": ("double_sphere", "xi alpha"),
    "eucm": ("extended_unified", "alpha beta"),
    "ucm": ("extended_unified", "alpha"),
    "fov": ("fov", "w"),
}


def read(file: Section, cameras: Cameras) -> Calibration:
    rig = file.section("value0")
    poses = rig.sections("T_imu_cam")
    first = placed(
        cameras[0] or _camera(rig, 0),
        _pose(poses[0]),
        time_offset_s=rig.number("cam_time_offset_ns", 0.0) / 1e9,
        **imu_noise(rig, _NOISE_KEYS),
        **_imu_corrections(rig),
    )
    if len(poses) < 2:
        return first
    return with_second(first, lambda: placed(cameras[1] or _camera(rig, 1), _pose(poses[1])))


def _pose(pose: Section) -> Array:
    xyzw = [pose.number(f"q{axis}") for axis in "xyzw"]
    return rigid(rotation_from_xyzw(xyzw), [pose.number(f"p{axis}") for axis in "xyz"])


def _camera(rig: Section, index: int) -> Camera:
    entries = rig.sections("intrinsics")
    if index >= len(entries):
        raise rig.refusal("intrinsics", "lists fewer cameras than `T_imu_cam`")
    entry = entries[index]
    if (kind := entry.text("camera_type").lower()) not in _MODELS:
        raise entry.refusal("camera_type", f"is {kind[:40]!r}: use one of {', '.join(_MODELS)}")
    model, keys = _MODELS[kind]
    fx, fy, cx, cy, *lens = map(entry.section("intrinsics").number, f"fx fy cx cy {keys}".split())
    width, height = rig.numbers("resolution", 2 * len(entries)).reshape(-1, 2)[index].tolist()
    return Camera(model, width, height, fx, fy, cx, cy, (*lens, 1.0) if kind == "ucm" else (*lens,))


def _imu_corrections(rig: Section) -> Fields:
    """Basalt has true = (I + S) @ measured - b, and lists b and then S by columns."""
    if "calib_gyro_bias" not in rig:
        return {}
    gyro, accel = rig.numbers("calib_gyro_bias", 12), rig.numbers("calib_accel_bias", 9)
    gyro_matrix, accel_matrix = np.eye(3) + gyro[3:].reshape(3, 3).T, np.eye(3)
    accel_matrix.T[np.triu_indices(3)] += accel[3:]  # only the lower triangle is listed
    biases = given_biases(
        np.linalg.pinv(gyro_matrix) @ gyro[:3], np.linalg.pinv(accel_matrix) @ accel[:3]
    )
    return {"gyro_matrix": gyro_matrix, "accel_matrix": accel_matrix, "biases": biases}
