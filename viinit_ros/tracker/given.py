"""Takes the user's own tracks in place of ours."""

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry.camera import Camera
from viinit_ros.tracker.features import Features


class GivenTracks:
    """Renumbers tracks as the estimator needs them: ascending, and new after any interruption."""

    def __init__(self, camera: Camera) -> None:
        self._camera = camera
        self._given_ids = self._ids = np.empty(0, np.int64)
        self._next_id = 0

    def track(self, given_ids: Array, pixels: Array) -> Features:
        finite = np.isfinite(pixels).all(1)
        bearings = np.full((len(pixels), 3), np.nan)
        bearings[finite] = self._camera.unproject(pixels[finite])
        usable = np.isfinite(bearings[:, 0])
        given_ids, pixels, bearings = given_ids[usable], pixels[usable], bearings[usable]

        ids = np.full(len(given_ids), -1, np.int64)
        _, now, before = np.intersect1d(given_ids, self._given_ids, True, True)
        ids[now] = self._ids[before]
        new_count = len(ids) - len(now)
        ids[ids < 0] = self._next_id + np.arange(new_count)
        self._given_ids, self._ids, self._next_id = given_ids, ids, self._next_id + new_count
        order = np.argsort(ids)
        return Features(ids[order], pixels[order], bearings[order])
