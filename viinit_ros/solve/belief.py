"""What is known before a window, of the biases and the calibration's errors."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.belief.bias_prior import BiasPrior
from viinit_ros.belief.mixture import Diagonal, Gaussian
from viinit_ros.model.rig import Rig
from viinit_ros.solve.parts import BY_NAME, LASTING, PARTS, STEREO_PARTS, Part
from viinit_ros.window.observed import LENS_PARTS, Correction

FREE_BEYOND = 3.0  # good sigmas: a declared sigma larger than this makes a part an unknown


class Evidence(NamedTuple):
    """What data says without any prior: a cost of `x' information x / 2 - pull' x`."""

    information: Array
    pull: Array

    @staticmethod
    def of(posterior: Gaussian, prior: Diagonal) -> "Evidence":
        unit = np.sqrt(posterior.covariance.diagonal())
        own = np.linalg.inv(posterior.covariance / unit / unit[:, None]) / unit / unit[:, None]
        return Evidence(
            own - np.diag(1.0 / prior.variance), own @ posterior.mean - prior.mean / prior.variance
        )

    def diffused(self, variances: Array) -> "Evidence":
        """Once the unknowns have wandered by this much."""
        both = np.column_stack([self.information, self.pull])
        both = np.linalg.solve(np.eye(len(variances)) + self.information * variances, both)
        return Evidence(0.5 * (both[:, :-1] + both[:, :-1].T), both[:, -1])

    def over(self, kept: Array, prior: Diagonal) -> "Evidence":
        """On the unknowns with these indices, with the others under their prior."""
        rest = np.setdiff1d(np.arange(len(self.pull)), kept)
        hessian = self.information[np.ix_(rest, rest)] + np.diag(1.0 / prior.variance[rest])
        gain = np.linalg.solve(hessian, self.information[np.ix_(rest, kept)]).T
        pull = self.pull[rest] + prior.mean[rest] / prior.variance[rest]
        return Evidence(
            self.information[np.ix_(kept, kept)] - gain @ self.information[np.ix_(rest, kept)],
            self.pull[kept] - gain @ pull,
        )


class Prior(NamedTuple):
    """For one solve, over the biases and then the `parts` that are its unknowns."""

    parts: tuple[Part, ...]
    indices: Array  # of those in `LASTING`
    diagonal: Diagonal
    earlier: Evidence | None


def declared_sigma(rig: Rig, part: Part) -> float:
    """A part's sigma if it is not faulty."""
    sigma = rig.sigmas.get(part.sigma_name, 0.0)
    sigma /= rig.px_per_rad if part.sigma_name.endswith("_px") else 1.0
    return sigma if sigma > FREE_BEYOND * part.good_sigma else part.good_sigma


@lru_cache(maxsize=4)
def _good_variances(rig: Rig) -> Array:
    """Over `LASTING`."""
    sigmas = [declared_sigma(rig, part) for part in PARTS for _ in range(part.size)]
    return np.append(np.zeros(6), sigmas) ** 2


@dataclass(frozen=True, eq=False)
class Belief:
    rig: Rig
    biases: BiasPrior
    faulty: frozenset[str] = frozenset()  # the parts that are taken to be
    earlier: Evidence | None = None  # from data before the window, over `LASTING`
    certain: frozenset[str] = frozenset()  # those of the faulty that some window has proved
    doubts_all: bool = False  # every part is free, with room to be good or faulty
    is_rough: bool = False  # the accelerometer may be uncalibrated, in each axis's scale and aim

    @property
    def parts(self) -> tuple[Part, ...]:
        """Those that this rig has."""
        has_stereo = self.rig.p_cam_second is not None
        return tuple(part for part in PARTS if has_stereo or part.name not in STEREO_PARTS)

    @property
    def free(self) -> tuple[Part, ...]:
        """The parts that are unknowns of every solve. The others' errors count as noise."""
        return tuple(
            part
            for part in self.parts
            if self.doubts_all
            or part.name in self.faulty
            or part.name in STEREO_PARTS
            or (part.name in LENS_PARTS and self.faulty & LENS_PARTS)  # they trade off too closely
            or declared_sigma(self.rig, part) > part.good_sigma
        )

    def diagonal(self, correction: Correction) -> Diagonal:
        """Over `LASTING`. A fault's tail is heavy: its sigma is at least its present estimate."""
        mean, variance = np.zeros(LASTING.size), _good_variances(self.rig).copy()
        mean[:6], variance[:6] = self.biases.broadest
        for part in PARTS if self.doubts_all else (BY_NAME[name] for name in self.faulty):
            place, sigma = (
                LASTING[part.name],
                max(part.faulty_sigma, self.doubts_all * part.faulty_mean),
            )
            mean[place] = part.faulty_mean
            if part.name in correction and not part.faulty_mean:
                sigma = max(sigma, math.hypot(*correction[part.name] - part.faulty_mean))
            variance[place] = max(sigma**2, variance[place.start])
        return Diagonal(mean, variance)

    def prior(self, correction: Correction) -> Prior:
        parts, whole = self.free, self.diagonal(correction)
        indices = np.append(np.arange(6), LASTING.indices(parts))
        earlier = self.earlier and self.earlier.over(indices, whole)
        return Prior(
            parts, indices, Diagonal(whole.mean[indices], whole.variance[indices]), earlier
        )
