"""Finds the first camera's features in the second, for any pair of camera models.

Each feature has its own grid of rays: along its epipolar plane, and across it. Both images are
sampled on that grid through their camera models, so they look alike whatever the lenses and the
mounting, and a shift between them is a disparity and an epipolar error, both as angles.
"""

from typing import NamedTuple

import cv2
import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry.camera import Camera
from viinit_ros.model.calibration import Calibration
from viinit_ros.tracker.pyramid import Pyramid, reduction
from viinit_ros.tracker.templates import Templates, grid, sample

_NEAREST_M, _MAX_DISPARITY_RAD = 0.35, 0.3
_MIN_EPIPOLE_SINE = 0.1  # a ray nearer to the baseline has no usable disparity
_TEMPLATE = 9  # samples each way, in the search at half size
_BEHIND, _NODE_SPACING = 12, 16  # samples before infinity, and between exact projections
_MIN_SEARCH_SCORE, _MAX_AMBIGUITY = 0.6, 0.7
_ITERATIONS, _MAX_SHIFT, _MIN_CORRELATION = 5, 3.5, 0.85  # in the refinement at full size
_MAX_FEATURES = 200
# A good calibration leaves a third of a pixel.
_MAX_ERROR_PX, _MAX_MEDIAN_ERROR_PX, _MAX_BEYOND_PX = 1.5, 1.0, 2.0
_MIN_MATCHED_SHARE, _MIN_ALLOWED_SHARE = 0.25, 0.7  # of those tried, and of those that look alike


class Rays(NamedTuple):
    """(N, 3) unit vectors, and the directions along and across their epipolar planes."""

    centre: Array
    along: Array  # in which the second camera's ray turns as the point comes nearer
    across: Array

    def select(self, which: Array) -> "Rays":
        return Rays(self.centre[which], self.along[which], self.across[which])

    def turned(self, angles_rad: Array) -> "Rays":
        cosine, sine = np.cos(angles_rad)[:, None], np.sin(angles_rad)[:, None]
        centre, along, across = self
        return Rays(cosine * centre + sine * along, cosine * along - sine * centre, across)


class Candidates(NamedTuple):
    """Features that look alike in both images, whether or not the geometry allows it."""

    indices: Array  # (M,) ascending
    second_rays: Array  # (M, 3) unit, in the first camera's axes
    disparity_px: Array  # at the tracker's resolution; negative beyond infinity
    error_px: Array  # across the epipolar plane
    tried: int  # how many features the second camera could have seen

    @property
    def allowed(self) -> Array:
        """Noise puts half of the far points beyond infinity: dropping those would bias the rest."""
        return (np.abs(self.error_px) < _MAX_ERROR_PX) & (self.disparity_px > -_MAX_BEYOND_PX)

    @property
    def fit(self) -> bool:
        """Whether the pair as a whole agrees with the calibration."""
        count = np.count_nonzero(self.allowed)
        return bool(
            count >= max(_MIN_MATCHED_SHARE * self.tried, _MIN_ALLOWED_SHARE * len(self.indices), 1)
            and np.median(np.abs(self.error_px)) < _MAX_MEDIAN_ERROR_PX
        )


