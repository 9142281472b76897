"""The repaired closed form, and the Gauss-Newton steps that refine it.

The camera's steps stay in the images' own unit, and one scale ties them to the IMU's metres.
That keeps the problem nearly linear even while the scale is poorly known.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from viinit_ros.core import inertial, rotations
from viinit_ros.core.arrays import Array
from viinit_ros.core.bias_prior import BiasPrior
from viinit_ros.core.preintegration import Steps
from viinit_ros.core.rig import Rig
from viinit_ros.core.seed import ACCEL_BIAS, BIASES, GRAVITY, GYRO_BIAS, VELOCITY
from viinit_ros.core.structure import (
    Flow,
    Structure,
    block_diagonal,
    fit_depths,
    linearize,
    solve_camera_steps,
)
from viinit_ros.core.window import Tracks

T = dict(dof=1.0, floor=0.02, vis=1.0, sand=1.0)
_GRAVITY_NORM_SIGMA_M_S2 = 0.01
# The state is the seed's twelve numbers, then the scale.
_SCALE, _SIZE = 12, 13
LINEAR_STATES = np.r_[GRAVITY, VELOCITY, ACCEL_BIAS]


@dataclass(frozen=True, eq=False)
class Solution:
    state: Array  # (13,)
    covariance: Array  # (13, 13)
    step_biases: Array  # (K, 3): the gyro's bias and noise over each step
    camera_steps: Array  # (K, 3), in units of the scale
    structure: Structure  # as last linearized
    gyro_misfit: float  # chi-square per degree of freedom
    accel_misfit: float
    R_newest_image: Array  # (K + 1, 3, 3)
    change: float  # of the last step, in standard deviations

    @property
    def scale_m(self) -> float:
        """The scene's typical depth."""
        return float(self.state[_SCALE])

    @property
    def scale_sigma_m(self) -> float:
        return float(np.sqrt(self.covariance[_SCALE, _SCALE]))

    def camera_path_m(self) -> Array:
        """(K + 1, 3) camera centres, from the newest, in its IMU's axes."""
        steps = self.scale_m * (self.R_newest_image[1:] @ self.camera_steps[:, :, None])[..., 0]
        path = np.vstack([np.zeros(3), steps.cumsum(0)])
        return path - path[-1]


