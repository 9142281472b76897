"""Normal equations from sightings, with the points that they see eliminated."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.calibrate.track_errors import Grouping

MOTION_SIZE = 9  # the camera's turn, move and velocity at a keyframe
Weigh = Callable[[Array], Array]  # multiplies (N, C) values by their inverse covariance

_NEARNESS_SPREAD = 2.0  # in the scene's own mean
_TRACKS_AT_ONCE = 256


class Rows(NamedTuple):
    """One camera's N sightings, ordered by track."""

    tracks: Array
    frames: Array
    by_motion: Array  # (N, 2, 9)
    rest: Array  # (N, 2, 3 + optics + 1): by the point's ray and nearness, the optics; the residual

    @property
    def residuals(self) -> Array:
        return self.rest[:, :, -1]

    def weighted(self, weigh: Weigh) -> Array:
        return weigh(self.rest.reshape(len(self.rest), -1)).reshape(self.rest.shape)


class Points(NamedTuple):
    """Each lies along `ray + nearness * (origin - centre)` from a camera's centre."""

    rays: Array  # (T, 3) unit, in the world's axes
    nearness: Array  # (T,) 1/m, from where the point was first seen
    mean: float  # of the prior on the nearness
    first_frames: Array

    @property
    def information(self) -> float:
        return (_NEARNESS_SPREAD * self.mean) ** -2

    def tangents(self) -> Array:
        """(T, 3, 2), across each ray."""
        one = np.cross(self.rays, np.eye(3)[abs(self.rays).argmin(1)])
        one /= np.linalg.norm(one, axis=1, keepdims=True)
        return np.dstack([one, np.cross(self.rays, one)])

    def at(self, nearness: Array) -> "Points":
        """Noise puts half of the farthest points beyond infinity, but none far beyond."""
        return self._replace(nearness=np.clip(nearness, -0.5 * self.mean, 20.0 * self.mean))

    def own_equations(self, cameras: Sequence[Rows], weighted: Sequence[Array]) -> Array:
        """(T, 3, C): each point's rows of the normal equations, over the columns of `rest`."""
        normal = np.zeros((len(self.rays), 3, weighted[0].shape[2]))
        normal[:, :, :3] = np.diag([1e-6, 1e-6, self.information])
        normal[:, 2, -1] = self.information * (self.nearness - self.mean)
        for rows, right in zip(cameras, weighted, strict=True):
            grouping = Grouping(rows.tracks)
            products = rows.rest[:, :, :3].swapaxes(1, 2) @ right
            normal[rows.tracks[grouping.firsts]] += grouping.sums(products)
        return normal

    def refined(self, cameras: Sequence[Rows], weighs: Sequence[Weigh]) -> "Points":
        normal = self.own_equations(cameras, list(map(Rows.weighted, cameras, weighs)))
        step = -np.linalg.solve(normal[:, :, :3], normal[:, :, -1:])
        rays = self.rays + (self.tangents() @ step[:, :2])[:, :, 0]
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        return self._replace(rays=rays).at(self.nearness + step[:, 2, 0])


def eliminated(
    points: Points, cameras: Sequence[Rows], weighs: Sequence[Weigh], count: int
) -> Array:
    """`[J r]' [J r]` over `count` keyframes' motions, the optics and the residual."""
    weighted = list(map(Rows.weighted, cameras, weighs))
    normal = sum(
        _with_points_held(*terms, count) for terms in zip(cameras, weighs, weighted, strict=True)
    )
    own, motions = points.own_equations(cameras, weighted), MOTION_SIZE * count
    roots = np.linalg.inv(np.linalg.cholesky(own[:, :, :3]))

    # The prior must say nothing of where the rig is, nor of the scale. So it is on the nearness to
    # the camera that first saw each point, and has a scale of its own to fit, in a last column.
    weight, nearness = points.information, points.nearness
    normal = np.pad(normal, (0, 1))
    for first in range(0, len(own), _TRACKS_AT_ONCE):
        some = slice(first, first + _TRACKS_AT_ONCE)
        size, starts = len(own[some]), points.first_frames[some]
        prior, across = (
            np.zeros((size, count, MOTION_SIZE)),
            np.zeros((size, 3, count, MOTION_SIZE)),
        )
        prior[np.arange(size), starts, 3:6] = nearness[some, None] ** 2 * points.rays[some]
        across[:, 2], last = weight * prior, int(starts.max())
        for rows, right in zip(cameras, weighted, strict=True):
            at = slice(*np.searchsorted(rows.tracks, (first, first + size)))
            products = right[at, :, :3].swapaxes(1, 2) @ rows.by_motion[at]
            across[rows.tracks[at] - first, :, rows.frames[at]] += products
            last = rows.frames[at].max(initial=last)
        # Tracks are in the order of their birth, so each batch spans only some keyframes.
        span = slice(starts.min(), last + 1)
        others = np.zeros((size, len(normal) - motions))
        others[:, -2], others[:, -1] = nearness[some] - points.mean, -nearness[some]
        prior = np.hstack([prior[:, span].reshape(size, -1), others])
        by_scale = weight * others[:, None, -1:] * np.eye(3)[:, 2:]
        across = np.dstack([across[:, :, span].reshape(size, 3, -1), own[some, :, 3:], by_scale])
        taken = (roots[some] @ across).reshape(3 * size, -1)
        places = np.r_[MOTION_SIZE * span.start : MOTION_SIZE * span.stop, motions : len(normal)]
        normal[np.ix_(places, places)] += weight * (prior.T @ prior) - taken.T @ taken
    by_scale = normal[-1, :-1]
    return normal[:-1, :-1] - np.outer(by_scale, by_scale) / (normal[-1, -1] + 1e-2)


def _with_points_held(rows: Rows, weigh: Weigh, weighted: Array, count: int) -> Array:
    motions, others = MOTION_SIZE * count, rows.rest.shape[2] - 3
    normal = np.zeros((motions + others, motions + others))
    normal[motions:, motions:] = (
        rows.rest.reshape(-1, others + 3).T @ weighted.reshape(-1, others + 3)
    )[3:, 3:]
    weights = weigh(np.eye(count)[rows.frames])  # of each sighting with its track's others
    # Where a track is not seen its weight is zero, so any sighting will do.
    sightings = np.zeros((rows.tracks[-1] + 1, count), int)
    sightings[rows.tracks, rows.frames] = np.arange(len(rows.tracks))
    by_motion = np.ascontiguousarray(rows.by_motion.swapaxes(0, 1))
    for frame in np.unique(rows.frames):
        here, start = np.flatnonzero(rows.frames == frame), MOTION_SIZE * frame
        left = by_motion[:, here].reshape(-1, MOTION_SIZE).T
        later = by_motion.take(sightings[rows.tracks[here], frame:], 1)
        later *= weights[here, frame:, None]
        own = normal[start : start + MOTION_SIZE]
        own[:, start:motions] = left @ later.reshape(2 * len(here), -1)
        own[:, motions:] = left @ weighted[here, :, 3:].swapaxes(0, 1).reshape(-1, others)
    return np.triu(normal) + np.triu(normal, 1).T
