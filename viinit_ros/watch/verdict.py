"""What the watcher says of an estimator."""

import math
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

from viinit_ros.model.seed import Seed
from viinit_ros.model.status import Finding


class Verdict(str, Enum):
    AGREES = "agrees"
    DIVERGED = "diverged"
    UNKNOWN = "unknown"


class Cause(NamedTuple):
    code: str  # stable, for programs
    reason: str


@dataclass(frozen=True)
class Comparison:
    """One verdict, with its cause. Missing figures are NaN."""

    stamp_ns: int  # camera clock
    verdict: Verdict
    code: str
    reason: str
    seed: Seed | None = None  # the one that it rests on
    velocity_difference_m_s: float = math.nan
    tilt_difference_deg: float = math.nan
    chi_square: float = math.nan
    estimator_speed_m_s: float = math.nan

    @property
    def finding(self) -> Finding | None:
        if self.verdict is Verdict.DIVERGED:
            return Finding("estimator_diverged", f"The estimator has diverged. {self.reason}")
        return None
