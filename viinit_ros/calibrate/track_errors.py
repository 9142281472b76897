"""How the errors of sightings go together, as inverse covariances that cost little to apply.

A track's error is white noise plus a random walk. A step that is too long for that is a jump, and
a track that is noisy throughout slides: each gets the variance that it shows.
"""

import numpy as np
from scipy.linalg import solveh_banded

from viinit_ros.arrays import Array
from viinit_ros.calibrate.stretch import TrackNoise

STEP_DEGREES, _TRACK_DEGREES = 4.0, 4.0  # of freedom, in Student's distribution
_LOST_PX = 1e3  # the sigma of a pixel whose point the lens cannot see
_FITS_BELOW = 13.8  # 99.9% of a chi-square with two degrees of freedom


class Grouping:
    """N sightings, ordered by track."""

    def __init__(self, tracks: Array) -> None:
        self.follows = np.diff(tracks, prepend=-1) == 0
        self.firsts, self.groups = np.flatnonzero(~self.follows), (~self.follows).cumsum() - 1

    def sums(self, values: Array) -> Array:
        return np.add.reduceat(values, self.firsts)

    def steps(self, values: Array) -> Array:
        """(N, C): the change since the track's sighting before, or zero."""
        return np.diff(values, axis=0, prepend=values[:1]) * self.follows[:, None]


def step_variances(noise: TrackNoise, steps_s: Array) -> Array:
    return noise.walk**2 * steps_s + 2.0 * noise.white**2


class Drift:
    """Of the first camera. The steps of a track have a tridiagonal covariance."""

    def __init__(
        self, grouping: Grouping, usual: Array, white_px: float, residuals: Array, is_lost: Array
    ) -> None:
        """`usual` are the `step_variances`."""
        follows, self._grouping = grouping.follows, grouping
        squares = (grouping.steps(residuals) ** 2).sum(1) / usual
        degrees = 2.0 * grouping.sums(follows.astype(float)) - 1.0
        scales = np.ones(len(squares))
        for _ in range(3):
            jumps = np.maximum((STEP_DEGREES + squares / scales) / (STEP_DEGREES + 2.0), 1.0)
            shown = (_TRACK_DEGREES + grouping.sums(squares / jumps)) / (_TRACK_DEGREES + degrees)
            scales = shown[grouping.groups]
        self.fits = follows & (squares < _FITS_BELOW) & ~is_lost
        whites = np.where(is_lost, _LOST_PX, white_px) ** 2
        before = np.roll(whites, 1) * follows
        walks = (jumps * usual - 2.0 * white_px**2) * follows
        self._bands = np.array([-before, walks + whites + before]) * scales

    def weigh(self, values: Array) -> Array:
        """The inverse covariance times (N, C) values."""
        follows = self._grouping.follows[1:, None]
        steps = values.copy()
        steps[1:] -= values[:-1] * follows
        solved = solveh_banded(self._bands, steps, check_finite=False)
        solved[:-1] -= solved[1:] * follows
        return solved


class Mismatch:
    """Of the second camera, which mismatches the same corner in much the same way each time."""

    def __init__(self, grouping: Grouping, sigma_px: float, residuals: Array) -> None:
        self._grouping, half = grouping, 0.5 * sigma_px**2
        # A wrong match can be anywhere, so its weight falls faster than a Student's.
        excess = np.maximum((residuals**2).sum(1) / half - 4.0, 0.0)
        self._weights = 1.0 / (half * (1.0 + excess**2 / 16.0))[:, None]
        self._shared = 1.0 / (1.0 / half + grouping.sums(self._weights))

    def weigh(self, values: Array) -> Array:
        common = self._grouping.sums(self._weights * values) * self._shared
        return self._weights * (values - common[self._grouping.groups])
