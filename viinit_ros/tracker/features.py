"""Corners, followed from image to image by coarse KLT, and then held to their first look."""

from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry.camera import Camera
from viinit_ros.tracker.corners import BORDER_PX, find_corners
from viinit_ros.tracker.mask import is_unmasked, shrunk
from viinit_ros.tracker.pyramid import Pyramid, follow_coarsely, reduction
from viinit_ros.tracker.templates import SIDE, Templates

_NEAR_LEVELS = 2  # enough for a track whose flow is predicted
_RETRY_BELOW, _LAST_TRY_BELOW, _REFILL_BELOW = 0.75, 0.4, 0.85  # shares of tracks that survive
_ALWAYS_REFILL_BELOW = 30
_MIN_CORRELATION = 0.75
_RENEW_BELOW, _MAX_STRETCH = 0.85, 0.5  # a look that has changed this much is taken anew
_RENEW_TOGETHER = 0.1  # share of the tracks: renewing a few costs as much as many
_UPRIGHT = np.eye(2, dtype=np.float32)
_MEMORY = 0.7  # per image, of how well each prediction has done


class Features(NamedTuple):
    ids: Array  # (N,) ascending
    pixels: Array  # (N, 2)
    bearings: Array  # (N, 3), camera frame


class FeatureTracker:
    """Each flow is predicted twice: from the gyro and the last parallax, and as the last flow.

    The search starts from whichever has done better, so a wrong rotation or time offset costs
    next to nothing.
    """

    def __init__(self, camera: Camera, feature_count: int, mask: Array | None = None) -> None:
        self._camera, self._wanted = camera, feature_count
        factor = reduction(camera.width, camera.height)
        self._border_px = BORDER_PX * factor
        self._limits_px = np.array([camera.width, camera.height]) - 1 - self._border_px
        self._mask = None if mask is None else shrunk(mask, SIDE // 2 * factor)
        self._corner_mask = None if self._mask is None else self._mask[:: 2 * factor, :: 2 * factor]
        self._previous: Pyramid | None = None
        self._features = Features(np.empty(0, np.int64), np.empty((0, 2)), np.empty((0, 3)))
        # (2, N, 2): each track's last flow beyond the gyro's prediction, and all of it.
        self._flows_px: Array | None = None
        self._misses_px = np.zeros(2)
        self._templates = Templates.cut(np.empty(0), np.empty((0, 2)))
        self._next_id = 0
        self._refill_below = feature_count

    def track(
        self, image: Array, R_previous_current: Array | None = None, unused: int = 0
    ) -> Features:
        """The rotation, in the camera's axes, only shortens the search: it may be wrong.

        `unused` of the last features were of no use, and do not count towards the wanted number.
        """
        pyramid = Pyramid(image)
        if self._previous and len(self._features.ids):
            self._follow(self._previous, pyramid, R_previous_current)
        self._previous = pyramid
        unused = min(unused, 2 * self._wanted)
        if len(self._features.ids) - unused < self._refill_below:
            self._refill(pyramid, unused)
        return self._features

    def _follow(self, previous: Pyramid, current: Pyramid, R: Array | None) -> None:
        ids, start, bearings = self._features
        turned = start if R is None else self._camera.project(bearings @ R)
        bases = np.array([np.where(abs(turned - start) < self._camera.width, turned, start), start])
        guesses = bases if self._flows_px is None else bases + self._flows_px
        best = int(self._misses_px[1] < self._misses_px[0])
        end, shapes, scores = self._search(previous, current, guesses[best], bases[1 - best])
        found = (scores >= _MIN_CORRELATION) & self._is_inside(end)
        if self._mask is not None:
            found &= is_unmasked(self._mask, end)
        kept = np.flatnonzero(found)
        bearings = self._camera.unproject(end[kept])
        usable = np.isfinite(bearings[:, 0])
        kept = kept[usable]
        self._features = Features(ids[kept], end[kept], bearings[usable])
        self._templates = Templates(self._templates.projections[kept], shapes[kept])
        self._flows_px = None
        if len(kept):
            self._flows_px = (end - bases)[:, kept]
            misses_px = np.sort(abs(end - guesses)[:, kept].sum(2))[:, len(kept) // 2]
            self._misses_px = _MEMORY * self._misses_px + misses_px
            self._renew_worn(current, scores[kept])

    def _search(
        self, previous: Pyramid, current: Pyramid, guess: Array, other_guess: Array
    ) -> tuple[Array, Array, Array]:
        """Near the guess. If that loses many, farther from it, and at last from the other."""
        start, templates = self._features.pixels, self._templates
        levels = current.depth if self._flows_px is None else _NEAR_LEVELS
        end, shapes, scores = find(previous, current, templates, start, guess, levels)

        def retry(lost: Array, guess: Array, share: float) -> None:
            if np.count_nonzero(lost) > (1.0 - share) * len(lost):
                end[lost], shapes[lost], scores[lost] = find(
                    previous,
                    current,
                    templates.select(lost),
                    start[lost],
                    guess[lost],
                    current.depth,
                )

        if levels < current.depth:  # a track that has left the image is not worth a search
            retry((scores < _MIN_CORRELATION) & self._is_inside(guess), guess, _RETRY_BELOW)
        retry(scores < _MIN_CORRELATION, other_guess, _LAST_TRY_BELOW)
        return end, shapes, scores

    def _renew_worn(self, pyramid: Pyramid, scores: Array) -> None:
        projections, shapes = self._templates
        stretch = abs(shapes - _UPRIGHT).reshape(-1, 4).max(1)
        worn = np.flatnonzero((scores < _RENEW_BELOW) | (stretch > _MAX_STRETCH))
        if len(worn) > _RENEW_TOGETHER * len(scores):
            points = pyramid.to_level(self._features.pixels[worn])
            projections[worn], shapes[worn] = Templates.cut(pyramid.plain(0), points)

    def _is_inside(self, pixels: Array) -> Array:
        inside = (pixels >= self._border_px) & (pixels <= self._limits_px)
        return inside[:, 0] & inside[:, 1]

    def _refill(self, pyramid: Pyramid, unused: int) -> None:
        ids, pixels, bearings = self._features
        corners = find_corners(pyramid, pixels, self._wanted, self._corner_mask)
        corners = corners[: max(self._wanted + unused - len(ids), 0)]
        rays = self._camera.unproject(corners)
        usable = np.isfinite(rays[:, 0])
        corners, count = corners[usable], int(usable.sum())
        self._features = Features(
            np.append(ids, self._next_id + np.arange(count)),
            np.vstack([pixels, corners]),
            np.vstack([bearings, rays[usable]]),
        )
        self._next_id += count
        fresh = Templates.cut(pyramid.plain(0), pyramid.to_level(corners))
        self._templates = Templates(*map(np.concatenate, zip(self._templates, fresh, strict=True)))
        if (flows_px := self._flows_px) is not None:
            self._flows_px = np.hstack([flows_px, flows_px[:, nearest(corners, pixels)]])
        in_use = len(ids) + count - unused
        self._refill_below = max(int(_REFILL_BELOW * in_use), _ALWAYS_REFILL_BELOW)


def find(
    source: Pyramid,
    target: Pyramid,
    templates: Templates,
    start_px: Array,
    guess_px: Array,
    levels: int,
) -> tuple[Array, Array, Array]:
    """As `Templates.align`, in the camera's pixels and from farther off."""
    start, guess = source.to_level(start_px), target.to_level(guess_px)
    near = follow_coarsely(source, target, start, guess, levels)
    points, shapes, correlations = templates.align(target.plain(0), near)
    return target.to_camera(points), shapes, correlations


def nearest(pixels: Array, others: Array) -> Array:
    """For each pixel, the index of the nearest of the others."""
    return ((others * others).sum(1) - 2.0 * pixels @ others.T).argmin(1)
