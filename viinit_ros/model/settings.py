"""Every user setting, with its description and range. The node's parameters come from here."""

import math
from collections.abc import Mapping
from dataclasses import Field, dataclass, field, fields, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from viinit_ros.errors import InputError

METHODS = ("refined", "closed_form", "paper")
GYRO_BIAS_FORMS = ("commutative", "average", "arithmetic_average")

Vector3 = tuple[float, float, float]


def described(default: Any, description: str, **limits: Any) -> Any:
    """`limits` is `range=(low, high)`, per element for a vector, or `choices=(...)`."""
    return field(default=default, metadata={"description": description, **limits})


def described_fields(group: Any) -> list["Field[Any]"]:
    """The fields of a dataclass that a user can set by name."""
    return [item for item in fields(group) if "description" in item.metadata]


class _NotesItsArguments:
    """A dataclass's own `__init__` cannot tell an argument from the default that equals it."""

    def __new__(cls, *_: Any, **arguments: Any) -> Any:
        self = super().__new__(cls)
        vars(self)["_passed"] = set(arguments)
        return self


@dataclass(frozen=True, kw_only=True)
class Settings(_NotesItsArguments):
    """What the user wants from the initializer. The defaults serve every rig.

    Some defaults adapt, and a value that was set never does: `is_set` tells which is which.
    `unset` holds the settings that were left alone, with their values, so that this survives
    `dataclasses.asdict`, `dataclasses.replace` and a file.
    """

    method: str = described(
        "refined", "The solver. `paper` is for comparison only.", choices=METHODS
    )
    gyro_bias_form: str = described(
        "arithmetic_average", "Closed form of the first gyro bias.", choices=GYRO_BIAS_FORMS
    )
    max_velocity_error_m_s: float = described(
        0.09,
        "Wait until the predicted RMS velocity error is below this.",
        range=(0.001, 10.0),
    )
    max_tilt_error_deg: float = described(
        2.2,
        "Wait until the predicted RMS tilt error is below this.",
        range=(0.01, 45.0),
    )
    min_window_s: float = described(
        0.4, "Use at least this much data. Less can hide a fault in the input.", range=(0.0, 30.0)
    )
    max_window_s: float = described(
        3.0, "The window slides once it is this long.", range=(0.5, 60.0)
    )
    min_parallax_px: float = described(
        2.0, "Stage 1: mean parallax needed, after removing rotation.", range=(0.1, 200.0)
    )
    max_delta_rho: float = described(
        0.3,
        "Stage 2: largest relative change per image of the Hessian's condition number.",
        range=(0.0001, 100.0),
    )
    feature_count: int = described(90, "Corners to track.", range=(30, 3000))
    allow_static: bool = described(False, "Give a platform at rest a seed, marked as static.")
    keep_fresh: bool = described(False, "Keep running after the first seed, and replace it.")
    triangulate: bool = described(False, "Add the triangulated points to the seed.")
    gyro_bias_prior: Vector3 = described(
        (0.0, 0.0, 0.0), "Expected gyro bias, rad/s.", range=(-2.0, 2.0)
    )
    gyro_bias_prior_sigma: float = described(
        0.1, "Standard deviation of that prior per axis, rad/s.", range=(1e-6, 10.0)
    )
    accel_bias_prior: Vector3 = described(
        (0.0, 0.0, 0.0), "Expected accelerometer bias, m/s^2.", range=(-5.0, 5.0)
    )
    accel_bias_prior_sigma: float = described(
        0.085,
        "Standard deviation of that prior per axis, m/s^2.",
        range=(1e-6, 100.0),
    )
    estimate_calibration: bool = described(
        True, "Estimate the calibration's errors and use them. If false, they block the seed."
    )
    stereo: bool = described(False, "Use the second camera.")
    max_velocity_error_share: float = described(
        0.035,
        "Or until it is below this share of the speed. Off if only max_velocity_error_m_s is set.",
        range=(0.0, 1.0),
    )
    unset: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)

    def __post_init__(self) -> None:
        if not isinstance(self.unset, Mapping):
            raise InputError(f"unset must map settings to their defaults, not {self.unset!r}")
        passed, unset = vars(self).pop("_passed", ()), {}
        for setting in described_fields(self):
            name, value = setting.name, getattr(self, setting.name)
            if name in passed and not _is_handed_back(setting, value, self.unset):
                value = _checked(setting, value)
            else:
                value = unset[name] = setting.default
            object.__setattr__(self, name, value)
        object.__setattr__(self, "unset", unset)
        if self.min_window_s > self.max_window_s:
            raise InputError(
                f"min_window_s ({self.min_window_s:g}) exceeds max_window_s "
                f"({self.max_window_s:g}): raise max_window_s"
            )

    def is_set(self, name: str) -> bool:
        """Whether the user gave this setting a value, even one that equals the default."""
        getattr(self, name)  # a misspelt name must not read as set
        return name not in self.unset

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _passed=set(state))
        self.__post_init__()


def with_values(settings: Settings, **values: Any) -> Settings:
    """Like `dataclasses.replace`, which cannot see a flag or a count being set to its default."""
    unset = {name: value for name, value in settings.unset.items() if name not in values}
    return replace(settings, **values, unset=unset)


def _is_handed_back(setting: "Field[Any]", value: Any, unset: Mapping[str, Any]) -> bool:
    """Whether an argument only repeats a default that other settings had left alone."""
    default, noted = setting.default, unset.get(setting.name)
    if noted is default:  # from live settings, as in `replace`: any other object is the caller's
        return value is default
    return noted is not None and np.array_equal(value, noted)


def _checked(setting: "Field[Any]", value: Any) -> Any:
    name, default = setting.name, setting.default
    if isinstance(default, bool):
        if value not in (True, False):
            raise InputError(f"{name} must be true or false, not {value!r}")
        return bool(value)
    if isinstance(default, str):
        if value not in (choices := setting.metadata["choices"]):
            raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")
        return value
    if isinstance(default, tuple):
        if not hasattr(value, "__len__") or len(value) != 3:
            raise InputError(f"{name} must be three numbers, not {value!r}")
        return tuple(float(in_range(setting, element)) for element in value)
    if isinstance(default, int):
        if not isinstance(value, Integral):
            raise InputError(f"{name} must be a whole number, not {value!r}")
        return int(in_range(setting, value))
    return float(in_range(setting, value))


def kind_of(default: Any) -> type:
    """A setting's plain type."""
    return next(kind for kind in (bool, int, float, tuple, str) if isinstance(default, kind))


def in_range(setting: "Field[Any]", value: Any) -> Any:
    low, high = setting.metadata["range"]
    if not isinstance(value, Real) or math.isnan(value) or not low <= float(value) <= high:
        raise InputError(f"{setting.name} must be between {low:g} and {high:g}, not {value!r}")
    return value
