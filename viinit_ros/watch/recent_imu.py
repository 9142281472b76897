"""The last seconds of the IMU, and the path that they give a seed."""

import math
from collections import deque
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry import rotations
from viinit_ros.handoff.conventions import imu_matrix
from viinit_ros.imu.buffer import interpolated
from viinit_ros.imu.gaps import CONTEXT_NS, MIN_GAP_NS, bridged
from viinit_ros.model.samples import ImuSample
from viinit_ros.model.seed import Seed

_KEPT_NS = 20 * 10**9


class Path(NamedTuple):
    """The IMU at some instants, in its frame at the seed."""

    R: Array  # (N, 3, 3)
    positions: Array  # (N, 3)
    velocities: Array  # (N, 3)
    missed_rad: float  # what gaps on the way may hide, per axis
    missed_m_s: float


class RecentImu:
    def __init__(self) -> None:
        self._rows: deque[tuple[int, tuple[float, ...]]] = deque()

    @property
    def newest_ns(self) -> int | None:
        return self._rows[-1][0] if self._rows else None

    def add(self, sample: ImuSample) -> None:
        """Samples that are out of order, or are not numbers, are left out."""
        rows, readings = self._rows, (*sample.gyro.tolist(), *sample.accel.tolist())
        if math.hypot(*readings) < 1e6 and not (rows and sample.stamp_ns <= rows[-1][0]):
            rows.append((sample.stamp_ns, readings))
            while rows[0][0] < sample.stamp_ns - _KEPT_NS:
                rows.popleft()

    def since(self, stamp_ns: int) -> list[ImuSample]:
        return [ImuSample(at, np.array(x[:3]), np.array(x[3:])) for at, x in self._from(stamp_ns)]

    def path(self, seed: Seed, stamps_ns: Array) -> Path | None:
        """At stamps on the IMU's clock, before or after the seed. None beyond the samples."""
        wanted_ns = np.append(stamps_ns, seed.imu_stamp_ns)
        first_ns, last_ns = int(wanted_ns.min()), int(wanted_ns.max())
        rows = self._from(first_ns - CONTEXT_NS)
        if not rows or not rows[0][0] - MIN_GAP_NS < first_ns < last_ns < rows[-1][0] + MIN_GAP_NS:
            return None
        sampled_ns, readings = map(np.array, zip(*rows, strict=True))
        if len(rows) < 2 or last_ns <= sampled_ns[0] or sampled_ns[-1] <= first_ns:
            return None
        segment = bridged(sampled_ns, readings, first_ns, last_ns)
        wanted_s = (wanted_ns - first_ns) * 1e-9
        times_s = np.union1d(segment.times_s, wanted_s)
        measured = interpolated(times_s, segment.times_s, np.hstack([segment.gyro, segment.accel]))
        true = (measured - np.r_[seed.gyro_bias, seed.accel_bias]) @ imu_matrix(seed).T

        steps_s, now = np.diff(times_s)[:, None], np.searchsorted(times_s, wanted_s[-1])
        turns = rotations.exp(np.vstack([np.zeros(3), _middles(true[:, :3]) * steps_s]))
        R = rotations.running_products(turns)
        R = R[now].T @ R

        def integral(rates: Array) -> Array:
            sums = np.vstack([np.zeros(3), np.cumsum(_middles(rates) * steps_s, 0)])
            return sums - sums[now]

        velocities = seed.velocity + integral(rotations.rotated(R, true[:, 3:]) + seed.gravity)
        at = np.searchsorted(times_s, wanted_s[:-1])
        return Path(
            R[at], integral(velocities)[at], velocities[at], *np.sqrt(segment.missed_so_far()[-1])
        )

    def _from(self, stamp_ns: int) -> list[tuple[int, tuple[float, ...]]]:
        """From the last sample at or before the stamp."""
        later = list(takewhile(lambda row: row[0] > stamp_ns, reversed(self._rows)))
        if len(later) < len(self._rows):
            later.append(self._rows[-len(later) - 1])
        return later[::-1]


def _middles(values: Array) -> Array:
    return 0.5 * (values[1:] + values[:-1])
