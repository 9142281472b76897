"""Reads from a posterior which parts are at fault, and how sure that is."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from viinit_ros.arrays import Array
from viinit_ros.belief.gaussians import Gaussian
from viinit_ros.belief.parts import BY_NAME, CALIBRATED, PARTS, PLACES
from viinit_ros.belief.posterior import Posterior
from viinit_ros.window.observed import Correction

SURE = 0.998  # three sigmas, one way
_SIZED = [part for part in PARTS if part.size]
_NAMEABLE = [part for part in PARTS if np.isfinite(part.notable)]
# No calibration file could have had these right, so they are named on a rough rig too.
_OF_THE_DRIVER = frozenset({"time_offset", "stamp_noise", "readout"})
# Errors that move the features as no calibration of the camera can.
_ONE_WAY = frozenset({"gyro_filter", "stabilization", "stamp_noise"})


class Fault(NamedTuple):
    error: Gaussian
    rival: str | None = None  # a part whose fault would explain the data too


def estimated(posterior: Posterior, likeliest: Correction) -> Correction:
    """The errors that are beyond a good calibration's, and beyond their own uncertainty."""
    errors = {}
    for part in _SIZED:
        least = min(3.0 * part.sigmas[CALIBRATED], part.notable)
        if part.name in likeliest and np.linalg.norm(likeliest[part.name]) > least:
            mean, covariance = posterior.likeliest.part(PLACES[part.name])
            if mean @ np.linalg.solve(covariance, mean) > 4.0:
                errors[part.name] = mean
    return errors


def is_rough(posterior: Posterior, likeliest: Correction) -> bool:
    """Whether the calibration itself is off in many parts, and not only in its timing."""
    off = estimated(posterior, likeliest).keys() - _OF_THE_DRIVER - posterior.best.faults
    is_good = np.array([h.grade == CALIBRATED for h in posterior.hypotheses])
    return len(off) > 1 and bool(posterior.weights @ is_good < 1.0 - SURE)


def faults(posterior: Posterior, likeliest: Correction) -> dict[str, Fault]:
    """The parts whose error is surely large enough to matter, alone or with one rival."""
    names = [p.name for p in _NAMEABLE if np.linalg.norm(likeliest.get(p.name, 0.0)) > p.notable]
    if names and is_rough(posterior, likeliest):
        names = [name for name in names if name in _OF_THE_DRIVER | posterior.best.faults]
    found, weights = {}, posterior.weights
    for name in names:
        if name in _ONE_WAY and likeliest[name].sum() < 0.0:
            continue
        own = _chances(posterior, name)
        if weights @ own > SURE:
            found[name] = Fault(posterior.mixed.part(PLACES[name]))
        elif name in posterior.best.faults:
            others = (p.name for p in _NAMEABLE if p.name not in names)
            sure, rival = max(
                (weights @ np.maximum(own, _chances(posterior, p)), p) for p in others
            )
            if sure > SURE:
                found[name] = Fault(posterior.likeliest.part(PLACES[name]), rival)
    return found


def _chances(posterior: Posterior, name: str) -> Array:
    """Under each hypothesis, that a part's error is at least half of a notable one."""
    place = PLACES[name]
    means, covariances = posterior.each.means[:, place], posterior.each.covariances[:, place, place]
    sizes = np.linalg.norm(means, axis=1) + 1e-100
    sigmas = np.sqrt(np.einsum("hi,hij,hj->h", means, covariances, means)) / sizes + 1e-100
    return ndtr((sizes - 0.5 * BY_NAME[name].notable) / sigmas)
