"""A seed as OpenVINS, VINS, EuRoC and `nav_msgs/Odometry` spell a state.

All of them use the seed's world: z up, with the origin and zero yaw at the seed.
"""

from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry.rotations import IDENTITY, skew
from viinit_ros.model.seed import GRAVITY, VELOCITY, Seed

# Position (m) and yaw (rad) are zero by definition, but filters need a covariance of full rank.
GAUGE_SIGMA = 1e-3
UNMEASURED_VARIANCE = 1e6


class VinsState(NamedTuple):
    """One slot of the window of VINS-Fusion or VINS-Mono, under their names."""

    header: float  # s, camera clock
    td: float  # s, t_imu = header + td
    P: Array
    R: Array  # IMU to world
    V: Array  # world frame
    Ba: Array
    Bg: Array
    g: Array  # world frame, pointing UP


def rotation_world_imu(seed: Seed) -> Array:
    """`seed.orientation_xyzw` as a matrix."""
    quaternion = seed.orientation_xyzw
    K = skew(quaternion[:3])
    return IDENTITY + 2.0 * (quaternion[3] * K + K @ K)


def imu_matrix(seed: Seed) -> Array:
    """6x6, over gyro and accelerometer: true = matrix @ (measured - bias)."""
    matrix = np.eye(6)
    for axes, block in ((slice(0, 3), seed.gyro_matrix), (slice(3, 6), seed.accel_matrix)):
        if block is not None:
            matrix[axes, axes] = block
    return matrix


def world_velocity(seed: Seed) -> Array:
    return rotation_world_imu(seed) @ seed.velocity


def openvins_state(seed: Seed) -> Array:
    """The 17 numbers of `VioManager::initialize_with_gt`.

    Time on the camera's clock, q_GtoI, position, world velocity, gyro bias, accelerometer bias.
    JPL's world-to-IMU quaternion has the same four numbers as Hamilton's IMU-to-world one.
    OpenVINS too takes the biases off before it applies its IMU matrices, which must be the seed's.
    """
    return np.r_[
        seed.stamp_ns / 10**9,
        seed.orientation_xyzw,
        np.zeros(3),
        world_velocity(seed),
        seed.gyro_bias,
        seed.accel_bias,
    ]


def openvins_covariance(seed: Seed) -> Array:
    """15x15 over rotation, position, world velocity, gyro bias and accelerometer bias.

    The rotation error is in the IMU frame: `R_world_imu = estimate @ exp(error)`.
    """
    R_world_imu = rotation_world_imu(seed)
    norm = np.linalg.norm(seed.gravity)
    down = seed.gravity / norm
    # The columns are the seed's twelve errors, then yaw and position.
    J = np.zeros((15, 16))
    J[0:3, GRAVITY] = -skew(down) / norm
    J[0:3, 12] = down
    J[3:6, 13:16] = IDENTITY
    J[6:9] = -R_world_imu @ skew(seed.velocity) @ J[0:3]
    J[6:9, VELOCITY] = R_world_imu
    J[9:15, 6:12] = np.eye(6)
    errors = GAUGE_SIGMA**2 * np.eye(16)
    errors[:12, :12] = seed.covariance
    return _transformed(errors, J)


def vins_state(seed: Seed) -> VinsState:
    """VINS has no IMU matrices. It must be fed matrix @ measured, whose biases these are."""
    gyro_bias, accel_bias = np.split(imu_matrix(seed) @ np.r_[seed.gyro_bias, seed.accel_bias], 2)
    return VinsState(
        header=seed.stamp_ns / 10**9,
        td=seed.time_offset_s,
        P=np.zeros(3),
        R=rotation_world_imu(seed),
        V=world_velocity(seed),
        Ba=accel_bias,
        Bg=gyro_bias,
        g=np.array([0.0, 0.0, np.linalg.norm(seed.gravity)]),
    )


def euroc_state(seed: Seed) -> Array:
    """The 16 numbers after the stamp: position, quaternion with w FIRST, world velocity, biases."""
    wxyz = np.roll(seed.orientation_xyzw, 1)
    return np.r_[np.zeros(3), wxyz, world_velocity(seed), seed.gyro_bias, seed.accel_bias]


def odometry_covariances(seed: Seed) -> tuple[Array, Array]:
    """The pose and twist covariances of `nav_msgs/Odometry`, 6x6 each.

    Pose: position, then rotation about the world's axes. Twist: velocity in the IMU frame, then
    the angular rate, which a seed does not hold.
    """
    J = np.zeros((6, 15))
    J[0:3, 3:6] = IDENTITY
    J[3:6, 0:3] = rotation_world_imu(seed)
    twist = UNMEASURED_VARIANCE * np.eye(6)
    twist[:3, :3] = seed.covariance[VELOCITY, VELOCITY]
    return _transformed(openvins_covariance(seed), J), twist


def _transformed(covariance: Array, jacobian: Array) -> Array:
    product = jacobian @ covariance @ jacobian.T
    return 0.5 * (product + product.T)
