"""Weighs the hypotheses of what is wrong with a rig, by a window's evidence."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.belief.gaussians import Diagonal, Evidence, Gaussian, Posteriors, under_priors
from viinit_ros.belief.parts import FIXED_SIZE, GRADES, LASTING, STATE_SIZE
from viinit_ros.belief.prior import Hypothesis, Prior
from viinit_ros.geometry.linear_algebra import cholesky_solve
from viinit_ros.model.seed import ACCEL_BIAS, BIASES

# Real errors are more alike from track to track than the model has them, so its evidence is
# overstated. Only this share of it counts.
_TRUST = 0.75
_MAX_ROUNDS = 5
_REACH = 20.0  # in log odds: what a better grade may lag by, and still catch up through faults
_NEGLIGIBLE = 1e-5  # a weight that moves no seed and no verdict


@dataclass(frozen=True, eq=False)
class Posterior:
    prior: Prior
    evidence: Evidence  # on the state and every part
    to_state: Array
    hypotheses: list[Hypothesis]  # the likeliest first
    weights: Array
    states: Posteriors  # under each

    @property
    def best(self) -> Hypothesis:
        return self.hypotheses[0]

    @cached_property
    def best_prior(self) -> Diagonal:
        return self.prior.diagonal(self.best, self.evidence.at)

    @cached_property
    def state(self) -> Gaussian:
        """The likeliest hypothesis's, with its error expected over all.

        The mixture's own mean would let an unlikely, wide hypothesis pull it by its noise.
        """
        return self.states.mixed(self.weights).about(self.states.means[0])

    @cached_property
    def each(self) -> Posteriors:
        """The state and the parts of fixed size, under each hypothesis."""
        return self._under(self.hypotheses)

    @cached_property
    def likeliest(self) -> Gaussian:
        """The same, under the likeliest alone, which is far cheaper."""
        return self._under([self.best]).mixed(np.ones(1))

    def _under(self, hypotheses: list[Hypothesis]) -> Posteriors:
        priors = self.prior.diagonals(hypotheses, self.evidence.at)
        each = under_priors(self.evidence, priors, np.eye(FIXED_SIZE, len(self.evidence.at)))
        return each._replace(means=each.means + self.evidence.at[:FIXED_SIZE])

    @cached_property
    def mixed(self) -> Gaussian:
        """The same, over all hypotheses."""
        return self.each.mixed(self.weights)

    def state_if_calibrated(self) -> Array:
        """With the calibration taken as good."""
        at = self.evidence.at
        good = self.prior.diagonals([Hypothesis(biases=self.best.biases)], at)
        return at[:STATE_SIZE] + under_priors(self.evidence, good, self.to_state).means[0]

    def share_of_biases(self, is_chosen: Array) -> float:
        """The probability of some components of the biases' prior."""
        return float(self.weights @ is_chosen[[h.biases for h in self.hypotheses]])

    def tilt_rests_on_prior(self) -> bool:
        """Whether the data has left over half of the bias's prior variance across gravity."""
        gravity = self.state.mean[:3]
        across = np.eye(3) - np.outer(gravity, gravity) / (gravity @ gravity)
        left = np.vdot(across, self.states.covariances[0, ACCEL_BIAS, ACCEL_BIAS])
        return bool(left > 0.5 * across.diagonal() @ (1.0 / self.best_prior.weight[ACCEL_BIAS]))

    def bias_surprise(self, biases: Array) -> float:
        """Their chi-square against the likeliest prior."""
        mean, weight = self.best_prior
        return float(weight[BIASES] @ (biases - mean[BIASES]) ** 2)

    def lasting(self) -> Evidence:
        """On what outlasts the window."""
        mean, weight = self.best_prior
        weight = weight.copy()
        weight[LASTING] = 0.0
        return self.evidence.under(Diagonal(mean, weight)).over(LASTING)


def weigh(prior: Prior, evidence: Evidence, to_state: Array, start: Hypothesis) -> Posterior:
    """Climbs from `start`, and from each grade's best, until no neighbour is likelier.

    The state changes by `to_state` times the unknowns' change.
    """
    hypotheses: list[Hypothesis] = []
    batches: list[Posteriors] = []
    suspects: list[frozenset[str]] = []
    new = [*prior.plain(start.faults), *prior.plain(frozenset())]
    for _ in range(_MAX_ROUNDS):
        known = set(hypotheses)
        if not (new := [h for h in dict.fromkeys(new) if h not in known]):
            break
        batches.append(under_priors(evidence, prior.diagonals(new, evidence.at), to_state))
        hypotheses += new
        log_odds = prior.log_odds(hypotheses) + _TRUST * np.concatenate(
            [b.log_evidences for b in batches]
        )
        top, *better = _leaders(hypotheses, log_odds)
        if better and not suspects:
            normal = evidence.under(prior.diagonal(top, evidence.at))
            suspects = prior.suspects(normal.at - cholesky_solve(normal.hessian, normal.gradient))
        new = [h._replace(faults=h.faults | more) for h in better for more in suspects]
        new += prior.around(top)
    weights = np.exp(log_odds - log_odds.max())
    kept = np.argsort(-weights)[: np.count_nonzero(weights > _NEGLIGIBLE)]
    states = Posteriors(*(np.concatenate(values)[kept] for values in zip(*batches, strict=True)))
    return Posterior(
        prior,
        evidence,
        to_state,
        [hypotheses[i] for i in kept],
        weights[kept] / weights[kept].sum(),
        states._replace(means=states.means + evidence.at[:STATE_SIZE]),
    )


def _leaders(hypotheses: list[Hypothesis], log_odds: Array) -> list[Hypothesis]:
    """The likeliest, and the best of each better kind of rig, which a fault could lift above it."""
    (grades, biases), top = np.array([h[:2] for h in hypotheses]).T, int(log_odds.argmax())
    kinds = [grades == grade for grade in GRADES[: grades[top] + 1]] + [grades + biases == 0]
    bests = [np.where(kind, log_odds, -np.inf) for kind in kinds]
    margin = np.inf if not hypotheses[top].faults else _REACH
    leaders = {int(odds.argmax()) for odds in bests if odds.max() > log_odds[top] - margin}
    return [hypotheses[i] for i in (top, *sorted(leaders - {top}))]
