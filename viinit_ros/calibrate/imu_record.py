"""An unbroken stretch of IMU readings, which can be averaged between any two times."""

from collections.abc import Sequence

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.imu.buffer import ImuSegment

_GAP_PERIODS, _MIN_GAP_S = 3.5, 0.025
_MEMORY_S = 0.3  # after this long, a reading says little of the next


class ImuRecord:
    """Consecutive segments, joined. Time is zero at the start of the first."""

    def __init__(self, segments: Sequence[ImuSegment]) -> None:
        starts_s = np.cumsum([0.0, *(s.times_s[-1] for s in segments[:-1])])
        shifted = [s.times_s + t for s, t in zip(segments, starts_s, strict=True)]
        rows = [np.hstack([s.gyro, s.accel]) for s in segments]
        self._times_s = np.concatenate([[0.0], *(t[1:] for t in shifted)])
        self._readings = np.vstack([rows[0][:1], *(r[1:] for r in rows)])
        self.end_s = float(self._times_s[-1])
        areas = 0.5 * (self._readings[1:] + self._readings[:-1]) * np.diff(self._times_s)[:, None]
        self._integrals = np.vstack([np.zeros(6), areas.cumsum(0)])

        # A segment's ends are interpolated, and would hide a gap.
        real_s = np.concatenate([[0.0], *(t[1:-1] for t in shifted), [self.end_s]])
        spans_s = np.diff(real_s)
        limit_s = max(_GAP_PERIODS * float(np.median(spans_s)), _MIN_GAP_S)
        self._gaps_s = np.column_stack([real_s[:-1], real_s[1:]])[spans_s > limit_s]
        self._spread = self._readings.std(0)
        # The density of white noise that is as rough as the readings: gyro, accelerometer.
        rough = np.diff(self._readings, axis=0) ** 2 * 0.5 * np.median(spans_s)
        self.roughness = np.sqrt(rough.reshape(-1, 2, 3).mean((0, 2)))

    def integral(self, times_s: Array) -> Array:
        """(..., 6) from time zero. Beyond the ends, the readings are held."""
        inside = np.clip(times_s, 0.0, self.end_s)
        before = np.clip(np.searchsorted(self._times_s, inside) - 1, 0, len(self._times_s) - 2)
        past_s = (inside - self._times_s[before])[..., None]
        span_s = np.maximum(self._times_s[before + 1] - self._times_s[before], 1e-12)[..., None]
        first = self._readings[before]
        reading = first + (self._readings[before + 1] - first) * (past_s / span_s)
        held = reading * (times_s - inside)[..., None]
        return self._integrals[before] + 0.5 * (first + reading) * past_s + held

    def means(self, edges_s: Array) -> Array:
        """(..., N, 6) between (..., N + 1) ascending times."""
        return np.diff(self.integral(edges_s), axis=-2) / np.diff(edges_s)[..., None]

    def covers(self, times_s: Array) -> Array:
        in_gap = np.searchsorted(self._gaps_s.ravel(), times_s) % 2 == 1
        return (times_s >= 0.0) & (times_s <= self.end_s) & ~in_gap

    def gap_errors(self, edges_s: Array) -> Array:
        """(N, 2): the sigmas that gaps add to each interval's turn and change of velocity."""
        starts_s, ends_s = self._gaps_s.T
        lost_s = np.minimum(edges_s[1:, None], ends_s) - np.maximum(edges_s[:-1, None], starts_s)
        blind_s = np.maximum(lost_s, 0.0) @ np.minimum((ends_s - starts_s) / _MEMORY_S, 1.0)
        return blind_s[:, None] * self._spread.reshape(2, 3).max(1)
