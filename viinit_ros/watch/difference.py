"""How far an estimator's poses lie from a seed, in velocity and in tilt.

The IMU carries the seed to each pose, so any rate of poses will do. Each step between two poses
is compared on its own, and the median counts: origin, yaw and one jump of either drop out.
"""

import math
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry import rotations
from viinit_ros.model.seed import GRAVITY, VELOCITY, Seed, predicted_errors
from viinit_ros.watch.poses import PoseLog, Stretch
from viinit_ros.watch.recent_imu import Path, RecentImu

# What a sound estimator may be off by, as standard deviations per axis. Its own claim is not used.
WANDER_M_S, SCALE_SHARE, _TILT_RAD = 0.08, 0.03, math.radians(1.5)
_DRIFT_M_S2 = 0.1  # what the IMU adds while it carries a seed, by the errors of tilt and bias
_CLEAR_TURN_RAD = math.radians(3.0)  # more than the gyro's errors give in half a second


class Difference(NamedTuple):
    velocity: Array  # the estimator's less the seed's, in the estimator's world
    velocity_covariance: Array
    tilt_deg: float
    chi_square: float  # of both, with 5 degrees of freedom
    estimator_speed_m_s: float
    is_frozen: bool  # the rig has moved, and the poses have not
    turns_with_gyro: bool  # the poses have clearly turned as the IMU did, so they are the IMU's
    R_world_imu: Array  # the estimator's pose at the seed
    p_world_imu: Array


def difference(seed: Seed, imu: RecentImu, poses: PoseLog, stamp_ns: int) -> Difference | None:
    """Over the poses that lead to this instant. None if they or the IMU's samples are lacking.

    OpenVINS stamps its poses on the IMU's clock and VINS on the camera's, so the closer counts.
    """
    stretch = poses.leading_to(stamp_ns)
    if stretch is None:
        return None
    found = []
    for offset_ns in {0, seed.imu_stamp_ns - seed.stamp_ns}:
        shifted = stretch._replace(stamps_ns=stretch.stamps_ns + offset_ns)
        if path := imu.path(seed, shifted.stamps_ns):
            found.append(_between(seed, path, shifted))
    return min(found, key=lambda one: one.chi_square, default=None)


def _between(seed: Seed, path: Path, poses: Stretch) -> Difference:
    times_s = (poses.stamps_ns - seed.imu_stamp_ns) * 1e-9
    R_world_seed = poses.R_world_imu @ path.R.transpose(0, 2, 1)  # as each pose would have it
    expected = rotations.rotated(R_world_seed[:-1], np.diff(path.positions, axis=0))
    errors = (np.diff(poses.positions, axis=0) - expected) / np.diff(times_s)[:, None]
    velocity, R = np.median(errors, axis=0), R_world_seed[-1]

    allowed = math.hypot(
        WANDER_M_S,
        (SCALE_SHARE + path.missed_rad) * math.hypot(*seed.velocity),
        _DRIFT_M_S2 * np.median(np.abs(times_s)),
        path.missed_m_s,
    )
    covariance = R @ seed.covariance[VELOCITY, VELOCITY] @ R.T + allowed**2 * np.eye(3)

    norm, down = np.linalg.norm(seed.gravity), -np.median(R_world_seed[:, 2], axis=0)
    across = np.linalg.svd(seed.gravity[None])[2][1:]
    sideways = across @ down
    tilt_rad = math.atan2(np.linalg.norm(sideways), down @ seed.gravity / norm)
    tilt = sideways * tilt_rad / (np.linalg.norm(sideways) + 1e-300)
    tilt_covariance = across @ seed.covariance[GRAVITY, GRAVITY] @ across.T / norm**2
    tilt_covariance += (_TILT_RAD**2 + path.missed_rad**2) * np.eye(2)

    chi_square = velocity @ np.linalg.solve(covariance, velocity)
    chi_square += tilt @ np.linalg.solve(tilt_covariance, tilt)
    turn_rad = rotations.angle_rad(path.R[0].T @ path.R[-1])
    unexplained_rad = rotations.angle_rad(R_world_seed[0].T @ R)
    return Difference(
        velocity,
        covariance,
        math.degrees(tilt_rad),
        float(chi_square),
        float(np.linalg.norm(R @ seed.velocity + velocity)),
        _is_frozen(seed, path, poses, turn_rad),
        turn_rad > _CLEAR_TURN_RAD and unexplained_rad < 0.25 * turn_rad,
        R,
        poses.positions[-1] - R @ path.positions[-1],
    )


def _is_frozen(seed: Seed, path: Path, poses: Stretch, turn_rad: float) -> bool:
    """No allowance is due to an estimator that repeats its numbers, however slow the rig."""
    duration_s = np.ptp(poses.stamps_ns) * 1e-9
    doubt_m_s = predicted_errors(seed.gravity, seed.covariance)[0] + _DRIFT_M_S2 * duration_s
    has_moved = np.linalg.norm(np.ptp(path.positions, axis=0)) > 2.0 * doubt_m_s * duration_s
    has_turned = turn_rad > _CLEAR_TURN_RAD and not np.ptp(poses.R_world_imu, axis=0).any()
    return bool((has_moved or has_turned) and not np.ptp(poses.positions, axis=0).any())
