"""What the IMU says of the camera's steps, and how far it can be trusted.

Everything is integrated backwards from the newest image and expressed in its IMU frame, so the
unknowns and their covariance are those of the seed, with nothing left to propagate.
"""

from typing import NamedTuple

import numpy as np

from viinit_ros.core import rotations
from viinit_ros.core.arrays import Array
from viinit_ros.core.preintegration import BY_ACCEL_BIAS, BY_GYRO_BIAS, VALUE, Steps
from viinit_ros.core.rig import ImuNoise
from viinit_ros.core.structure import block_diagonal

T = dict(av=0.42, gv=0.1, gs=0.003, td=0.0005, pos=1e-4, arw=0.0)


class InertialSteps(NamedTuple):
    """The camera's steps are `offset + design @ [gravity, velocity, accel_bias]`."""

    R_newest_image: Array  # (K + 1, 3, 3)
    offset: Array  # (K, 3)
    design: Array  # (K, 3, 9)
    by_gyro_bias: Array  # (K, 3, 3K): the offset's derivative by each step's own gyro bias
    attitude_by_gyro_bias: Array  # (K + 1, 3, 3K)
    mean_force: Array  # (3,)


def predict_steps(steps: Steps, R_start_end: Array, step_biases: Array, p_imu_cam: Array) -> InertialSteps:
    """`step_biases` are (K, 3), and `R_start_end` the rotations that they give."""
    dt = steps.durations_s
    count = len(dt)
    R = np.empty((count + 1, 3, 3))
    R[-1] = rotations.IDENTITY
    R[-2::-1] = rotations.running_products(R_start_end[::-1].transpose(0, 2, 1))
    later = np.tri(count, k=-1).T

    # Each step's change of velocity, and its displacement beyond what its final velocity gives.
    integrals = R[:-1] @ np.array([steps.velocity, steps.position - steps.velocity * dt[:, None, None]])
    by_own_bias = integrals[..., BY_GYRO_BIAS]
    values = integrals[..., VALUE] + (by_own_bias @ (step_biases - steps.gyro_bias)[:, :, None])[..., 0]

    turns = (R[:-1] @ steps.attitude_integral).transpose(1, 0, 2)
    attitude = (np.tri(count, count + 1).T[:, None, :, None] * turns).reshape(count + 1, 3, -1)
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


def step_covariance(steps: Steps, noise: ImuNoise) -> Array:
    """(K, K) covariance per axis, in m^2, of the displacements that the accelerometer gives."""
    ages = np.append(steps.durations_s[::-1].cumsum()[::-1], 0.0)
    a, b = np.minimum.outer(ages, ages), np.maximum.outer(ages, ages)
    white = a * a * (3.0 * b - a) / 6.0
    even = noise.accel_density**2 * white + T["pos"] ** 2 * np.eye(len(ages))
    even += noise.accel_random_walk**2 * a**3 * (10.0 * b * b - 5.0 * a * b + a * a) / 120.0
    kernels = np.array([even, white])
    kernels = kernels[:, 1:] - kernels[:, :-1]
    kernels = kernels[:, :, 1:] - kernels[:, :, :-1]
    blocks = kernels[0, :, None, :, None] + kernels[1, :, None, :, None] * (T["av"] * steps.accel_vibration) ** 2
    return (blocks * rotations.IDENTITY[:, None]).reshape(3 * len(kernels[0]), -1)


def rate_covariance(steps: Steps, noise: ImuNoise) -> Array:
    """(K, K) covariance per axis, in (rad/s)^2, of each step's mean gyro error about the bias."""
    dt = steps.durations_s
    white = noise.gyro_density**2 + (T["gv"] * steps.gyro_vibration) ** 2
    rates = rotations.log(steps.R_start_end) / dt[:, None]
    spin_up = np.gradient(rates, axis=0) / dt[:, None]
    return np.diag(white / dt) + T["gs"] ** 2 * rates @ rates.T + T["td"] ** 2 * spin_up @ spin_up.T
