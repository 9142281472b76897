"""Which parts of the calibration are faulty: one linear solve with all of them free, then the
evidence for each set of them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.estimation.belief import Belief, Evidence
from viinit_ros.estimation.bias_prior import BiasPrior
from viinit_ros.estimation.mixture import Diagonal, Gaussian, Posteriors, carry_over, under_priors
from viinit_ros.estimation.observed import Correction
from viinit_ros.estimation.parts import LASTING
from viinit_ros.estimation.solution import Solution
from viinit_ros.estimation.solver import Problem

# Of a fault in any one part. One that is already suspected starts even.
_LOG_ODDS = float(np.log(0.005))
_MAX_MOVES = 4
_STAY = 0.5  # in log odds, so that a tie changes nothing
_RIVAL_SHARE = 0.02  # another explanation this likely must be named too


class Fault(NamedTuple):
    error: Gaussian
    is_certain: bool  # some part is at fault here: this one, or else its rival
    rival: str | None  # a part whose fault would explain the data about as well


@dataclass(frozen=True, eq=False)
class Review:
    broad: Solution  # with every part free
    faults: dict[str, Fault]
    best: Gaussian  # over `LASTING`, if just those parts are faulty
    doubt: Array  # (12, 12): what the other explanations add to the seed's covariance
    prior: Diagonal  # behind `best`
    bias_prior: BiasPrior

    def correction(self, belief: Belief) -> Correction:
        return {part.name: self.best.mean[LASTING[part.name]] for part in belief.free}

    def sigma(self, name: str) -> float:
        """About a part's least certain axis."""
        place = LASTING[name]
        return float(np.linalg.eigvalsh(self.best.covariance[place, place])[-1] ** 0.5)

    def biases(self) -> Gaussian:
        """Under their whole mixture, so that what was not seen stays uncertain."""
        solved = Gaussian(self.best.mean[:6], self.best.covariance[:6, :6])
        used = Diagonal(self.prior.mean[:6], self.prior.variance[:6])
        return self.bias_prior.weigh(solved, used).mixed

    def sigma_if_free(self, name: str) -> float:
        """How well the data measures a part on its own, about its least certain axis."""
        information = self.sigma(name) ** -2 - 1.0 / self.prior.variance[LASTING[name]][0]
        return float(max(information, 1e-12) ** -0.5)

    def evidence(self) -> Evidence:
        """Over `LASTING`, from this window and all before it."""
        prior, (mean, covariance) = self.broad.lasting.prior, self.broad.lasting.posterior
        unit = np.sqrt(covariance.diagonal())
        own = np.linalg.inv(covariance / unit / unit[:, None]) / unit / unit[:, None]
        information, pull = np.zeros((LASTING.size,) * 2), np.zeros(LASTING.size)
        information[np.ix_(prior.indices, prior.indices)] = own - np.diag(
            1.0 / prior.diagonal.variance
        )
        pull[prior.indices] = own @ mean - prior.diagonal.mean / prior.diagonal.variance
        return Evidence(information, pull)


class _Hypotheses:
    """Sets of faulty parts, weighed on one linear solve."""

    def __init__(self, belief: Belief, broad: Solution, solution: Solution) -> None:
        self._lasting, self._suspected = broad.lasting, belief.faulty
        self.names = [part.name for part in belief.parts]
        self.good = replace(belief, faulty=frozenset()).diagonal({})
        self._bad = replace(belief, faulty=frozenset(self.names)).diagonal(solution.correction)
        for prior in (self.good, self._bad):
            prior.mean[:6], prior.variance[:6] = solution.biases.likeliest

    def around(self, faulty: frozenset[str]) -> Iterator[frozenset[str]]:
        """The set itself; with one part more or less; and with one exchanged."""
        yield faulty
        yield from (faulty ^ {name} for name in self.names)
        others = [name for name in self.names if name not in faulty]
        yield from (faulty ^ {old, new} for old in sorted(faulty) for new in others)

    def priors(self, sets: list[frozenset[str]]) -> Diagonal:
        is_bad = np.zeros((len(sets), LASTING.size), bool)
        for row, faulty in zip(is_bad, sets, strict=True):
            for name in faulty:
                row[LASTING[name]] = True
        return Diagonal(
            *(np.where(is_bad, *pair) for pair in zip(self._bad, self.good, strict=True))
        )

    def weigh(self, sets: list[frozenset[str]]) -> Posteriors:
        used = self._lasting.prior
        priors = Diagonal(*(values[:, used.indices] for values in self.priors(sets)))
        log_odds = _LOG_ODDS * np.array([len(faulty - self._suspected) for faulty in sets])
        return under_priors(self._lasting.posterior, used.diagonal, priors, log_odds)


def review(problem: Problem, solution: Solution) -> Review:
    belief = problem.belief
    broad = problem.refine(solution, replace(belief, doubts_all=True))
    hypotheses, faulty = _Hypotheses(belief, broad, solution), belief.faulty
    for move in range(_MAX_MOVES + 1):
        sets = list(hypotheses.around(faulty))
        each = hypotheses.weigh(sets)
        if (
            best := int((each.log_odds + _STAY * (np.arange(len(sets)) == 0)).argmax())
        ) == 0 or move == _MAX_MOVES:
            break
        faulty = sets[best]

    lasting, chosen = broad.lasting, Gaussian(each.means[0], each.covariances[0])
    spread = each.spread_about(chosen.mean) - chosen.covariance + lasting.posterior.covariance
    doubt = carry_over(lasting.with_state[:12], lasting.posterior, Gaussian(chosen.mean, spread))
    values, axes = np.linalg.eigh(doubt.covariance)

    prior, used = (
        Diagonal(*(rows[0] for rows in hypotheses.priors([faulty]))),
        lasting.prior.indices,
    )
    whole = Gaussian(np.zeros(LASTING.size), np.diag(prior.variance))
    whole.mean[used], whole.covariance[np.ix_(used, used)] = chosen
    faults = {name: _fault(name, whole, sets, each.weights) for name in sorted(faulty)}
    return Review(
        broad, faults, whole, (axes * np.maximum(values, 0.0)) @ axes.T, prior, belief.biases
    )


def _fault(name: str, best: Gaussian, sets: list[frozenset[str]], weights: Array) -> Fault:
    place, faulty = LASTING[name], sets[0]
    error = Gaussian(best.mean[place], best.covariance[place, place])
    swaps = {
        next(iter(other - faulty)): weight
        for other, weight in zip(sets, weights, strict=True)
        if name not in other and other - faulty and weight > _RIVAL_SHARE * weights[0]
    }
    is_certain = weights[sets.index(faulty - {name})] < 1e-3 * weights[0]
    return Fault(error, bool(is_certain), max(swaps, key=swaps.__getitem__, default=None))
