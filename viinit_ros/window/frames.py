"""Tracked images, by the calibration as it was declared."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.imu.buffer import ImuSegment

MIN_FEATURES = 20  # that two frames must share
MIN_IMAGES = 4  # fewer leave nothing to check a solution against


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


class TrackTable:
    """The features that two or more of some frames hold."""

    def __init__(self, frames: list[Frame]) -> None:
        self.frames = frames

    @cached_property
    def _places(self) -> tuple[Array, Array, Array, Array]:
        """The ids; and which observations count, with their rows and columns."""
        ids, columns, counts = np.unique(
            np.concatenate([f.ids for f in self.frames]), return_inverse=True, return_counts=True
        )
        rows = np.repeat(np.arange(len(self.frames)), [len(f.ids) for f in self.frames])
        matched = counts > 1
        used = np.flatnonzero(matched[columns])
        return ids[matched], used, rows[used], (matched.cumsum() - 1)[columns[used]]

    @property
    def ids(self) -> Array:
        return self._places[0]

    @cached_property
    def tracks(self) -> Tracks:
        ids, used, rows, columns = self._places
        bearings = np.full((len(self.frames), 3, len(ids)), np.sqrt(1.0 / 3.0))
        bearings[rows, :, columns] = np.concatenate([f.bearings for f in self.frames], 1).T[used]
        seen = np.zeros((len(self.frames), len(ids)), bool)
        seen[rows, columns] = True
        return Tracks(bearings, seen)

    @cached_property
    def pixels(self) -> Array:
        """(M, N, 2), an arbitrary pixel where not seen."""
        ids, used, rows, columns = self._places
        seen = np.concatenate([f.pixels for f in self.frames])[used]
        pixels = np.tile(seen[:1].sum(0), (len(self.frames), len(ids), 1))
        pixels[rows, columns] = seen
        return pixels
