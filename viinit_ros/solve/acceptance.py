"""The rest of stage 2: whether a solution is good enough to be a seed, and if not, why."""

import numpy as np

from viinit_ros.belief.gaussians import Gaussian
from viinit_ros.belief.parts import SCALE
from viinit_ros.model import causes
from viinit_ros.model.seed import VELOCITY
from viinit_ros.model.status import Finding
from viinit_ros.solve.accel_axes import weigh_arrangements
from viinit_ros.solve.bounds import Bounds
from viinit_ros.solve.scale import with_all_scales
from viinit_ros.solve.solution import Solution

MAX_MISFIT = 9.0  # an IMU that errs three times as much as assumed is not merely noisy
MAX_BIAS_SURPRISE = 36.0  # six sigmas from their prior
MAX_RESIDUAL_PX = 1.5
_MIN_INLIER_SHARE = 0.5
_MAX_RISK = 0.01  # the probability of a quite different explanation that a seed may carry
_MAX_AXES_RISK = 0.002  # twice what it is before any data
_UNSEEN_SCALE_SHARE = 0.3  # only words the reason to wait


def fits(solution: Solution) -> bool:
    """Whether the model, with all that may be wrong with a rig, explains the data."""
    return fits_either_way(solution) and not solution.is_behind


def fits_either_way(solution: Solution) -> bool:
    """The same, if the scene may also lie behind the camera."""
    return (
        solution.misfit < MAX_MISFIT
        and solution.posterior.best.is_plausible
        and solution.surprise < MAX_BIAS_SURPRISE
        and solution.residual_px < MAX_RESIDUAL_PX
    )


def why_uncertain(state: Gaussian) -> Finding:
    """The words for a velocity that is beyond its bound."""
    is_unseen = state.covariance[SCALE, SCALE] ** 0.5 > _UNSEEN_SCALE_SHARE * state.mean[SCALE]
    return causes.CONSTANT_VELOCITY if is_unseen else causes.VELOCITY_UNCERTAIN


def judged(solution: Solution, state: Gaussian, bounds: Bounds) -> tuple[Gaussian, Finding | None]:
    """The state with its whole error, and why it must not be a seed."""
    if not fits(solution):
        return state, causes.INCONSISTENT
    cause = why_uncertain(state)
    object_share = 0.0
    if bounds.shortfalls(*state)[0] < 1.0:  # the scale's tail can only add to the error
        state, object_share = with_all_scales(solution, state)
    if object_share > 0.5:
        return state, causes.MOVING_OBJECT
    # Were it an object, the error would be the whole speed. That is harmless if it is small.
    if object_share > _MAX_RISK and np.linalg.norm(state.mean[VELOCITY]) > bounds.velocity_m_s:
        return state, causes.CONSTANT_VELOCITY
    if excess := bounds.excess(*state):
        return state, cause if excess is causes.VELOCITY_UNCERTAIN else excess
    if solution.structure.inlier_share() < _MIN_INLIER_SHARE:
        return state, causes.TWO_MOTIONS
    if weigh_arrangements(solution).harm > _MAX_AXES_RISK:
        return state, causes.DOUBTFUL
    return state, None if solution.point.observed.has_imu_data else causes.CALIBRATING
