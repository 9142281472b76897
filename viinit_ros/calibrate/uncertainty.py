"""How well each part is known: the sigmas that are printed and stored."""

from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.calibrate.adjustment import Fit
from viinit_ros.calibrate.prior import Evidence, usual_sigmas
from viinit_ros.calibrate.stretch import DELAYS

_SEEN_BELOW = 0.7  # of a datasheet's sigma: the data has halved the variance
# On the variance that rests on the prior, whose width is itself a guess. The IMU's frame does: no
# motion tells a turned camera from two sensors that are misaligned alike.
_PRIOR_DOUBT = 2.0
# A lens that leaves its model by this much doubles every part's floor. Its ripples are the one
# misfit that is measured, and stand for the others.
_RIPPLE_RAD = 0.0003
_IN_IMU_FRAME = ("rotation", "gyro_skew", "accel_skew")


class Knowledge(NamedTuple):
    """Of one part, in the units of the vector."""

    sigmas: Array  # per axis
    seen: Array  # per axis

    @property
    def is_seen(self) -> bool:
        return bool(self.seen.all())


def summed(evidences: list[Evidence]) -> Evidence:
    return Evidence(*(np.sum(terms, 0) for terms in zip(*evidences, strict=True)))


def ripple_rad(fit: Fit) -> float:
    """The RMS angle by which the lens leaves the user's model."""
    return float(np.linalg.norm(fit.estimate["ripple"]))


def offset_wander_s(fit: Fit) -> Array:
    return np.concatenate([stretch.wander[:, DELAYS.start] for stretch in fit.stretches])


def _spreads(fit: Fit) -> dict[str, float]:
    """The variances of what is stored as one number, and is not one."""
    place = fit.estimate.unknowns["parallax_readout"].start
    beyond_noise = max(fit.estimate.x[place] ** 2 - 4.0 * fit.covariance[place, place], 0.0)
    return {
        "time_offset": float(offset_wander_s(fit).var()),  # it follows the exposure
        "readout": beyond_noise / 4.0,  # the turns show one, and the parallax another
    }


def _frame_variance(fit: Fit) -> float:
    """Of the IMU's frame, whatever a file declares. Axes that are out of square by some angle are
    likely to be turned together by as much, and that no calibration has ever seen."""
    matrices = fit.estimate.matrices
    axes = matrices / np.linalg.norm(matrices, axis=1, keepdims=True)
    cosines = (axes.swapaxes(1, 2) @ axes)[:, [0, 0, 1], [1, 2, 2]]
    return _PRIOR_DOUBT * float(np.mean(cosines**2)) / 8.0


def knowledge(fit: Fit) -> dict[str, Knowledge]:
    """The adjustment's covariance, widened where the stretches disagree more than it allows."""
    unknowns, prior = fit.estimate.unknowns, fit.prior.sigmas
    evidence = summed(fit.evidences)
    mean, covariance = evidence.posterior(prior)
    pulls = np.array([e.pull - e.information @ mean for e in fit.evidences]) @ covariance
    scatter = pulls.T @ pulls
    shared = sum(e.information @ covariance @ e.information for e in fit.evidences)
    expected = covariance @ (evidence.information - shared) @ covariance
    from_prior = fit.covariance / prior**2 @ fit.covariance
    broad = usual_sigmas(unknowns, 2)
    under_broad = evidence.posterior(broad)[1]
    spreads = _spreads(fit)

    found = {}
    for part in unknowns.parts:
        told = unknowns.told(part)
        total, priors, shown, allowed, left = (
            np.einsum("ai,ij,aj->a", told, matrix, told)
            for matrix in (fit.covariance, from_prior, scatter, expected, under_broad)
        )
        excess = max(shown.sum() / allowed.sum(), 1.0) if allowed.sum() > 0.0 else 1.0
        variances = _PRIOR_DOUBT * priors + excess * np.maximum(total - priors, 0.0)
        variances += (part.floor * (1.0 + ripple_rad(fit) / _RIPPLE_RAD)) ** 2
        least = _frame_variance(fit) if part.name in _IN_IMU_FRAME else 0.0
        before = told**2 @ fit.prior.doubted**2
        seen = left < _SEEN_BELOW**2 * (told**2 @ broad**2)
        is_measured = seen.all() or not part.sigma_name
        variances = np.minimum(variances, before).clip(least) if is_measured else before
        variances += spreads.get(part.name, 0.0)
        found[part.name] = Knowledge(np.sqrt(variances), seen)
    return found
