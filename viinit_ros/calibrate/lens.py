"""A lens as unknowns: the numbers of the user's camera model, and what that model cannot follow.

Two radial coefficients leave a wide lens wrong by a pixel or so, in rings. Features that cross
those rings would pull the focal length and the gyro's scale off by several percent. So the rings
are unknowns too: ripples that are orthogonal to the model where the tracks are. The model's own
numbers are then its best fit to the real lens, and the ripples are not stored.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.geometry.camera import Camera

RIPPLES = 4
_TANGENTIAL = {"radtan": [2, 3], "rational": [2, 3], "mei": [3, 4]}
_NUDGE = 1e-5
# Beyond the outermost track, as the principal point may move. The ripples have a kink there, and a
# track that crosses it would pull the principal point back.
_MARGIN = 1.06
_GRID = (np.indices((32, 32)).reshape(2, -1).T + 0.5) / 32
_CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
# In the model's fit to the lens: about how many rings err independently, and a datasheet's sigma.
_FIT_RINGS, _FIT_SIGMA = 10, 0.05
_LINEARIZATIONS, _REWEIGHTINGS = 2, 5
_TERMS = 9  # of the polynomial in the squared radius that the ripples are taken from


class Lens:
    """Its vector holds the logarithms of the focal length and of the aspect, the principal point
    in focal lengths, the radial and then the tangential coefficients by how they move the corners,
    and the ripples' RMS angles."""

    def __init__(self, given: Camera, tracked_px: Array) -> None:
        """The model is to fit best at the (N, 2) pixels, which are a sample of the tracked ones."""
        # CameraInfo pads with zeros. Freed, they would give a lens that OpenVINS cannot take.
        if given.model in ("radtan", "rational") and not any(given.distortion[4:]):
            given = replace(given, model="radtan", distortion=given.distortion[:4])
        self.given = given = replace(given, distortion=given.distortion or (0.0,) * 4)
        count = len(given.distortion)
        tangential = [place for place in _TANGENTIAL.get(given.model, []) if place < count]
        self.counts = {"radial": count - len(tangential), "tangential": len(tangential)}
        self._places = np.argsort([*np.delete(np.arange(count), tangential), *tangential])
        self.size = 4 + count + RIPPLES
        size, centre = np.array([given.width, given.height]), np.array([given.cx, given.cy])
        radii_px = np.append(np.linalg.norm(tracked_px - centre, axis=1), size.min() / 4)
        self._reach_px = _MARGIN * float(radii_px.max())
        # The grid keeps the ripples small where few tracks are.
        grid = _GRID * size
        grid = grid[np.linalg.norm(grid - centre, axis=1) < self._reach_px]
        self._sample_px = np.vstack([tracked_px, grid])

        # The corners, or as near to them as the tracks go.
        corners = _CORNERS * size - centre
        corners /= np.linalg.norm(corners, axis=1, keepdims=True)
        outer_px = float(np.percentile(radii_px, 99.5))
        self._units = np.ones(count)
        shifts = self._by_distortion(centre + outer_px * corners) / outer_px
        self._units = 1.0 / np.maximum(np.sqrt((shifts**2).sum(1).mean(0)), 0.01)
        radial = np.arange(self.counts["radial"])
        # By each radial coefficient: the share by which the corners move outwards.
        self.corner_shift = ((corners[..., None] * shifts).sum(1).mean(0) * self._units)[radial]

        self._radial, offsets = np.append(0, 4 + radial), self._sample_px - centre
        own = np.dstack([offsets, self._by_distortion(self._sample_px)[:, :, radial]])
        self._ripples = self._rings_across(own, offsets) * given.px_per_rad

    def _rings_across(self, shapes: Array, offsets_px: Array) -> Array:
        """The terms of the smoothest rings of one pixel RMS that are orthogonal to the shapes."""
        terms = offsets_px[:, :, None] * self._terms(offsets_px)[:, None]
        basis, triangle = np.linalg.qr(terms.reshape(-1, _TERMS))
        own, strengths, _ = np.linalg.svd(basis.T @ shapes.reshape(len(basis), -1), False)
        own = own[:, strengths > 1e-6 * strengths[0]][:, : _TERMS - RIPPLES]
        rings = np.linalg.qr(np.hstack([own, np.eye(_TERMS)]))[0][:, own.shape[1] :]
        return np.linalg.solve(triangle, rings[:, :RIPPLES]) * np.sqrt(len(offsets_px))

    def _rings(self, offsets_px: Array) -> Array:
        """The squared radius, from -1 at the principal point to 1 at the outermost track."""
        squares = offsets_px[:, 0] ** 2 + offsets_px[:, 1] ** 2
        return np.minimum(squares * (2.0 / self._reach_px**2), 2.0) - 1.0

    def _terms(self, offsets_px: Array) -> Array:
        return chebyshev.chebvander(self._rings(offsets_px), _TERMS - 1)

    def ripples(self, offsets_px: Array) -> Array:
        """(N, RIPPLES): by what share each moves a pixel away from the principal point."""
        return self._terms(offsets_px) @ self._ripples

    def rippled(self, offsets_px: Array, x: Array) -> Array:
        shares = chebyshev.chebval(self._rings(offsets_px), self._ripples @ x[-RIPPLES:])
        return offsets_px * (1.0 + shares)[:, None]

    def camera(self, x: Array) -> Camera:
        given = self.given
        return replace(
            given,
            fx=float(given.fx * np.exp(x[0] + 0.5 * x[1])),
            fy=float(given.fy * np.exp(x[0] - 0.5 * x[1])),
            cx=float(given.cx + x[2] * given.px_per_rad),
            cy=float(given.cy + x[3] * given.px_per_rad),
            distortion=tuple(given.distortion + (x[4:-RIPPLES] * self._units)[self._places]),
        )

    def unrippled(self, x: Array) -> Array:
        """The vector of the model alone that follows most of the lens best.

        Least squares would spoil all of the image for the sake of its corners. The coefficients
        after the second keep near the given ones, or the model could fold just beyond the tracks.
        """
        flexible, plain = Optics(self, x), np.append(x[:-RIPPLES], np.zeros(RIPPLES))
        rays = flexible.camera.unproject(self._sample_px)
        wanted_px, is_high = flexible.project(rays), np.arange(len(self._radial)) > 2
        prior = np.diag(np.where(is_high, 1.0 / _FIT_SIGMA, 1.0))
        for _ in range(_LINEARIZATIONS):
            optics = Optics(self, plain)
            pixels = optics.project(rays)
            rows = np.dstack([optics.by_lens(rays, pixels)[:, :, self._radial], wanted_px - pixels])
            rows, step = rows[np.isfinite(rows).all((1, 2))], np.zeros(len(self._radial))
            held = np.column_stack([prior, -prior @ (plain[self._radial] * is_high)])
            for _ in range(_REWEIGHTINGS):
                squares = ((rows[..., -1] - rows[..., :-1] @ step) ** 2).sum(1)
                variances = (squares + 4.0 * np.median(squares) + 1e-3) * len(rows) / _FIT_RINGS
                table = (rows / np.sqrt(variances)[:, None, None]).reshape(-1, rows.shape[2])
                table = np.vstack([table, held])
                step = np.linalg.lstsq(table[:, :-1], table[:, -1], rcond=None)[0]
            plain[self._radial] += step
        return plain

    def nudged(self, x: Array) -> list[tuple[Camera, float]]:
        """For each coefficient, a camera with it changed, and by how much."""
        cameras = []
        for step in _NUDGE * np.eye(self.size)[4:-RIPPLES]:
            try:
                cameras.append((self.camera(x + step), _NUDGE))
            except InputError:  # it is at the end of its range
                cameras.append((self.camera(x - step), -_NUDGE))
        return cameras

    def _by_distortion(self, pixels: Array) -> Array:
        rays = self.given.unproject(pixels)
        pixels, nudged = self.given.project(rays), self.nudged(np.zeros(self.size))
        return np.nan_to_num(np.dstack([(c.project(rays) - pixels) / h for c, h in nudged]))


