"""What pairs of tracked images say by themselves, with no help from the IMU or the estimator."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry import rotations
from viinit_ros.geometry.camera import Camera
from viinit_ros.geometry.two_view import estimate_rotation
from viinit_ros.window.frames import MIN_FEATURES


class Seen(NamedTuple):
    stamp_ns: int
    ids: Array
    pixels: Array


class ViewPair(NamedTuple):
    start_ns: int
    end_ns: int
    rate_cam: Array  # rad/s, in the camera's axes
    pixels: Array  # (N, 2), in the later image
    residuals_px: Array  # (N,) distances from the epipolar plane


def view_pairs(
    views: Sequence[Seen], camera: Camera, span_s: float, max_count: int
) -> Iterator[ViewPair]:
    """Evenly spread pairs, each of images at least `span_s` apart."""
    for first in range(0, len(views), len(views) // max_count + 1):
        older = views[first]
        # A step back in time also ends the search: the tracks start anew there.
        later = (
            v for v in views[first + 1 :] if not 0 < v.stamp_ns - older.stamp_ns < span_s * 1e9
        )
        newer = next(later, older)
        _, before, after = np.intersect1d(older.ids, newer.ids, True, True)
        if newer.stamp_ns <= older.stamp_ns or len(after) < MIN_FEATURES:
            continue
        f0, f1 = camera.unproject(older.pixels[before]), camera.unproject(newer.pixels[after])
        if not np.isfinite(f0 + f1).all():
            continue
        pose = estimate_rotation(f0.T, f1.T)
        normals = np.cross(pose.direction, f0)
        sines = (normals * (f1 @ pose.R_0_1.T)).sum(1) / (np.linalg.norm(normals, axis=1) + 1e-12)
        yield ViewPair(
            older.stamp_ns,
            newer.stamp_ns,
            rotations.log(pose.R_0_1) / ((newer.stamp_ns - older.stamp_ns) * 1e-9),
            newer.pixels[after],
            camera.px_per_rad * np.abs(sines),
        )
