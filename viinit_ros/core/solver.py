"""The repaired closed form, and the Gauss-Newton steps that refine it.

The camera's steps stay in the images' own unit, and one scale ties them to the IMU's metres.
That keeps the problem nearly linear even while the scale is poorly known.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from viinit_ros.core import imu_errors, rotations
from viinit_ros.core.arrays import Array
from viinit_ros.core.bias_prior import BiasPrior
from viinit_ros.core.inertial import InertialSteps, predict_steps
from viinit_ros.core.linear_algebra import block_diagonal, cholesky_solve, inverse_root, per_axis
from viinit_ros.core.preintegration import Steps
from viinit_ros.core.rig import GRAVITY_SIGMA_M_S2, Rig
from viinit_ros.core.seed import ACCEL_BIAS, BIASES, GRAVITY, GYRO_BIAS, VELOCITY
from viinit_ros.core.structure import Flow, Structure, fit_depths, linearize, solve_camera_steps
from viinit_ros.core.window import Tracks

LINEAR_STATES = np.r_[GRAVITY, VELOCITY, ACCEL_BIAS]
_SCALE, _SIZE = 12, 13  # the state is the seed's twelve numbers, then the scale
_WATCHED = slice(VELOCITY.start, GYRO_BIAS.stop)  # where the images' errors show most
_MIN_DRIFT_PX_PER_SQRT_S = 0.09  # no tracker is trusted beyond this
# A first scale that is too large costs a little accuracy; one too small biases the answer.
_FIRST_SCALE_M = 15.0
# Depths and rotation absorb most of what the features say about a step.
_STEP_VARIANCE_FACTOR = 8.0


class AccelFit(NamedTuple):
    """The accelerometer's whitened rows after a solve, for testing other readings against."""

    whitening: Array
    residuals: Array
    absorbed: Array  # the Jacobian, in unknowns that are uncorrelated and of unit variance
    scale_root: Array  # from those unknowns to the scale


@dataclass(frozen=True, eq=False)
class Solution:
    state: Array  # (13,)
    covariance: Array  # (13, 13)
    step_biases: Array  # (K, 3): the gyro's bias and noise over each step
    camera_steps: Array  # (K, 3), in units of the scale
    structure: Structure  # as last linearized
    R_newest_image: Array  # (K + 1, 3, 3), likewise
    accel_fit: AccelFit
    accel_misfit: float  # chi-square per degree of freedom
    gyro_misfit: float
    bias_surprise: float  # chi-square against the prior
    inertial_cost: float  # chi-square of the IMU and the prior together
    change: Array  # (13,): the last step, in standard deviations

    @property
    def scale_m(self) -> float:
        """The scene's typical depth."""
        return float(self.state[_SCALE])

    @property
    def scale_sigma_m(self) -> float:
        return float(np.sqrt(self.covariance[_SCALE, _SCALE]))

    def camera_path_m(self) -> Array:
        """(K + 1, 3) camera centres, from the newest, in its IMU's axes."""
        path = np.zeros((len(self.R_newest_image), 3))
        path[1:] = self.scale_m * _rotated(self.R_newest_image[1:], self.camera_steps).cumsum(0)
        return path - path[-1]


