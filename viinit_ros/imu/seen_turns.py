"""The turns that the gyro missed in its gaps, as the camera saw them."""

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry import rotations
from viinit_ros.geometry.two_view import estimate_rotation
from viinit_ros.imu.preintegration import Steps

_MIN_MISSED_RAD = 0.002  # about a pixel: two views know a turn no better
_MIN_SHARED = 20


def first_step_biases(steps: Steps, gyro_bias: Array, bearings: Array, seen: Array) -> Array:
    """(K, 3) for a solve to start from, given (K + 1, 3, N) bearings in the IMU's axes.

    A closed form takes the rotations as known, and across a gap the gyro's can be degrees off.
    """
    biases = np.tile(gyro_bias, (len(steps.durations_s), 1))
    variances, shared = steps.missed[:, 0, 0], seen[1:] & seen[:-1]
    for k in np.flatnonzero((variances > _MIN_MISSED_RAD**2) & (shared.sum(1) >= _MIN_SHARED)):
        R_gyro = steps.rotations_at(gyro_bias)[k]
        older, newer = bearings[k : k + 2, :, shared[k]]
        R_seen = estimate_rotation(older, newer, R_gyro, float(variances[k]) ** 0.5).R_0_1
        biases[k] += np.linalg.solve(steps.attitude_integral[k], rotations.log(R_gyro @ R_seen.T))
    return biases
