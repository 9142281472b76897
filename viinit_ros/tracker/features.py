"""Corners, followed from image to image by pyramidal KLT with a backward check."""

from typing import NamedTuple

import cv2
import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry.camera import Camera
from viinit_ros.tracker.corners import BORDER_PX, find_corners

_WINDOW = (16, 16)  # a multiple of OpenCV's vector width: 15 costs twice as much
_HIGH_PASS = (17, 17)
_MAX_ROUND_TRIP_PX = 0.5
_COARSEST_WIDTH_PX = 128
_LEVELS_SAVED_BY_PREDICTION = 2
_RETRY_BELOW, _REFILL_BELOW = 0.7, 0.85  # shares of the tracks that survive
_ALWAYS_REFILL_BELOW = 30


class Features(NamedTuple):
    ids: Array  # (N,) ascending
    pixels: Array  # (N, 2)
    bearings: Array  # (N, 3), camera frame


class _Pyramid:
    """Levels are made once, and only when needed.

    Each is high-passed, because KLT takes a change of exposure for motion.
    """

    def __init__(self, image: Array) -> None:
        self._plain = [image]
        self._filtered: dict[int, Array] = {}

    def plain(self, level: int) -> Array:
        while len(self._plain) <= level:
            self._plain.append(cv2.pyrDown(self._plain[-1]))
        return self._plain[level]

    def filtered(self, level: int) -> Array:
        if level not in self._filtered:
            image = self.plain(level)
            background = cv2.blur(image, _HIGH_PASS)
            self._filtered[level] = cv2.addWeighted(image, 1.0, background, -1.0, 128.0)
        return self._filtered[level]


class FeatureTracker:
    def __init__(self, camera: Camera, feature_count: int) -> None:
        self._camera, self._wanted = camera, feature_count
        halvings = np.log2(max(camera.width, camera.height) / _COARSEST_WIDTH_PX)
        self._levels = 1 + max(int(np.ceil(halvings)), 1)
        self._limits_px = np.array([camera.width, camera.height]) - 1 - BORDER_PX
        self._previous: _Pyramid | None = None
        self._features = Features(np.empty(0, np.int64), np.empty((0, 2)), np.empty((0, 3)))
        # Each track's last flow beyond the gyro's prediction: its parallax, and the gyro's bias.
        self._extra_flow_px: Array | None = None
        self._next_id = 0
        self._refill_below = feature_count

    def track(self, image: Array, R_previous_current: Array | None = None) -> Features:
        """The rotation, in the camera's axes, only shortens the search: it may be wrong."""
        pyramid = _Pyramid(image)
        if self._previous and len(self._features.ids):
            self._follow(self._previous, pyramid, R_previous_current)
        self._previous = pyramid
        if len(self._features.ids) < self._refill_below:
            self._add(find_corners(image, pyramid.plain(1), self._features.pixels, self._wanted))
        return self._features

    def _follow(self, previous: _Pyramid, current: _Pyramid, R: Array | None) -> None:
        ids, start, bearings = self._features
        turned = start if R is None else self._camera.project(bearings @ R)
        turned = np.where(np.abs(turned - start) < self._camera.width, turned, start)
        guess, levels = turned, self._levels
        if self._extra_flow_px is not None:
            guess = turned + self._extra_flow_px
            levels = max(levels - _LEVELS_SAVED_BY_PREDICTION, 2)
        end, found = self._match(previous, current, start, guess, levels)
        # Search wider, and at last without the gyro, whose calibration may be at fault.
        for guess in (turned, start):
            if np.count_nonzero(found) < _RETRY_BELOW * len(found):
                lost = ~found
                end[lost], found[lost] = self._match(
                    previous, current, start[lost], guess[lost], self._levels
                )
        kept = np.flatnonzero(found)
        bearings = self._camera.unproject(end[kept])
        usable = np.isfinite(bearings[:, 0])
        kept = kept[usable]
        self._features = Features(ids[kept], end[kept], bearings[usable])
        self._extra_flow_px = (end - turned)[kept] if len(kept) else None

    def _match(
        self, previous: _Pyramid, current: _Pyramid, start: Array, guess: Array, levels: int
    ) -> tuple[Array, Array]:
        end, found = _klt(previous, current, start, guess, levels)
        # The way back starts off the answer, so that it has to find it.
        back, returned = _klt(current, previous, end, start + np.clip(end - guess, -1.0, 1.0), 1)
        found &= returned & (((back - start) ** 2).sum(1) < _MAX_ROUND_TRIP_PX**2)
        return end, found & ((end >= BORDER_PX) & (end <= self._limits_px)).all(1)

    def _add(self, corners_px: Array) -> None:
        ids, pixels, bearings = self._features
        rays = self._camera.unproject(corners_px)
        usable = np.isfinite(rays[:, 0])
        count = int(usable.sum())
        self._features = Features(
            np.append(ids, self._next_id + np.arange(count)),
            np.vstack([pixels, corners_px[usable]]),
            np.vstack([bearings, rays[usable]]),
        )
        self._next_id += count
        if (flow_px := self._extra_flow_px) is not None:
            typical_px = np.sort(flow_px, 0)[len(flow_px) // 2]
            self._extra_flow_px = np.vstack([flow_px, np.tile(typical_px, (count, 1))])
        self._refill_below = max(int(_REFILL_BELOW * (len(ids) + count)), _ALWAYS_REFILL_BELOW)


def _klt(
    source: _Pyramid, target: _Pyramid, start: Array, guess: Array, levels: int
) -> tuple[Array, Array]:
    """One call a level, because OpenCV's Python binding cannot be given a ready pyramid."""
    start, end = start.astype(np.float32), guess.astype(np.float32)
    for level in reversed(range(levels)):
        factor = np.float32(2**level)
        found, status, _ = cv2.calcOpticalFlowPyrLK(
            source.filtered(level),
            target.filtered(level),
            start / factor,
            end / factor,
            winSize=_WINDOW,
            maxLevel=0,
            criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.1 if level else 0.01),
            flags=cv2.OPTFLOW_USE_INITIAL_FLOW | cv2.OPTFLOW_LK_GET_MIN_EIGENVALS,
            minEigThreshold=1e-5,
        )
        end = found.astype(np.float32) * factor
    return end.astype(float), status[:, 0] > 0
