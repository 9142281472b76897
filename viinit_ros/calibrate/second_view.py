"""Finds the first camera's features in the second, without trusting their epipolar lines.

The second image is redrawn as the first camera would see it at infinity. What is left, the
disparity and the calibration's error, is a shift that the tracker can follow.
"""

from collections.abc import Iterable

import cv2
import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.samples import SecondImageSample
from viinit_ros.tracker.features import find, nearest
from viinit_ros.tracker.frame_maker import TrackView
from viinit_ros.tracker.mask import is_unmasked
from viinit_ros.tracker.pyramid import Pyramid
from viinit_ros.tracker.templates import SIDE, Templates

_MAX_SKEW_NS = 1_000_000  # a pair is taken at one instant
_MIN_CORRELATION = 0.9


class SecondView:
    def __init__(self, given: Calibration) -> None:
        assert given.second is not None
        self._first, self._second = given.camera, given.second
        self._R_first_second = given.R_imu_cam.T @ given.second.R_imu_cam
        shape = (given.camera.height, given.camera.width)
        rows = (
            np.column_stack([np.arange(shape[1]), np.full(shape[1], row)])
            for row in range(shape[0])
        )
        seen = np.array([self._in_second(row) for row in rows], np.float32)
        self._map = np.nan_to_num(seen, nan=-1.0)

    def _in_second(self, pixels: Array) -> Array:
        return self._second.camera.project(self._first.unproject(pixels) @ self._R_first_second)

    def match(self, view: TrackView, seconds: Iterable[SecondImageSample]) -> Array | None:
        """(N, 2) pixels, NaN where there is no match. None without a usable second image."""
        partner = next((s for s in seconds if abs(s.stamp_ns - view.stamp_ns) < _MAX_SKEW_NS), None)
        if partner is None or view.image is None or not len(view.ids):
            return None
        try:
            image = partner.load()
        except InputError:
            return None
        size = np.array([self._second.camera.width, self._second.camera.height])
        if image.shape != tuple(size[::-1]):
            return None
        first = Pyramid(view.image)
        second = Pyramid(cv2.remap(image, self._map[..., 0], self._map[..., 1], cv2.INTER_LINEAR))
        start = view.pixels
        templates = Templates.cut(first.plain(0), first.to_level(start))
        end, _, scores = find(first, second, templates, start, start, first.depth)
        # A near point's disparity is beyond the search, but like its neighbour's.
        if (found := scores > _MIN_CORRELATION).any():
            guess = start + (end - start)[found][nearest(start, start[found])]
            end = np.where(found[:, None], end, find(first, second, templates, start, guess, 2)[0])
        points, _, scores = templates.align(second.plain(0), second.to_level(end), 5)
        pixels = self._in_second(second.to_camera(points))
        is_inside = ((pixels > SIDE) & (pixels < size - SIDE)).all(1)
        is_good = is_inside & (scores > _MIN_CORRELATION)
        is_good[is_good] = is_unmasked(self._second.mask, pixels[is_good])
        return np.where(is_good[:, None], pixels, np.nan).astype(np.float32)
