"""The paper's three closed forms for the gyro bias, from one known rotation.

Each takes the IMU samples between two images and `R_start_end`, the IMU's rotation between them.
Uneven stamps are allowed: the paper's `dt` is the mean interval, and its means are over time.
"""

from collections.abc import Callable

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry import rotations
from viinit_ros.imu.buffer import ImuSegment


def integrate_gyro(segment: ImuSegment, gyro_bias: Array | float = 0.0) -> Array:
    """`R_start_end` as the gyro measures it."""
    rates = 0.5 * (segment.gyro[1:] + segment.gyro[:-1]) - gyro_bias
    turns = rotations.exp(rates * np.diff(segment.times_s)[:, None])
    return rotations.running_products(turns)[-1]


def commutative(segment: ImuSegment, R_start_end: Array) -> Array:
    return -rotations.log(integrate_gyro(segment).T @ R_start_end) / segment.times_s[-1]


def average(segment: ImuSegment, R_start_end: Array) -> Array:
    mean_rate = rotations.log(integrate_gyro(segment)) / segment.times_s[-1]
    return _from_mean_rate(segment, mean_rate, R_start_end)


def arithmetic_average(segment: ImuSegment, R_start_end: Array) -> Array:
    return _from_mean_rate(segment, segment.mean(segment.gyro), R_start_end)


def _from_mean_rate(segment: ImuSegment, mean_rate: Array, R_start_end: Array) -> Array:
    count = len(segment.times_s) - 1
    dt = segment.times_s[-1] / count
    measured, seen = rotations.exp(np.array([mean_rate * dt, rotations.log(R_start_end) / count]))
    return -rotations.log(measured.T @ seen) / dt


FORMS: dict[str, Callable[[ImuSegment, Array], Array]] = {
    "commutative": commutative,
    "average": average,
    "arithmetic_average": arithmetic_average,
}
