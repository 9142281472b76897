"""What the IMU says of the camera's steps.

Everything is integrated backwards from the newest image and expressed in its IMU frame, so the
unknowns and their covariance are those of the seed, with nothing left to propagate.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from viinit_ros.core import rotations
from viinit_ros.core.arrays import Array
from viinit_ros.core.linear_algebra import block_diagonal
from viinit_ros.core.preintegration import BY_ACCEL_BIAS, BY_GYRO_BIAS, VALUE, Steps


class InertialSteps(NamedTuple):
    """The camera's steps are `offset + design @ [gravity, velocity, accel_bias]`."""

    R_newest_image: Array  # (K + 1, 3, 3)
    offset: Array  # (K, 3)
    design: Array  # (K, 3, 9)
    by_gyro_bias: Array  # (K, 3, 3K): the offset's derivative by each step's own gyro bias
    attitude_by_gyro_bias: Array  # (K + 1, 3, 3K)
    mean_force: Array  # (3,)


@cache
def _upper_ones(count: int) -> Array:
    """Row j sums the steps from image j on."""
    return np.tri(count, count + 1).T.copy()


def predict_steps(steps: Steps, R_start_end: Array, step_biases: Array, p_imu_cam: Array) -> InertialSteps:
    """`step_biases` are (K, 3), and `R_start_end` the rotations that they give."""
    dt = steps.durations_s
    count = len(dt)
    R = np.empty((count + 1, 3, 3))
    R[-1] = rotations.IDENTITY
    R[-2::-1] = rotations.running_products(R_start_end[::-1].transpose(0, 2, 1))
    from_here = _upper_ones(count)
    later = from_here[1:]

    # Each step's change of velocity, and its displacement beyond what its final velocity gives.
    integrals = R[:-1] @ np.array([steps.velocity, steps.position - steps.velocity * dt[:, None, None]])
    by_own_bias = integrals[..., BY_GYRO_BIAS]
    values = integrals[..., VALUE] + (by_own_bias @ (step_biases - steps.gyro_bias)[:, :, None])[..., 0]

    turns = (R[:-1] @ steps.attitude_integral).transpose(1, 0, 2)
    attitude = (from_here[:, None, :, None] * turns).reshape(count + 1, 3, -1)
    terms = np.empty((2, count, 3, 4 + 3 * count))
    terms[..., 0], terms[..., 1:4] = values, integrals[..., BY_ACCEL_BIAS]
    terms[..., 4:] = rotations.skew(-values) @ attitude[:-1]
    for term, blocks in zip(terms, by_own_bias, strict=True):
        term[..., 4:] += block_diagonal(blocks).reshape(count, 3, -1)
    moves = terms[1] - ((dt[:, None] * later) @ terms[0].reshape(count, -1)).reshape(count, 3, -1)

    lever = R @ p_imu_cam
    lever_by_bias = rotations.skew(-lever) @ attitude
    design = np.empty((count, 3, 9))
    design[:, :, 0:3] = (-dt * (later @ dt + 0.5 * dt))[:, None, None] * rotations.IDENTITY
    design[:, :, 3:6] = dt[:, None, None] * rotations.IDENTITY
    design[:, :, 6:9] = moves[..., 1:4]
    return InertialSteps(
        R,
        moves[..., 0] + lever[1:] - lever[:-1],
        design,
        moves[..., 4:] + lever_by_bias[1:] - lever_by_bias[:-1],
        attitude,
        values[0].sum(0) / dt.sum(),
    )


