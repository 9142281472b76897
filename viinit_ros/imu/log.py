"""A stretch of IMU samples that can be cut anywhere, for images whose times are in doubt."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.imu.buffer import ImuSegment, interpolated

_RATE_SPAN_S = 0.012  # each way: averages vibration out, and keeps a hand's motion


class ImuLog:
    """Consecutive segments, joined. Time is zero at the end of the last."""

    def __init__(self, segments: Sequence[ImuSegment]) -> None:
        durations_s = np.array([s.times_s[-1] for s in segments])
        starts_s = durations_s.cumsum() - durations_s - durations_s.sum()
        times_s = [s.times_s[1:] + t for s, t in zip(segments, starts_s, strict=True)]
        joints = np.cumsum([len(t) for t in times_s])[:-1]
        all_s = np.concatenate([starts_s[:1], *times_s])
        gyro = np.concatenate([segments[0].gyro[:1], *(s.gyro[1:] for s in segments)])
        accel = np.concatenate([segments[0].accel[:1], *(s.accel[1:] for s in segments)])
        # A joint between two samples is interpolated, and would only make them look uneven.
        period_s = np.sort(np.diff(all_s))[3 * (len(all_s) - 1) // 4]
        made_up = joints[all_s[joints + 1] - all_s[joints - 1] < 1.5 * period_s]
        self.times_s = np.delete(all_s, made_up)
        self.readings = np.delete(np.hstack([gyro, accel]), made_up, 0)
        self._missed = None
        if any(s.missed is not None for s in segments):
            missed = [np.zeros((1, 2)), *(np.diff(s.missed_so_far(), axis=0) for s in segments)]
            self._missed = np.delete(np.concatenate(missed).cumsum(0), made_up, 0)

    def segments(self, edges_s: Array, accel_delay_s: float = 0.0) -> list[ImuSegment]:
        """Between ascending times. Beyond the log's ends, its readings are held."""
        inside = slice(*np.searchsorted(self.times_s, edges_s[[0, -1]] + (1e-9, 0.0)))
        places = np.searchsorted(self.times_s[inside], edges_s)
        times_s = np.insert(self.times_s[inside], places, edges_s)
        at_edges = interpolated(edges_s, self.times_s, self.readings)
        readings = np.insert(self.readings[inside], places, at_edges, 0)
        if accel_delay_s:
            later_s = times_s + accel_delay_s
            readings[:, 3:] = interpolated(later_s, self.times_s, self.readings[:, 3:])
        rows = (places + np.arange(len(places))).tolist()
        missed = None if self._missed is None else interpolated(times_s, self.times_s, self._missed)
        return [
            ImuSegment(
                times_s[a : b + 1] - times_s[a],
                readings[a : b + 1, :3],
                readings[a : b + 1, 3:],
                None if missed is None else missed[a : b + 1] - missed[a],
            )
            for a, b in zip(rows, rows[1:], strict=False)
        ]

    @cached_property
    def _changes(self) -> Array:
        """(n - 1, 6): the readings' integrals from sample to sample."""
        return 0.5 * (self.readings[1:] + self.readings[:-1]) * np.diff(self.times_s)[:, None]

    def means_at(self, times_s: Array) -> Array:
        """(M, 6): the readings around these times, with the biases still in."""
        low, high = self.times_s[0], self.times_s[-1]
        before = np.clip(times_s - _RATE_SPAN_S, low, high - _RATE_SPAN_S)
        after = np.clip(times_s + _RATE_SPAN_S, low + _RATE_SPAN_S, high)
        sums = np.vstack([np.zeros(6), self._changes.cumsum(0)])
        ends = interpolated(np.append(before, after), self.times_s, sums).reshape(2, -1, 6)
        return (ends[1] - ends[0]) / (after - before)[:, None]

    def recent_turns_at(self, times_s: Array, memory_s: float, gyro_bias: Array) -> Array:
        """(M, 3): the rotation so far, forgotten exponentially."""
        t = self.times_s[1:]
        growth = np.exp(t / memory_s)[:, None]
        turns = self._changes[:, :3] - np.diff(self.times_s)[:, None] * gyro_bias
        return interpolated(times_s, t, (growth * turns).cumsum(0) / growth)
