"""The sliding window of tracked images, with the IMU data between them."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.imu.buffer import ImuSegment
from viinit_ros.imu.preintegration import Preintegration, Steps
from viinit_ros.model.settings import Settings

MIN_FEATURES = 20  # that two frames must share
MAX_KEYFRAMES = 11  # more would cost time and, since tracks drift, add little
SLACK_S = 0.001  # a span this close to a limit has reached it
# Beyond this change of gyro bias, or this age of the sums' origin, precision suffers.
_MAX_BIAS_CHANGE_RAD_S = 0.05
_MAX_ORIGIN_AGE_S = 20.0


class StereoMatches(NamedTuple):
    """M of a frame's features, found in the second camera. Rays are in the first camera's axes."""

    ids: Array  # (M,) ascending
    first_rays: Array  # (M, 3) unit
    second_rays: Array  # (M, 3) unit, from the second camera's centre


class Frame(NamedTuple):
    stamp_ns: int
    ids: Array  # (N,) ascending; a lost id never returns
    bearings: Array  # (3, N) unit rays from the camera's centre, in the IMU's axes
    imu: ImuSegment | None  # since the previous frame
    pixels: Array  # (N, 2), as seen
    stereo: StereoMatches | None = None


class Tracks(NamedTuple):
    """N features in M images."""

    bearings: Array  # (M, 3, N), an arbitrary unit vector where not seen
    seen: Array  # (M, N) booleans, one unbroken run per feature


def shared_bearings(older: Frame, newer: Frame) -> tuple[Array, Array]:
    """The bearings, in each frame, of the features that both hold."""
    # Ids grow with time, so the shared ones are the newer frame's first.
    count = np.searchsorted(newer.ids, older.ids[-1], "right") if len(older.ids) else 0
    in_older = np.searchsorted(older.ids, newer.ids[:count])
    return older.bearings.take(in_older, 1), newer.bearings[:, :count]


def stamp_jitter_s(stamps_ns: Sequence[int]) -> float:
    """How far three or more images' stamps stray from a steady rate. Lost images do not count."""
    intervals = sorted(b - a for a, b in pairwise(stamps_ns))
    period = intervals[len(intervals) // 4]
    near = [i for i in intervals if i < 1.5 * period]
    mean = sum(near) / len(near)
    return (sum((i - mean) ** 2 for i in near) / (2 * len(near))) ** 0.5 * 1e-9


class Window:
    def __init__(self, gyro_bias: Array, frames: Iterable[Frame] = ()) -> None:
        self.frames = list(frames)
        self.gyro_bias = gyro_bias  # the best estimate so far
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

    def stamp_jitter_s(self) -> float:
        return stamp_jitter_s([frame.stamp_ns for frame in self.frames])

    def keyframes(self, max_count: int) -> list[int]:
        """Indices of evenly spread frames, both ends included."""
        last, steps = len(self) - 1, min(len(self), max_count) - 1
        return [round(i * last / steps) for i in range(steps + 1)]

    def tracks(self, indices: Sequence[int]) -> Tracks:
        frames = [self.frames[i] for i in indices]
        ids, columns = np.unique(np.concatenate([f.ids for f in frames]), return_inverse=True)
        rows = np.repeat(np.arange(len(frames)), [len(f.ids) for f in frames])
        bearings = np.full((3, len(frames), len(ids)), np.sqrt(1.0 / 3.0))
        bearings[:, rows, columns] = np.concatenate([f.bearings for f in frames], axis=1)
        seen = np.zeros((len(frames), len(ids)), bool)
        seen[rows, columns] = True
        matched = np.flatnonzero(seen.sum(0) > 1)
        return Tracks(bearings.transpose(1, 0, 2).take(matched, 2), seen.take(matched, 1))

    def steps(self, indices: Sequence[int]) -> Steps:
        """IMU integrals between these frames, taken at a bias near the estimate."""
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
