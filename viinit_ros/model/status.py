"""Where the initializer stands, and why it waits."""

from dataclasses import dataclass
from enum import Enum


class Stage(str, Enum):
    WAITING_FOR_DATA = "waiting_for_data"
    ROTATION = "rotation_and_gyro_bias"
    TRANSLATION_TEST = "translation_test"
    FULL_TEST = "full_test"
    INITIALIZED = "initialized"


@dataclass(frozen=True)
class Finding:
    """A cause: a stable code for programs, and a sentence with the fix for people."""

    code: str
    message: str
    blocking: bool = False  # no seed is given while it holds


@dataclass(frozen=True, kw_only=True)
class Status:
    """A snapshot after the newest sample. Figures are the latest test's, or NaN."""

    stage: Stage
    code: str
    reason: str
    stamp_ns: int = 0  # the newest processed image, camera clock
    window_s: float = 0.0
    feature_count: int = 0
    parallax_px: float = float("nan")
    delta_rho: float = float("nan")
    velocity_error_m_s: float = float("nan")  # predicted, RMS
    tilt_error_deg: float = float("nan")  # predicted, RMS
    findings: tuple[Finding, ...] = ()  # faults seen in the input
