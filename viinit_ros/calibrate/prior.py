"""The given calibration as a prior with heavy tails.

Errors come together: whoever guessed the focal length also guessed the rotation. So the camera has
a grade, which sets each part's usual error, and any one part may be many times worse than that. The
timing, which is the driver's, and the IMU, which no guess makes worse, have grades of their own.
The grades and the parts' multiples are those that make the data likeliest.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from viinit_ros.arrays import Array
from viinit_ros.calibrate.unknowns import IMU_SIZE, Part, Unknowns

_GRADES = range(3)
_CAMERA, _TIMING, _IMU = range(3)
_MULTIPLES = 2.0 ** np.arange(0.0, 12.0, 0.5)
_WIDEST = 16.0  # of the worst grade's sigma. Wider, it would only let a few sightings bend the lens
_SWEEPS = 3
# The odds of a multiple fall with this power, as in Student's distribution. With a Cauchy's tails,
# the small misfits of real data convict parts that the motion hardly shows.
_TAIL = 3.0
# On real recordings the stretches' answers scatter with about twice the variance that the model
# allows. Only this share of the evidence counts against a part.
_TRUST = 0.5


class Evidence(NamedTuple):
    """What data says of the vector `x`: a cost of `x' information x / 2 - pull' x`."""

    information: Array
    pull: Array

    def posterior(self, sigmas: Array, centre: Array | float = 0.0) -> tuple[Array, Array]:
        """The mean and covariance, by default under a prior around the given calibration."""
        outer = sigmas * sigmas[:, None]
        covariance = np.linalg.inv(self.information * outer + np.eye(len(sigmas))) * outer
        return centre + covariance @ (self.pull - (self.information * centre).sum(1)), covariance

    def log_likelihood(self, sigmas: Array) -> float:
        hessian = self.information * sigmas * sigmas[:, None] + np.eye(len(sigmas))
        pull = self.pull * sigmas
        return 0.5 * float(pull @ np.linalg.solve(hessian, pull) - np.linalg.slogdet(hessian)[1])


class Prior(NamedTuple):
    """Sigmas over the vector."""

    sigmas: Array
    # With each grade as far as it remains possible. One that only narrowly wins must not vouch for
    # the parts that were not seen.
    doubted: Array


def usual_sigmas(unknowns: Unknowns, grade: int) -> Array:
    """Over the vector. A sigma that the calibration declares stands in for the best grade's."""

    def sigma(part: Part) -> float:
        if (declared := unknowns.given.sigmas.get(part.sigma_name)) is None:
            return part.grade_sigmas[grade]
        least = part.grade_sigmas[grade] if grade else part.floor
        per_axis = np.linalg.norm(unknowns.told(part)[0]) if "radial" in part.name else 1.0
        return max(declared / unknowns.unit(part) / max(float(per_axis), 1e-3), least)

    return np.array([sigma(part) for part in unknowns.parts for _ in range(part.size)])


def likeliest_prior(unknowns: Unknowns, evidence: Evidence) -> Prior:
    usual = np.array([usual_sigmas(unknowns, grade) for grade in _GRADES])
    groups, places = np.zeros(unknowns.size, int), np.arange(unknowns.size)
    groups[unknowns["parallax_readout"].start : unknowns["time_offset"].stop] = _TIMING
    groups[-IMU_SIZE:] = _IMU
    evidence = Evidence(_TRUST * evidence.information, _TRUST * evidence.pull)

    @cache
    def graded(*grades: int) -> tuple[float, Array]:
        return _with_tails(unknowns, evidence, usual[np.array(grades)[groups], places])

    best, unseen = [1, 1, 1], np.empty(unknowns.size)
    for group in (_TIMING, _IMU, _CAMERA):
        each = (graded(*best[:group], grade, *best[group + 1 :]) for grade in _GRADES)
        log_odds, sigmas = map(np.array, zip(*each, strict=True))
        best[group] = int(log_odds.argmax())
        unseen[groups == group] = np.sqrt(softmax(log_odds) @ sigmas**2)[groups == group]
    sigmas = graded(*best)[1]
    return Prior(sigmas, np.maximum(sigmas, unseen))


def _with_tails(unknowns: Unknowns, evidence: Evidence, usual: Array) -> tuple[float, Array]:
    """The log odds, and the sigmas."""
    sigmas, multiples = usual.copy(), np.ones(len(unknowns.parts))
    mean, covariance = evidence.posterior(sigmas)
    for _ in range(_SWEEPS):
        before = multiples.copy()
        for index, part in enumerate(unknowns.parts):
            place = unknowns[part.name]
            # What the data and the other parts' priors say of this part, in its usual sigmas.
            unit = usual[place.start]
            own = np.linalg.inv(covariance[place, place] / unit**2)
            strengths, axes = np.linalg.eigh(own - np.eye(part.size) / multiples[index] ** 2)
            pulls = (own @ mean[place] / unit) @ axes
            variances = _MULTIPLES[:, None] ** 2
            gains = 1.0 + np.maximum(strengths, 0.0) * variances
            odds = 0.5 * (pulls**2 * variances / gains - np.log(gains)).sum(1)
            odds -= _TAIL * np.log(_MULTIPLES)
            odds[1:][_MULTIPLES[1:] * unit > _WIDEST * part.grade_sigmas[-1]] = -np.inf
            multiples[index] = _MULTIPLES[odds.argmax()]
            if multiples[index] != before[index]:
                sigmas[place] = unit * multiples[index]
                mean, covariance = evidence.posterior(sigmas)
        if (multiples == before).all():
            break
    return evidence.log_likelihood(sigmas) - _TAIL * float(np.log(multiples).sum()), sigmas
