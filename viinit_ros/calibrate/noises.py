"""How noisy the sensors are, as the residuals show it. Declared figures are often a filter's."""

from collections.abc import Sequence

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.calibrate.inertial import ACCEL, GYRO, KINDS
from viinit_ros.calibrate.stretch import Stretch, TrackNoise
from viinit_ros.calibrate.visual import Misfit

# By `KINDS`. The start is a poor sensor's, and the least is about the best MEMS part's.
START = np.array([1e-3, 1e-2, 5e-4, 0.02, 1e-3, 1e-3, 3e-4])
_LEAST = np.array([5e-5, 5e-4, 5e-5, 0.005, 2e-5, 2e-5, 1e-5])
_LEAST_PX = 0.02
_INERTIA = 0.3  # in degrees of freedom: a noise that the data cannot show stays as it was
_MAX_CHANGE = 4.0


def limits(stretches: Sequence[Stretch]) -> Array:
    """An IMU is not much noisier than its readings look.

    Allowed to be, it would take the blame for the tracks' errors, and the scale would shrink.
    """
    most = np.full(len(START), np.inf)
    roughness = np.max([stretch.imu.roughness for stretch in stretches], 0)
    most[[GYRO, ACCEL]] = np.maximum(roughness, START[[GYRO, ACCEL]])
    return most


def shown_by(noise: Array, squares: Array, redundancies: Array) -> Array:
    """From each row's whitened squares and its share of the redundancy, after MacKay."""
    squares, redundancies = (np.bincount(KINDS, row) + _INERTIA for row in (squares, redundancies))
    ratios = np.clip(np.sqrt(squares / redundancies), 1.0 / _MAX_CHANGE, _MAX_CHANGE)
    return np.maximum(noise * ratios, _LEAST)


def of_tracks(stretches: Sequence[Stretch], misfits: Sequence[Misfit | None]) -> list[TrackNoise]:
    """A stretch with too few tracks to show its own has the others' median."""
    table = np.array([misfit.spreads if misfit else [np.nan] * 3 for misfit in misfits])
    for column in table.T:
        if (is_known := np.isfinite(column)).any():
            column[~is_known] = np.median(column[is_known])
    one, three, second = table.T
    # A drift that is smoother than a random walk must not pass for a small one.
    walk = np.maximum(np.where(three > 3.0 * one, three / 3.0, 0.5 * (three - one)), 0.05 * one)
    white = np.maximum(0.5 * (one - walk), 0.05 * one)
    steps_s = [np.median(np.diff(stretch.stamps_s)) for stretch in stretches]
    sigmas = np.maximum(np.sqrt([white, walk / steps_s, second]).T, _LEAST_PX)
    sigmas = np.where(np.isfinite(sigmas), sigmas, [stretch.track_noise for stretch in stretches])
    return [TrackNoise(*row) for row in sigmas.tolist()]
