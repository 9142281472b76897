"""A window, solved."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.belief.bias_prior import BiasPosterior
from viinit_ros.belief.mixture import Gaussian
from viinit_ros.geometry import rotations
from viinit_ros.solve.belief import Prior
from viinit_ros.solve.point import SCALE, Point
from viinit_ros.solve.structure import Structure
from viinit_ros.solve.system import Noise, Step
from viinit_ros.window.observed import Correction


class Lasting(NamedTuple):
    """The biases and the free parts, under the solve's own Gaussian prior."""

    prior: Prior
    posterior: Gaussian
    state: Gaussian  # the 13 states, under the same
    with_state: Array  # (13, Z): the state's covariance with them


@dataclass(frozen=True, eq=False)
class Solution:
    point: Point  # as last linearized
    step: Step
    state: Array  # (13,)
    covariance: Array  # (13, 13)
    step_biases: Array  # (K, 3): the gyro's bias and noise over each step
    camera_steps: Array  # (K, 3), in units of the scale
    correction: Correction
    lasting: Lasting
    biases: BiasPosterior
    noise: Noise
    accel_whitening: Array  # (3K, 3K), under the noise that it was solved with
    residuals: Array  # (2, 3K): the accelerometer's and the gyro's, whitened
    change: Array  # (13,): the last step, in standard deviations
    correction_change: float  # likewise, the largest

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
    def misfit(self) -> float:
        """Chi-square per degree of freedom, of the IMU's worse sensor."""
        return max(self.noise.accel, self.noise.gyro)

    @property
    def inertial_cost(self) -> float:
        """Chi-square of the IMU, under its assumed noise, and of the biases' prior."""
        grown = np.array([self.step.noise.accel, self.step.noise.gyro])
        return self.biases.surprise + float(grown @ (self.residuals**2).sum(1))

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
