"""The three methods: each turns a window that passed stage 1 into an estimate."""

from dataclasses import dataclass

import numpy as np

from viinit_ros.core import acceptance, causes, paper
from viinit_ros.core.arrays import Array
from viinit_ros.core.bias_prior import BiasPrior
from viinit_ros.core.observability import condition_number
from viinit_ros.core.planar_ambiguity import planar_rival
from viinit_ros.core.rig import Rig
from viinit_ros.core.seed import GYRO_BIAS
from viinit_ros.core.settings import Settings
from viinit_ros.core.solver import LINEAR_STATES, Problem, Solution
from viinit_ros.core.status import Finding
from viinit_ros.core.window import Tracks, Window

MAX_KEYFRAMES = 11  # more would cost time and, since tracks drift, add little
_MAX_REFINEMENTS, _CONVERGED_SIGMAS = 3, 0.3
_HOPELESS_SHORTFALL = 1.5  # refining would not close the gap
_PLANAR_MARGIN = 60.0  # chi-square; noise alone separates a plane's two solutions by about 20
_LINEAR_BLOCK = np.ix_(LINEAR_STATES, LINEAR_STATES)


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


def solve_repaired(
    window: Window, rig: Rig, settings: Settings, prior: BiasPrior, may_be_seed: bool = True
) -> Estimate:
    """`closed_form` and `refined`. If it may not be a seed anyway, the closed form is enough."""
    keyframes = window.keyframes(MAX_KEYFRAMES)
    problem = Problem(
        window.tracks(keyframes), window.steps(keyframes), rig, prior, window.stamp_jitter_s()
    )
    solution = problem.closed_form(window.gyro_bias)
    if settings.method == "refined" and may_be_seed:
        solution = _refine(problem, solution, settings)

    structure, state = solution.structure, solution.state[:12].copy()
    per_image = structure.variances / np.diff(keyframes)
    residual_px = rig.px_per_rad * float(per_image.mean()) ** 0.5
    objection = acceptance.objection(solution, problem.steps, residual_px, settings)
    if objection is None and may_be_seed and (rival := planar_rival(problem, solution)):
        rival_bias, margin = rival
        if margin < _PLANAR_MARGIN:
            objection = causes.PLANAR_SCENE
        if margin < 0.0:
            state[GYRO_BIAS] = rival_bias  # where the next solve starts
    lever_m = solution.R_newest_image[0] @ rig.p_imu_cam - rig.p_imu_cam
    return Estimate(
        state,
        solution.covariance[:12, :12],
        lever_m - solution.camera_path_m()[0],
        int(structure.inliers.sum()),
        # This block's inverse is the 9x9 Hessian with all else marginalized: they share rho.
        condition_number(solution.covariance[_LINEAR_BLOCK]),
        residual_px,
        triangulate(problem.tracks, solution) + rig.p_imu_cam if settings.triangulate else None,
        objection,
        acceptance.shortfall(solution, settings),
    )


def _refine(problem: Problem, solution: Solution, settings: Settings) -> Solution:
    for _ in range(_MAX_REFINEMENTS):
        hopeless = acceptance.shortfall(solution, settings) > _HOPELESS_SHORTFALL
        if hopeless and not acceptance.sensors_disagree(solution):
            break
        solution = problem.refine(solution)
        if solution.change.max() < _CONVERGED_SIGMAS:
            break
    return solution


def triangulate(tracks: Tracks, solution: Solution) -> Array:
    """The well-placed points, from the newest camera centre."""
    structure = solution.structure
    rho = structure.inverse_depths
    good = np.flatnonzero(structure.inliers & (rho * np.sqrt(structure.depth_information()) > 5.0))
    first = tracks.seen.argmax(0)[good]
    rays = (solution.R_newest_image[first] @ tracks.bearings[first, :, good][:, :, None])[..., 0]
    return solution.camera_path_m()[first] + rays * (solution.scale_m / rho[good])[:, None]


def solve_paper(window: Window, rig: Rig, settings: Settings, inliers: Array) -> Estimate:
    """`paper`, on the `inliers` among the features that the first and newest images share."""
    images = range(len(window))
    bearings, seen = window.tracks(images)
    used = np.flatnonzero(seen.all(0))[inliers]
    tracks = Tracks(bearings[..., used], seen[:, used])
    system = paper.build_system(tracks, window.steps(images), window.gyro_bias, rig)
    solution = paper.solve_reduced(system)
    x, to_newest = np.append(solution.x, 1.0), system.to_newest[:, :9]

    state, covariance = np.empty(12), np.zeros((12, 12))
    state[LINEAR_STATES], state[GYRO_BIAS] = system.to_newest @ x, window.gyro_bias
    covariance[_LINEAR_BLOCK] = max(solution.misfit, 1.0) * (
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
