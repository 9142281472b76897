"""Camera models under Kalibr's names, which most other tools and `CameraInfo` share."""

from collections.abc import Sequence
from typing import Any

from viinit_ros.errors import InputError
from viinit_ros.geometry.camera import Camera
from viinit_ros.io.calibration.yaml_file import Section

_LENS_MODELS = {
    **dict.fromkeys(
        ("radtan", "radial-tangential", "radialtangential", "plumb_bob", "none", ""), "radtan"
    ),
    **dict.fromkeys(
        ("rational", "rational_polynomial", "radialtangential8", "plumb_bob8"), "rational"
    ),
    **dict.fromkeys(("equidistant", "equi", "fisheye", "kannala_brandt"), "equidistant"),
    "fov": "fov",
}
COUNTS = {"radtan": 5, "rational": 8, "equidistant": 4, "fov": 1}
OPENCV_COUNTS = (4, 5, 8, 12, 14)
# Kalibr's projection: our model, and how many of its coefficients lead the intrinsics.
_PROJECTIONS = {"omni": ("mei", 1), "ds": ("double_sphere", 2), "eucm": ("extended_unified", 2)}


def lens_model(name: str) -> str:
    if name.lower() not in _LENS_MODELS:
        raise InputError(
            f"the distortion model {name[:40]!r} is not supported: calibrate with radtan "
            "(plumb_bob), rational_polynomial, equidistant or fov, or as a Mei, double-sphere or "
            "extended unified camera"
        )
    return _LENS_MODELS[name.lower()]


def lens_of(model: str, coefficients: Sequence[float]) -> tuple[str, tuple[float, ...]]:
    """OpenCV, and every tool built on it, goes by the number of coefficients and not by a name.

    Its calibration appends prism and tilt terms, and drivers pad with zeros.
    """
    if model == "radtan" and any(coefficients[5:8]):
        model = "rational"
    count = COUNTS[model]
    return model, tuple(coefficients if any(coefficients[count:]) else coefficients[:count])


def kalibr_camera(section: Section, coefficients_key: str) -> Camera:
    """The camera keys of Kalibr, which EuRoC and Kimera use but for `coefficients_key`."""
    if "intrinsics" not in section:
        raise section.missing("intrinsics", "add them, or take them from CameraInfo")
    projection = section.text("camera_model", "pinhole").lower()
    if projection not in ("pinhole", *_PROJECTIONS):
        raise section.refusal(
            "camera_model", f"is {projection[:40]!r}: use pinhole, omni, ds or eucm"
        )
    lens = section.text("distortion_model", "none" if projection in ("ds", "eucm") else None)
    model, leading = _PROJECTIONS.get(projection, (lens_model(lens), 0))
    if leading and lens_model(lens) != "radtan":
        raise section.refusal("distortion_model", f"cannot be {lens} for a {projection} camera")
    intrinsics = section.numbers("intrinsics", leading + 4).tolist()
    if lens.lower() != "none":
        counts = (1,) if model == "fov" else (0, *OPENCV_COUNTS)
        intrinsics += section.numbers(coefficients_key, *counts).tolist()
    width, height = section.numbers("resolution", 2).tolist()
    fx, fy, cx, cy, *coefficients = intrinsics[leading:]
    model, distortion = (
        (model, (*intrinsics[:leading], *coefficients)) if leading else lens_of(model, coefficients)
    )
    return Camera(model, width, height, fx, fy, cx, cy, distortion)


def kalibr_entries(camera: Camera, coefficients_key: str) -> dict[str, Any]:
    """The inverse of `kalibr_camera`."""
    by_model = {model: (name, leading) for name, (model, leading) in _PROJECTIONS.items()}
    projection, leading = by_model.get(camera.model, ("pinhole", 0))
    coefficients = list(camera.distortion[leading:])
    lens = {"rational": "rational_polynomial", "mei": "radtan"}.get(camera.model, camera.model)
    if not coefficients:  # OpenVINS reads four, and takes any name but equidistant for radtan
        lens, coefficients = "none", [] if leading else [0.0] * 4
    intrinsics = (*camera.distortion[:leading], camera.fx, camera.fy, camera.cx, camera.cy)
    return {
        "camera_model": projection,
        "intrinsics": [float(value) for value in intrinsics],
        "distortion_model": lens,
        coefficients_key: coefficients,
        "resolution": [camera.width, camera.height],
    }
