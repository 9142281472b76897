"""The rest of stage 2: whether a solution is good enough to be a seed, and if not, why."""

from viinit_ros.belief.bias_prior import MAX_BIAS_SURPRISE
from viinit_ros.model import causes
from viinit_ros.model.status import Finding
from viinit_ros.solve.bounds import Bounds
from viinit_ros.solve.mirrored_axes import mirror_margin
from viinit_ros.solve.solution import Solution

# The covariance is a linearization, which says little while the scale is this uncertain.
_MAX_SCALE_ERROR = 0.2
MAX_MISFIT, _MAX_RESIDUAL_PX = 9.0, 1.5
_MIN_DEPTH_M = 0.25
# A short window has little redundancy: there, a fault shows as a mere doubt.
SHORT_S, _MAX_SHORT_MISFIT, _MIN_SHORT_MIRROR_MARGIN = 1.0, 3.0, 2.0
_MIN_SHORT_SPREAD_RAD = 0.15  # in a narrower view, sideways motion can pass for rotation
_MIN_MIRROR_MARGIN = -12.0
_MIN_INLIER_SHARE = 0.5


def shortfall(solution: Solution, bounds: Bounds) -> float:
    """The predicted error of velocity or scale over the allowed one, whichever is worse."""
    scale_error = solution.scale_sigma_m / max(solution.scale_m, 1e-9)
    velocity, _ = bounds.shortfalls(solution.state, solution.covariance)
    return max(velocity, scale_error / _MAX_SCALE_ERROR)


def sensors_disagree(solution: Solution, tolerated_misfit: float = 0.0) -> bool:
    return (
        solution.misfit > max(MAX_MISFIT, tolerated_misfit)
        or solution.biases.surprise > MAX_BIAS_SURPRISE
        or solution.scale_m < -4.0 * solution.scale_sigma_m
    )


def objection(solution: Solution, residual_px: float, bounds: Bounds) -> Finding | None:
    scale_m, scale_sigma_m = solution.scale_m, solution.scale_sigma_m
    if sensors_disagree(solution) or residual_px > _MAX_RESIDUAL_PX:
        return causes.INCONSISTENT
    if scale_sigma_m > _MAX_SCALE_ERROR * scale_m:
        # The images accelerate, and the IMU rules out any scene that they could be of.
        no_scene_fits = scale_m + 3.0 * scale_sigma_m < _MIN_DEPTH_M
        return causes.MOVING_OBJECT if no_scene_fits else causes.CONSTANT_VELOCITY
    if excess := bounds.excess(solution.state, solution.covariance):
        return excess
    if solution.structure.inlier_share() < _MIN_INLIER_SHARE:
        return causes.TWO_MOTIONS
    if (margin := mirror_margin(solution)) < _MIN_MIRROR_MARGIN:
        return causes.INCONSISTENT
    observed = solution.point.observed
    # One camera needs acceleration, which then shows a flipped axis. Two may stand still.
    is_mono = solution.structure.stereo is None
    if observed.steps.durations_s.sum() < SHORT_S and (
        solution.misfit > _MAX_SHORT_MISFIT
        or (is_mono and margin < _MIN_SHORT_MIRROR_MARGIN)
        or solution.structure.flow.spread_rad() < _MIN_SHORT_SPREAD_RAD
    ):
        return causes.DOUBTFUL
    return None if observed.has_imu_data else causes.CALIBRATING
