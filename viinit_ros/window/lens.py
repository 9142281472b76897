"""Errors of the intrinsics, as one warp of the pixels that serves every camera model.

A pixel `x` is read as `c + (x - c - centre) (1 + radial . (r^2, r^4)) / exp(focal)` by the declared
model, with `c` its principal point and `r` the distance from there, which is one at the corners.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.geometry.camera import Camera


class _Profile(NamedTuple):
    """A camera, along a line from its principal point."""

    radii_px: Array
    angles_rad: Array
    slopes: Array  # rad/px
    span_growth: Array  # of the angle that a pixel spans against the radius, in logarithms


class Warp(NamedTuple):
    camera: Camera
    focal: float  # the logarithm of the true focal length over the declared one
    centre_rad: Array  # (2,): the principal point's shift, over the focal length
    radial: Array  # (2,)

    def _terms(self, pixels: Array) -> tuple[Array, Array, Array]:
        """Offsets from the true principal point, their squared radii, and their gain."""
        camera = self.camera
        offsets = pixels - (camera.cx, camera.cy) - self.centre_rad * camera.px_per_rad
        squared = (offsets * offsets).sum(1, keepdims=True) / self._corner_squared
        gain = 1.0 + squared * (self.radial[0] + squared * self.radial[1])
        return offsets, squared, gain * np.exp(-self.focal)

    @property
    def _corner_squared(self) -> float:
        return (self.camera.width**2 + self.camera.height**2) / 4.0

    def _warped(self, pixels: Array) -> Array:
        offsets, _, gain = self._terms(pixels)
        return offsets * gain + (self.camera.cx, self.camera.cy)

    def unproject(self, pixels: Array) -> Array:
        """(N, 2) pixels to (N, 3) bearings; NaN where the declared model does not reach."""
        return self.camera.unproject(self._warped(pixels))

    def derivatives(self, pixels: Array) -> Array:
        """(5, N, 3): the bearings' by focal, centre and radial."""
        offsets, squared, gain = self._terms(pixels)
        shrink, px_per_rad = np.exp(-self.focal), self.camera.px_per_rad
        slope = 2.0 * shrink * (self.radial[0] + 2.0 * self.radial[1] * squared)
        by_centre = offsets * (slope / self._corner_squared) * offsets.T[:, :, None]
        by_centre += gain * np.eye(2)[:, None]
        radial = offsets * (squared * shrink)
        moves = np.array([-offsets * gain, *(-px_per_rad * by_centre), radial, radial * squared])
        # The declared model, as far as it is symmetric about its principal point.
        camera, warped = self.camera, offsets * gain
        radii_px = np.sqrt((warped * warped).sum(1)) + 1e-9
        profile = _profile(camera)
        angles, slopes = (np.interp(radii_px, profile.radii_px, v) for v in profile[1:3])
        out, sines = warped / radii_px[:, None], np.sin(angles)
        outwards, around = (moves * out).sum(2), sines / radii_px
        by_lens = np.empty((5, len(pixels), 3))
        by_lens[:, :, :2] = moves * around[:, None]
        by_lens[:, :, :2] += (outwards * (slopes * np.cos(angles) - around))[:, :, None] * out
        by_lens[:, :, 2] = -outwards * (slopes * sines)
        return by_lens

    def magnifications(self, pixels: Array) -> Array:
        """(5, N): likewise, of the logarithm of the angle that a pixel spans."""
        offsets, squared, gain = self._terms(pixels)
        (k1, k2), q = self.radial, squared[:, 0]
        # The warp stretches by these along a circle and along its radius, and the model goes on.
        around, outwards = 1.0 + q * (k1 + q * k2), 1.0 + q * (3.0 * k1 + 5.0 * q * k2)
        radii_px = np.sqrt(q * self._corner_squared) * gain[:, 0]
        profile = _profile(self.camera)
        model = np.interp(radii_px, profile.radii_px, profile.span_growth)
        by_radial = 0.5 * (1.0 / around + np.array([[3.0], [5.0]]) / outwards) + model / around
        by_squared = (0.5 + model) * (k1 + 2.0 * k2 * q) / around + 0.5 * (
            3.0 * k1 + 10.0 * k2 * q
        ) / outwards
        by_squared += 0.5 * model / (q + 1e-9)
        by_centre = -2.0 * self.camera.px_per_rad / self._corner_squared * offsets.T * by_squared
        return np.vstack([-1.0 - model, by_centre, by_radial * [q, q * q]])

    def fitted_camera(self) -> Camera:
        """The declared model with the numbers that give the warped bearings."""
        camera, zoom = self.camera, float(np.exp(self.focal))
        cx, cy = np.array([camera.cx, camera.cy]) + self.centre_rad * camera.px_per_rad
        start = replace(
            camera,
            fx=camera.fx * zoom,
            fy=camera.fy * zoom,
            cx=float(np.clip(cx, 1.0, camera.width - 1.0)),
            cy=float(np.clip(cy, 1.0, camera.height - 1.0)),
        )
        if not self.radial.any():
            return start
        grid = np.stack(np.meshgrid(*[np.linspace(0.05, 0.95, 9)] * 2), -1).reshape(-1, 2)
        pixels = grid * (camera.width, camera.height)
        rays = self.unproject(pixels)
        usable = np.isfinite(rays[:, 0])
        return _with_fitted_radial(start, rays[usable], pixels[usable])


@lru_cache(maxsize=8)
def _profile(camera: Camera) -> _Profile:
    radii_px = np.linspace(0.0, np.hypot(camera.width, camera.height), 400)[1:]
    rays = camera.unproject(np.column_stack([camera.cx + radii_px, 0.0 * radii_px + camera.cy]))
    rays = rays[np.isfinite(rays[:, 2])]
    angles, radii_px = np.arctan2(np.hypot(*rays.T[:2]), rays[:, 2]), radii_px[: len(rays)]
    slopes = np.abs(np.gradient(angles, radii_px, edge_order=2))
    areas = slopes * np.sin(angles) / radii_px
    growth = 0.5 * radii_px * np.gradient(np.log(areas), radii_px, edge_order=2)
    at_centre = (0.0, 0.0, slopes[0], 0.0)
    return _Profile(*map(np.append, at_centre, (radii_px, angles, slopes, growth)))


def _with_fitted_radial(camera: Camera, rays: Array, pixels: Array) -> Camera:
    """Gauss-Newton over the focal length and the model's first two coefficients."""
    coefficients = np.array(camera.distortion or (0.0,) * 4)
    count = min(len(coefficients), 2)

    def changed(x: Array) -> Camera:
        distortion = (*(coefficients[:count] + x[1:]), *coefficients[count:])
        zoom = 1.0 + float(x[0])
        return replace(camera, fx=camera.fx * zoom, fy=camera.fy * zoom, distortion=distortion)

    def residuals(x: Array) -> Array:
        return np.nan_to_num(changed(x).project(rays) - pixels).ravel()

    x, best = np.zeros(1 + count), camera
    try:
        for _ in range(3):
            now = residuals(x)
            jacobian = np.array([residuals(x + d) - now for d in 1e-4 * np.eye(len(x))]).T / 1e-4
            x = x - np.linalg.lstsq(jacobian, now, rcond=1e-6)[0]
            best = changed(x)
    except InputError:  # the model cannot bend any further
        pass
    return best
