"""Gaussians in three forms, and what data says under each of many priors."""

from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry.linear_algebra import cholesky_solve


class Diagonal(NamedTuple):
    """A prior over Z independent unknowns, or H of them stacked. A weight is 1 / variance."""

    mean: Array  # (Z,) or (H, Z)
    weight: Array


class Gaussian(NamedTuple):
    mean: Array
    covariance: Array

    def about(self, point: Array) -> "Gaussian":
        """Another point, with the error to expect of it."""
        apart = point - self.mean
        return Gaussian(point, self.covariance + np.outer(apart, apart))

    def part(self, place: slice) -> "Gaussian":
        return Gaussian(self.mean[place], self.covariance[place, place])


class Evidence(NamedTuple):
    """What data says without a prior: `d' hessian d / 2 + gradient' d`, with `d = x - at`."""

    hessian: Array
    gradient: Array
    at: Array

    def under(self, prior: Diagonal) -> "Evidence":
        """With a prior on the first unknowns."""
        hessian, gradient, count = self.hessian.copy(), self.gradient.copy(), len(prior.mean)
        np.einsum("ii->i", hessian)[:count] += prior.weight
        gradient[:count] += prior.weight * (self.at[:count] - prior.mean)
        return Evidence(hessian, gradient, self.at)

    def over(self, kept: Array) -> "Evidence":
        """On the unknowns with these indices, whatever the others are."""
        rest = np.ones(len(self.at), bool)
        rest[kept] = False
        rows = self.hessian[rest]
        gain = cholesky_solve(rows[:, rest], rows[:, kept]).T
        return Evidence(
            self.hessian[kept][:, kept] - gain @ rows[:, kept],
            self.gradient[kept] - gain @ self.gradient[rest],
            self.at[kept],
        )

    def diffused(self, variances: Array) -> "Evidence":
        """Once the unknowns have wandered by this much."""
        both = np.column_stack([self.hessian, self.gradient])
        both = np.linalg.solve(np.eye(len(variances)) + self.hessian * variances, both)
        return Evidence(0.5 * (both[:, :-1] + both[:, :-1].T), both[:, -1], self.at)


class Posteriors(NamedTuple):
    """Of R linear functions of the unknowns, under each of H priors."""

    means: Array  # (H, R)
    covariances: Array  # (H, R, R)
    log_evidences: Array  # (H,), up to a common term

    def mixed(self, weights: Array) -> Gaussian:
        mean = weights @ self.means
        apart = self.means - mean
        return Gaussian(mean, (self.covariances.T @ weights).T + (apart.T * weights) @ apart)


def under_priors(evidence: Evidence, priors: Diagonal, rows: Array) -> Posteriors:
    """Of `rows @ (x - at)`.

    One Cholesky factor, bordered by the rows and the gradient, gives it all.
    """
    size, count = len(evidence.at), len(priors.mean)
    bordered = np.zeros((size + len(rows) + 1,) * 2)
    bordered[:size, :size], bordered[size:-1, :size] = evidence.hessian, rows
    np.fill_diagonal(bordered[size:, size:], 1e100)  # only keeps the whole positive definite
    bordered, apart = bordered[None].repeat(count, 0), evidence.at - priors.mean
    np.einsum("hii->hi", bordered)[:, :size] += priors.weight
    bordered[:, -1, :size] = evidence.gradient + priors.weight * apart
    factors = np.linalg.cholesky(bordered)
    roots, pulls = factors[:, size:-1, :size], factors[:, -1, :size]
    widths = np.log(priors.weight / np.einsum("hii->hi", factors)[:, :size] ** 2)
    return Posteriors(
        -(roots @ pulls[:, :, None])[:, :, 0],
        roots @ roots.transpose(0, 2, 1),
        0.5 * (pulls * pulls - priors.weight * apart * apart + widths).sum(1),
    )