class Problem:
    """One window's data. Its methods raise `LinAlgError` where the geometry is degenerate."""

    def __init__(self, tracks: Tracks, steps: Steps, rig: Rig, prior: BiasPrior) -> None:
        self.tracks, self.steps, self.rig = tracks, steps, rig
        self._min_variances = (T["floor"] / rig.px_per_rad) ** 2 * steps.durations_s / 0.05
        self._step_covariance = inertial.step_covariance(steps, rig.imu_noise)
        self._step_whitening = _whitening(self._step_covariance)
        count = len(steps.durations_s)
        whitening = _whitening(inertial.rate_covariance(steps, rig.imu_noise))
        rows = np.column_stack([-whitening.sum(1), whitening])
        # Acts on the gyro bias, then the steps' biases.
        self._gyro_rows = (rows[:, None, :, None] * rotations.IDENTITY[:, None]).reshape(3 * count, -1)
        self._prior, self._prior_information = np.zeros(_SIZE), np.zeros((_SIZE, _SIZE))
        self._prior[BIASES] = prior.mean
        self._prior_information[BIASES, BIASES] = prior.information

    def closed_form(self, gyro_bias: Array) -> Solution:
        """Steps from the images, their scale from the IMU, then one linear solve for everything."""
        step_biases = np.tile(gyro_bias, (len(self.steps.durations_s), 1))
        R_start_end = self.steps.rotations_at(gyro_bias)
        structure = solve_camera_steps(Flow(self.tracks, R_start_end), self._min_variances)
        imu = inertial.predict_steps(self.steps, R_start_end, step_biases, self.rig.p_imu_cam)
        state = self._align(structure, imu)
        state[GYRO_BIAS] = gyro_bias
        return self._solve(state, step_biases, R_start_end, structure, imu)

    def refine(self, solution: Solution) -> Solution:
        """One Gauss-Newton step."""
        R_start_end = self.steps.rotations_at(solution.step_biases)
        structure = fit_depths(
            Flow(self.tracks, R_start_end),
            solution.camera_steps,
            solution.structure.weights,
            self._min_variances,
        )
        imu = inertial.predict_steps(
            self.steps, R_start_end, solution.step_biases, self.rig.p_imu_cam
        )
        return self._solve(solution.state, solution.step_biases, R_start_end, structure, imu)

    def _align(self, structure: Structure, imu: inertial.InertialSteps) -> Array:
        """Gravity, velocity, accelerometer bias and scale, with the camera's steps held fixed."""
        count = len(imu.offset)
        system = np.zeros((count, 3, _SIZE + 1))
        system[:, :, LINEAR_STATES] = -imu.design
        system[:, :, _SCALE] = (imu.R_newest_image[1:] @ structure.camera_steps[:, :, None])[..., 0]
        system[:, :, -1] = -imu.offset
        visual = np.diag((4.0 / ((structure.weights * structure.inverse_depths**2).sum(1) + 1e-9)).repeat(3))
        # |g| admits two scales. Starting from "no mean acceleration" finds the sensible one.
        state = self._prior.copy()
        state[GRAVITY], state[_SCALE] = -imu.mean_force, 3.0
        for _ in range(2):
            whitening = _whitening(self._step_covariance + state[_SCALE] ** 2 * visual)
            rows = whitening @ system.reshape(3 * count, -1)
            hessian, gradient = self._priors(state)
            hessian += rows[:, :-1].T @ rows[:, :-1]
            gradient += rows[:, :-1].T @ (rows[:, :-1] @ state + rows[:, -1])
            state = state - np.linalg.solve(hessian, gradient)
        return state

    def _priors(self, state: Array) -> tuple[Array, Array]:
        """Hessian and gradient of the bias priors and of gravity's known size."""
        hessian = self._prior_information + 1e-6 * np.eye(_SIZE)
        gradient = self._prior_information @ (state - self._prior)
        size = np.sqrt(state[GRAVITY] @ state[GRAVITY]) + 1e-12
        row = state[GRAVITY] / (size * _GRAVITY_NORM_SIGMA_M_S2)
        hessian[GRAVITY, GRAVITY] += row[:, None] * row
        gradient[GRAVITY] += row * (size - self.rig.gravity_m_s2) / _GRAVITY_NORM_SIGMA_M_S2
        return hessian, gradient

    def _solve(
        self,
        state: Array,
        step_biases: Array,
        R_start_end: Array,
        structure: Structure,
        imu: inertial.InertialSteps,
    ) -> Solution:
        """The linear system over the state, each step's gyro error and each camera step."""
        count = len(step_biases)
        size = _SIZE + 6 * count
        biases, moves = slice(_SIZE, _SIZE + 3 * count), slice(_SIZE + 3 * count, size)
        scale, R = state[_SCALE], imu.R_newest_image[1:]
        camera_steps = (R @ structure.camera_steps[:, :, None])[..., 0]

        # Whitened IMU rows, accelerometer then gyro, with the residual as the last column.
        accel = np.zeros((count, 3, size + 1))
        accel[:, :, LINEAR_STATES] = -imu.design
        accel[:, :, _SCALE] = camera_steps
        accel[:, :, biases] = (
            rotations.skew(-scale * camera_steps) @ imu.attitude_by_gyro_bias[1:] - imu.by_gyro_bias
        )
        accel[:, :, moves] = block_diagonal(scale * R).reshape(count, 3, -1)
        accel[:, :, -1] = scale * camera_steps - imu.offset - imu.design @ state[LINEAR_STATES]
        rows = np.zeros((6 * count, size + 1))
        rows[: 3 * count] = self._step_whitening @ accel.reshape(3 * count, -1)
        gyro = rows[3 * count :]
        gyro[:, GYRO_BIAS], gyro[:, biases] = self._gyro_rows[:, :3], self._gyro_rows[:, 3:]
        gyro[:, -1] = self._gyro_rows @ np.append(state[GYRO_BIAS], step_biases)
        normal = rows.T @ rows
        hessian, gradient = normal[:-1, :-1], normal[:-1, -1]

        prior_hessian, prior_gradient = self._priors(state)
        hessian[:_SIZE, :_SIZE] += prior_hessian
        gradient[:_SIZE] += prior_gradient

        visual = linearize(structure)
        chain = np.eye(6 * count)
        chain[: 3 * count, : 3 * count] = block_diagonal(
            R_start_end.transpose(0, 2, 1) @ self.steps.attitude_integral
        )
        visual_hessian = T["vis"] * chain.T @ visual.hessian @ chain
        hessian[_SIZE:, _SIZE:] += visual_hessian
        gradient[_SIZE:] += T["vis"] * visual.gradient @ chain
        # The images cannot tell the steps' common length: hold it, and let the scale say.
        length = structure.camera_steps.ravel()
        gauge = hessian[moves, moves].trace() / (length @ length + 1e-300)
        hessian[moves, moves] += (1e3 * gauge * length)[:, None] * length

        factor, failed = lapack.dpotrf(hessian, lower=True)
        root = lapack.dtrtri(factor, lower=True)[0]  # root' root is the covariance
        step = -(root @ gradient) @ root
        if failed or not np.isfinite(step).all():
            raise np.linalg.LinAlgError("the window's system is singular")
        columns = root.T @ root[:, :_SIZE]
        covariance = columns[:_SIZE]

        # Add what the features' own scatter shows, where the noise model hoped for less.
        influence = columns[_SIZE:].T
        scatter = T["vis"] * influence @ chain.T @ visual.feature_gradients
        modelled = influence @ visual_hessian @ influence.T
        ratio = (scatter[VELOCITY] ** 2).sum() / (modelled[VELOCITY, VELOCITY].trace() + 1e-300)
        covariance = covariance + max(T["sand"] * ratio - 1.0, 0.0) * modelled

        left = (rows[:, :-1] @ step + rows[:, -1]).reshape(2, -1)
        absorbed = ((rows[:, :-1] @ root.T).reshape(2, -1) ** 2).sum(1)
        accel_misfit, gyro_misfit = (left * left).sum(1) / (3 * count - absorbed + T["dof"])
        # The same for the IMU: a misfit above one means more noise than was assumed.
        for misfit, part in zip((accel_misfit, gyro_misfit), np.split(rows[:, :-1] @ columns, 2), strict=True):
            covariance = covariance + max(misfit - 1.0, 0.0) * part.T @ part
        new_state = state + step[:_SIZE]
        new_state[GRAVITY] *= self.rig.gravity_m_s2 / np.linalg.norm(new_state[GRAVITY])
        return Solution(
            new_state,
            0.5 * (covariance + covariance.T),
            step_biases + step[biases].reshape(count, 3),
            structure.camera_steps + step[moves].reshape(count, 3),
            structure,
            float(gyro_misfit),
            float(accel_misfit),
            imu.R_newest_image,
            float(np.sqrt((step[:_SIZE] ** 2 / covariance.diagonal()).max())),
        )


def _whitening(covariance: Array) -> Array:
    """W with `W' W` the inverse of `covariance`."""
    return lapack.dtrtri(lapack.dpotrf(covariance, lower=True)[0], lower=True)[0]
