"""The unknowns of the joint solve, as named blocks.

A block gives its size, its prior and its Jacobian. To add an unknown, add a block.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.estimation.bias_prior import BiasPrior
from viinit_ros.estimation.structure import Structure
from viinit_ros.geometry import rotations
from viinit_ros.geometry.linear_algebra import block_diagonal
from viinit_ros.imu.inertial import InertialSteps
from viinit_ros.model.rig import GRAVITY_SIGMA_M_S2, Rig
from viinit_ros.model.seed import ACCEL_BIAS, GRAVITY, GYRO_BIAS, VELOCITY

LINEAR_STATES = np.r_[GRAVITY, VELOCITY, ACCEL_BIAS]
SCALE, STATE_SIZE = 12, 13  # the state is the seed's twelve numbers, then the scale


@dataclass(frozen=True, eq=False)
class Point:
    """Where a window's K steps are linearized."""

    rig: Rig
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
    """The residuals' derivatives by one block, each (K, 3, size). None stands for zero."""

    accel: Array | None = None
    gyro: Array | None = None


class Prior(NamedTuple):
    """Gauss-Newton's terms over one block."""

    hessian: Array
    gradient: Array


class Block(NamedTuple):
    name: str
    size: int
    jacobian: Callable[[Point], Columns]
    prior: Callable[[Array, Rig, BiasPrior], Prior] | None = None  # from the state
    per_step: bool = False  # each step has its own


def _gravity_prior(state: Array, rig: Rig, _: BiasPrior) -> Prior:
    """Its size is known."""
    size = (state[GRAVITY] @ state[GRAVITY]) ** 0.5 + 1e-12
    row = state[GRAVITY] / (size * GRAVITY_SIGMA_M_S2)
    return Prior(row[:, None] * row, row * ((size - rig.gravity_m_s2) / GRAVITY_SIGMA_M_S2))


def _bias_prior(state: Array, _: Rig, prior: BiasPrior) -> Prior:
    error = state[GYRO_BIAS.start : ACCEL_BIAS.stop] - prior.mean
    return Prior(prior.information, prior.information @ error)


def _by_biases(point: Point) -> Columns:
    accel, gyro = np.zeros((2, len(point.step_biases), 3, 6))
    accel[:, :, 3:], gyro[:, :, :3] = -point.imu.design[:, :, 6:], -rotations.IDENTITY
    return Columns(accel, gyro)


def _by_step_biases(point: Point) -> Columns:
    imu, count = point.imu, len(point.step_biases)
    turned = rotations.skew(-point.state[SCALE] * point.steps_newest)
    accel = turned @ imu.attitude_by_gyro_bias[1:] - imu.by_gyro_bias
    return Columns(accel, np.eye(3 * count).reshape(count, 3, -1))


def _by_camera_steps(point: Point) -> Columns:
    moves = block_diagonal(point.state[SCALE] * point.imu.R_newest_image[1:])
    return Columns(moves.reshape(len(point.step_biases), 3, -1))


STATE_BLOCKS = (
    Block("gravity", 3, lambda point: Columns(-point.imu.design[:, :, 0:3]), _gravity_prior),
    Block("velocity", 3, lambda point: Columns(-point.imu.design[:, :, 3:6])),
    Block("biases", 6, _by_biases, _bias_prior),
    Block("scale", 1, lambda point: Columns(point.denoised_steps[:, :, None])),
)
# The images see only these. Their Jacobians of the flow are in `structure.linearize`.
STEP_BLOCKS = (
    Block("step_biases", 3, _by_step_biases, per_step=True),
    Block("camera_steps", 3, _by_camera_steps, per_step=True),
)


class Layout:
    """Each block's place among the unknowns."""

    def __init__(self, blocks: Sequence[Block], step_count: int = 0) -> None:
        self.blocks, self.size = blocks, 0
        self._places: dict[str, slice] = {}
        for block in blocks:
            start = self.size
            self.size += block.size * (step_count if block.per_step else 1)
            self._places[block.name] = slice(start, self.size)

    def __getitem__(self, name: str) -> slice:
        return self._places[name]


_STATE_LAYOUT = Layout(STATE_BLOCKS)


def state_prior(state: Array, rig: Rig, biases: BiasPrior) -> Prior:
    """The priors of all the state's blocks."""
    hessian = 1e-6 * np.eye(STATE_SIZE)  # keeps what is unobservable finite
    gradient = np.zeros(STATE_SIZE)
    for block in STATE_BLOCKS:
        if block.prior:
            place, prior = _STATE_LAYOUT[block.name], block.prior(state, rig, biases)
            hessian[place, place] += prior.hessian
            gradient[place] = prior.gradient
    return Prior(hessian, gradient)