class Optics:
    """A lens at one value of its vector."""

    def __init__(self, lens: Lens, x: Array) -> None:
        self.camera, self._lens, self._x = lens.camera(x), lens, x
        self._centre = np.array([self.camera.cx, self.camera.cy])

    @cached_property
    def _nudged(self) -> list[tuple[Camera, float]]:
        return self._lens.nudged(self._x)

    def _rippled(self, pixels: Array) -> Array:
        return self._centre + self._lens.rippled(pixels - self._centre, self._x)

    def project(self, rays: Array) -> Array:
        return self._rippled(self.camera.project(rays))

    def by_ray(self, rays: Array, pixels: Array) -> Array:
        """(N, 2, 3), for rays of about unit length that project to these pixels."""
        moved = self.project((rays + 1e-6 * np.eye(3)[:, None]).reshape(-1, 3))
        return (moved.reshape(3, -1, 2) - pixels).transpose(1, 2, 0) * 1e6

    def by_lens(self, rays: Array, pixels: Array) -> Array:
        """(N, 2, size), likewise."""
        offsets = self.camera.project(rays) - self._centre
        jacobian = np.empty((len(rays), 2, self._lens.size))
        for column, stretch in enumerate(_NUDGE * np.array([(1.0, 1.0), (0.5, -0.5)])):
            moved = self._rippled(self._centre + offsets * (1.0 + stretch))
            jacobian[:, :, column] = (moved - pixels) / _NUDGE
        jacobian[:, :, 2:4] = self._lens.given.px_per_rad * np.eye(2)
        for column, (camera, step) in enumerate(self._nudged, 4):
            jacobian[:, :, column] = (self._rippled(camera.project(rays)) - pixels) / step
        jacobian[:, :, -RIPPLES:] = offsets[:, :, None] * self._lens.ripples(offsets)[:, None]
        return jacobian
