"""`closed_form` and `refined`: a sliding window, solved free of scale."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from viinit_ros.belief.mixture import Gaussian
from viinit_ros.core.calibrator import Calibrator
from viinit_ros.core.observability import condition_number, mean_parallax_rad
from viinit_ros.core.schedule import Schedule
from viinit_ros.geometry import rotations
from viinit_ros.geometry.two_view import estimate_rotation
from viinit_ros.model import causes
from viinit_ros.model.seed import GRAVITY, GYRO_BIAS
from viinit_ros.model.settings import Settings
from viinit_ros.model.status import Finding
from viinit_ros.solve import acceptance, rest
from viinit_ros.solve.bounds import Bounds
from viinit_ros.solve.estimate import Estimate
from viinit_ros.solve.planar_ambiguity import planar_rival
from viinit_ros.solve.point import LINEAR_STATES
from viinit_ros.solve.solution import Solution
from viinit_ros.solve.solver import Problem
from viinit_ros.window.frames import MIN_FEATURES
from viinit_ros.window.window import NEVER_NS, Window

_CONVERGED_SIGMAS, _MAX_LAST_STEP_SIGMAS = 0.7, 1.5
_HOPELESS_SHORTFALL = 1.15  # refining would not close the gap
_PLANAR_MARGIN = 60.0  # chi-square; noise alone separates a plane's two solutions by about 20
_TRUSTED_BIAS_SIGMA_RAD_S, _TRUSTED_FOR_NS = 0.01, 2_000_000_000
_FAST_CAMERA_S = 0.075  # between images
_LINEAR_BLOCK = np.ix_(LINEAR_STATES, LINEAR_STATES)
_BAD_DATA = (causes.INCONSISTENT, causes.MOVING_OBJECT, causes.TWO_MOTIONS)


class _Solved(NamedTuple):
    problem: Problem
    solution: Solution
    objection: Finding | None


def _against_planar_rival(solved: _Solved, needed_margin: float) -> _Solved:
    problem, solution, _ = solved
    rival_bias, margin = planar_rival(problem, solution) or (None, np.inf)
    if margin >= needed_margin:
        return solved
    if margin < 0.0:  # the next solve starts from the other one
        solution = replace(solution, state=solution.state.copy())
        solution.state[GYRO_BIAS] = rival_bias
    return _Solved(problem, solution, causes.PLANAR_SCENE)


class RepairedMethod:
    warnings: tuple[str, ...] = ()

    def __init__(self, settings: Settings, calibrator: Calibrator, max_refinements: int) -> None:
        self._settings, self._calibrator = settings, calibrator
        self._max_refinements = max_refinements
        self.restart()

    def restart(self) -> None:
        self._schedule, self._bias_trusted_until_ns = Schedule(), NEVER_NS
        self._held: _Solved | None = None  # until the next image reviews it

    def limit(self, window: Window) -> bool:
        window.keep_seconds(self._settings.max_window_s)
        return True

    def is_due(self, window: Window) -> bool:
        return self._held is not None or self._schedule.is_due(window)

    def parallax_rad(self, window: Window) -> float:
        """Over the widest pair that shares enough features.

        Unless a recent solve vouches for the gyro bias, the pair's rotation also improves it.
        """
        shared = max(MIN_FEATURES, len(window.frames[-1].ids) // 2)
        first = min(window.oldest_sharing(shared), len(window) - 2)
        older, newer, step = window.pair(first)
        R = step.rotations_at(window.gyro_bias)[0]
        if self._held or window.frames[-1].stamp_ns < self._bias_trusted_until_ns:
            return mean_parallax_rad(older, newer, R)
        pair = estimate_rotation(older, newer, R, window.rotation_sigma_rad(first, self._settings))
        error = rotations.log(R @ pair.R_0_1.T)
        window.gyro_bias = window.gyro_bias + np.linalg.solve(step.attitude_integral[0], error)
        return mean_parallax_rad(older[:, pair.inliers], newer[:, pair.inliers], pair.R_0_1)

    def idle(self, window: Window) -> None:
        window.keep_seconds(max(rest.IDLE_WINDOW_S, self._settings.min_window_s))

    def estimate(self, window: Window, bounds: Bounds, may_be_seed: bool) -> Estimate:
        """If it may not be a seed anyway, the closed form is enough."""
        if held := self._held:
            self._held = None
            return self._reviewed(window, held, bounds)
        problem = Problem(window, self._calibrator.belief(window))
        solution = problem.closed_form(window.gyro_bias)
        solved = _Solved(problem, *self._refined(problem, solution, bounds, may_be_seed))
        if may_be_seed and solved.objection is None:
            solved = _against_planar_rival(solved, _PLANAR_MARGIN)
        if not (may_be_seed and self._calibrator.wants_review(window, *solved[1:])):
            return self._estimate_of(solved, bounds)
        if solved.objection not in (None, causes.PLANAR_SCENE) and not self._calibrator.is_busy:
            # A review of a plane's wrong solution would blame the calibration.
            solved = _against_planar_rival(solved, -_PLANAR_MARGIN)
            if solved.objection is causes.PLANAR_SCENE:
                return self._estimate_of(solved, bounds)
        # A solve and its review are much for one image of a fast camera, unless they give a seed.
        if (self._calibrator.is_busy or solved.objection) and window.age_s(-2) < _FAST_CAMERA_S:
            self._held = solved
            return self._estimate_of(
                solved._replace(objection=solved.objection or causes.CALIBRATING), bounds
            )
        return self._reviewed(window, solved, bounds)

    def _reviewed(self, window: Window, solved: _Solved, bounds: Bounds) -> Estimate:
        objection, reviewed = self._calibrator.judge(window, *solved)
        return self._estimate_of(
            solved._replace(objection=objection), bounds, None if objection else reviewed
        )

    def _estimate_of(
        self, solved: _Solved, bounds: Bounds, reviewed: Gaussian | None = None
    ) -> Estimate:
        problem, solution, objection = solved
        state, covariance = solution.state[:12].copy(), solution.covariance[:12, :12]
        if reviewed:
            if self._max_refinements:
                # Not the gyro bias: it would take up a real lens's misfit of its model.
                state[LINEAR_STATES] = reviewed.mean[LINEAR_STATES]
            apart = state - reviewed.mean
            covariance = reviewed.covariance + np.outer(apart, apart)
        return Estimate(
            state,
            covariance,
            solution.translation_m(),
            int(solution.structure.inliers.sum()),
            solution.point.observed,
            # The covariance inverts the Hessian with all else marginalized: they share rho.
            condition_number(solution.lasting.state.covariance[_LINEAR_BLOCK]),
            problem.residual_px(solution),
            solution.points_m() if self._settings.triangulate else None,
            objection or bounds.excess(state, covariance),
            max(acceptance.shortfall(solution, bounds), bounds.shortfalls(state, covariance)[0]),
            solution.biases.tilt_rests_on_prior(state[GRAVITY]),
            solution.structure.stereo is not None,
        )

    def _refined(
        self, problem: Problem, solution: Solution, bounds: Bounds, may_be_seed: bool
    ) -> tuple[Solution, Finding | None]:
        """Gauss-Newton steps, while they might change the verdict. The review makes one more."""
        objection = acceptance.objection(solution, problem.residual_px(solution), bounds)
        for count in range(self._max_refinements if may_be_seed else 0):
            is_near = solution.change[:6].max() < _MAX_LAST_STEP_SIGMAS
            is_hopeless = acceptance.shortfall(solution, bounds) > _HOPELESS_SHORTFALL
            is_odd = objection in (*_BAD_DATA, causes.DOUBTFUL)
            if (is_near or is_hopeless) and not is_odd and solution.correction_change < 1.0:
                break
            # The calibration's estimates carry on from image to image, and need no hurry.
            if count and self._calibrator.is_busy and (is_near or is_odd or is_hopeless):
                break
            solution = problem.refine(solution)
            objection = acceptance.objection(solution, problem.residual_px(solution), bounds)
            if max(solution.change.max(), solution.correction_change) < _CONVERGED_SIGMAS:
                break
        is_moving = (
            may_be_seed
            and self._max_refinements
            and solution.change[:6].max() > _MAX_LAST_STEP_SIGMAS
        )
        return solution, objection or (causes.SETTLING if is_moving else None)

    def learn(self, window: Window, estimate: Estimate, may_be_seed: bool) -> None:
        """Keep a good gyro bias, shed bad data, and plan when the next solve is worth its cost."""
        if self._held:
            return
        objection, now_ns = estimate.objection, estimate.observed.table.frames[-1].stamp_ns
        if objection in _BAD_DATA:
            window.gyro_bias = np.array(self._settings.gyro_bias_prior)
            self._bias_trusted_until_ns = NEVER_NS
            window.keep_seconds(max(0.7 * window.age_s(), 0.5, self._settings.min_window_s))
            self._schedule.pause(now_ns, is_slow=False)
            return
        window.gyro_bias = estimate.state[GYRO_BIAS]
        is_good = estimate.covariance[GYRO_BIAS, GYRO_BIAS].trace() < _TRUSTED_BIAS_SIGMA_RAD_S**2
        if is_good and now_ns >= self._bias_trusted_until_ns:
            self._bias_trusted_until_ns = now_ns + _TRUSTED_FOR_NS
        if objection is causes.CALIBRATING:
            self._schedule.pause(now_ns, is_slow=False)
        elif objection in (causes.TILT_UNCERTAIN, causes.PLANAR_SCENE):
            self._schedule.pause(now_ns, is_slow=window.age_s() > acceptance.SHORT_S)
        elif estimate.shortfall > (1.0 if may_be_seed else _HOPELESS_SHORTFALL):
            self._schedule.expect(window, estimate.shortfall)
        else:
            self._schedule = Schedule()
