"""Camera models: pixels to unit bearings and back.

Each model maps a ray to a plane and distorts it there. Apart from the small tangential term, the
distance from the principal point depends only on the ray's angle to the axis, so one table of
that profile inverts every model, and where it stops rising the model ends. Points of the plane
are complex numbers, which halves the number of array operations.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError

MAX_SIDE_PX = 16384
MAX_PIXELS = 64_000_000

_COEFFICIENTS = {
    "radtan": ((0, 4, 5), "k1, k2, p1, p2 and optionally k3"),
    "rational": ((8,), "k1, k2, p1, p2, k3, k4, k5, k6"),
    "equidistant": ((0, 4), "k1, k2, k3, k4"),
    "mei": ((1, 5), "xi, k1, k2, p1, p2"),
    "double_sphere": ((2,), "xi, alpha"),
    "extended_unified": ((2,), "alpha, beta"),
    "fov": ((1,), "w"),
}
_TABLE_SIZE = 16384
_TOLERANCE_PX = 1e-3  # on a step; the error that it leaves is smaller by the rate of convergence
_MAX_STEPS = 50


def check_image_size(width: int, height: int) -> None:
    if min(width, height) < 1 or max(width, height) > MAX_SIDE_PX or width * height > MAX_PIXELS:
        raise InputError(
            f"an image size of {width}x{height} is outside the limits "
            f"(1 to {MAX_SIDE_PX} pixels a side, {MAX_PIXELS // 10**6} megapixels)"
        )


class _Profile(NamedTuple):
    angle_rad: Array
    distorted_radius: Array
    undistortion: Array  # radius before the radial distortion, over the radius after it


@dataclass(frozen=True)
class Camera:
    """Intrinsics in pixels. `distortion` depends on `model`:

    radtan (k1, k2, p1, p2[, k3]), rational (k1, k2, p1, p2, k3, k4, k5, k6),
    equidistant (k1, k2, k3, k4), mei (xi, k1, k2, p1, p2), double_sphere (xi, alpha),
    extended_unified (alpha, beta), fov (w).
    """

    model: str
    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "distortion", tuple(float(k) for k in self.distortion))
        if self.model not in _COEFFICIENTS:
            raise InputError(
                f"unknown camera model {self.model!r}: use one of {', '.join(_COEFFICIENTS)}"
            )
        counts, names = _COEFFICIENTS[self.model]
        if len(self.distortion) not in counts:
            raise InputError(
                f"the {self.model} model takes {names}, not {len(self.distortion)} coefficients"
            )
        if self.model == "equidistant" and not self.distortion:  # as every file must spell it
            object.__setattr__(self, "distortion", (0.0,) * 4)
        values = (self.width, self.height, self.fx, self.fy, self.cx, self.cy, *self.distortion)
        if not all(abs(value) < 1e9 for value in values):
            raise InputError(f"the camera's intrinsics must be finite and under 1e9: {values}")
        if self.width % 1 or self.height % 1:
            raise InputError(f"the image size {self.width}x{self.height} is not in whole pixels")
        object.__setattr__(self, "width", int(self.width))
        object.__setattr__(self, "height", int(self.height))
        check_image_size(self.width, self.height)
        self._check_geometry()

    def _check_geometry(self) -> None:
        if min(self.fx, self.fy) < max(self.width, self.height) / 50:
            raise InputError(
                f"focal lengths of {self.fx:g} and {self.fy:g} cannot be right for "
                f"{self.width}x{self.height} images: give them in pixels"
            )
        if not (0 < self.cx < self.width and 0 < self.cy < self.height):
            advice = "give the size that was calibrated"
            if self.seems_misordered:
                advice = "the order of the intrinsics is fx, fy, cx, cy"
            raise InputError(
                f"the principal point ({self.cx:g}, {self.cy:g}) lies outside the "
                f"{self.width}x{self.height} image: {advice}"
            )
        k = self.distortion
        if self.model == "extended_unified" and not (0 <= k[0] <= 1 and k[1] > 0):
            raise InputError(f"extended_unified needs alpha in 0..1 and beta > 0: {k}")
        if self.model == "fov" and not abs(k[0]) < 3:
            raise InputError(f"fov needs w in radians, under 3: {k}")
        if self._xi <= -1 or (self.model == "double_sphere" and not 0 <= self.distortion[1] <= 1):
            raise InputError(f"{self.model} needs xi > -1 and any alpha in 0..1: {self.distortion}")
        reach_px = self._profile.distorted_radius[-1] * max(self.fx, self.fy)
        if reach_px < min(self.width, self.height) / 4:
            raise InputError(
                f"the distortion {self.distortion} folds the image over {reach_px:.0f} pixels "
                f"from its centre: check that these are {_COEFFICIENTS[self.model][1]}"
            )

    @property
    def px_per_rad(self) -> float:
        """The angular resolution at the principal point."""
        w = self.distortion[0] if self.model == "fov" else 0.0
        gain = 2.0 * math.tan(w / 2) / w if w else 1.0
        return 0.5 * (self.fx + self.fy) * gain / (1.0 + self._xi)

    @property
    def seems_misordered(self) -> bool:
        """Whether swapping fy and cx would make the pixels square and centre the image."""
        is_squarer = abs(self.cx - self.fx) < 0.02 * self.fx < abs(self.fy - self.fx)
        return is_squarer and abs(self.fy - self.width / 2) < abs(self.cx - self.width / 2)

    def project(self, rays: Array) -> Array:
        """(N, 3) rays of any length to (N, 2) pixels; NaN where the model does not reach."""
        rays = np.asarray(rays, dtype=float).reshape(-1, 3)
        lateral = np.ascontiguousarray(rays[:, :2]).view(complex)[:, 0]
        off_axis = np.abs(lateral)
        angle = np.arctan2(off_axis, rays[:, 2])
        angle[(angle > self._profile.angle_rad[-1]) | (off_axis + np.abs(rays[:, 2]) == 0)] = np.nan
        radius = self._plane_radius(angle)
        point = lateral * (radius / (off_axis + 1e-300))
        distorted = point * self._radial_gain(radius * radius)
        if self._tangential:
            distorted += self._tangential_shift(point)
        return distorted.view(float).reshape(-1, 2) * (self.fx, self.fy) + (self.cx, self.cy)

    def unproject(self, pixels: Array) -> Array:
        """(N, 2) pixels to (N, 3) unit bearings; NaN where the model does not reach."""
        plane = (np.reshape(pixels, (-1, 2)) - self._centre) / self._focal
        point = np.ascontiguousarray(plane).view(complex)[:, 0]
        if self._tangential:
            point = self._without_tangential(point)
        radius = np.abs(point)
        profile = self._profile
        angle = np.interp(radius, profile.distorted_radius, profile.angle_rad, right=np.nan)
        lateral = point * (np.sin(angle) / (radius + 1e-300))
        bearings = np.empty((len(point), 3))
        bearings[:, 0], bearings[:, 1], bearings[:, 2] = lateral.real, lateral.imag, np.cos(angle)
        return bearings

    def _without_tangential(self, seen: Array) -> Array:
        _, radii, undistortion = self._profile
        point, tolerance = seen, _TOLERANCE_PX / self.fx
        for step in range(_MAX_STEPS):
            previous = point
            point = seen - self._tangential_shift(
                point * np.interp(abs(point), radii, undistortion)
            )
            moving = abs(point - previous) > tolerance
            if not np.count_nonzero(moving):
                break
            if step > 3:  # only far outside the model, where the steps may grow without bound
                point[abs(point) > 2 * radii[-1]] = np.nan
        point[moving] = np.nan
        return point

    def _tangential_shift(self, point: Array) -> Array:
        p = self._tangential
        return point * (2 * p * point.conj() + p.conjugate() * point)

    def _plane_radius(self, angle: Array) -> Array:
        if self.model == "equidistant":
            return angle
        sine, depth = np.sin(angle), np.cos(angle) + self._xi
        if self.model == "fov" and (w := self.distortion[0]):
            return np.arctan2(2.0 * math.tan(w / 2) * sine, depth) / w
        if self.model == "extended_unified":
            alpha, beta = self.distortion
            depth = alpha * np.sqrt(beta * sine**2 + depth**2) + (1 - alpha) * depth
        if self.model == "double_sphere":
            alpha = self.distortion[1]
            depth = alpha * np.hypot(sine, depth) + (1 - alpha) * depth
        return sine / depth

    def _radial_gain(self, squared_radius: Array) -> Array | float:
        k = self._lens
        if self.model == "equidistant":
            return _series(k, squared_radius)
        return _series(k[:2] + k[4:5], squared_radius) / _series(k[5:], squared_radius)

    @cached_property
    def _xi(self) -> float:
        return self.distortion[0] if self.model in ("mei", "double_sphere") else 0.0

    @cached_property
    def _lens(self) -> tuple[float, ...]:
        if self.model in ("double_sphere", "extended_unified", "fov"):
            return ()
        return self.distortion[self.model == "mei" :]

    @cached_property
    def _tangential(self) -> complex:
        k = self._lens
        return complex(k[3], k[2]) if k and self.model != "equidistant" else 0j

    @cached_property
    def _centre(self) -> Array:
        return np.array([self.cx, self.cy], dtype=float)

    @cached_property
    def _focal(self) -> Array:
        return np.array([self.fx, self.fy], dtype=float)

    @cached_property
    def _profile(self) -> _Profile:
        widest_rad = math.radians(89) if self.model in ("radtan", "rational") else math.pi
        angle = np.linspace(0, widest_rad, _TABLE_SIZE)
        with np.errstate(all="ignore"):
            radius = self._plane_radius(angle)
            gain = self._radial_gain(radius * radius) * np.ones_like(radius)
            distorted = radius * gain
            rising = (np.diff(distorted) > 0) & (np.diff(radius) > 0) & (distorted[1:] < 1e6)
        end = len(angle) if rising.all() else int(rising.argmin()) + 1
        return _Profile(angle[:end], distorted[:end], 1 / gain[:end])


def _series(coefficients: tuple[float, ...], x: Array) -> Array | float:
    """1 + c[0] x + c[1] x^2 + ..."""
    total: Array | float = 0.0
    for coefficient in reversed(coefficients):
        total = (total + coefficient) * x
    return total + 1.0
