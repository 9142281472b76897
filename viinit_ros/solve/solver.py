"""The repaired closed form, and the Gauss-Newton steps that refine it.

The camera's steps stay in the images' own unit, and one scale ties them to the IMU's metres.
That keeps the problem nearly linear even while the scale is poorly known.
"""

from dataclasses import replace

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.belief.mixture import Gaussian, carry_over
from viinit_ros.geometry import rotations
from viinit_ros.imu.inertial import InertialSteps, predict_steps
from viinit_ros.imu.noise import StepNoise
from viinit_ros.model.seed import BIASES, GRAVITY, GYRO_BIAS
from viinit_ros.solve.alignment import align
from viinit_ros.solve.belief import Belief, Prior
from viinit_ros.solve.point import SCALE, STATE_SIZE, Point
from viinit_ros.solve.solution import Lasting, Solution
from viinit_ros.solve.structure import (
    Flow,
    Structure,
    fit_depths,
    solve_camera_steps,
    solve_with_baseline,
)
from viinit_ros.solve.system import Noise, Step, Terms, assemble, judge_noise, solve
from viinit_ros.solve.unknowns import STATE_BLOCKS, Layout, gravity_prior, step_blocks
from viinit_ros.window.observed import Observed, scalar
from viinit_ros.window.stereo import Disparities, disparities
from viinit_ros.window.window import MAX_KEYFRAMES, Window

_MIN_DRIFT_PX_PER_SQRT_S = 0.09  # no tracker is trusted beyond this
_MIN_DISPARITY_PX = 2.0  # mean; with less, the motion gives the better start
_MAX_CHANCE_NOISE = 1.3  # one standard deviation of a variance from 20 degrees of freedom
_MIN_STEREO_SCALE_M = 0.05


class Problem:
    """One window's data. It raises `LinAlgError` where the geometry is degenerate."""

    def __init__(self, window: Window, belief: Belief, max_keyframes: int = MAX_KEYFRAMES) -> None:
        self.belief, self.keyframes = belief, window.keyframes(max_keyframes)
        self.observed, rig = window.observe(self.keyframes), window.rig
        steps = self.observed.steps
        self._min_variances = (_MIN_DRIFT_PX_PER_SQRT_S / rig.px_per_rad) ** 2 * steps.durations_s
        self._prior = belief.prior(window.correction)
        is_loose = any(part.name == "time_offset" for part in self._prior.parts)
        self._noise = StepNoise(steps, rig.imu_noise, is_loose, belief.is_rough)
        self._matches = None
        if rig.p_cam_second is not None:
            table = self.observed.table
            self._matches = disparities(window.frames, table, rig.p_cam_second, rig.px_per_rad)

    def closed_form(self, gyro_bias: Array) -> Solution:
        """Steps from the images, their scale from the IMU, then one linear solve for everything."""
        observed, matches, rig = self.observed, self._matches, self.observed.rig
        step_biases = gyro_bias[None].repeat(len(self._min_variances), 0)
        flow = Flow(observed.tracks, observed.steps.rotations_at(gyro_bias))
        scale_m = None
        if matches and matches.mean_rad() * rig.px_per_rad > _MIN_DISPARITY_PX:
            scale_m = float(matches.gains.sum() / matches.angles_rad.sum())
            scaled = _scaled(matches, observed, scale_m)
            structure = solve_with_baseline(flow, scaled, self._min_variances)
        else:
            structure = solve_camera_steps(flow, self._min_variances)
        imu = _predict(observed, flow, step_biases)
        biases = self.belief.biases.likeliest
        state, denoised = align(structure, imu, self._noise, rig, biases, scale_m)
        state[GYRO_BIAS] = gyro_bias
        if matches and not scale_m:
            structure = self._refit(observed, flow, structure, structure.camera_steps, state)
        point = _point(observed, state, step_biases, structure, imu)
        return self._solve(replace(point, denoised_steps=denoised), self._prior)

    def refine(self, solution: Solution, belief: Belief | None = None) -> Solution:
        """One Gauss-Newton step, if need be with other parts of the calibration as unknowns."""
        prior = belief.prior(solution.correction) if belief else self._prior
        return self._solve(self.point_after(solution), prior)

    def residual_px(self, solution: Solution) -> float:
        """The tracks' noise per image and axis."""
        per_image = solution.structure.variances / np.diff(self.keyframes)
        return self.observed.rig.px_per_rad * float(per_image.mean()) ** 0.5

    def point_after(self, solution: Solution) -> Point:
        observed, step_biases = self.observed.under(solution.correction), solution.step_biases
        flow = Flow(observed.tracks, observed.steps.rotations_at(step_biases))
        structure = self._refit(
            observed, flow, solution.structure, solution.camera_steps, solution.state
        )
        imu = _predict(observed, flow, step_biases)
        return _point(observed, solution.state, step_biases, structure, imu)

    def _refit(
        self, observed: Observed, flow: Flow, before: Structure, steps: Array, state: Array
    ) -> Structure:
        matches = None
        if self._matches and state[SCALE] > _MIN_STEREO_SCALE_M:
            matches = _scaled(self._matches, observed, state[SCALE])
        weights, match_weights = (
            before.weights * flow.valid,
            before.stereo and before.stereo.weights,
        )
        return fit_depths(flow, steps, weights, self._min_variances, matches, match_weights)

    def _solve(self, point: Point, prior: Prior) -> Solution:
        layout = Layout([*STATE_BLOCKS, *prior.parts, *step_blocks(len(point.step_biases))])
        correction = point.observed.correction
        errors = [correction.get(part.name, np.zeros(part.size)) for part in prior.parts]
        values = np.concatenate([point.state, *errors])
        system = assemble(point, layout, self._noise, _prior_terms(point, values, prior))
        step = solve(system, Noise())
        noise = judge_noise(system, step)
        if max(noise) > _MAX_CHANCE_NOISE:  # a sensor that is noisier than assumed counts for less
            step = solve(system, Noise(*(max(factor, 1.0) for factor in noise)))
        return self._solution(point, layout, values, prior, step, noise)

    def _solution(
        self,
        point: Point,
        layout: Layout,
        values: Array,
        prior: Prior,
        step: Step,
        noise: Noise,
    ) -> Solution:
        """The step, moved from the biases' broadest prior to their mixture."""
        columns, lasting = step.root.T @ step.root[:, : len(values)], _lasting(len(values))
        solved = Gaussian(
            (values + step.change[: len(values)])[lasting], columns[lasting][:, lasting]
        )
        broad_state = Gaussian(
            values[:STATE_SIZE] + step.change[:STATE_SIZE], columns[:STATE_SIZE, :STATE_SIZE]
        )
        broad = Gaussian(solved.mean[:6], solved.covariance[:6, :6])
        biases = self.belief.biases.weigh(broad)
        moved = carry_over(columns[:, BIASES], broad, biases.mixed)
        change = step.change + moved.mean
        covariance = columns[: len(values)] + moved.covariance[: len(values), : len(values)]
        values = values + change[: len(values)]
        # A part has settled once it moves by less than a good calibration leaves.
        floors = [0.0] * STATE_SIZE + [p.good_sigma for p in prior.parts for _ in range(p.size)]
        units = np.hypot(np.sqrt(np.abs(covariance.diagonal())), floors)
        sigmas = np.abs(change[: len(values)]) / units

        state = values[:STATE_SIZE]
        state[GRAVITY] *= point.observed.rig.gravity_m_s2 / (state[GRAVITY] @ state[GRAVITY]) ** 0.5
        step_biases = point.step_biases + change[layout["step_biases"]].reshape(-1, 3)
        for part in prior.parts:
            if part.name == "gyro_scale" and (readings := part.jacobian(point).gyro) is not None:
                step_biases += readings @ change[layout[part.name]]
        covariance = covariance[:STATE_SIZE, :STATE_SIZE]
        return Solution(
            point,
            step,
            state,
            0.5 * (covariance + covariance.T),
            step_biases,
            point.structure.camera_steps + change[layout["camera_steps"]].reshape(-1, 3),
            {part.name: values[layout[part.name]] for part in prior.parts},
            Lasting(prior, solved, broad_state, columns[:STATE_SIZE, lasting]),
            biases,
            noise,
            self._noise.whitening[0] / step.noise.accel**0.5,
            step.residuals(change),
            sigmas[:STATE_SIZE],
            float(sigmas[STATE_SIZE:].max(initial=0.0)),
        )


