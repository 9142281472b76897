"""`closed_form` and `refined`: a sliding window, solved free of scale."""

import numpy as np

from viinit_ros.belief.gaussians import Gaussian
from viinit_ros.core.calibrator import Calibrator
from viinit_ros.core.observability import condition_number, mean_parallax_rad
from viinit_ros.core.schedule import Schedule
from viinit_ros.geometry import rotations
from viinit_ros.geometry.two_view import estimate_rotation
from viinit_ros.model import causes
from viinit_ros.model.seed import GYRO_BIAS
from viinit_ros.model.settings import Settings
from viinit_ros.model.status import Finding
from viinit_ros.solve import acceptance, rest
from viinit_ros.solve.bounds import Bounds
from viinit_ros.solve.estimate import Estimate, on_gravity
from viinit_ros.solve.point import LINEAR_STATES
from viinit_ros.solve.rivals import doubt, planar_rival
from viinit_ros.solve.solution import Sketch, Solution
from viinit_ros.solve.solver import Belief, Problem
from viinit_ros.window.frames import MIN_FEATURES, MIN_IMAGES
from viinit_ros.window.window import NEVER_NS, Window, longest_window_s

_MAX_LAST_STEP_SIGMAS = 1.5
_HOPELESS_SHORTFALL = 1.15  # refining would not close the gap
# A sketch that fits worse than this, or a full solve that is this old, calls for a new one.
_CALM_MISFIT, _SOLVE_EVERY_NS = 2.5, 1_500_000_000
# A full solve's error is wider than its sketch's. The next's is too, but by less as data comes.
_WIDENING_KEPT, _MAX_WIDENING = 0.9, 1.5
_TRUSTED_BIAS_SIGMA_RAD_S, _TRUSTED_FOR_NS = 0.01, 2_000_000_000
_LINEAR_BLOCK = np.ix_(LINEAR_STATES, LINEAR_STATES)
_BAD_DATA = (causes.INCONSISTENT, causes.MOVING_OBJECT, causes.TWO_MOTIONS)


