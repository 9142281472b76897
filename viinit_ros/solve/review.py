"""Which parts of the calibration are faulty.

One linear solve with every part free gives a Gaussian. The evidence for any set of faulty parts,
and the seed that goes with it, follow from that by a change of prior.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.belief.bias_prior import BiasPosterior, across_gravity
from viinit_ros.belief.mixture import Diagonal, Gaussian, Posteriors, carry_over, under_priors
from viinit_ros.model.seed import ACCEL_BIAS, GRAVITY
from viinit_ros.solve.acceptance import sensors_disagree
from viinit_ros.solve.belief import Belief, Evidence
from viinit_ros.solve.parts import BY_NAME, LASTING, told_place
from viinit_ros.solve.solution import Lasting, Solution
from viinit_ros.solve.solver import Problem
from viinit_ros.window.observed import LENS_PARTS, Correction

# Of a fault in any one part; and while one is suspected, or the sensors disagree. One that was once
# certain starts even, so that a window which cannot see it does not clear it.
_LOG_ODDS, _SUSPECT_LOG_ODDS = float(np.log(0.005)), -2.0
_MAX_MOVES = 4
_LARGE_BIAS_TRUST = 0.4
_TILT_OR_BIAS = np.ix_(*[np.r_[GRAVITY, ACCEL_BIAS]] * 2)
_STAY = 1.5  # in log odds, so that a tie changes nothing
_RIVAL_SHARE = 0.02  # another explanation this likely must be named too
# Only the shape of the flow tells these from a lens's error, of which one linear step finds only a
# fraction. So whatever the odds, that twin is a rival if it moves this far when all parts are free.
_LENS_TWINS = {"rotation": "centre", "gyro_scale": "focal"}
_TWIN_GOOD_SIGMAS, _TWIN_SHARE = 2.0, 0.15
_MAX_INNOCENCE = 1e-3  # the odds of no fault at all, for a part to be blamed


class Fault(NamedTuple):
    error: Gaussian
    is_certain: bool  # some part is at fault here: this one, or else its rival
    rival: str | None  # a part whose fault would explain the data about as well


@dataclass(frozen=True, eq=False)
class Review:
    broad: Solution  # with every part free
    faults: dict[str, Fault]
    best: Gaussian  # over `LASTING`, if just those parts are faulty
    prior: Diagonal  # behind `best`
    biases: BiasPosterior  # likewise, under their whole mixture
    seed: Gaussian  # the twelve states, with their error over all explanations
    doubt: float  # the probability of a further fault

    def correction(self, belief: Belief) -> Correction:
        return {part.name: self.best.mean[LASTING[part.name]] for part in belief.free}

    def sigma(self, name: str) -> float:
        """About a part's least certain axis."""
        place = told_place(name)
        return float(np.linalg.eigvalsh(self.best.covariance[place, place])[-1] ** 0.5)

    def sigma_if_free(self, name: str) -> float:
        """How well the data alone measures it."""
        information = self.sigma(name) ** -2 - 1.0 / self.prior.variance[LASTING[name]][0]
        return float(max(information, 1e-12) ** -0.5)

    def evidence(self) -> Evidence:
        """Over `LASTING`, from this window and all before it."""
        lasting = self.broad.lasting
        own, used = Evidence.of(lasting.posterior, lasting.prior.diagonal), lasting.prior.indices
        whole = Evidence(np.zeros((LASTING.size,) * 2), np.zeros(LASTING.size))
        whole.information[np.ix_(used, used)], whole.pull[used] = own
        return whole


class _Hypothesis(NamedTuple):
    faulty: frozenset[str]
    component: int  # of the biases' prior


def _count(faulty: frozenset[str]) -> int:
    """One wrong file, or one wrong topic, spoils all parts of the lens at once."""
    return len(faulty - LENS_PARTS) + bool(faulty & LENS_PARTS)


class _Judge:
    def __init__(self, belief: Belief, broad: Solution, is_suspicious: bool) -> None:
        self._log_odds = _SUSPECT_LOG_ODDS if is_suspicious else _LOG_ODDS
        self._lasting, self._belief = broad.lasting, belief
        self._names = [part.name for part in belief.parts]
        self._good = replace(belief, faulty=frozenset()).diagonal({})
        everything = replace(belief, faulty=frozenset(self._names))
        self._bad = everything.diagonal(broad.point.observed.correction)

    def around(self, now: _Hypothesis) -> list[_Hypothesis]:
        """Itself, then those with one part more, less or exchanged, or with other biases."""
        faulty, component = now
        components = range(len(self._belief.biases.log_shares))
        others = [name for name in self._names if name not in faulty]
        fewer = [faulty - {name} for name in sorted(faulty)]
        near = [
            now,
            *(_Hypothesis(kept, c) for kept in (faulty, *fewer) for c in components),
            *(_Hypothesis(faulty | {new}, c) for new in others for c in (component, 0)),
            _Hypothesis(faulty | LENS_PARTS, component),
            *(_Hypothesis(kept | {new}, component) for kept in fewer for new in others),
        ]
        return list(dict.fromkeys(near))

    def priors(self, hypotheses: list[_Hypothesis]) -> Diagonal:
        is_bad = np.zeros((len(hypotheses), LASTING.size), bool)
        for row, (faulty, _) in zip(is_bad, hypotheses, strict=True):
            for name in faulty:
                row[LASTING[name]] = True
        priors = Diagonal(*(np.where(is_bad, *p) for p in zip(self._bad, self._good, strict=True)))
        for values, of_biases in zip(priors, self._belief.biases.components, strict=True):
            values[:, :6] = of_biases[[h.component for h in hypotheses]]
        return priors

    def weigh(self, hypotheses: list[_Hypothesis]) -> Posteriors:
        used, belief = self._lasting.prior, self._belief
        priors = Diagonal(*(values[:, used.indices] for values in self.priors(hypotheses)))
        counts, suspects = (
            np.array([_count(faulty) for faulty, _ in hypotheses]),
            _count(belief.faulty),
        )
        log_odds = belief.biases.log_shares[[component for _, component in hypotheses]]
        log_odds += _SUSPECT_LOG_ODDS * np.clip(counts, _count(belief.certain), suspects)
        log_odds += self._log_odds * np.maximum(counts - suspects, 0)
        return under_priors(self._lasting.posterior, used.diagonal, priors, log_odds)


