"""A seed as plain data that JSON and YAML can hold, and back."""

import math
from typing import Any

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.geometry.camera import Camera
from viinit_ros.handoff.conventions import openvins_covariance, openvins_state, vins_state
from viinit_ros.model.seed import Seed

# Raise the version only when a key goes or changes its meaning. Readers ignore unknown keys.
VERSION = 1
_SEED_FORMAT = "viinit_seed"
_VECTORS = ("gravity", "velocity", "gyro_bias", "accel_bias", "translation")
_INTEGERS = ("stamp_ns", "window_start_ns", "image_count", "feature_count")
_FIGURES = ("parallax_px", "delta_rho", "residual_px")
# Earlier files lack these, and `estimated`.
_RIG_SHAPES = {
    "R_imu_cam": (3, 3),
    "p_imu_cam": (3,),
    "gyro_matrix": (3, 3),
    "accel_matrix": (3, 3),
}
_FLAGS = ("tilt_from_prior", "is_stereo")
_INTRINSICS = ("width", "height", "fx", "fy", "cx", "cy")

Record = dict[str, Any]


def seed_record(seed: Seed) -> Record:
    """Every field of the seed, and its orientation. A figure that is not finite is None."""
    figures = {name: float(getattr(seed, name)) for name in _FIGURES}
    return {
        "format": _SEED_FORMAT,
        "version": VERSION,
        **{name: int(getattr(seed, name)) for name in _INTEGERS},
        "time_offset_s": float(seed.time_offset_s),
        "method": seed.method,
        "is_static": bool(seed.is_static),
        **{name: getattr(seed, name).tolist() for name in _VECTORS},
        "orientation_xyzw": seed.orientation_xyzw.tolist(),
        "covariance": seed.covariance.tolist(),
        **{name: value if math.isfinite(value) else None for name, value in figures.items()},
        "points": _listed(seed.points),
        "warnings": list(seed.warnings),
        **{name: _listed(getattr(seed, name)) for name in _RIG_SHAPES},
        "estimated": list(seed.estimated),
        **{name: bool(getattr(seed, name)) for name in _FLAGS},
        "camera": _camera_record(seed.camera),
    }


def openvins_record(seed: Seed) -> Record:
    return {
        "format": "viinit_openvins",
        "version": VERSION,
        "state": openvins_state(seed).tolist(),
        "covariance": openvins_covariance(seed).tolist(),
        **_recorded_rig(seed),
    }


def vins_record(seed: Seed) -> Record:
    state = {name: np.asarray(value).tolist() for name, value in vins_state(seed)._asdict().items()}
    return {"format": "viinit_vins", "version": VERSION, **state, **_recorded_rig(seed)}


def seed_from_record(record: Any) -> Seed:
    """The inverse of `seed_record`. `orientation_xyzw` follows from gravity and is not read."""
    _check_format(record)
    warnings = _typed(record, "warnings", list, "a list of sentences")
    fields: Record = {name: _integer(record, name) for name in _INTEGERS}
    fields |= {name: _numbers(record, name, (3,)) for name in _VECTORS}
    fields |= {name: _figure(record, name) for name in _FIGURES}
    given = {name for name, value in record.items() if value is not None}
    fields |= {
        name: _numbers(record, name, shape) for name, shape in _RIG_SHAPES.items() if name in given
    }
    fields |= {
        name: _typed(record, name, bool, "true or false") for name in _FLAGS if name in given
    }
    if "estimated" in given:
        fields["estimated"] = tuple(map(str, _typed(record, "estimated", list, "a list of names")))
    if "camera" in given:
        fields["camera"] = _camera(_typed(record, "camera", dict, "a lens, or null"))
    seed = Seed(
        **fields,
        time_offset_s=float(_numbers(record, "time_offset_s", ())),
        method=_typed(record, "method", str, "a name"),
        is_static=_typed(record, "is_static", bool, "true or false"),
        covariance=_numbers(record, "covariance", (12, 12)),
        points=_points(record),
        warnings=tuple(str(warning) for warning in warnings),
    )
    if np.linalg.norm(seed.gravity) < 1e-6:
        raise InputError("`gravity` is zero, so it gives no orientation")
    tolerance = 1e-6 * np.abs(seed.covariance).max()
    if (
        np.abs(seed.covariance - seed.covariance.T).max() > tolerance
        or np.linalg.eigvalsh(seed.covariance)[0] < -tolerance
    ):
        raise InputError("`covariance` must be symmetric and positive semi-definite")
    return seed


