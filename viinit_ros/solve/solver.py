"""The repaired closed form, and the Gauss-Newton steps that refine it.

The camera's steps stay in the images' own unit, and one scale ties them to the IMU's metres.
That keeps the problem nearly linear even while the scale is poorly known.
"""

from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.belief.gaussians import Diagonal, Evidence
from viinit_ros.belief.parts import CALIBRATED, HOMEMADE, LASTING, PARTS, PLACES, SCALE, STATE_SIZE
from viinit_ros.belief.posterior import Posterior, weigh
from viinit_ros.belief.prior import FLAT_WEIGHT, Hypothesis, Prior
from viinit_ros.geometry import rotations
from viinit_ros.imu.inertial import InertialSteps, predict_steps
from viinit_ros.imu.noise import StepNoise
from viinit_ros.model.seed import ACCEL_BIAS, BIASES, GRAVITY, GYRO_BIAS, VELOCITY
from viinit_ros.solve.alignment import align
from viinit_ros.solve.jacobians import LINEAR_PARTS, part_blocks, step_forces
from viinit_ros.solve.point import Point
from viinit_ros.solve.solution import Sketch, Solution
from viinit_ros.solve.structure import (
    Flow,
    Structure,
    fit_depths,
    solve_camera_steps,
    solve_with_baseline,
)
from viinit_ros.solve.system import (
    Noise,
    Step,
    System,
    assemble,
    judge_noise,
    normal_equations,
    solve,
    with_shaking_mount,
)
from viinit_ros.solve.unknowns import STATE_BLOCKS, Layout, gravity_prior, step_blocks
from viinit_ros.window.observed import Correction, Observed, scalar
from viinit_ros.window.stereo import Disparities, disparities
from viinit_ros.window.window import Window

_MIN_DRIFT_PX_PER_SQRT_S = 0.09  # no tracker is trusted beyond this
_MIN_DISPARITY_PX = 2.0  # mean; with less, the motion gives the better start
_MAX_CHANCE_NOISE = 1.3  # one standard deviation of a variance from 20 degrees of freedom
_MIN_STEREO_SCALE_M = 0.05
# A part's estimate is taken out of the data once it is this large. Below, its Jacobian is enough.
_REACHES = {part.name: min(2.0 * part.sigmas[CALIBRATED], 0.3) for part in PARTS}
_REACHES["lens_shape"] = _REACHES["radial"]  # they are terms of one gain


class Belief(NamedTuple):
    """What is known before a window."""

    prior: Prior
    earlier: Evidence | None = None  # from data before it, over `LASTING`
    start: Hypothesis = Hypothesis()


