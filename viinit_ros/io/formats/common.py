"""What several calibration formats share."""

from collections.abc import Callable, Sequence
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.calibration import Calibration, SecondCamera, proper_rotation
from viinit_ros.errors import InputError
from viinit_ros.geometry.camera import Camera
from viinit_ros.io.files import naming
from viinit_ros.io.yaml_file import Section, load_yaml
from viinit_ros.model.rig import ImuNoise

NOISE_KEYS = (
    "gyroscope_noise_density",
    "accelerometer_noise_density",
    "gyroscope_random_walk",
    "accelerometer_random_walk",
)
NO_EXTRINSICS = (
    "is missing, so there is no camera-IMU transform (extrinsics): "
    "calibrate the pair, with kalibr_calibrate_imu_camera for one"
)
NO_SECOND = "the second camera is left out"
_LENS_MODELS = {
    **dict.fromkeys(("radtan", "radial-tangential", "plumb_bob", "none", ""), "radtan"),
    **dict.fromkeys(("rational", "rational_polynomial"), "rational"),
    **dict.fromkeys(("equidistant", "equi", "fisheye", "kannala_brandt"), "equidistant"),
}


def lens_model(name: str) -> str:
    if name.lower() not in _LENS_MODELS:
        raise InputError(
            f"the distortion model {name[:40]!r} is not supported: calibrate with radtan "
            "(plumb_bob), rational_polynomial or equidistant, or as a Mei or double-sphere camera"
        )
    return _LENS_MODELS[name.lower()]


def kalibr_camera(section: Section, coefficients_key: str) -> Camera:
    """The camera keys of Kalibr, which EuRoC and Kimera use but for `coefficients_key`."""
    if "intrinsics" not in section:
        raise section.refusal("intrinsics", "is missing: add them, or take them from CameraInfo")
    projection = section.text("camera_model", "pinhole").lower()
    leading = {"pinhole": 0, "omni": 1, "ds": 2}.get(projection)
    if leading is None:
        raise section.refusal("camera_model", f"is {projection[:40]!r}: use pinhole, omni or ds")
    lens = section.text("distortion_model", "none" if projection == "ds" else None)
    model = lens_model(lens)
    if leading and model != "radtan":
        raise section.refusal("distortion_model", f"cannot be {lens} for a {projection} camera")
    intrinsics = section.numbers("intrinsics", leading + 4).tolist()
    if lens.lower() != "none":
        intrinsics += section.numbers(coefficients_key, 0, 4, 5, 8).tolist()
    width, height = section.numbers("resolution", 2).tolist()
    fx, fy, cx, cy, *coefficients = intrinsics[leading:]
    distortion = (*intrinsics[:leading], *coefficients)
    return Camera(
        (model, "mei", "double_sphere")[leading], width, height, fx, fy, cx, cy, distortion
    )


def transform(section: Section, key: str) -> Array:
    """A 4x4 rigid transform, whose last row the file may leave out."""
    if key not in section:
        raise section.refusal(key, NO_EXTRINSICS)
    rows = section.numbers(key, 12, 16).reshape(-1, 4)
    if len(rows) == 4 and not np.allclose(rows[3], (0, 0, 0, 1), atol=1e-6):
        raise section.refusal(key, "must end in the row 0 0 0 1: is it transposed?")
    T = np.eye(4)
    with naming(section.path):
        T[:3] = np.column_stack([proper_rotation(rows[:3, :3]), rows[:3, 3]])
    return T


def imu_noise(
    section: Section | None, keys: Sequence[str] = NOISE_KEYS, to_density: float = 1.0
) -> dict[str, Any]:
    """The `Calibration` fields for the noise under `keys`, which are in `ImuNoise`'s order."""
    if section is None or not any(key in section for key in keys):
        return {
            "warnings": ("no IMU file with noise figures belongs to this one: assuming a MEMS IMU",)
        }
    figures = [to_density * section.number(key) for key in keys]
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


def with_second(first: Calibration, read: Callable[[], Calibration]) -> Calibration:
    """`read` gives the second camera as a rig of its own. A fault in it spares the first."""
    try:
        other = read()
        second = SecondCamera(
            other.camera, other.R_imu_cam, other.p_imu_cam, other.image_topic, other.mask
        )
        return replace(first, second=second)
    except InputError as error:
        return replace(first, warnings=(*first.warnings, f"{NO_SECOND}: {error}"))


def referenced(section: Section, key: str) -> Section:
    """The file that `key` names, relative to the file that names it."""
    path = section.path.parent / section.text(key).replace("\\", "/")
    if not path.is_file():
        raise section.refusal(key, f"refers to {path}, which is missing")
    return load_yaml(path)
