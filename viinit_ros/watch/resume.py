"""Where an estimator that starts again goes on, so that the robot does not jump to the origin."""

import math
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry import rotations
from viinit_ros.handoff.conventions import rotation_world_imu
from viinit_ros.model.seed import Seed
from viinit_ros.watch.judge import Check
from viinit_ros.watch.recent_imu import Path, RecentImu

_MAX_TRAVEL_S = 6.0  # beyond it the IMU's drift is as long as the way that most rigs have made
_STEP_COUNT, _USUAL_M_S2 = 200, 1.0


class Place(NamedTuple):
    """Of a seed's world in an estimator's."""

    position: Array
    yaw_rad: float


def resume_place(agreed: Check, seed: Seed, imu: RecentImu) -> Place:
    """The last pose that agreed, moved on to the seed as far as the IMU can tell."""
    R_world_then, position = agreed.difference.R_world_imu, agreed.difference.p_world_imu
    R_level = rotation_world_imu(seed)
    span_ns = seed.imu_stamp_ns - agreed.seed.imu_stamp_ns
    stamps_ns = agreed.seed.imu_stamp_ns + np.linspace(0, span_ns, _STEP_COUNT + 1).astype(np.int64)
    onward, back = imu.path(agreed.seed, stamps_ns), imu.path(seed, stamps_ns)
    turn = R_world_then @ (back.R[0].T if back else rotations.IDENTITY) @ R_level.T
    yaw_rad = math.atan2(turn[1, 0] - turn[0, 1], turn[0, 0] + turn[1, 1])
    if onward and back and span_ns * 1e-9 <= _MAX_TRAVEL_S:
        R = rotations.exp(np.array([0.0, 0.0, yaw_rad])) @ R_level
        # Each seed holds on its own side of a knock, so their paths are joined where it was.
        travels = onward.positions @ R_world_then.T - back.positions @ R.T
        position = position + np.average(travels[1:], 0, _suspicion(back, span_ns * 1e-9))
    return Place(position, yaw_rad)


def _suspicion(path: Path, span_s: float) -> Array:
    """That the IMU erred in each step. The steep power lets a brief blow outweigh all the rest."""
    accelerations = np.diff(path.velocities, axis=0) * _STEP_COUNT / span_s
    return (np.sum(accelerations**2, axis=1) + _USUAL_M_S2**2) ** 2