def _recorded_rig(seed: Seed) -> Record:
    """What the receiving estimator must be set to, for the state to be right."""
    rig: Record = {name: _listed(getattr(seed, name)) for name in _RIG_SHAPES}
    rig["camera"] = _camera_record(seed.camera)
    rig = {name: value for name, value in rig.items() if value is not None}
    return {"time_offset_s": float(seed.time_offset_s), **rig} if rig else {}


def _camera_record(camera: Camera | None) -> Record | None:
    if camera is None:
        return None
    intrinsics = {name: np.asarray(getattr(camera, name)).item() for name in _INTRINSICS}
    return {"model": camera.model, **intrinsics, "distortion": list(camera.distortion)}


def _camera(record: Record) -> Camera:
    count = len(_typed(record, "distortion", list, "a list of numbers"))
    intrinsics: Record = {name: float(_numbers(record, name, ())) for name in _INTRINSICS}
    distortion = tuple(_numbers(record, "distortion", (count,)))
    return Camera(_typed(record, "model", str, "a name"), **intrinsics, distortion=distortion)


def _listed(array: Array | None) -> list[Any] | None:
    return None if array is None else array.tolist()


def _check_format(record: Any) -> None:
    if isinstance(record, dict) and record.get("status") == "not_initialized":
        raise InputError(f"this attempt gave no seed: {record.get('reason')}")
    if not isinstance(record, dict) or record.get("format") != _SEED_FORMAT:
        raise InputError(
            f"not a seed (`format` is not {_SEED_FORMAT}): write one with `viinit run --export`"
        )
    if (version := _integer(record, "version")) != VERSION:
        raise InputError(f"this release reads version {VERSION}, not {version}: update viinit_ros")


def _typed(record: Record, name: str, kind: type, expected: str) -> Any:
    if name not in record:
        raise InputError(f"`{name}` is missing")
    if not isinstance(record[name], kind):
        raise InputError(f"`{name}` must be {expected}")
    return record[name]


def _integer(record: Record, name: str) -> int:
    # A stamp that went through a float has lost its last digits.
    value = _typed(record, name, int, "a whole number, with all its digits and no quotes")
    if isinstance(value, bool) or abs(value) >= 2**63:
        raise InputError(f"`{name}` must be a 64-bit whole number")
    return value


def _numbers(record: Record, name: str, shape: tuple[int, ...]) -> Array:
    expected = " x ".join(map(str, shape)) + " finite numbers" if shape else "a finite number"
    value = _typed(record, name, object, expected)
    if not _has_shape(value, shape):
        raise InputError(f"`{name}` must be {expected}")
    return np.array(value, dtype=float)


def _has_shape(value: Any, shape: tuple[int, ...]) -> bool:
    if shape:
        fits = isinstance(value, list) and len(value) == shape[0]
        return fits and all(_has_shape(element, shape[1:]) for element in value)
    try:  # YAML 1.1 reads 1e-5 as text
        return not isinstance(value, bool) and abs(float(value)) < 1e100
    except (TypeError, ValueError, OverflowError):
        return False


def _figure(record: Record, name: str) -> float:
    return math.nan if record.get(name) is None else float(_numbers(record, name, ()))


def _points(record: Record) -> Array | None:
    if record.get("points") is None:
        return None
    count = len(_typed(record, "points", list, "a list of points, or null"))
    return _numbers(record, "points", (count, 3)).reshape(count, 3)
