"""A window, solved."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.belief.parts import SCALE, STATE_SIZE
from viinit_ros.belief.posterior import Posterior
from viinit_ros.geometry import rotations
from viinit_ros.model.rig import ImuNoise
from viinit_ros.model.seed import BIASES
from viinit_ros.solve.point import Point
from viinit_ros.solve.structure import Structure
from viinit_ros.solve.system import Noise, Step, System
from viinit_ros.window.observed import Correction

# Readings that were filtered or resampled on their way err by this much more. It is under a pixel
# in a step, and the solve measures it.
_ROUGH_RATE_RAD_S = 0.002


@dataclass(frozen=True, eq=False)
class Sketch:
    """With the calibration held where it was. It is cheap, and knows less than it claims."""

    point: Point  # as last linearized
    step: Step
    state: Array  # (13,)
    step_biases: Array  # (K, 3): the gyro's bias and noise over each step
    camera_steps: Array  # (K, 3), in units of the scale
    correction: Correction  # the errors to take out of the data
    noise: Noise
    residual_px: float  # the tracks' noise per image and axis

    @cached_property
    def covariance(self) -> Array:
        """(13, 13)"""
        root = self.step.root[:, :STATE_SIZE]
        return root.T @ root

    @property
    def change(self) -> float:
        """The last step of gravity and velocity, in standard deviations."""
        return float(np.abs(self.step.change[:6] / np.sqrt(self.covariance.diagonal()[:6])).max())

    @property
    def structure(self) -> Structure:
        return self.point.structure

    @property
    def R_newest_image(self) -> Array:
        """(K + 1, 3, 3)"""
        return self.point.imu.R_newest_image

    @property
    def scale_m(self) -> float:
        """The scene's typical depth."""
        return float(self.state[SCALE])

    @property
    def scale_sigma_m(self) -> float:
        return float(np.sqrt(self.covariance[SCALE, SCALE]))

    @property
    def is_behind(self) -> bool:
        """Whether the scale is surely negative."""
        return self.scale_m < -4.0 * self.scale_sigma_m

    @property
    def has_scale(self) -> bool:
        """Whether the scale is surely positive."""
        return self.scale_m > 4.0 * self.scale_sigma_m

    @property
    def misfit(self) -> float:
        """Chi-square per degree of freedom, of the IMU's worse sensor."""
        own = self.point.observed.steps.durations_s.mean() * _ROUGH_RATE_RAD_S**2
        return max(self.noise.accel, self.noise.gyro / (1.0 + own / ImuNoise.gyro_density**2))

    @property
    def inertial_cost(self) -> float:
        """Chi-square of the IMU, under its assumed noise."""
        return float(self.step.noise[:2] @ (self.step.residuals**2).sum(1))

    def camera_path_m(self) -> Array:
        """(K + 1, 3) camera centres, from the newest, in its IMU's axes."""
        path = np.zeros((len(self.R_newest_image), 3))
        steps = rotations.rotated(self.R_newest_image[1:], self.camera_steps)
        path[1:] = self.scale_m * steps.cumsum(0)
        return path - path[-1]

    def translation_m(self) -> Array:
        """The IMU's, from the first image to the newest."""
        p_imu_cam = self.point.observed.p_imu_cam
        return self.R_newest_image[0] @ p_imu_cam - p_imu_cam - self.camera_path_m()[0]

    def points_m(self) -> Array:
        """The well-placed features, in the newest IMU frame."""
        structure, (bearings, seen) = self.structure, self.point.observed.tracks
        rho = structure.inverse_depths
        is_placed = rho * np.sqrt(structure.depth_information()) > 5.0
        good = np.flatnonzero(structure.inliers & is_placed)
        first = seen.argmax(0)[good]
        rays = rotations.rotated(self.R_newest_image[first], bearings[first, :, good])
        centres = self.camera_path_m()[first] + self.point.observed.p_imu_cam
        return centres + rays * (self.scale_m / rho[good])[:, None]


@dataclass(frozen=True, eq=False)
class Solution(Sketch):
    """With every part uncertain. `posterior` covers all hypotheses; the rest is the likeliest's."""

    system: System
    posterior: Posterior
    errors: Correction  # of every part. Only the large ones are in `correction`
    correction_change: float  # the largest, in what its Jacobian or its uncertainty allows for

    @property
    def surprise(self) -> float:
        """Chi-square of the biases against their prior."""
        return self.posterior.bias_surprise(self.state[BIASES])

    @property
    def prior_cost(self) -> float:
        """Minus twice the logarithm of how likely such a rig is."""
        posterior = self.posterior
        (mean, weight), at = posterior.best_prior, posterior.evidence.at
        cost = weight @ (at + self.step.change[: len(at)] - mean) ** 2
        return float(cost - 2.0 * posterior.prior.log_odds([posterior.best])[0])
