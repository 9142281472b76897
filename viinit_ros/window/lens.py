"""Errors of the intrinsics, as one warp of the pixels that serves every camera model.

A pixel `x` is read as `c + (x - c - centre) gain(q) / exp(focal)` by the declared model, with `c`
its principal point and `q` the squared distance from there, which is one at the corners. The gain
is `1 + radial . (q, 2.5 q^2 - 2 q) + shape . (P3(q), P4(q))`.

No real lens follows two radial terms into its corners. Without the shape, that misfit would pass
for a longer focal length. P3 and P4 are what a calibration leaves: polynomials that are orthogonal
to the other terms over the part of the image that a target board covers.
"""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import jacobi

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.geometry.camera import Camera

_BOARD_Q = 0.8  # a target board is rarely seen farther out
_ORDERS = np.arange(5)


def _left_over(order: int) -> Array:
    on_board = Polynomial(jacobi(order, 0.0, 1.0).coeffs[::-1], domain=(0.0, _BOARD_Q))
    return np.pad(on_board.convert().coef, (0, 4 - order))


# The gain's four terms, as coefficients of the powers of q.
_TERMS = np.array([(0, 1, 0, 0, 0), (0, -2, 2.5, 0, 0), _left_over(3), _left_over(4)])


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
    shape: Array  # (2,)

    def _terms(self, pixels: Array) -> tuple[Array, Array, Array]:
        """Offsets from the true principal point, (N, 5) powers of q, and the gain's polynomial."""
        camera = self.camera
        offsets = pixels - (camera.cx, camera.cy) - self.centre_rad * camera.px_per_rad
        powers = np.vander((offsets * offsets).sum(1) / self._corner_squared, 5, True)
        return offsets, powers, (_ORDERS == 0) + np.append(self.radial, self.shape) @ _TERMS

    @property
    def _corner_squared(self) -> float:
        return (self.camera.width**2 + self.camera.height**2) / 4.0

    def unproject(self, pixels: Array) -> Array:
        """(N, 2) pixels to (N, 3) bearings; NaN where the declared model does not reach."""
        offsets, powers, gain = self._terms(pixels)
        warped = offsets * (powers @ gain * np.exp(-self.focal))[:, None]
        return self.camera.unproject(warped + (self.camera.cx, self.camera.cy))

    def derivatives(self, pixels: Array) -> tuple[Array, Array]:
        """By focal, centre, radial and shape: the bearings', (7, 3, N), and those of the logarithm
        of the angle that a pixel spans, (7, N)."""
        offsets, powers, polynomial = self._terms(pixels)
        px_per_rad, shrink, q = self.camera.px_per_rad, np.exp(-self.focal), powers[:, 1] + 1e-12
        # The warp stretches by `around` along a circle, and by `outwards` along its radius.
        radial = polynomial * (1 + 2 * _ORDERS)
        around, outwards, around_slope, outwards_slope = (
            np.array([polynomial, radial, polynomial * _ORDERS, radial * _ORDERS]) @ powers.T
        )
        distances_px = np.sqrt(q * self._corner_squared)
        out, radii_px = offsets.T / distances_px, distances_px * np.abs(around) * shrink
        # The declared model goes on from there, as far as it is symmetric about its centre.
        profile = _profile(self.camera)
        angles, slopes, growth = (np.interp(radii_px, profile.radii_px, v) for v in profile[1:])
        sines, terms = np.sin(angles), _TERMS @ powers.T
        by_radius = np.vstack([out * (slopes * np.cos(angles)), -slopes * sines])
        sideways = np.vstack([-out[1], out[0], 0.0 * q]) * (sines / radii_px * around * shrink)
        moves = np.vstack([-radii_px, -px_per_rad * shrink * outwards * out, terms])
        moves[3:] *= distances_px * shrink
        bearings = moves[:, None] * by_radius
        bearings[1:3] += px_per_rad * np.array([out[1], -out[0]])[:, None] * sideways

        own = (0.5 + growth) / around
        by_q = own * around_slope + 0.5 * (outwards_slope / outwards + growth)
        by_terms = own * terms + 0.5 * (_TERMS * (1 + 2 * _ORDERS)) @ powers.T / outwards
        by_centre = -2.0 * px_per_rad / distances_px * by_q * out
        return bearings, np.vstack([-1.0 - growth, by_centre, by_terms])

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
