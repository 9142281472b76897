"""A few seconds of keyframes, with their tracks and the IMU's states at them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.calibrate.footage import Keyframe
from viinit_ros.calibrate.imu_record import ImuRecord

# A keyframe's unknowns. The turn is in the world's axes. The others wander about the calibration's
# values: both biases, the time offset, the image's own stamp, and the camera's rotation, which
# stands for whatever moves all of an image's tracks together, such as blur.
TURN, POSITION, VELOCITY = slice(0, 3), slice(3, 6), slice(6, 9)
WANDER, WANDER_SIZE, STATE_SIZE = slice(9, 20), 11, 20
BIASES, DELAYS, WOBBLE = slice(0, 6), slice(6, 8), slice(8, 11)  # within the wander
_ENOUGH_TRACKS = 25  # in a keyframe


class TrackNoise(NamedTuple):
    """Per axis, in pixels. The defaults are for the start, when nothing fits yet."""

    white: float = 2.0
    walk: float = 10.0  # after one second
    second: float = 10.0  # of a match in the second camera


class Sightings(NamedTuple):
    """N pixels of T tracks, ordered by track and then by keyframe."""

    tracks: Array  # (N,) from zero
    frames: Array  # (N,)
    pixels: Array  # (N, 2)
    second_pixels: Array | None

    @staticmethod
    def of(keyframes: Sequence[Keyframe]) -> "Sightings":
        ids = np.concatenate([k.ids for k in keyframes])
        frames = np.repeat(np.arange(len(keyframes)), [len(k.ids) for k in keyframes])
        pixels, second = np.vstack([k.pixels for k in keyframes]), None
        if any(k.second_pixels is not None for k in keyframes):
            second = np.vstack(
                [
                    np.nan * k.pixels if k.second_pixels is None else k.second_pixels
                    for k in keyframes
                ]
            )
        return Sightings(ids, frames, pixels, second).select(np.argsort(ids, kind="stable"))

    def thinned(self) -> "Sightings":
        """Just enough of the tracks to place the keyframes."""
        every = len(self.tracks) // (_ENOUGH_TRACKS * (self.frames.max(initial=0) + 1))
        return self.select(np.flatnonzero(self.tracks % max(every, 1) == 0))

    def select(self, which: Array) -> "Sightings":
        """Without the tracks that are then seen only once."""
        _, tracks, counts = np.unique(self.tracks[which], return_inverse=True, return_counts=True)
        is_kept = counts[tracks] > 1
        which = which[is_kept]
        return Sightings(
            ((counts > 1).cumsum() - 1)[tracks[is_kept]].astype(np.int32),
            self.frames[which].astype(np.int32),
            self.pixels[which],
            None if self.second_pixels is None else self.second_pixels[which],
        )


@dataclass(frozen=True, eq=False)
class Stretch:
    """Tracks are cut at its ends, which keeps the cost linear and loses little, as they drift."""

    imu: ImuRecord
    sightings: Sightings
    is_linked: bool  # its first keyframe is the last of the stretch before
    stamps_s: Array  # (K,), by the given time offset
    R_world_imu: Array  # (K, 3, 3)
    p_world: Array
    v_world: Array
    wander: Array  # (K, WANDER_SIZE)
    track_noise: TrackNoise = TrackNoise()  # it changes with the light and the speed

    def times_s(self, offset_s: float) -> Array:
        """When the images were taken, which is when the states hold."""
        # Whatever the delays are, the images stay in order.
        limit_s = 0.4 * np.diff(self.stamps_s).min()
        jitter_s = np.clip(self.wander[:, DELAYS.stop - 1], -limit_s, limit_s)
        return self.stamps_s + offset_s + self.wander[:, DELAYS.start] + jitter_s

    def restamped(self, mean_s: float) -> "Stretch":
        """With its delays, but for their mean, moved into the stamps."""
        wander = self.wander.copy()
        wander[:, DELAYS] = 0.0
        return replace(self, stamps_s=self.times_s(-mean_s), wander=wander)
