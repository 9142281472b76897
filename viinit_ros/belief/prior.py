"""The prior over a rig: a mixture of Gaussians, one for each hypothesis of what is wrong."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.belief.bias_prior import bias_prior
from viinit_ros.belief.gaussians import Diagonal
from viinit_ros.belief.parts import (
    ACCEL_PARTS,
    BY_NAME,
    CALIBRATED,
    FAULT_GROUPS,
    GRADE_SHARES,
    GRADES,
    PARTS,
    PLACES,
    RARE,
    STATE_SIZE,
    STEREO_PARTS,
    Part,
)
from viinit_ros.model.rig import Rig
from viinit_ros.model.seed import BIASES
from viinit_ros.model.settings import Settings

FLAT_WEIGHT = 1e-6  # keeps what is unobservable finite
# Where none is given: the usual translation, and the odds of a vehicle's far longer one.
_MISSING_TRANSLATION_M, _LONG_TRANSLATION_M, _LONG_TRANSLATION_ODDS = 0.15, 0.3, 0.3
_SUSPECTS = 5
_STARTS = [place.start for place in PLACES.values()]
_FOLLOWS_BIAS = np.array([part.name in ACCEL_PARTS for part in PARTS])


class Hypothesis(NamedTuple):
    grade: int = CALIBRATED
    biases: int = 0  # a component of their prior
    faults: frozenset[str] = frozenset()  # the parts with a gross error

    @property
    def is_plausible(self) -> bool:
        """Three rare faults at once are less likely than one that the model lacks."""
        return _log_odds(self.faults) > 2.9 * float(np.log(RARE))

    @property
    def has_rare_fault(self) -> bool:
        return any(BY_NAME[name].fault_odds <= RARE for name in self.faults)


class Prior:
    def __init__(self, rig: Rig, settings: Settings) -> None:
        self.rig, self.biases = rig, bias_prior(settings, rig)
        self.sigmas = np.array([_sigmas(rig, part) for part in PARTS]).T  # (grades, parts)
        own = {"translation": _LONG_TRANSLATION_M} if _lacks_translation(rig) else {}
        self._fault_sigmas = np.array([own.get(part.name, part.fault_sigma) for part in PARTS])
        self._log_shares = np.log(self.biases.shares * np.array(GRADE_SHARES)[:, None])
        fallible = {part.name for part in PARTS if part.fault_sigma} - {"lens_shape"}
        fallible -= STEREO_PARTS if rig.p_cam_second is None else set()
        self._changes = [*(frozenset({name}) for name in sorted(fallible)), *FAULT_GROUPS]

    def plain(self, faults: frozenset[str]) -> list[Hypothesis]:
        """Every grade and size of bias, with these faults."""
        components = range(len(self.biases.sizes))
        return [Hypothesis(grade, biases, faults) for grade in GRADES for biases in components]

    def around(self, now: Hypothesis) -> list[Hypothesis]:
        """With one fault more, less or exchanged, or of another grade or size of bias."""
        grade, biases, faults = now
        fewer = [faults - change for change in self._changes if faults & change]
        bases = (faults, *fewer) if now.is_plausible else ()
        more = [kept | change for kept in bases for change in self._changes]
        return [*self.plain(faults), *(Hypothesis(grade, biases, f) for f in (*fewer, *more))]

    def suspects(self, estimate: Array) -> list[frozenset[str]]:
        """The faults that could stand in for a worse grade, or for a larger bias."""
        sizes = _squares_by_part(estimate) / self.sigmas[CALIBRATED] ** 2
        ranked = sorted(self._changes, key=lambda change: -sizes @ _mask(change))
        return [*ranked[:_SUSPECTS], frozenset({"accel_scale"})]

    def log_odds(self, hypotheses: Sequence[Hypothesis]) -> Array:
        odds = [self._log_shares[g, b] + _log_odds(faults) for g, b, faults in hypotheses]
        lift = np.log(_LONG_TRANSLATION_ODDS / RARE) * _lacks_translation(self.rig)
        return odds + lift * np.array(["translation" in h.faults for h in hypotheses])

    def diagonals(self, hypotheses: Sequence[Hypothesis], at: Array) -> Diagonal:
        """(H, Z). A fault's tail is heavy: its sigma is at least its present estimate, `at`."""
        grades, components = np.array([h[:2] for h in hypotheses]).T
        sizes = self.biases.sizes[components]
        sigmas = np.where(_FOLLOWS_BIAS, self.sigmas[sizes], self.sigmas[grades])
        gross = np.maximum(self._fault_sigmas, np.sqrt(_squares_by_part(at)))
        sigmas = np.maximum(sigmas, gross * np.array([_mask(h.faults) for h in hypotheses]))
        mean, weight = np.zeros((len(sigmas), len(at))), np.empty((len(sigmas), len(at)))
        weight[:, :STATE_SIZE] = FLAT_WEIGHT
        weight[:, STATE_SIZE:] = (sigmas**-2).repeat(np.diff([*_STARTS, len(at)]), 1)
        mean[:, BIASES] = self.biases.means[components]
        weight[:, BIASES] = 1.0 / self.biases.variances[components]
        return Diagonal(mean, weight)

    def diagonal(self, hypothesis: Hypothesis, at: Array) -> Diagonal:
        return Diagonal(*(rows[0] for rows in self.diagonals([hypothesis], at)))


def sigma_unit(rig: Rig, part: Part) -> float:
    """A calibration's `sigmas` are this many times the part's own."""
    return rig.px_per_rad if part.sigma_name.endswith("_px") else 1.0


def _sigmas(rig: Rig, part: Part) -> Array:
    """A declared sigma is the calibrated grade's. The others remain, in case that it is false."""
    sigmas = np.array(part.sigmas)
    if part.sigma_name in rig.sigmas:
        # A rig is handled and warms up, so no part stays as exact as it was measured.
        sigmas[CALIBRATED] *= 0.5
        return np.maximum(sigmas, rig.sigmas[part.sigma_name] / sigma_unit(rig, part))
    if part.name == "translation" and _lacks_translation(rig):
        return np.full_like(sigmas, _MISSING_TRANSLATION_M)
    return sigmas


def _lacks_translation(rig: Rig) -> bool:
    """No camera lies exactly on its IMU, so a translation of zero was never measured."""
    return not rig.p_imu_cam.any()


def _squares_by_part(values: Array) -> Array:
    return np.add.reduceat(values * values, _STARTS)


@cache
def _mask(faults: frozenset[str]) -> Array:
    return np.array([part.name in faults for part in PARTS])


@cache
def _log_odds(faults: frozenset[str]) -> float:
    groups = [group for group in FAULT_GROUPS if faults >= group]
    odds = [part.fault_odds for part in PARTS if part.name in faults.difference(*groups)]
    return float(np.log(odds + [RARE] * len(groups)).sum())