class RepairedMethod:
    warnings: tuple[str, ...] = ()

    def __init__(self, settings: Settings, calibrator: Calibrator, max_refinements: int) -> None:
        self._settings, self._calibrator = settings, calibrator
        self._max_refinements = max_refinements
        self._solve_due_ns: int | None = None
        self._widening = 1.0
        self.restart()

    def restart(self) -> None:
        self._schedule, self._bias_trusted_until_ns = Schedule(), NEVER_NS

    def limit(self, window: Window) -> bool:
        window.keep_seconds(longest_window_s(self._settings))
        return True

    def is_due(self, window: Window) -> bool:
        return self._schedule.is_due(window)

    def parallax_rad(self, window: Window) -> float:
        """Over the widest pair that shares enough features.

        Unless a recent solve vouches for the gyro bias, the pair's rotation also improves it.
        """
        shared = max(MIN_FEATURES, len(window.frames[-1].ids) // 2)
        first = min(window.oldest_sharing(shared), len(window) - 2)
        older, newer, step = window.pair(first)
        R = step.rotations_at(window.gyro_bias)[0]
        if window.frames[-1].stamp_ns < self._bias_trusted_until_ns:
            return mean_parallax_rad(older, newer, R)
        pair = estimate_rotation(older, newer, R, window.rotation_sigma_rad(first, self._settings))
        error = rotations.log(R @ pair.R_0_1.T)
        window.gyro_bias = window.gyro_bias + np.linalg.solve(step.attitude_integral[0], error)
        return mean_parallax_rad(older[:, pair.inliers], newer[:, pair.inliers], pair.R_0_1)

    def idle(self, window: Window) -> None:
        window.keep_seconds(max(rest.IDLE_WINDOW_S, self._settings.min_window_s))

    def estimate(self, window: Window, bounds: Bounds, may_be_seed: bool) -> Estimate:
        calibrator, now_ns = self._calibrator, window.frames[-1].stamp_ns
        problem = Problem(window, calibrator.belief(window))
        sketch = problem.closed_form(window.gyro_bias)
        # The covariance inverts the Hessian with all else marginalized: they share rho.
        rho = condition_number(sketch.covariance[_LINEAR_BLOCK])
        self._solve_due_ns = self._solve_due_ns or now_ns + _SOLVE_EVERY_NS
        is_calm = sketch.misfit < _CALM_MISFIT and now_ns < self._solve_due_ns
        # The calibration's errors only add to a sketch's, so a hopeless one needs no more work.
        sketched = bounds.shortfalls(sketch.state, sketch.covariance)[0]
        is_near = may_be_seed and self._widening * sketched < _HOPELESS_SHORTFALL
        if is_near and self._max_refinements and sketch.change > _MAX_LAST_STEP_SIGMAS:
            sketch = problem.refine_sketch(sketch)  # a quarter of the cost of a full step
            sketched = bounds.shortfalls(sketch.state, sketch.covariance)[0]
        shortfall = self._widening * sketched  # as a full solve would probably find it
        if not may_be_seed or (shortfall > 1.0 and is_calm):
            state = Gaussian(sketch.state, sketch.covariance)
            cause = acceptance.why_uncertain(state) if shortfall > 1.0 else causes.COLLECTING
            return self._estimate_of(sketch, state, rho, cause, shortfall)

        self._solve_due_ns = now_ns + _SOLVE_EVERY_NS
        solution = self._converged(problem, sketch, bounds)
        widening = bounds.shortfalls(*solution.posterior.state)[0] / sketched
        self._widening = float(np.clip(_WIDENING_KEPT * widening, 1.0, _MAX_WIDENING))
        for correction in calibrator.search.proposals(window, solution):
            other = window.under(correction, self._settings.max_window_s)
            if (rival := self._solved_afresh(other, bounds)) and doubt(rival[1]) < doubt(solution):
                (problem, solution), window.correction = rival, correction
                window.replace_frames(other.frames)
                calibrator.start_again(solution)

        state, objection = acceptance.judged(solution, self._state(solution), bounds)
        is_settled = self._is_settled(solution)
        if objection is None and not is_settled:
            objection = causes.CALIBRATING if solution.correction_change > 1.0 else causes.SETTLING
        # A plane's other solution may be the true one, or be why this one blames the calibration.
        is_blaming = acceptance.fits(solution) and calibrator.is_new_blame(solution.posterior.best)
        if (objection is None or is_blaming) and (other_way := planar_rival(problem, solution)):
            apart, share = other_way
            state = state._replace(covariance=state.covariance + share * np.outer(apart, apart))
            if share > 0.5:  # the next solve starts from the other one
                state.mean[GYRO_BIAS] += apart[GYRO_BIAS]
            if share > 0.5 or (objection is None and bounds.excess(*state)):
                objection = causes.PLANAR_SCENE
        if objection not in (causes.PLANAR_SCENE, causes.MOVING_OBJECT):
            calibrator.note(window, solution, is_settled)
        return self._estimate_of(solution, state, rho, objection, bounds.shortfalls(*state)[0])

    def _is_settled(self, solution: Solution) -> bool:
        is_moving = self._max_refinements and solution.change > _MAX_LAST_STEP_SIGMAS
        return solution.correction_change < 1.0 and not is_moving

    def _converged(self, problem: Problem, sketch: Sketch, bounds: Bounds) -> Solution:
        """Gauss-Newton steps, while they might change the verdict."""
        solution = problem.refine(sketch)
        for _ in range(self._max_refinements):
            is_hopeless = bounds.shortfalls(*solution.posterior.state)[0] > _HOPELESS_SHORTFALL
            if self._is_settled(solution) or (is_hopeless and solution.correction_change < 1.0):
                break
            before, solution = solution, problem.refine(solution)
            if not acceptance.fits(solution) and solution.misfit > 0.8 * before.misfit:
                break  # it needs another start
        return solution

    def _solved_afresh(self, window: Window, bounds: Bounds) -> tuple[Problem, Solution] | None:
        if len(window) < MIN_IMAGES:
            return None
        try:
            self._bias_trusted_until_ns = NEVER_NS
            self.parallax_rad(window)  # for its gyro bias
            problem = Problem(window, Belief(self._calibrator.prior))
            return problem, self._converged(problem, problem.closed_form(window.gyro_bias), bounds)
        except np.linalg.LinAlgError:
            return None

    def _state(self, solution: Solution) -> Gaussian:
        state = solution.posterior.state
        if self._settings.estimate_calibration:
            return Gaussian(state.mean.copy(), state.covariance)
        return state.about(solution.posterior.state_if_calibrated())

    def _estimate_of(
        self,
        solution: Sketch,
        state: Gaussian,
        rho: float,
        objection: Finding | None,
        shortfall: float,
    ) -> Estimate:
        observed = solution.point.observed
        mean, covariance = on_gravity(state, observed.rig)
        # The solve gives the gyro bias's mean over the window, and the seed is at its end.
        walk = observed.rig.imu_noise.gyro_random_walk**2 * observed.steps.durations_s.sum() / 3.0
        covariance[GYRO_BIAS, GYRO_BIAS] += walk * rotations.IDENTITY
        return Estimate(
            mean,
            covariance,
            solution.translation_m(),
            int(solution.structure.inliers.sum()),
            observed,
            rho,
            solution.residual_px,
            solution.points_m() if self._settings.triangulate else None,
            objection,
            shortfall,
            isinstance(solution, Solution) and solution.posterior.tilt_rests_on_prior(),
            solution.structure.stereo is not None,
        )

    def learn(self, window: Window, estimate: Estimate, may_be_seed: bool) -> None:
        """Keep a good gyro bias, shed bad data, and plan when the next solve is worth its cost."""
        objection, now_ns = estimate.objection, estimate.observed.table.frames[-1].stamp_ns
        if objection is None:  # a long window is only kept for as long as it is needed
            window.keep_seconds(max(self._settings.max_window_s, 0.9 * window.age_s()))
        if objection in _BAD_DATA:
            window.gyro_bias = np.array(self._settings.gyro_bias_prior)
            self._bias_trusted_until_ns = NEVER_NS
            window.keep_seconds(max(0.7 * window.age_s(), 0.7, self._settings.min_window_s))
            self._schedule.pause(window, is_slow=self._calibrator.is_blocked)
            return
        window.gyro_bias = estimate.state[GYRO_BIAS]
        is_good = estimate.covariance[GYRO_BIAS, GYRO_BIAS].trace() < _TRUSTED_BIAS_SIGMA_RAD_S**2
        if is_good and now_ns >= self._bias_trusted_until_ns:
            self._bias_trusted_until_ns = now_ns + _TRUSTED_FOR_NS
        if objection is causes.CALIBRATING:
            self._schedule.pause(window, is_slow=False)
        elif objection in (causes.TILT_UNCERTAIN, causes.PLANAR_SCENE, causes.DOUBTFUL):
            self._schedule.pause(window, is_slow=window.age_s() > 1.0)
        elif objection is causes.CONSTANT_VELOCITY:
            self._schedule.expect(window, max(estimate.shortfall, _HOPELESS_SHORTFALL))
        elif estimate.shortfall > (1.0 if may_be_seed else _HOPELESS_SHORTFALL):
            self._schedule.expect(window, estimate.shortfall)
        else:
            self._schedule = Schedule()
