"""IMU integrals, carried from image to image.

Running sums from one origin give the integral between any two images by subtraction, so a
solve costs the same however many samples its window holds.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry import rotations
from viinit_ros.imu.buffer import ImuSegment
from viinit_ros.imu.gaps import missed_moments

# Columns of an integral: its value, and its derivatives by the two biases.
VALUE, BY_ACCEL_BIAS, BY_GYRO_BIAS = 0, slice(1, 4), slice(4, 7)
# Columns of a running sum. Roughness is the gyro's and the accelerometer's, then three times:
# that lost, and that for which each of the two repeated a reading.
_ROTATION, _ONCE, _TWICE, _ROUGHNESS = slice(0, 3), slice(3, 10), slice(10, 17), slice(17, 20)
_MISSED = slice(20, 22)  # as in `Steps`, with time from the origin


@dataclass(frozen=True, eq=False)
class Steps:
    """K consecutive intervals between images, each in the IMU frame at its own start."""

    times_s: Array  # (K + 1,), from any origin
    durations_s: Array  # (K,)
    gyro_bias: Array  # the bias that was subtracted; the accelerometer's is zero
    R_start_end: Array  # (K, 3, 3)
    velocity: Array  # (K, 3, 7): specific force integrated once
    position: Array  # (K, 3, 7): and twice
    gyro_vibration: float  # the density that white noise of the samples' roughness would have
    accel_vibration: Array  # the same, per axis
    lost_share: float  # of the time, for which samples are missing, gaps aside
    # (K, 3, 2): the variance per axis of the turn and of the change of velocity that gaps hide,
    # weighted by 1, t and t^2, with t from the step's start.
    missed: Array

    @property
    def attitude_integral(self) -> Array:
        """(K, 3, 3) G. Raising the gyro bias by d turns `R_start_end` into `Exp(-G d) R`."""
        return -self.velocity[:, :, BY_ACCEL_BIAS]

    def rotations_at(self, gyro_bias: Array) -> Array:
        """`R_start_end` for another bias, or for one bias per step."""
        change = (self.gyro_bias - gyro_bias)[..., None]
        return rotations.exp((self.attitude_integral @ change)[..., 0]) @ self.R_start_end


class Preintegration:
    """Running integrals at each image, with one gyro bias subtracted."""

    def __init__(self, gyro_bias: Array) -> None:
        self.gyro_bias = gyro_bias
        self.times_s = [0.0]
        self._sums = [np.hstack([rotations.IDENTITY, np.zeros((3, 19))])]

    def extend(self, segments: Sequence[ImuSegment]) -> None:
        """Add one image after each segment."""
        # The segments share their end samples, and an interval of no length joins each pair.
        times_s = np.concatenate([s.times_s for s in segments])
        dt = np.maximum(times_s[1:] - times_s[:-1], 0.0)
        period_s = np.sort(dt)[
            (len(dt) + 3 * len(segments) - 1) // 2 if len(dt) > 3 * len(segments) else -1
        ]
        lost_s = (dt - period_s) * (dt > 1.5 * period_s)
        gyro = np.concatenate([s.gyro for s in segments])
        accel = np.concatenate([s.accel for s in segments])
        last = self._sums[-1]
        sums = np.empty((len(gyro), *last.shape))
        sums[0] = last

        turns = rotations.exp((0.5 * (gyro[1:] + gyro[:-1]) - self.gyro_bias) * dt[:, None])
        R = rotations.running_products(np.concatenate([last[None, :, _ROTATION], turns]))
        sums[:, :, _ROTATION] = R

        dt = dt[:, None, None]
        attitude_integral = np.empty_like(R)
        attitude_integral[0] = -last[:, _ONCE][:, BY_ACCEL_BIAS]
        attitude_integral[1:] = 0.5 * dt * (R[1:] + R[:-1])
        force = R @ accel[:, :, None]
        by_gyro_bias = rotations.skew(force[:, :, 0]) @ attitude_integral.cumsum(0)
        integrand = np.concatenate([force, -R, by_gyro_bias], axis=2)
        before, after = integrand[:-1], integrand[1:]
        once, twice, roughness = sums[:, :, _ONCE], sums[:, :, _TWICE], sums[:, :, _ROUGHNESS]
        once[1:] = 0.5 * dt * (before + after)
        once[:] = once.cumsum(0)
        twice[1:] = dt * (once[:-1] + dt / 6.0 * (2.0 * before + after))
        twice[:] = twice.cumsum(0)
        # White noise of density q has squared differences of 2 q^2 / dt.
        roughness[1:, :, 0], roughness[1:, :, 1] = gyro[1:] - gyro[:-1], accel[1:] - accel[:-1]
        roughness[1:, :, 2] = 0.0
        held_s = dt[:, 0] * ~roughness[1:, :, :2].any(1)
        roughness[1:] = 0.5 * (roughness[1:] * dt) ** 2
        roughness[1:, :, 2] = np.column_stack([lost_s, held_s])
        sums[1:, :, _MISSED] = last[:, _MISSED]
        if any(s.missed is not None for s in segments):
            missed = np.diff(np.concatenate([s.missed_so_far() for s in segments]), axis=0)
            missed *= dt[:, 0] > 0.0
            since_origin_s = self.times_s[-1] + np.append(0.0, dt.cumsum())
            sums[1:, :, _MISSED] += missed_moments(since_origin_s, missed).cumsum(0)
            roughness[1:][missed[:, 1] > 1e-16] = 0.0  # a bridge is no measurement
        roughness[:] = roughness.cumsum(0)

        end = -1
        for segment in segments:
            end += len(segment.times_s)
            self._sums.append(sums[end].copy())
            self.times_s.append(self.times_s[-1] + float(segment.times_s[-1]))

    def drop_oldest(self, count: int) -> None:
        del self.times_s[:count], self._sums[:count]

    def steps(self, images: Sequence[int]) -> Steps:
        """The integrals between the images with these ascending indices."""
        sums = np.array([self._sums[i] for i in images])
        times_s = np.array([self.times_s[i] for i in images])
        durations_s = times_s[1:] - times_s[:-1]
        start, change = sums[:-1], sums[1:] - sums[:-1]
        change[:, :, _ROTATION] = sums[1:, :, _ROTATION]
        change[:, :, _TWICE] -= start[:, :, _ONCE] * durations_s[:, None, None]
        roughness = change[:, :, _ROUGHNESS].sum(0) / (times_s[-1] - times_s[0])
        # A reading held for n samples errs n times as long, and steps n times less often.
        repeats = 1.0 / np.maximum(1.0 - roughness[1:, 2], 0.05)
        # The sums hold the bias's effect on the attitude at each start: take that out.
        for integral in (change[:, :, _ONCE], change[:, :, _TWICE]):
            integral[:, :, BY_GYRO_BIAS] += (
                rotations.skew(integral[:, :, VALUE]) @ start[:, :, _ONCE][:, :, BY_ACCEL_BIAS]
            )
        local = start[:, :, _ROTATION].transpose(0, 2, 1) @ change
        missed, start_s = change[:, :, _MISSED], times_s[:-1, None]
        missed[:, 1] -= start_s * missed[:, 0]
        missed[:, 2] -= start_s * (2.0 * missed[:, 1] + start_s * missed[:, 0])
        return Steps(
            times_s,
            durations_s,
            self.gyro_bias,
            local[:, :, _ROTATION],
            local[:, :, _ONCE],
            local[:, :, _TWICE],
            float(repeats[0] * np.sqrt(roughness[:, 0].mean())),
            repeats[1] * np.sqrt(roughness[:, 1]),
            float(roughness[0, 2]),
            missed,
        )
