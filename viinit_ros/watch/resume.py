"""Where an estimator that starts again goes on, so that the robot does not jump to the origin."""

import math
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry import rotations
from viinit_ros.handoff.conventions import rotation_world_imu
from viinit_ros.model.seed import Seed
from viinit_ros.watch.judge import Check
from viinit_ros.watch.recent_imu import RecentImu

_MAX_TRAVEL_S = 6.0  # beyond it the IMU's drift is as long as the way that most rigs have made


class Place(NamedTuple):
    """Of a seed's world in an estimator's."""

    position: Array
    yaw_rad: float


def resume_place(agreed: Check, seed: Seed, imu: RecentImu) -> Place:
    """The last pose that agreed, moved on to the seed as far as the IMU can tell."""
    R_world_then, position = agreed.difference.R_world_imu, agreed.difference.p_world_imu
    R_level = rotation_world_imu(seed)
    back = imu.path(seed, np.array([agreed.seed.imu_stamp_ns]))
    turn = R_world_then @ (back.R[0].T if back else rotations.IDENTITY) @ R_level.T
    yaw_rad = math.atan2(turn[1, 0] - turn[0, 1], turn[0, 0] + turn[1, 1])
    span_s = (seed.imu_stamp_ns - agreed.seed.imu_stamp_ns) * 1e-9
    if back and span_s <= _MAX_TRAVEL_S:
        R = rotations.exp(np.array([0.0, 0.0, yaw_rad])) @ R_level
        # Both ends' velocities are known, which takes out most of what a knock or a gap adds.
        missed = R_world_then @ agreed.seed.velocity - R @ back.velocities[0]
        position = position - R @ back.positions[0] + 0.5 * missed * span_s
    return Place(position, yaw_rad)
