"""The rest of stage 2: whether a solution is good enough to be a seed, and if not, why."""

from viinit_ros.arrays import Array
from viinit_ros.estimation.bias_prior import MAX_BIAS_SURPRISE
from viinit_ros.estimation.mirrored_axes import mirror_margin
from viinit_ros.estimation.solver import Solution
from viinit_ros.imu.preintegration import Steps
from viinit_ros.model import causes
from viinit_ros.model.seed import GRAVITY, predicted_errors
from viinit_ros.model.settings import Settings
from viinit_ros.model.status import Finding

# The covariance is a linearization, which says little while the scale is this uncertain.
_MAX_SCALE_ERROR = 0.2
_MAX_MISFIT, _MAX_RESIDUAL_PX = 9.0, 1.5
_MIN_DEPTH_M = 0.25
# A short window has little redundancy: there, a fault shows as a mere doubt.
_SHORT_S, _MAX_SHORT_MISFIT, _MIN_SHORT_MIRROR_MARGIN = 1.0, 3.0, 2.0
_MIN_SHORT_SPREAD_RAD = 0.15  # in a narrower view, sideways motion can pass for rotation
_MIN_MIRROR_MARGIN = -12.0
_MIN_INLIER_SHARE = 0.5


def shortfall(solution: Solution, settings: Settings) -> float:
    """The predicted error of velocity or scale over the allowed one, whichever is worse."""
    velocity_error, _ = predicted_errors(solution.state[GRAVITY], solution.covariance)
    scale_error = solution.scale_sigma_m / max(solution.scale_m, 1e-9)
    return max(velocity_error / settings.max_velocity_error_m_s, scale_error / _MAX_SCALE_ERROR)


def excess_error(gravity: Array, covariance: Array, settings: Settings) -> Finding | None:
    """Which of the user's bounds the predicted errors break."""
    velocity_error, tilt_error = predicted_errors(gravity, covariance)
    if velocity_error > settings.max_velocity_error_m_s:
        return causes.VELOCITY_UNCERTAIN
    return causes.TILT_UNCERTAIN if tilt_error > settings.max_tilt_error_deg else None


def sensors_disagree(solution: Solution) -> bool:
    return (
        max(solution.accel_misfit, solution.gyro_misfit) > _MAX_MISFIT
        or solution.bias_surprise > MAX_BIAS_SURPRISE
        or solution.scale_m < -4.0 * solution.scale_sigma_m
    )


def objection(
    solution: Solution, steps: Steps, residual_px: float, settings: Settings
) -> Finding | None:
    scale_m, scale_sigma_m = solution.scale_m, solution.scale_sigma_m
    if sensors_disagree(solution) or residual_px > _MAX_RESIDUAL_PX:
        return causes.INCONSISTENT
    if scale_sigma_m > _MAX_SCALE_ERROR * scale_m:
        # The images accelerate, and the IMU rules out any scene that they could be of.
        no_scene_fits = scale_m + 3.0 * scale_sigma_m < _MIN_DEPTH_M
        return causes.MOVING_OBJECT if no_scene_fits else causes.CONSTANT_VELOCITY
    if excess := excess_error(solution.state[GRAVITY], solution.covariance, settings):
        return excess
    if solution.structure.inlier_share() < _MIN_INLIER_SHARE:
        return causes.TWO_MOTIONS
    if (margin := mirror_margin(solution, steps)) < _MIN_MIRROR_MARGIN:
        return causes.INCONSISTENT
    if steps.durations_s.sum() < _SHORT_S and (
        max(solution.accel_misfit, solution.gyro_misfit) > _MAX_SHORT_MISFIT
        or margin < _MIN_SHORT_MIRROR_MARGIN
        or solution.structure.flow.spread_rad() < _MIN_SHORT_SPREAD_RAD
    ):
        return causes.DOUBTFUL
    return None
