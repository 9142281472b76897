"""Where a window is linearized, and what an unknown has to say there."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.belief.parts import SCALE
from viinit_ros.imu.inertial import InertialSteps
from viinit_ros.model.seed import ACCEL_BIAS, GRAVITY, GYRO_BIAS, VELOCITY
from viinit_ros.solve.structure import Structure
from viinit_ros.window.observed import Observed

LINEAR_STATES = np.r_[GRAVITY, VELOCITY, ACCEL_BIAS]


@dataclass(frozen=True, eq=False)
class Point:
    """Of K steps between M = K + 1 images, with N features and J stereo pairs."""

    observed: Observed
    state: Array  # (13,)
    step_biases: Array  # (K, 3): the gyro's bias and noise over each step
    turn_by_bias: Array  # (K, 3, 3): how those turn each step's earlier bearings
    structure: Structure
    imu: InertialSteps
    steps_newest: Array  # (K, 3): the camera's steps in the newest frame, in units of the scale
    denoised_steps: Array  # the same, or without the noise that would bias the scale low

    def accel_residuals_m(self) -> Array:
        """(K, 3): the camera's steps less the IMU's."""
        imu, state = self.imu, self.state
        return state[SCALE] * self.steps_newest - imu.offset - imu.design @ state[LINEAR_STATES]

    def gyro_residuals_rad_s(self) -> Array:
        """(K, 3): each step's gyro error beyond the bias."""
        return self.step_biases - self.state[GYRO_BIAS]


class Columns(NamedTuple):
    """The derivatives by one block of size P. None stands for zero."""

    accel: Array | None = None  # (K, 3, P), of the residuals
    gyro: Array | None = None  # (K, 3, P), likewise
    turns: Array | None = None  # (P, M, 3), of each image as a whole
    bearings: Array | None = None  # (P, M, 3, N), from which those of the flow follow
    magnifications: Array | None = None  # (P, M, N), of the logarithm of a pixel's angle
    disparities: Array | None = None  # (P, J, N), of the stereo residuals


@dataclass(frozen=True)
class Block:
    name: str
    size: int
    jacobian: Callable[[Point], Columns]