def review(problem: Problem, solution: Solution, belief: Belief | None = None) -> Review:
    """Under the problem's own belief, unless another is given."""
    belief = belief or problem.belief
    broad = problem.refine(solution, replace(belief, doubts_all=True))
    judge, chosen = (
        _Judge(belief, broad, sensors_disagree(solution)),
        _Hypothesis(belief.faulty, solution.biases.component),
    )
    for _ in range(_MAX_MOVES + 1):
        near = judge.around(chosen)
        each = judge.weigh(near)
        if each.log_odds.max() < each.log_odds[0] + _STAY:
            break
        chosen = near[int(each.log_odds.argmax())]

    lasting, prior = broad.lasting, Diagonal(*(rows[0] for rows in judge.priors(near[:1])))
    best, used = Gaussian(np.zeros(LASTING.size), np.diag(prior.variance)), lasting.prior.indices
    best.mean[used], best.covariance[np.ix_(used, used)] = each.means[0], each.covariances[0]
    biases = belief.biases.weigh(
        Gaussian(best.mean[:6], best.covariance[:6, :6]),
        Diagonal(prior.mean[:6], prior.variance[:6]),
    )
    seed = _seed(belief, lasting, biases, near, each)
    faults = {
        name: _fault(name, best, near, each.weights, broad) for name in sorted(near[0].faulty)
    }
    doubt = each.weights @ [_count(h.faulty) > _count(near[0].faulty) for h in near]
    return Review(broad, faults, best, prior, biases, seed, float(doubt))


def _seed(
    belief: Belief,
    lasting: Lasting,
    biases: BiasPosterior,
    near: list[_Hypothesis],
    each: Posteriors,
) -> Gaussian:
    """By the first hypothesis, with the error expected over all."""
    # A slight turn and a slight error of the model can pass for a large bias, so the odds against
    # a smaller one count for less.
    components = np.array([h.component for h in near])
    trust = np.where(components < components[0], _LARGE_BIAS_TRUST, 1.0)
    each = each._replace(log_odds=(each.log_odds - each.log_odds[0]) * trust)
    moved = carry_over(lasting.with_state, lasting.posterior, each.answering(0))
    mean, covariance = lasting.state.mean + moved.mean, lasting.state.covariance + moved.covariance
    mean[GRAVITY] *= belief.rig.gravity_m_s2 / np.linalg.norm(mean[GRAVITY])
    if biases.tilt_rests_on_prior(mean[GRAVITY]):
        # They can hide a large bias too, so a turn this slight does not narrow the prior's tails.
        across = across_gravity(mean[GRAVITY])
        apart = (each.means[:, 3:6] - each.means[0, 3:6]) @ across
        shown = ((each.covariances[:, 3:6, 3:6] * across).sum((1, 2)) + (apart**2).sum(1)) / 2.0
        hidden = np.maximum(belief.biases.components.variance[components, 3] - shown, 0.0)
        variance = each.weights @ (hidden * (components > components[0]))
        covariance[_TILT_OR_BIAS] += variance * np.tile(across, (2, 2))
    return Gaussian(mean[:12], 0.5 * (covariance + covariance.T)[:12, :12])


def _fault(
    name: str, best: Gaussian, near: list[_Hypothesis], weights: Array, broad: Solution
) -> Fault:
    place, faulty = told_place(name), near[0].faulty
    instead: dict[str | None, float] = {None: 0.0}
    for (other, _), weight in zip(near, weights / weights[0], strict=True):
        if name not in other:
            new = next(iter(other - faulty), None)
            instead[new] = instead.get(new, 0.0) + weight
    innocence = instead.pop(None)
    rival = max(instead, key=instead.__getitem__, default=None)
    if rival and instead[rival] < max(_RIVAL_SHARE, 3.0 * innocence):
        rival = None  # it is unlikely, or explains little more than no fault at all
    error = Gaussian(best.mean[place], best.covariance[place, place])
    if (twin := _LENS_TWINS.get(name)) and twin not in faulty:
        least = max(
            _TWIN_GOOD_SIGMAS * BY_NAME[twin].good_sigma, _TWIN_SHARE * math.hypot(*error.mean)
        )
        rival = twin if math.hypot(*broad.correction[twin]) > least else rival
    return Fault(error, bool(innocence < _MAX_INNOCENCE), rival)
