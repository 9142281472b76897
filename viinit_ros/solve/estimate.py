"""What a method makes of a window."""

from dataclasses import dataclass

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.belief.gaussians import Gaussian
from viinit_ros.model.rig import Rig
from viinit_ros.model.seed import GRAVITY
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


def on_gravity(state: Gaussian, rig: Rig) -> Gaussian:
    """The seed's twelve numbers, with gravity of its known size."""
    mean, covariance = state.mean[:12].copy(), state.covariance[:12, :12]
    mean[GRAVITY] *= rig.gravity_m_s2 / np.linalg.norm(mean[GRAVITY])
    return Gaussian(mean, 0.5 * (covariance + covariance.T))
