"""The sliding window of tracked images, with the IMU data between them."""

from collections.abc import Iterable, Sequence

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.imu.preintegration import Preintegration, Steps
from viinit_ros.model.rig import Rig
from viinit_ros.model.settings import Settings
from viinit_ros.window.frames import Frame, TrackTable, shared_bearings
from viinit_ros.window.history import History
from viinit_ros.window.observed import IMU_PARTS, Correction, Observed, scalar

# More keyframes would cost time and, since tracks drift, add little. But a long window needs steps
# so short that most tracks outlast two of them.
_KEYFRAMES, _MAX_KEYFRAMES, _MAX_STEP_S = 11, 27, 0.35
NEVER_NS = -(1 << 62)  # before any stamp
SLACK_S = 0.001  # a span this close to a limit has reached it
# Beyond this change of gyro bias, or this age of the sums' origin, precision suffers.
_MAX_BIAS_CHANGE_RAD_S = 0.05
_MAX_ORIGIN_AGE_S = 20.0
_HISTORY_S = 11.0  # enough to find clocks that are seconds apart
_GENTLE_WINDOW_S = 10.0  # a car shows its scale only over many seconds


def longest_window_s(settings: Settings) -> float:
    """Unless the user has set a limit, a window that gives no seed may grow beyond it."""
    return settings.max_window_s if settings.is_set("max_window_s") else _GENTLE_WINDOW_S


class Window:
    """Its frames are as declared. What it hands out is corrected by the best estimates so far."""

    def __init__(self, rig: Rig, gyro_bias: Array, frames: Iterable[Frame] = ()) -> None:
        self.rig, self.gyro_bias = rig, gyro_bias
        self.frames = list(frames)
        self.history = History(self.frames)  # these frames, and more on either side
        self.correction: Correction = {}
        self.origin_ns = self.frames[0].stamp_ns if self.frames else 0  # of the last restart
        self._preintegration: Preintegration | None = None

    def __len__(self) -> int:
        return len(self.frames)

    def age_s(self, index: int = 0) -> float:
        """The time from a frame to the newest."""
        return (self.frames[-1].stamp_ns - self.frames[index].stamp_ns) * 1e-9

    def rotation_sigma_rad(self, index: int, settings: Settings) -> float:
        """How far off the gyro's rotation since a frame may be."""
        return max(settings.gyro_bias_prior_sigma, 0.01) * self.age_s(index)

    def keep_newest(self, count: int) -> None:
        dropped = max(len(self) - count, 0)
        del self.frames[:dropped]
        if self._preintegration and len(self._preintegration.times_s) > dropped:
            self._preintegration.drop_oldest(dropped)
        else:
            self._preintegration = None

    def keep_seconds(self, duration_s: float) -> None:
        """Drop the oldest frames, as long as the rest still span `duration_s`."""
        dropped = 0
        while dropped + 2 < len(self) and self.age_s(dropped + 1) >= duration_s - SLACK_S:
            dropped += 1
        self.keep_newest(len(self) - dropped)

    def oldest_sharing(self, count: int) -> int:
        """The oldest frame that has `count` features in common with the newest."""
        # Ids grow with time, so a frame that holds this feature holds the older ones too.
        feature = self.frames[-1].ids[count - 1]
        return next(i for i, f in enumerate(self.frames) if len(f.ids) and f.ids[-1] >= feature)

    def record(self, frame: Frame, max_window_s: float) -> None:
        """Add a frame to the history, with the IMU's declared scale and misalignment applied."""
        if frame.imu and (matrices := self.rig.imu_matrices) is not None:
            gyro, accel = frame.imu.gyro @ matrices[0].T, frame.imu.accel @ matrices[1].T
            frame = frame._replace(imu=frame.imu._replace(gyro=gyro, accel=accel))
        self.history.add(frame, max(_HISTORY_S, max_window_s + 2.0))

    def due_frames(self) -> list[Frame]:
        """The history's frames that can now follow these."""
        newest = self.history.frames[-1]
        if newest.imu is None or not self.frames:
            return [newest]
        offset_s = scalar(self.correction, "time_offset")
        if offset_s < 0.0:  # the oldest images were taken before the IMU's data begins
            covered = self.history.covered(offset_s, self.frames[0].stamp_ns)
            if not covered or covered[0].stamp_ns > self.frames[-1].stamp_ns:
                self.replace_frames([])
                return covered[:1]
            self.keep_newest(sum(f.stamp_ns >= covered[0].stamp_ns for f in self.frames))
        return self.history.covered(offset_s, self.frames[-1].stamp_ns + 1)

    def restart(self, gyro_bias: Array) -> None:
        self.keep_newest(1)
        self.gyro_bias, self.origin_ns = gyro_bias, self.frames[0].stamp_ns if self.frames else 0

    def under(self, correction: Correction, duration_s: float) -> "Window":
        """The last seconds under another calibration, with what was shed under this one."""
        other = Window(self.rig, self.gyro_bias)
        other.history, other.correction, other.origin_ns = self.history, correction, self.origin_ns
        from_ns = max(self.origin_ns, self.history.frames[-1].stamp_ns - round(duration_s * 1e9))
        other.frames = self.history.covered(scalar(correction, "time_offset"), from_ns)
        return other

    def replace_frames(self, frames: list[Frame]) -> None:
        self.frames, self._preintegration = frames, None

    def keyframes(self, max_count: int | None = None) -> list[int]:
        """Indices of evenly spread frames, both ends included."""
        needed = min(max(round(self.age_s() / _MAX_STEP_S) + 1, _KEYFRAMES), _MAX_KEYFRAMES)
        last, steps = len(self) - 1, min(len(self), max_count or needed) - 1
        return [round(i * last / steps) for i in range(steps + 1)]

    def observe(self, indices: Sequence[int]) -> Observed:
        table = TrackTable([self.frames[i] for i in indices])
        steps = self.declared_steps(indices) if IMU_PARTS.isdisjoint(self.correction) else None
        return Observed(table, self.history, self.rig, self.correction, self.gyro_bias, steps)

    def steps(self, indices: Sequence[int]) -> Steps:
        """IMU integrals between these frames, taken at a bias near the estimate."""
        return self.observe(indices).steps

    def pair(self, first: int) -> tuple[Array, Array, Steps]:
        """The bearings that a frame shares with the newest, in each, and the step between them."""
        observed = self.observe([first, -1])
        if not (self.correction or self.rig.readout_s):
            return (*shared_bearings(*observed.table.frames), observed.steps)
        bearings, seen = observed.tracks
        return bearings[0][:, seen[0]], bearings[1][:, seen[0]], observed.steps

    def declared_steps(self, indices: Sequence[int]) -> Steps:
        sums = self._preintegration
        if (
            sums is None
            or np.abs(sums.gyro_bias - self.gyro_bias).max() > _MAX_BIAS_CHANGE_RAD_S
            or sums.times_s[0] > _MAX_ORIGIN_AGE_S
        ):
            sums = self._preintegration = Preintegration(self.gyro_bias)
        if missing := [f.imu for f in self.frames[len(sums.times_s) :] if f.imu]:
            sums.extend(missing)
        return sums.steps(indices)
