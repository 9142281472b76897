"""The frames of the last seconds, kept so that a better calibration can be tried on them."""

from bisect import bisect_left
from collections.abc import Iterable

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.imu.log import ImuLog
from viinit_ros.window.frames import Frame

MAX_OVERHANG_S = 0.008  # of an image's time beyond the IMU data: a held reading errs under a pixel
_MARGIN_NS = 1_100_000_000  # more than any time offset
_MIN_STRAY_S = 0.0003  # below this the stamps are as good as steady


class History:
    """Unbroken in its IMU data."""

    def __init__(self, frames: Iterable[Frame] = ()) -> None:
        self.frames = list(frames)
        self._log: tuple[int, int, ImuLog] | None = None

    def add(self, frame: Frame, keep_s: float) -> None:
        if frame.imu is None:
            self.frames.clear()
        self.frames.append(frame)
        del self.frames[: self.index_at(frame.stamp_ns - round(min(keep_s, 1e6) * 1e9))]

    def index_at(self, stamp_ns: int) -> int:
        """Of the first frame at or after this stamp."""
        return bisect_left(self.frames, stamp_ns, key=lambda frame: frame.stamp_ns)

    def covered(self, offset_s: float, from_ns: int) -> list[Frame]:
        """The frames from a stamp on that have IMU data at their time, under a further offset."""
        slack_ns, offset_ns = round(MAX_OVERHANG_S * 1e9), round(offset_s * 1e9)
        first_ns = max(from_ns, self.frames[0].stamp_ns - offset_ns - slack_ns)
        end_ns = self.frames[-1].stamp_ns - offset_ns + slack_ns
        return self.frames[self.index_at(first_ns) : self.index_at(end_ns)]

    def times_s(self, frames: Iterable[Frame]) -> Array:
        """On the log's clock."""
        newest_ns = self.frames[-1].stamp_ns
        return np.array([frame.stamp_ns - newest_ns for frame in frames]) * 1e-9

    def log(self, from_ns: int) -> ImuLog:
        """The IMU's samples from well before a stamp to the newest frame."""
        newest_ns = self.frames[-1].stamp_ns
        if not (self._log and self._log[0] <= from_ns and self._log[1] == newest_ns):
            frames = self.frames[self.index_at(from_ns - _MARGIN_NS) + 1 :]
            self._log = (from_ns, newest_ns, ImuLog([f.imu for f in frames if f.imu]))
        return self._log[2]

    def strays_s(self, frames: list[Frame]) -> Array:
        """How much later than on a steady grid each of these is stamped. Images may be lost."""
        times_s = self.times_s(self.frames[self.index_at(frames[0].stamp_ns - _MARGIN_NS) :])
        period_s = float(np.median(np.diff(times_s)))
        if (strays_s := _off_grid_s(times_s, period_s)).std() < _MIN_STRAY_S:
            return np.zeros(len(frames))
        # A fast camera is thinned, and then skips a share of an interval now and then.
        grids = [(strays_s, 1), *((_off_grid_s(times_s, period_s / n), n) for n in (2, 3))]
        strays_s = min(grids, key=lambda grid: grid[0].std() * grid[1])[0]
        return strays_s[np.searchsorted(times_s, self.times_s(frames))]


def _off_grid_s(times_s: Array, period_s: float) -> Array:
    ticks = np.append(0.0, np.round(np.diff(times_s) / period_s).cumsum())
    ticks -= ticks.mean()
    return times_s - times_s.mean() - ticks * (ticks @ times_s) / (ticks @ ticks)
