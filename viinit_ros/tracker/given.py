"""Takes the user's own tracks in place of ours."""

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry.camera import Camera
from viinit_ros.model.status import Finding
from viinit_ros.tracker.features import Features
from viinit_ros.tracker.mask import is_unmasked

_CELLS = 8  # each way, over which new tracks are spread
_MAX_NORMALIZED = 4.0  # the tangent of 76 degrees
_MIN_JUDGED = 8  # points: a few may lie anywhere

NORMALIZED = (
    "seem to be in normalized coordinates, since most lie within a few units of zero: give the "
    "pixels as the camera saw them, with their distortion"
)


def are_normalized(pixels: Array) -> bool:
    sizes = np.abs(pixels).max(1, initial=0.0)
    sizes = sizes[sizes > 0]  # zeros and NaN mark lost tracks
    return len(sizes) >= _MIN_JUDGED and bool(np.median(sizes) < _MAX_NORMALIZED)


def pixel_fault(pixels: Array, camera: Camera) -> Finding | None:
    """Tracks that cannot be this camera's pixels would otherwise pass for a faulty rig."""
    if are_normalized(pixels):
        return Finding("tracks_not_pixels", f"The tracks {NORMALIZED}.", blocking=True)
    # Trackers mark a lost point by -1, and may follow one a little beyond the edge.
    size = np.array([camera.width, camera.height])
    is_outside = (np.abs(pixels - size / 2) > 0.55 * size).any(1)
    if np.count_nonzero(is_outside) < max(_MIN_JUDGED, len(pixels) / 4):
        return None
    return Finding(
        "tracks_not_pixels",
        f"Many tracks lie outside the calibration's {camera.width}x{camera.height} image. Give "
        "column and then row, from the top left corner, in images of that size.",
        blocking=True,
    )


class GivenTracks:
    """Renumbers tracks as the estimator needs them: ascending, and new after any interruption.

    Of more than `max_count`, it keeps those in use, and adds others where the image has fewest.
    """

    def __init__(self, camera: Camera, max_count: int = 10_000, mask: Array | None = None) -> None:
        self._camera, self._max_count, self._mask = camera, max_count, mask
        self._given_ids = self._ids = np.empty(0, np.int64)
        self._next_id = 0

    def track(self, given_ids: Array, pixels: Array, unused: int = 0) -> Features:
        """`unused` of the last features were of no use, and do not count towards the limit."""
        allowed = is_unmasked(self._mask, pixels)
        given_ids, pixels = given_ids[allowed], pixels[allowed]
        _, now, before = np.intersect1d(given_ids, self._given_ids, True, True)
        order = np.argsort(before)
        old, is_new = now[order], np.ones(len(given_ids), bool)
        is_new[old] = False
        room = max(self._max_count + min(unused, self._max_count) - len(old), 0)
        new = np.flatnonzero(is_new)
        new = new[np.argsort(given_ids[new])]  # so that the order of the rows decides nothing
        if len(new) > room:
            new = new[np.sort(self._sparsest_first(pixels[old], pixels[new])[:room])]
        chosen = np.append(old, new)
        ids = np.append(self._ids[before[order]], self._next_id + np.arange(len(new)))
        bearings = self._camera.unproject(pixels[chosen])
        usable = np.isfinite(bearings[:, 0])
        self._given_ids, self._ids = given_ids[chosen[usable]], ids[usable]
        self._next_id += len(new)
        return Features(self._ids, pixels[chosen[usable]], bearings[usable])

    def _sparsest_first(self, old_px: Array, new_px: Array) -> Array:
        """Indices of the new pixels, by how many others come before each in its cell."""
        shares = np.vstack([old_px, new_px]) / (self._camera.width, self._camera.height)
        cells = np.clip(shares * _CELLS, 0, _CELLS - 1).astype(int) @ (1, _CELLS)
        order = np.argsort(cells, kind="stable")
        ranks = np.empty_like(order)
        ranks[order] = np.arange(len(order)) - np.searchsorted(cells[order], cells[order])
        return np.argsort(ranks[len(old_px) :], kind="stable")
