"""The three methods: each turns a window that passed stage 1 into an estimate."""

from dataclasses import dataclass

import numpy as np

from viinit_ros.core import causes, paper
from viinit_ros.core.arrays import Array
from viinit_ros.core.bias_prior import BiasPrior
from viinit_ros.core.observability import condition_number
from viinit_ros.core.rig import Rig
from viinit_ros.core.seed import BIASES, GRAVITY, GYRO_BIAS, predicted_errors
from viinit_ros.core.settings import Settings
from viinit_ros.core.solver import LINEAR_STATES, Problem, Solution
from viinit_ros.core.status import Finding
from viinit_ros.core.two_view import TwoView
from viinit_ros.core.window import Tracks, Window

MAX_KEYFRAMES = 11
T = dict(it=3, gate=1.6, rel=0.2, mis=9.0, short=3.0, res=1.0, up=0.0)


@dataclass(frozen=True, eq=False)
class Estimate:
    state: Array  # (12,), in the covariance's order
    covariance: Array
    translation: Array
    feature_count: int
    rho: float = float("nan")
    residual_px: float = float("nan")
    points: Array | None = None
    objection: Finding | None = None  # why it must not be a seed
    shortfall: float = 0.0  # the predicted error over the allowed one
    debug: object = None


def solve_repaired(window: Window, rig: Rig, settings: Settings, prior: BiasPrior) -> Estimate:
    """`closed_form` and `refined`."""
    keyframes = window.keyframes(MAX_KEYFRAMES)
    problem = Problem(window.tracks(keyframes), window.steps(keyframes), rig, prior, window.stamp_jitter_s())
    solution = problem.closed_form(window.gyro_bias)
    if settings.method == "refined":
        for _ in range(T["it"]):
            hopeless = _shortfall(solution, settings) > T["gate"] and not _disagrees(solution, prior)
            if hopeless or solution.change.max() < 0.3:
                break
            solution = problem.refine(solution)

    structure, state, covariance = solution.structure, solution.state[:12], solution.covariance[:12, :12]
    images_per_step = np.diff(keyframes)
    residual_px = rig.px_per_rad * float(np.sqrt((structure.variances / images_per_step).mean()))
    path, R = solution.camera_path_m(), solution.R_newest_image
    shortfall = _shortfall(solution, settings)
    return Estimate(
        state,
        covariance,
        R[0] @ rig.p_imu_cam - rig.p_imu_cam - path[0],
        int(structure.inliers.sum()),
        # The inverse of this block is the 9x9 Hessian with all else marginalized: same rho.
        condition_number(covariance[np.ix_(LINEAR_STATES, LINEAR_STATES)]),
        residual_px,
        _triangulate(problem.tracks, solution) + rig.p_imu_cam if settings.triangulate else None,
        _objection(solution, residual_px, window.age_s(), settings, prior),
        shortfall,
        solution,
    )


def _shortfall(solution: Solution, settings: Settings) -> float:
    velocity_error, _ = predicted_errors(solution.state[GRAVITY], solution.covariance)
    scale_error = solution.scale_sigma_m / max(solution.scale_m, 1e-9)
    return max(velocity_error * (1 + T["up"] * scale_error) / settings.max_velocity_error_m_s, scale_error / T["rel"])


def _disagrees(solution: Solution, prior: BiasPrior) -> bool:
    surprise = solution.state[BIASES] - prior.mean
    return bool(
        max(solution.accel_misfit, solution.gyro_misfit) > T["mis"]
        or surprise @ prior.information @ surprise > 36.0
        or solution.scale_m < -4.0 * solution.scale_sigma_m
    )


def _objection(
    solution: Solution, residual_px: float, window_s: float, settings: Settings, prior: BiasPrior
) -> Finding | None:
    scale_m, scale_sigma_m = solution.scale_m, solution.scale_sigma_m
    if _disagrees(solution, prior) or residual_px > T["res"]:
        return causes.INCONSISTENT
    if scale_m + 3.0 * scale_sigma_m < 0.1:
        return causes.MOVING_OBJECT
    if window_s < 1.0 and max(solution.accel_misfit, solution.gyro_misfit) > T["short"]:
        return causes.DOUBTFUL
    if scale_sigma_m > T["rel"] * scale_m:
        return causes.CONSTANT_VELOCITY
    if _shortfall(solution, settings) > 1.0:
        return causes.VELOCITY_UNCERTAIN
    if predicted_errors(solution.state[GRAVITY], solution.covariance)[1] > settings.max_tilt_error_deg:
        return causes.TILT_UNCERTAIN
    return None


def _triangulate(tracks: Tracks, solution: Solution) -> Array:
    """The well-placed points, from the newest camera centre."""
    structure = solution.structure
    rho = structure.inverse_depths
    information = (structure.weights * (structure.sideways**2).sum(1)).sum(0)
    good = np.flatnonzero(structure.inliers & (rho * np.sqrt(information) > 5.0))
    first = tracks.seen.argmax(0)[good]
    rays = (solution.R_newest_image[first] @ tracks.bearings[first, :, good][:, :, None])[..., 0]
    return solution.camera_path_m()[first] + rays * (solution.scale_m / rho[good])[:, None]


def solve_paper(window: Window, rig: Rig, settings: Settings, pair: TwoView) -> Estimate:
    """`paper`, on the inliers of `pair`, which joins the window's first and newest images."""
    images = range(len(window))
    bearings, seen = window.tracks(images)
    used = np.flatnonzero(seen.all(0))[pair.inliers]
    tracks = Tracks(bearings[..., used], seen[:, used])
    system = paper.build_system(tracks, window.steps(images), window.gyro_bias, rig)
    solution = paper.solve_reduced(system)
    x, to_newest = np.append(solution.x, 1.0), system.to_newest[:, :9]

    state, covariance = np.empty(12), np.zeros((12, 12))
    state[LINEAR_STATES], state[GYRO_BIAS] = system.to_newest @ x, window.gyro_bias
    covariance[np.ix_(LINEAR_STATES, LINEAR_STATES)] = max(solution.misfit, 1.0) * (
        to_newest @ np.linalg.pinv(solution.hessian, 1e-15, hermitian=True) @ to_newest.T
    )
    # Two images 50 ms apart give the rotation to about 0.06 degrees an axis.
    covariance[GYRO_BIAS, GYRO_BIAS] = np.eye(3) * (1e-3 / (window.age_s(0) - window.age_s(1))) ** 2
    translation = system.to_translation @ x
    points = (solution.depths_m * system.rays[0]).T + rig.p_imu_cam
    return Estimate(
        state,
        0.5 * (covariance + covariance.T),
        translation,
        len(used),
        condition_number(solution.hessian),
        points=points @ system.R_first_newest - translation if settings.triangulate else None,
    )