class StereoMatcher:
    def __init__(self, calibration: Calibration, p_imu_second: Array | None = None) -> None:
        """`p_imu_second` tries another place for the second camera."""
        assert calibration.second is not None
        first, second = calibration, calibration.second
        self._first, self._second = first.camera, second.camera
        self.R_first_second = first.R_imu_cam.T @ second.R_imu_cam
        p_imu_second = second.p_imu_cam if p_imu_second is None else p_imu_second
        baseline_m = first.R_imu_cam.T @ (p_imu_second - first.p_imu_cam)
        length_m = float(np.linalg.norm(baseline_m))
        self._direction = baseline_m / (length_m + 1e-300)
        self.px_per_rad = min(
            camera.px_per_rad / reduction(camera.width, camera.height)
            for camera in (self._first, self._second)
        )
        reach = 0.5 * self.px_per_rad * min(length_m / _NEAREST_M, _MAX_DISPARITY_RAD)
        spans = int(np.ceil((_BEHIND + reach + _TEMPLATE) / _NODE_SPACING))
        nodes = np.arange(spans + 1) * _NODE_SPACING
        self._node_angles_rad = (nodes - _BEHIND) * 2.0 / self.px_per_rad
        distances = np.abs(np.arange(nodes[-1]) - nodes[:, None]) / _NODE_SPACING
        self._interpolation = np.maximum(1.0 - distances, 0.0).astype(np.float32)

    def epipolar_rays(self, bearings: Array) -> Rays:
        """NaN for a ray on the baseline."""
        along = bearings * (bearings @ self._direction)[:, None] - self._direction
        sine = np.sqrt((along * along).sum(1, keepdims=True))
        along = along / np.where(sine > _MIN_EPIPOLE_SINE, sine, np.nan)
        return Rays(bearings, along, np.cross(bearings, along))

    def second_pixels(self, rays: Array) -> Array:
        return self._second.project(rays @ self.R_first_second)

    def match(self, first: Pyramid, second: Pyramid, bearings: Array) -> Candidates:
        rays = self.epipolar_rays(bearings)
        pixels, size = self.second_pixels(bearings), (self._second.width, self._second.height)
        indices = np.flatnonzero(np.isfinite(rays.along[:, 0] + pixels[:, 0]))[:_MAX_FEATURES]
        tried = int(((pixels[indices] > 0) & (pixels[indices] < size)).all(1).sum())
        angles_rad = np.empty(0)
        if len(indices):
            angles_rad, found = self._search(first, second, rays.select(indices))
            indices, angles_rad = indices[found], angles_rad[found]
        if not len(indices):
            return Candidates(indices, np.empty((0, 3)), np.empty(0), np.empty(0), tried)
        rays = rays.select(indices)
        shifts, found = self._refine(first, second, rays, rays.turned(angles_rad))
        angles_rad = angles_rad + shifts[:, 0] / self.px_per_rad
        seen = rays.turned(angles_rad).centre + rays.across * shifts[:, 1:] / self.px_per_rad
        seen /= np.linalg.norm(seen, axis=1, keepdims=True)
        disparity_px = angles_rad * self.px_per_rad
        return Candidates(indices[found], seen[found], disparity_px[found], shifts[found, 1], tried)

    def _search(self, first: Pyramid, second: Pyramid, rays: Rays) -> tuple[Array, Array]:
        """The best correlation along each whole epipolar curve, and whether it is clearly best."""
        count, step_rad = len(rays.centre), 2.0 / self.px_per_rad
        warps = _warps(first, 1, self._first, rays, step_rad)
        templates = sample(first.plain(1), warps, grid(_TEMPLATE)).astype(np.float32)
        templates -= templates.mean(1, keepdims=True)
        templates /= np.linalg.norm(templates, axis=1, keepdims=True) + 1e-6
        strips = self._strips(second, rays, step_rad).astype(np.float32) - 128.0
        products = templates.reshape(count, _TEMPLATE, -1).transpose(0, 2, 1) @ strips
        places = strips.shape[2] - _TEMPLATE + 1
        sums, squares = strips.sum(1), np.einsum("nrk,nrk->nk", strips, strips)
        score, total, energy = (
            sum(terms[:, i % terms.shape[1], i : i + places] for i in range(_TEMPLATE))
            for terms in (products, sums[:, None], squares[:, None])
        )
        scores = score / np.sqrt(np.maximum(energy - total * total / _TEMPLATE**2, 1.0))
        best = scores[:, 1:-1].argmax(1) + 1
        before, peak, after = scores[np.arange(count), best + np.array([[-1], [0], [1]])]
        offset = 0.5 * (after - before) / np.maximum(2.0 * peak - before - after, 1e-6)
        rival = np.where(np.abs(np.arange(places) - best[:, None]) > 2, scores, -1.0).max(1)
        is_clear = (peak > _MIN_SEARCH_SCORE) & (1.0 - peak < _MAX_AMBIGUITY * (1.0 - rival))
        angles_rad = (best + offset + _TEMPLATE // 2 - _BEHIND) * step_rad
        return angles_rad, is_clear & (np.abs(offset) <= 0.5)

    def _strips(self, second: Pyramid, rays: Rays, step_rad: float) -> Array:
        """(N, rows, K) samples around each epipolar curve."""
        angles_rad = self._node_angles_rad[:, None]
        curve = np.cos(angles_rad) * rays.centre[:, None] + np.sin(angles_rad) * rays.along[:, None]
        both = np.array([curve, curve + step_rad * rays.across[:, None]]).reshape(-1, 3)
        nodes = np.nan_to_num(second.to_level(self.second_pixels(both), 1), nan=-1e4)
        line, beside = nodes.T.astype(np.float32).reshape(2, 2, len(curve), 1, -1).swapaxes(0, 1)
        rows = np.arange(_TEMPLATE, dtype=np.float32)[:, None] - _TEMPLATE // 2
        x, y = (line + rows * (beside - line)).reshape(2, -1, len(angles_rad)) @ self._interpolation
        return cv2.remap(second.plain(1), x, y, cv2.INTER_LINEAR).reshape(len(curve), _TEMPLATE, -1)

    def _refine(
        self, first: Pyramid, second: Pyramid, rays: Rays, guess: Rays
    ) -> tuple[Array, Array]:
        """Each match's shift along and across its epipolar curve, and whether it holds."""
        step_rad = 1.0 / self.px_per_rad
        warps = _warps(first, 0, self._first, rays, step_rad)
        templates = Templates.cut(first.plain(0), warps[:, :, 0], warps[:, :, 1:])
        guess = Rays(*(vectors @ self.R_first_second for vectors in guess))
        warps = _warps(second, 0, self._second, guess, step_rad)
        start, shapes = warps[:, :, 0], warps[:, :, 1:]
        ends, _, correlations = templates._replace(shapes=shapes).align(
            second.plain(0), start, _ITERATIONS
        )
        shifts = (np.linalg.inv(shapes + 1e-9 * np.eye(2)) @ (ends - start)[:, :, None])[:, :, 0]
        return shifts, (np.abs(shifts).max(1) < _MAX_SHIFT) & (correlations > _MIN_CORRELATION)


def _warps(image: Pyramid, level: int, camera: Camera, rays: Rays, step_rad: float) -> Array:
    """(N, 2, 3) that take each grid of rays to the image. Over so few pixels any lens is affine."""
    centre, along, across = rays
    three = np.vstack([centre, centre + step_rad * along, centre + step_rad * across])
    points = np.nan_to_num(image.to_level(camera.project(three), level), nan=-1e4).reshape(3, -1, 2)
    points[1:] -= points[0]
    return points.transpose(1, 2, 0)
