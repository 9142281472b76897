"""`closed_form` and `refined`: a sliding window, solved free of scale."""

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.core.observability import condition_number, mean_parallax_rad
from viinit_ros.estimation import acceptance, rest
from viinit_ros.estimation.bias_prior import BiasMemory
from viinit_ros.estimation.estimate import Estimate
from viinit_ros.estimation.planar_ambiguity import planar_rival
from viinit_ros.estimation.solver import Problem, Solution
from viinit_ros.estimation.unknowns import LINEAR_STATES
from viinit_ros.estimation.window import (
    MAX_KEYFRAMES,
    MIN_FEATURES,
    Tracks,
    Window,
    shared_bearings,
)
from viinit_ros.geometry import rotations
from viinit_ros.geometry.two_view import estimate_rotation
from viinit_ros.model import causes
from viinit_ros.model.rig import Rig
from viinit_ros.model.seed import GYRO_BIAS, Seed
from viinit_ros.model.settings import Settings

_CONVERGED_SIGMAS, _MAX_LAST_STEP_SIGMAS = 0.3, 2.0
_HOPELESS_SHORTFALL = 1.5  # refining would not close the gap
_PLANAR_MARGIN = 60.0  # chi-square; noise alone separates a plane's two solutions by about 20
_TRUSTED_BIAS_SIGMA_RAD_S, _TRUSTED_FOR_IMAGES = 0.01, 6
_LINEAR_BLOCK = np.ix_(LINEAR_STATES, LINEAR_STATES)
_BAD_DATA = (causes.INCONSISTENT, causes.MOVING_OBJECT, causes.TWO_MOTIONS)


class RepairedMethod:
    warnings: tuple[str, ...] = ()

    def __init__(self, rig: Rig, settings: Settings, max_refinements: int) -> None:
        self._rig, self._settings, self._max_refinements = rig, settings, max_refinements
        self._memory = BiasMemory(settings, rig.imu_noise)
        self._image_number = 0
        self.restart()

    def restart(self) -> None:
        self._bias_trusted_until = self._next_solve = 0

    def limit(self, window: Window) -> bool:
        self._image_number += 1
        window.keep_seconds(self._settings.max_window_s)
        return True

    def is_due(self) -> bool:
        return self._image_number >= self._next_solve

    def parallax_rad(self, window: Window) -> float:
        """Over the widest pair that shares enough features.

        Unless a recent solve vouches for the gyro bias, the pair's rotation also improves it.
        """
        shared = max(MIN_FEATURES, len(window.frames[-1].ids) // 2)
        first = min(window.oldest_sharing(shared), len(window) - 2)
        older, newer = shared_bearings(window.frames[first], window.frames[-1])
        step = window.steps([first, -1])
        R = step.rotations_at(window.gyro_bias)[0]
        if self._image_number < self._bias_trusted_until:
            return mean_parallax_rad(older, newer, R)
        pair = estimate_rotation(older, newer, R, window.rotation_sigma_rad(first, self._settings))
        error = rotations.log(R @ pair.R_0_1.T)
        window.gyro_bias = window.gyro_bias + np.linalg.solve(step.attitude_integral[0], error)
        return mean_parallax_rad(older[:, pair.inliers], newer[:, pair.inliers], pair.R_0_1)

    def idle(self, window: Window) -> None:
        window.keep_seconds(max(rest.IDLE_WINDOW_S, self._settings.min_window_s))

    def estimate(self, window: Window, may_be_seed: bool) -> Estimate:
        """If it may not be a seed anyway, the closed form is enough."""
        rig, settings = self._rig, self._settings
        keyframes = window.keyframes(MAX_KEYFRAMES)
        problem = Problem(
            window.tracks(keyframes),
            window.steps(keyframes),
            rig,
            self._memory.before(window.frames[0].stamp_ns),
            window.stamp_jitter_s(),
        )
        solution = problem.closed_form(window.gyro_bias)
        if may_be_seed:
            solution = self._refine(problem, solution)

        structure, state = solution.structure, solution.state[:12].copy()
        per_image = structure.variances / np.diff(keyframes)
        residual_px = rig.px_per_rad * float(per_image.mean()) ** 0.5
        objection = acceptance.objection(solution, problem.steps, residual_px, settings)
        if (
            objection is None
            and self._max_refinements
            and solution.change[:6].max() > _MAX_LAST_STEP_SIGMAS
        ):
            objection = causes.SETTLING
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

    def _refine(self, problem: Problem, solution: Solution) -> Solution:
        for _ in range(self._max_refinements):
            hopeless = acceptance.shortfall(solution, self._settings) > _HOPELESS_SHORTFALL
            if hopeless and not acceptance.sensors_disagree(solution):
                break
            solution = problem.refine(solution)
            if solution.change.max() < _CONVERGED_SIGMAS:
                break
        return solution

    def learn(self, window: Window, estimate: Estimate, may_be_seed: bool) -> None:
        """Keep a good gyro bias, shed bad data, and plan when the next solve is worth its cost."""
        if estimate.objection in _BAD_DATA:
            window.gyro_bias = np.array(self._settings.gyro_bias_prior)
            self._bias_trusted_until = 0
            window.keep_seconds(max(0.7 * window.age_s(), 0.5, self._settings.min_window_s))
            return
        window.gyro_bias = estimate.state[GYRO_BIAS]
        is_good = estimate.covariance[GYRO_BIAS, GYRO_BIAS].trace() < _TRUSTED_BIAS_SIGMA_RAD_S**2
        if is_good and self._image_number >= self._bias_trusted_until:
            self._bias_trusted_until = self._image_number + _TRUSTED_FOR_IMAGES
        if may_be_seed and estimate.shortfall > 1.5:
            self._next_solve = self._image_number + (2 if estimate.shortfall < 3.0 else 3)

    def remember(self, seed: Seed) -> None:
        self._memory.remember(seed)


def triangulate(tracks: Tracks, solution: Solution) -> Array:
    """The well-placed points, from the newest camera centre."""
    structure = solution.structure
    rho = structure.inverse_depths
    good = np.flatnonzero(structure.inliers & (rho * np.sqrt(structure.depth_information()) > 5.0))
    first = tracks.seen.argmax(0)[good]
    rays = (solution.R_newest_image[first] @ tracks.bearings[first, :, good][:, :, None])[..., 0]
    return solution.camera_path_m()[first] + rays * (solution.scale_m / rho[good])[:, None]
