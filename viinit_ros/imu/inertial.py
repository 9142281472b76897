"""What the IMU says of the camera's steps.

Everything is integrated backwards from the newest image and expressed in its IMU frame, so the
unknowns and their covariance are those of the seed, with nothing left to propagate.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry import rotations
from viinit_ros.imu.preintegration import BY_ACCEL_BIAS, BY_GYRO_BIAS, VALUE, Steps


class InertialSteps(NamedTuple):
    """The camera's steps are `offset + design @ [gravity, velocity, accel_bias]`."""

    R_newest_image: Array  # (K + 1, 3, 3)
    offset: Array  # (K, 3)
    design: Array  # (K, 3, 9)
    by_gyro_bias: Array  # (K, 3, 3K): the offset's derivative by each step's own gyro bias
    attitude_by_gyro_bias: Array  # (K + 1, 3, 3K)
    mean_force: Array  # (3,)
    velocity_changes: Array  # (K, 3, 4): over each step, by [1, accel_bias], gravity aside


@cache
def _upper_ones(count: int) -> Array:
    """Row j sums the steps from image j on."""
    return np.tri(count, count + 1).T.copy()


def displacements(durations_s: Array, once: Array, twice: Array) -> Array:
    """Each step's displacement, from (K, 3, C) integrals over the steps and no final velocity."""
    count = len(durations_s)
    to_start = durations_s[:, None] * _upper_ones(count)[:-1]
    return twice - (to_start @ once.reshape(count, -1)).reshape(once.shape)


def predict_steps(
    steps: Steps, R_start_end: Array, step_biases: Array, p_imu_cam: Array
) -> InertialSteps:
    """`step_biases` are (K, 3), and `R_start_end` the rotations that they give."""
    dt = steps.durations_s
    count = len(dt)
    from_here = _upper_ones(count)
    R = np.empty((count + 1, 3, 3))
    R[-1] = rotations.IDENTITY
    R[-2::-1] = rotations.running_products(R_start_end[::-1].transpose(0, 2, 1))

    integrals = R[:-1] @ np.array([steps.velocity, steps.position])
    by_own_bias = integrals[..., BY_GYRO_BIAS]
    bias_change = (step_biases - steps.gyro_bias)[:, :, None]
    values = integrals[..., VALUE] + (by_own_bias @ bias_change)[..., 0]

    turns = -integrals[0, :, :, BY_ACCEL_BIAS].transpose(1, 0, 2)
    attitude = (from_here[:, None, :, None] * turns).reshape(count + 1, 3, -1)
    by_gyro_bias = rotations.skew(-values) @ attitude[:-1]
    np.einsum("akikj->akij", by_gyro_bias.reshape(2, count, 3, count, 3))[...] += by_own_bias
    terms = np.concatenate([values[..., None], integrals[..., BY_ACCEL_BIAS], by_gyro_bias], -1)
    moves = displacements(dt, terms[0], terms[1])

    lever = R @ p_imu_cam
    lever_by_bias = rotations.skew(-lever) @ attitude
    design = np.empty((count, 3, 9))
    design[:, :, 0:3] = (-dt * (from_here[1:] @ dt + 0.5 * dt))[:, None, None] * rotations.IDENTITY
    design[:, :, 3:6] = dt[:, None, None] * rotations.IDENTITY
    design[:, :, 6:9] = moves[..., 1:4]
    return InertialSteps(
        R,
        moves[..., 0] + lever[1:] - lever[:-1],
        design,
        moves[..., 4:] + lever_by_bias[1:] - lever_by_bias[:-1],
        attitude,
        values[0].sum(0) / dt.sum(),
        terms[0, :, :, :4],
    )