class Problem:
    """One window's data. It raises `LinAlgError` where the geometry is degenerate."""

    def __init__(self, window: Window, belief: Belief, max_keyframes: int | None = None) -> None:
        self.belief, self.keyframes = belief, window.keyframes(max_keyframes)
        self.observed, rig = window.observe(self.keyframes), window.rig
        steps = self.observed.steps
        self._min_variances = (_MIN_DRIFT_PX_PER_SQRT_S / rig.px_per_rad) ** 2 * steps.durations_s
        self._noise, count = StepNoise(steps, rig.imu_noise), len(self.keyframes)
        self.layout = Layout([*STATE_BLOCKS, *part_blocks(count), *step_blocks(count - 1)])
        self._held_layout = Layout([*STATE_BLOCKS, *step_blocks(count - 1)])
        self._matches = None
        if rig.p_cam_second is not None:
            table = self.observed.table
            self._matches = disparities(window.frames, table, rig.p_cam_second, rig.px_per_rad)

    def closed_form(self, gyro_bias: Array) -> Sketch:
        """Steps from the images, their scale from the IMU, then one linear solve for everything."""
        observed, matches, rig = self.observed, self._matches, self.observed.rig
        step_biases = observed.step_biases(gyro_bias)
        flow = Flow(observed.tracks, observed.steps.rotations_at(step_biases))
        scale_m = None
        if matches and matches.mean_rad() * rig.px_per_rad > _MIN_DISPARITY_PX:
            scale_m = float(matches.gains.sum() / matches.angles_rad.sum())
            scaled = _scaled(matches, observed, scale_m)
            structure = solve_with_baseline(flow, scaled, self._min_variances)
        else:
            structure = solve_camera_steps(flow, self._min_variances)
        imu = _predict(observed, flow, step_biases)
        state, denoised = align(structure, imu, self._noise, rig, self._bias_prior(), scale_m)
        state[GYRO_BIAS] = gyro_bias
        if matches and not scale_m:
            structure = self._refit(observed, flow, structure, structure.camera_steps, state)
        point = _point(observed, state, step_biases, structure, imu)
        return self._sketch(replace(point, denoised_steps=denoised))

    def under(self, correction: Correction) -> "Problem":
        other = copy(self)
        other.observed = self.observed.under(correction)
        return other

    def bias_cost(self, sketch: Sketch) -> float:
        """Chi-square of its biases against the prior that it was solved with."""
        mean, weight = self._bias_prior()
        return float(weight @ (sketch.state[BIASES] - mean) ** 2)

    def refine_sketch(self, sketch: Sketch) -> Sketch:
        return self._sketch(self.point_after(sketch))

    def refine(self, before: Sketch) -> Solution:
        """One Gauss-Newton step, with every part of the calibration as an unknown."""
        start = before.posterior.best if isinstance(before, Solution) else self.belief.start
        return self._solve(self.point_after(before), start, before.noise)

    def point_after(self, solution: Sketch) -> Point:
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

    def _bias_prior(self) -> Diagonal:
        prior, component = self.belief.prior.biases, self.belief.start.biases
        return Diagonal(prior.means[component], 1.0 / prior.variances[component])

    def _residual_px(self, point: Point) -> float:
        per_image = point.structure.variances / np.diff(self.keyframes)
        return self.observed.rig.px_per_rad * float(per_image.mean()) ** 0.5

    def _sketch(self, point: Point) -> Sketch:
        known = known_terms(point.state, self.belief._replace(earlier=None))
        prior = Diagonal(np.zeros(STATE_SIZE), np.full(STATE_SIZE, FLAT_WEIGHT))
        prior.mean[BIASES], prior.weight[BIASES] = self._bias_prior()
        system = assemble(point, self._held_layout, self._noise, known.under(prior))
        step = solve(system, Noise(), normal_equations(system, Noise()))
        if max(seen := judge_noise(system, step)) > _MAX_CHANCE_NOISE:
            step = solve(system, seen.if_larger(), normal_equations(system, seen.if_larger()))
        moves = step.change[STATE_SIZE:].reshape(2, -1, 3)
        return Sketch(
            *self._moved(point, step, moves),
            point.observed.correction,
            seen,
            self._residual_px(point),
        )

    def _moved(
        self, point: Point, step: Step, moves: Array
    ) -> tuple[Point, Step, Array, Array, Array]:
        state = point.state + step.change[:STATE_SIZE]
        state[GRAVITY] *= self.observed.rig.gravity_m_s2 / (state[GRAVITY] @ state[GRAVITY]) ** 0.5
        camera_steps = point.structure.camera_steps + moves[1]
        return point, step, state, point.step_biases + moves[0], camera_steps

    def _solve(self, point: Point, start: Hypothesis, seen: Noise) -> Solution:
        prior, at = self.belief.prior, np.zeros(self.layout["step_biases"].start)
        at[:STATE_SIZE] = point.state
        for name in point.observed.correction.keys() - LINEAR_PARTS:
            at[PLACES[name]] = point.observed.correction[name]
        system = assemble(point, self.layout, self._noise, known_terms(at, self.belief))
        noise, normal = Noise(), normal_equations(system, Noise())
        if max(seen) > _MAX_CHANCE_NOISE:
            # What even a rough rig leaves unexplained is noise, and its sensor counts for less.
            rough = prior.diagonal(start._replace(grade=HOMEMADE, biases=-1), at)
            seen = judge_noise(system, solve(system, noise, normal.under(rough)))
        if max(seen) > _MAX_CHANCE_NOISE:
            noise, system = seen.if_larger(), with_shaking_mount(system, point, seen)
            normal = normal_equations(system, noise)
        posterior = weigh(prior, normal.over(np.arange(len(at))), _to_state(point, len(at)), start)
        step = solve(system, noise, normal.under(posterior.best_prior))
        return self._solution(point, system, step, posterior)

    def _solution(self, point: Point, system: System, step: Step, posterior: Posterior) -> Solution:
        at, layout = posterior.evidence.at, self.layout
        values = at + step.change[: len(at)]
        sigmas = np.sqrt(np.einsum("ij,ij->j", step.root, step.root))
        errors = {name: values[place] for name, place in PLACES.items()}
        correction = {n: e for n, e in errors.items() if e @ e > _REACHES[n] ** 2}
        # The steps follow the images, and so take over from the parts that stay in the data.
        taken_out, largest = np.zeros(layout.size), 0.0
        for name in errors.keys() - LINEAR_PARTS:
            place = layout[name]
            taken_out[place] = correction.get(name, 0.0) - at[place]
            units = np.hypot(sigmas[place], _REACHES[name])
            largest = max(largest, float(np.abs(step.change[place] / units).max()))
        moves = (system.as_steps @ (step.change - taken_out)).reshape(2, -1, 3)
        noise = judge_noise(system, step)
        return Solution(
            *self._moved(point, step, moves),
            correction,
            noise,
            self._residual_px(point),
            system,
            posterior,
            errors,
            largest,
        )


def known_terms(at: Array, belief: Belief) -> Evidence:
    """Gravity's size, and what earlier windows have said."""
    hessian, gradient = np.zeros((len(at),) * 2), np.zeros(len(at))
    gravity_m_s2 = belief.prior.rig.gravity_m_s2
    hessian[GRAVITY, GRAVITY], gradient[GRAVITY] = gravity_prior(at[GRAVITY], gravity_m_s2)
    if earlier := belief.earlier:
        hessian[np.ix_(LASTING, LASTING)] = earlier.hessian
        gradient[LASTING] = earlier.gradient + earlier.hessian @ (at[LASTING] - earlier.at)
    return Evidence(hessian, gradient, at)


def with_mean_force(to_state: Array, force: Array) -> Array:
    """The seed's accelerometer bias includes what its scale and alignment add at this attitude."""
    to_state[ACCEL_BIAS, PLACES["accel_axes"]] = -np.kron(rotations.IDENTITY, force)
    to_state[ACCEL_BIAS, PLACES["accel_scale"]] = -force[:, None]
    return to_state


def _to_state(point: Point, size: int) -> Array:
    """(13, Z), from the unknowns to the state at the instant when the newest image was taken."""
    observed, state = point.observed, point.state
    to_state, turning = np.eye(STATE_SIZE, size), rotations.skew(observed.rates[-1])
    force = step_forces(point)[0]
    acceleration = force[-1] - state[ACCEL_BIAS] + state[GRAVITY]
    rates = np.append(-turning @ state[GRAVITY], acceleration - turning @ state[VELOCITY])
    to_state[:6, PLACES["time_offset"].start] = to_state[:6, -1] = rates
    return with_mean_force(to_state, force.mean(0))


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