def _lasting(count: int) -> Array:
    """The biases' and the parts' indices, among the state and the parts."""
    return np.append(np.arange(BIASES.start, BIASES.stop), np.arange(STATE_SIZE, count))


def _prior_terms(point: Point, values: Array, prior: Prior) -> Terms:
    hessian, gradient = np.zeros((len(values),) * 2), np.zeros(len(values))
    gravity_m_s2, lasting = point.observed.rig.gravity_m_s2, _lasting(len(values))
    hessian[GRAVITY, GRAVITY], gradient[GRAVITY] = gravity_prior(values[GRAVITY], gravity_m_s2)
    hessian.flat[:: len(values) + 1] += 1e-6  # keeps what is unobservable finite
    hessian[lasting, lasting] = 1.0 / prior.diagonal.variance
    gradient[lasting] = (values[lasting] - prior.diagonal.mean) / prior.diagonal.variance
    if prior.earlier:
        hessian[lasting[:, None], lasting] += prior.earlier.information
        gradient[lasting] += prior.earlier.information @ values[lasting] - prior.earlier.pull
    return Terms(hessian, gradient)


def _scaled(matches: Disparities, observed: Observed, scale_m: float) -> Disparities:
    errors = (scalar(observed.correction, name) for name in ("baseline", "disparity"))
    return matches.corrected(next(errors), next(errors), scale_m)


def _predict(observed: Observed, flow: Flow, step_biases: Array) -> InertialSteps:
    R_start_end = flow.R_end_start.transpose(0, 2, 1)
    return predict_steps(observed.steps, R_start_end, step_biases, observed.p_imu_cam)


def _point(
    observed: Observed, state: Array, step_biases: Array, structure: Structure, imu: InertialSteps
) -> Point:
    steps = rotations.rotated(imu.R_newest_image[1:], structure.camera_steps)
    turn_by_bias = structure.flow.R_end_start @ observed.steps.attitude_integral
    return Point(observed, state, step_biases, turn_by_bias, structure, imu, steps, steps)
