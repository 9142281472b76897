"""The unknowns that every joint solve has, as named blocks. `jacobians` adds the calibration's."""

from collections.abc import Sequence

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.belief.parts import SCALE
from viinit_ros.geometry import rotations
from viinit_ros.geometry.linear_algebra import block_diagonal
from viinit_ros.model.rig import GRAVITY_SIGMA_M_S2
from viinit_ros.solve.point import Block, Columns, Point


def gravity_prior(gravity: Array, size_m_s2: float) -> tuple[Array, Array]:
    """Hessian and gradient. Its size is known; the biases' prior is in `bias_prior`."""
    size = (gravity @ gravity) ** 0.5 + 1e-12
    row = gravity / (size * GRAVITY_SIGMA_M_S2)
    return row[:, None] * row, row * ((size - size_m_s2) / GRAVITY_SIGMA_M_S2)


def _by_biases(point: Point) -> Columns:
    accel, gyro = np.zeros((2, len(point.step_biases), 3, 6))
    accel[:, :, 3:], gyro[:, :, :3] = -point.imu.design[:, :, 6:], -rotations.IDENTITY
    return Columns(accel, gyro)


def _by_scale(point: Point) -> Columns:
    stereo = point.structure.stereo
    return Columns(
        accel=point.denoised_steps[:, :, None],
        disparities=stereo and -stereo.predicted[None] / point.state[SCALE],
    )


def _by_step_biases(point: Point) -> Columns:
    imu, count = point.imu, len(point.step_biases)
    turned = rotations.skew(-point.state[SCALE] * point.steps_newest)
    accel = turned @ imu.attitude_by_gyro_bias[1:] - imu.by_gyro_bias
    return Columns(accel, np.eye(3 * count).reshape(count, 3, -1))


def _by_camera_steps(point: Point) -> Columns:
    moves = block_diagonal(point.state[SCALE] * point.imu.R_newest_image[1:])
    return Columns(moves.reshape(len(point.step_biases), 3, -1))


def by_scale_of_steps(point: Point) -> Array:
    """(3K, 6K + 1): how the accelerometer's rows over the steps, and its residuals, grow with the
    scale."""
    turned = rotations.skew(-point.steps_newest) @ point.imu.attitude_by_gyro_bias[1:]
    moves = block_diagonal(point.imu.R_newest_image[1:])
    return np.column_stack([turned.reshape(len(moves), -1), moves, point.steps_newest.ravel()])


STATE_BLOCKS = (
    Block("gravity", 3, lambda point: Columns(-point.imu.design[:, :, 0:3])),
    Block("velocity", 3, lambda point: Columns(-point.imu.design[:, :, 3:6])),
    Block("biases", 6, _by_biases),
    Block("scale", 1, _by_scale),
)


def step_blocks(count: int) -> tuple[Block, Block]:
    """They come last. Their Jacobians of the flow are sparse, and are in `visual.linearize`."""
    return (
        Block("step_biases", 3 * count, _by_step_biases),
        Block("camera_steps", 3 * count, _by_camera_steps),
    )


class Layout:
    """Each block's place among the unknowns."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks, self.size = blocks, 0
        self._places: dict[str, slice] = {}
        for block in blocks:
            self._places[block.name] = slice(self.size, self.size + block.size)
            self.size += block.size

    def __getitem__(self, name: str) -> slice:
        return self._places[name]
