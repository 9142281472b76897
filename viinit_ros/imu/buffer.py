"""Recent IMU samples, kept in stamp order."""

from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array


class ImuSegment(NamedTuple):
    """Samples over an interval. The first and last lie on its ends."""

    times_s: Array  # (n,), from the interval's start
    gyro: Array  # (n, 3)
    accel: Array  # (n, 3)
    # (n, 2), if gaps were bridged: the variance per axis of the turn and of the change of
    # velocity that they have hidden so far.
    missed: Array | None = None

    @staticmethod
    def cut(stamps_ns: Array, readings: Array, start_ns: int, end_ns: int) -> "ImuSegment":
        """From what `ImuBuffer.around` gives, with the outer samples moved onto the ends."""
        times_s, duration_s = (stamps_ns - start_ns) * 1e-9, (end_ns - start_ns) * 1e-9
        rows = readings.copy()
        rows[0] -= (readings[1] - readings[0]) * (times_s[0] / (times_s[1] - times_s[0]))
        overshoot = (times_s[-1] - duration_s) / (times_s[-1] - times_s[-2])
        rows[-1] -= (readings[-1] - readings[-2]) * overshoot
        times_s[0], times_s[-1] = 0.0, duration_s
        return ImuSegment(times_s, rows[:, :3], rows[:, 3:])

    def missed_so_far(self) -> Array:
        return np.zeros((len(self.times_s), 2)) if self.missed is None else self.missed

    def turn(self) -> Array:
        """The gyro's rotation vector, to first order and with its bias still in."""
        return self.mean(self.gyro) * self.times_s[-1]

    def mean(self, values: Array) -> Array:
        """The time average of per-sample `values`."""
        t = self.times_s
        return (t[1:] - t[:-1]) @ (values[1:] + values[:-1]) / (2.0 * t[-1])


def interpolated(times_s: Array, known_s: Array, rows: Array) -> Array:
    """Linearly, and held beyond the ends."""
    place = np.interp(times_s, known_s, np.arange(len(known_s)))
    before = np.minimum(place.astype(int), len(known_s) - 2)
    return rows[before] + (place - before)[:, None] * (rows[before + 1] - rows[before])


class ImuBuffer:
    def __init__(self) -> None:
        self.stamps_ns: list[int] = []
        self._rows: list[tuple[float, ...]] = []

    def __len__(self) -> int:
        return len(self.stamps_ns)

    def add(self, stamp_ns: int, gyro_accel: tuple[float, ...]) -> bool:
        """Insert a sample in its place. False if its stamp is already here."""
        index = bisect_left(self.stamps_ns, stamp_ns)
        if index < len(self) and self.stamps_ns[index] == stamp_ns:
            return False
        self.stamps_ns.insert(index, stamp_ns)
        self._rows.insert(index, gyro_accel)
        return True

    def drop_before(self, stamp_ns: int) -> None:
        """Keep what is needed to interpolate from `stamp_ns` on."""
        count = max(bisect_right(self.stamps_ns, stamp_ns) - 1, 0)
        del self.stamps_ns[:count], self._rows[:count]

    def stamps_between(self, start_ns: int, end_ns: int) -> Array:
        return np.array(self.stamps_ns[self._span(start_ns, end_ns)], np.int64)

    def around(self, start_ns: int, end_ns: int) -> tuple[Array, Array]:
        """Stamps and (n, 6) readings in the interval, with the sample on either side."""
        span = self._span(start_ns, end_ns)
        return np.array(self.stamps_ns[span], np.int64), np.array(self._rows[span])

    def _span(self, start_ns: int, end_ns: int) -> slice:
        first = max(bisect_right(self.stamps_ns, start_ns) - 1, 0)
        return slice(first, bisect_left(self.stamps_ns, end_ns) + 1)

    def segment(self, start_ns: int, end_ns: int) -> ImuSegment:
        """The samples between two stamps, which the buffer must span."""
        return ImuSegment.cut(*self.around(start_ns, end_ns), start_ns, end_ns)
