import numpy as np
import pytest
from scipy.stats import multivariate_normal

from viinit_ros.belief.gaussians import Diagonal, Evidence, under_priors

RNG = np.random.default_rng(0)
DESIGN, MEASURED, AT = RNG.normal(size=(9, 4)), RNG.normal(size=9), RNG.normal(size=4)
EVIDENCE = Evidence(DESIGN.T @ DESIGN, DESIGN.T @ (DESIGN @ AT - MEASURED), AT)
PRIORS = Diagonal(RNG.normal(size=(3, 4)), RNG.uniform(0.1, 10.0, (3, 4)))


def moments(evidence):
    covariance = np.linalg.inv(evidence.hessian)
    return evidence.at - covariance @ evidence.gradient, covariance


def test_each_prior_gives_the_textbook_posterior_and_evidence():
    rows = RNG.normal(size=(2, 4))
    found, expected = under_priors(EVIDENCE, PRIORS, rows), []
    for i, (mean, weight) in enumerate(zip(*PRIORS, strict=True)):
        spread = DESIGN / weight @ DESIGN.T + np.eye(9)
        gain = (DESIGN / weight).T @ np.linalg.inv(spread)
        after = mean + gain @ (MEASURED - DESIGN @ mean)
        covariance = np.diag(1.0 / weight) - gain @ spread @ gain.T
        np.testing.assert_allclose(found.means[i], rows @ (after - AT))
        np.testing.assert_allclose(found.covariances[i], rows @ covariance @ rows.T)
        expected.append(multivariate_normal(DESIGN @ mean, spread).logpdf(MEASURED))
    np.testing.assert_allclose(np.diff(found.log_evidences), np.diff(expected))


def test_a_mixture_is_as_wide_as_its_parts_and_their_distance():
    each = under_priors(EVIDENCE, PRIORS, np.eye(4)[:1])
    mixed = each.mixed(np.array([0.5, 0.5, 0.0]))
    apart = 0.5 * (each.means[0, 0] - each.means[1, 0])
    assert mixed.covariance[0, 0] == pytest.approx(each.covariances[:2].mean() + apart**2)


def test_leaving_unknowns_out_or_letting_them_wander_keeps_the_mean():
    (mean, covariance), kept, walks = moments(EVIDENCE), np.array([1, 3]), np.arange(4.0)
    for found, expected in (
        (EVIDENCE.over(kept), (mean[kept], covariance[np.ix_(kept, kept)])),
        (EVIDENCE.diffused(walks), (mean, covariance + np.diag(walks))),
    ):
        for value, right in zip(moments(found), expected, strict=True):
            np.testing.assert_allclose(value, right)
