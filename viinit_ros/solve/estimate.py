"""What a method makes of a window."""

from dataclasses import dataclass

from viinit_ros.arrays import Array
from viinit_ros.model.status import Finding
from viinit_ros.window.observed import Observed


@dataclass(frozen=True, eq=False)
class Estimate:
    state: Array  # (12,), in the covariance's order
    covariance: Array
    translation: Array
    feature_count: int
    observed: Observed  # with the correction that it was solved under
    rho: float = float("nan")
    residual_px: float = float("nan")
    points: Array | None = None
    objection: Finding | None = None  # why it must not be a seed
    shortfall: float = 0.0  # the predicted error over the allowed one
    tilt_from_prior: bool = False
    is_stereo: bool = False
