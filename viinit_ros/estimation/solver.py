"""The repaired closed form, and the Gauss-Newton steps that refine it.

The camera's steps stay in the images' own unit, and one scale ties them to the IMU's metres.
That keeps the problem nearly linear even while the scale is poorly known.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.estimation.alignment import align
from viinit_ros.estimation.bias_prior import BiasPrior
from viinit_ros.estimation.structure import (
    Flow,
    Structure,
    fit_depths,
    solve_camera_steps,
)
from viinit_ros.estimation.system import assemble, judge_noise, solve
from viinit_ros.estimation.unknowns import (
    SCALE,
    STATE_BLOCKS,
    STATE_SIZE,
    STEP_BLOCKS,
    Layout,
    Point,
    state_prior,
)
from viinit_ros.estimation.window import Tracks
from viinit_ros.geometry import rotations
from viinit_ros.imu.inertial import InertialSteps, predict_steps
from viinit_ros.imu.noise import StepNoise
from viinit_ros.imu.preintegration import Steps
from viinit_ros.model.rig import Rig
from viinit_ros.model.seed import BIASES, GRAVITY, GYRO_BIAS

_MIN_DRIFT_PX_PER_SQRT_S = 0.09  # no tracker is trusted beyond this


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
        return float(self.state[SCALE])

    @property
    def scale_sigma_m(self) -> float:
        return float(np.sqrt(self.covariance[SCALE, SCALE]))

    def camera_path_m(self) -> Array:
        """(K + 1, 3) camera centres, from the newest, in its IMU's axes."""
        path = np.zeros((len(self.R_newest_image), 3))
        path[1:] = self.scale_m * rotations.rotated(
            self.R_newest_image[1:], self.camera_steps
        ).cumsum(0)
        return path - path[-1]


class Problem:
    """One window's data. It raises `LinAlgError` where the geometry is degenerate."""

    def __init__(
        self, tracks: Tracks, steps: Steps, rig: Rig, prior: BiasPrior, jitter_s: float = 0.0
    ) -> None:
        self.tracks, self.steps, self._rig = tracks, steps, rig
        self._min_variances = (_MIN_DRIFT_PX_PER_SQRT_S / rig.px_per_rad) ** 2 * steps.durations_s
        self._prior, self._noise = prior, StepNoise(steps, rig.imu_noise, jitter_s)
        self._layout = Layout(STATE_BLOCKS + STEP_BLOCKS, len(steps.durations_s))

    def closed_form(self, gyro_bias: Array) -> Solution:
        """Steps from the images, their scale from the IMU, then one linear solve for everything."""
        step_biases = gyro_bias[None].repeat(len(self._min_variances), 0)
        R_start_end = self.steps.rotations_at(gyro_bias)
        structure = solve_camera_steps(Flow(self.tracks, R_start_end), self._min_variances)
        imu = predict_steps(self.steps, R_start_end, step_biases, self._rig.p_imu_cam)
        state, denoised_steps = align(structure, imu, self._noise, self._rig, self._prior)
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

    def _solve(
        self,
        state: Array,
        step_biases: Array,
        R_start_end: Array,
        structure: Structure,
        imu: InertialSteps,
        denoised_steps: Array | None = None,
    ) -> Solution:
        steps = rotations.rotated(imu.R_newest_image[1:], structure.camera_steps)
        point = Point(
            self._rig,
            state,
            step_biases,
            R_start_end.transpose(0, 2, 1) @ self.steps.attitude_integral,
            structure,
            imu,
            steps,
            steps if denoised_steps is None else denoised_steps,
        )
        layout = self._layout
        system = assemble(point, layout, self._noise, state_prior(state, self._rig, self._prior))
        step = solve(system)
        noise = judge_noise(system, step)

        state = state + step.change[:STATE_SIZE]
        state[GRAVITY] *= self._rig.gravity_m_s2 / (state[GRAVITY] @ state[GRAVITY]) ** 0.5
        error = state[BIASES] - self._prior.mean
        surprise = float(error @ self._prior.information @ error)
        return Solution(
            state,
            noise.covariance,
            step_biases + step.change[layout["step_biases"]].reshape(-1, 3),
            structure.camera_steps + step.change[layout["camera_steps"]].reshape(-1, 3),
            structure,
            imu.R_newest_image,
            AccelFit(
                self._noise.whitening[0], noise.residuals[0], noise.absorbed[0], step.root[:, SCALE]
            ),
            noise.misfits[0],
            noise.misfits[1],
            surprise,
            surprise + float(np.vdot(noise.residuals, noise.residuals)),
            np.abs(step.change[:STATE_SIZE]) / np.sqrt(np.abs(noise.covariance.diagonal())),
        )