class Problem:
    """One window's data. It raises `LinAlgError` where the geometry is degenerate."""

    def __init__(
        self, tracks: Tracks, steps: Steps, rig: Rig, prior: BiasPrior, jitter_s: float = 0.0
    ) -> None:
        self.tracks, self.steps, self._rig = tracks, steps, rig
        self._min_variances = (_MIN_DRIFT_PX_PER_SQRT_S / rig.px_per_rad) ** 2 * steps.durations_s
        self._step_covariance = imu_errors.step_covariance(steps, rig.imu_noise, jitter_s)
        self._step_whitening = inverse_root(self._step_covariance)
        rates = imu_errors.rate_covariance(steps, rig.imu_noise, jitter_s)
        self._turn_variances = rates.diagonal() * steps.durations_s**2
        whitening = inverse_root(rates)
        # Acts on the gyro bias, then the steps' biases.
        self._gyro_rows = per_axis(
            np.concatenate([-whitening.sum(1, keepdims=True), whitening], axis=1)[:, :, None]
        )
        self._prior, self._prior_information = np.zeros(_SIZE), np.zeros((_SIZE, _SIZE))
        self._prior[BIASES] = prior.mean
        self._prior_information[BIASES, BIASES] = prior.information

    def closed_form(self, gyro_bias: Array) -> Solution:
        """Steps from the images, their scale from the IMU, then one linear solve for everything."""
        step_biases = gyro_bias[None].repeat(len(self._min_variances), 0)
        R_start_end = self.steps.rotations_at(gyro_bias)
        structure = solve_camera_steps(Flow(self.tracks, R_start_end), self._min_variances)
        imu = predict_steps(self.steps, R_start_end, step_biases, self._rig.p_imu_cam)
        state, denoised_steps = self._align(structure, imu)
        state[GYRO_BIAS] = gyro_bias
        return self._solve(state, step_biases, R_start_end, structure, imu, denoised_steps)

    def refine(self, solution: Solution) -> Solution:
        """One Gauss-Newton step."""
        step_biases = solution.step_biases
        R_start_end = self.steps.rotations_at(step_biases)
        structure = fit_depths(
            Flow(self.tracks, R_start_end),
            solution.camera_steps,
            solution.structure.weights,
            self._min_variances,
        )
        imu = predict_steps(self.steps, R_start_end, step_biases, self._rig.p_imu_cam)
        return self._solve(solution.state, step_biases, R_start_end, structure, imu)

    def _align(self, structure: Structure, imu: InertialSteps) -> tuple[Array, Array]:
        """The linear states and the scale, and the camera's steps with their noise taken out."""
        seen = _rotated(imu.R_newest_image[1:], structure.camera_steps).ravel()
        system = np.zeros((len(seen), _SIZE + 1))
        system[:, LINEAR_STATES] = -imu.design.reshape(-1, 9)
        system[:, _SCALE], system[:, -1] = seen, -imu.offset.ravel()
        information = structure.weights @ structure.inverse_depths**2 + 1e-9
        variances = (_STEP_VARIANCE_FACTOR / information + self._turn_variances).repeat(3)
        # |g| admits two scales. Starting from no mean acceleration finds the sensible one.
        state = self._prior.copy()
        state[GRAVITY], state[_SCALE] = -imu.mean_force, _FIRST_SCALE_M
        for _ in range(2):
            visual = state[_SCALE] ** 2 * variances
            whitening = inverse_root(self._step_covariance + np.diag(visual))
            rows = whitening @ system
            normal = rows.T @ rows
            hessian, gradient = self._priors(state)
            gradient += normal[:-1, :-1] @ state + normal[:-1, -1]
            state = state - cholesky_solve(hessian + normal[:-1, :-1], gradient)
            # Noise in the steps would bias the scale low, so the next solve leaves it out.
            noise_m = visual * ((rows[:, :-1] @ state + rows[:, -1]) @ whitening)
            system[:, _SCALE] = seen - noise_m / (state[_SCALE] or 1.0)
            system[:, -1] = noise_m - imu.offset.ravel()
        return state, system[:, _SCALE].reshape(-1, 3)

    def _priors(self, state: Array) -> tuple[Array, Array]:
        """Hessian and gradient of the bias priors and of gravity's known size."""
        hessian = self._prior_information.copy()
        hessian.flat[:: _SIZE + 1] += 1e-6  # keeps what is unobservable finite
        gradient = self._prior_information @ (state - self._prior)
        size = (state[GRAVITY] @ state[GRAVITY]) ** 0.5 + 1e-12
        row = state[GRAVITY] / (size * GRAVITY_SIGMA_M_S2)
        hessian[GRAVITY, GRAVITY] += row[:, None] * row
        gradient[GRAVITY] += row * ((size - self._rig.gravity_m_s2) / GRAVITY_SIGMA_M_S2)
        return hessian, gradient

    def _imu_rows(
        self, state: Array, step_biases: Array, steps: Array, by_scale: Array, imu: InertialSteps
    ) -> Array:
        """Whitened Jacobians, accelerometer then gyro, with the residual as the last column."""
        count, scale = len(steps), state[_SCALE]
        biases, moves = slice(_SIZE, _SIZE + 3 * count), slice(_SIZE + 3 * count, -1)
        rows = np.zeros((2, 3 * count, _SIZE + 6 * count + 1))
        accel, gyro = rows[0].reshape(count, 3, -1), rows[1]
        accel[:, :, LINEAR_STATES] = -imu.design
        accel[:, :, _SCALE] = by_scale
        turned = rotations.skew(-scale * steps) @ imu.attitude_by_gyro_bias[1:]
        accel[:, :, biases] = turned - imu.by_gyro_bias
        rows[0, :, moves] = block_diagonal(scale * imu.R_newest_image[1:])
        accel[:, :, -1] = scale * steps - imu.offset - imu.design @ state[LINEAR_STATES]
        rows[0] = self._step_whitening @ rows[0]
        gyro[:, GYRO_BIAS], gyro[:, biases] = self._gyro_rows[:, :3], self._gyro_rows[:, 3:]
        gyro[:, -1] = gyro[:, biases] @ (step_biases - state[GYRO_BIAS]).ravel()
        return rows.reshape(6 * count, -1)

    def _solve(
        self,
        state: Array,
        step_biases: Array,
        R_start_end: Array,
        structure: Structure,
        imu: InertialSteps,
        denoised_steps: Array | None = None,
    ) -> Solution:
        """The linear system over the state, each step's gyro error and each camera step."""
        steps = _rotated(imu.R_newest_image[1:], structure.camera_steps)
        by_scale = steps if denoised_steps is None else denoised_steps
        rows = self._imu_rows(state, step_biases, steps, by_scale, imu)
        normal = rows.T @ rows
        hessian, gradient = normal[:-1, :-1], normal[:-1, -1]
        prior_hessian, prior_gradient = self._priors(state)
        hessian[:_SIZE, :_SIZE] += prior_hessian
        gradient[:_SIZE] += prior_gradient
        turn_by_bias = R_start_end.transpose(0, 2, 1) @ self.steps.attitude_integral
        visual = linearize(structure, turn_by_bias)
        hessian[_SIZE:, _SIZE:] += visual.hessian
        gradient[_SIZE:] += visual.feature_gradients.sum(1)
        # The images cannot tell the steps' common length: hold it, and let the scale say.
        length, moves = structure.camera_steps.ravel(), slice(_SIZE + steps.size, None)
        stiffness = 1e3 * hessian[moves, moves].trace() / (length @ length + 1e-300)
        hessian[moves, moves] += (stiffness * length)[:, None] * length

        root = inverse_root(hessian)
        step = -(root @ gradient) @ root
        if not np.isfinite(step).all():
            raise np.linalg.LinAlgError("the window's system is singular")
        columns = root.T @ root[:, :_SIZE]

        # Where the residuals show more noise than was assumed, that sensor's share grows.
        influence = columns[_SIZE:].T
        visual_share = influence @ visual.hessian @ influence.T
        scatter = influence[_WATCHED] @ visual.feature_gradients
        variances = np.array([(scatter * scatter).sum(1), visual_share.diagonal()[_WATCHED]])
        seen, modelled = variances.reshape(2, 2, 3).sum(2)
        excess = (seen / (modelled + 1e-300)).max() - 1.0
        covariance = columns[:_SIZE] + max(excess, 0.0) * visual_share
        residuals = (rows[:, :-1] @ step + rows[:, -1]).reshape(2, -1)
        absorbed = (rows[:, :-1] @ root.T).reshape(2, steps.size, -1)
        freedom = steps.size + 1.0 - np.einsum("sij,sij->s", absorbed, absorbed)
        misfits = ((residuals * residuals).sum(1) / freedom).tolist()
        for misfit, sensor in zip(misfits, absorbed, strict=True):
            if misfit > 1.0:
                share = sensor @ root[:, :_SIZE]
                covariance += (misfit - 1.0) * share.T @ share

        state = state + step[:_SIZE]
        state[GRAVITY] *= self._rig.gravity_m_s2 / (state[GRAVITY] @ state[GRAVITY]) ** 0.5
        surprise = float((state - self._prior) @ self._prior_information @ (state - self._prior))
        bias_step, camera_step = step[_SIZE:].reshape(2, -1, 3)
        return Solution(
            state,
            0.5 * (covariance + covariance.T),
            step_biases + bias_step,
            structure.camera_steps + camera_step,
            structure,
            imu.R_newest_image,
            AccelFit(self._step_whitening, residuals[0], absorbed[0], root[:, _SCALE]),
            misfits[0],
            misfits[1],
            surprise,
            surprise + float(np.vdot(residuals, residuals)),
            np.abs(step[:_SIZE]) / np.sqrt(np.abs(covariance.diagonal())),
        )


def _rotated(R: Array, vectors: Array) -> Array:
    return (R @ vectors[:, :, None])[:, :, 0]
