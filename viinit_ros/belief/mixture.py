"""Changing a Gaussian posterior's prior, and weighing several priors by the evidence."""

from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array


class Diagonal(NamedTuple):
    """A Gaussian prior over Z independent unknowns, or H of them stacked."""

    mean: Array  # (Z,) or (H, Z)
    variance: Array


class Gaussian(NamedTuple):
    mean: Array
    covariance: Array


class Posteriors(NamedTuple):
    """One for each of H priors."""

    means: Array  # (H, Z)
    covariances: Array  # (H, Z, Z)
    log_odds: Array  # (H,): the prior's weight times the evidence, up to a common factor

    @property
    def weights(self) -> Array:
        odds = np.exp(self.log_odds - self.log_odds.max())
        return odds / odds.sum()

    def answering(self, index: int) -> Gaussian:
        """One posterior's mean, with its expected squared error over all of them."""
        weights, apart = self.weights, self.means - self.means[index]
        spread = (self.covariances.T @ weights).T + (apart.T * weights) @ apart
        return Gaussian(self.means[index], spread)


def under_priors(
    posterior: Gaussian, used: Diagonal, priors: Diagonal, log_weights: Array
) -> Posteriors:
    """What a posterior that was found with the prior `used` would be under each of `priors`."""
    # In units of the posterior's own spread, and from its mean, so that nothing large cancels.
    unit = np.sqrt(posterior.covariance.diagonal())
    information = np.linalg.inv(posterior.covariance / unit / unit[:, None])
    pulls, weights = (priors.mean - posterior.mean) / unit, unit**2 / priors.variance
    used_pull, used_weight = (used.mean - posterior.mean) / unit, unit**2 / used.variance
    hessians = information + (weights - used_weight)[:, :, None] * np.eye(len(unit))
    gradients = weights * pulls - used_weight * used_pull
    covariances = np.linalg.inv(hessians)
    steps = (covariances @ gradients[:, :, None])[:, :, 0]
    fit = (gradients * steps - weights * pulls**2 + np.log(weights)).sum(1)
    return Posteriors(
        posterior.mean + steps * unit,
        covariances * unit * unit[:, None],
        log_weights + 0.5 * (fit - np.linalg.slogdet(hessians)[1]),
    )


def carry_over(columns: Array, before: Gaussian, after: Gaussian) -> Gaussian:
    """The change of other unknowns' mean and covariance, when that of Z of them changes.

    `columns` is the covariance of the others with those Z.
    """
    gain = np.linalg.solve(before.covariance, columns.T).T
    return Gaussian(
        gain @ (after.mean - before.mean), gain @ (after.covariance - before.covariance) @ gain.T
    )
