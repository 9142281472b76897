"""The gyro bias by nonlinear least squares: what the paper compares its closed forms with."""

import numpy as np
from scipy.optimize import least_squares

from viinit_ros.arrays import Array
from viinit_ros.geometry.rotations import log
from viinit_ros.imu.buffer import ImuSegment
from viinit_ros.imu.gyro_bias import integrate_gyro


def nonlinear_least_squares(segment: ImuSegment, R_start_end: Array) -> Array:
    """The bias with which the gyro integrates to `R_start_end`, starting from zero."""

    def misfit(gyro_bias: Array) -> Array:
        return log(integrate_gyro(segment, gyro_bias).T @ R_start_end)

    return least_squares(misfit, np.zeros(3), method="lm").x
