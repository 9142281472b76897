"""What is known of the biases before any data: a mixture of Gaussians, with heavy tails."""

from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.belief.mixture import Diagonal, Gaussian, Posteriors, under_priors
from viinit_ros.model.rig import Rig
from viinit_ros.model.settings import Settings

MAX_BIAS_SURPRISE = 36.0  # squared Mahalanobis distance of believable biases from the prior

# Of eight kinds of rig, four have an accelerometer bias of about 0.15 m/s^2, two of about 0.35,
# and two of 0.9 or more. These are the sigmas per axis, and their shares.
_ACCEL_SIGMAS, _ACCEL_SHARES = (0.085, 0.2, 0.7), (0.5, 0.25, 0.25)
_WANDER_S = 700.0  # a sensor warming up
# The usual change of a MEMS IMU's biases from one power-up to the next, and a rare one.
_POWER_UP_SIGMAS, _RARE_POWER_UP = np.repeat([0.003, 0.03], 3), 5.0
_USUAL_SHARE, _RARE_SHARE = 0.87, 0.1  # the rest are stale, or of another IMU


def across_gravity(gravity: Array) -> Array:
    """The projector onto the plane in which a bias passes for tilt."""
    return np.eye(3) - np.outer(gravity, gravity) / (gravity @ gravity)


class BiasPosterior(NamedTuple):
    """The biases after some data, and what that says of the prior."""

    mixed: Gaussian  # by the likeliest component, with the error expected over all
    likeliest: Diagonal  # the prior's component that fits best
    component: int  # its index
    surprise: float  # chi-square against it
    is_stale: bool  # stored biases do not fit
    is_large: bool  # the accelerometer's bias is beyond a calibrated one's
    covariance: Array  # (6, 6), under the likeliest component

    def tilt_rests_on_prior(self, gravity: Array) -> bool:
        """Whether the data has left over half of the prior's variance across gravity."""
        across = across_gravity(gravity)
        left = np.vdot(across, self.covariance[3:, 3:])
        return bool(left > 0.5 * across.diagonal() @ self.likeliest.variance[3:])


def _accel_components(random_walk: float) -> tuple[Array, Array]:
    """Sigmas and shares. A bias that is declared to wander far is unlikely to be small."""
    sigmas = np.maximum(_ACCEL_SIGMAS, min(random_walk * _WANDER_S**0.5, _ACCEL_SIGMAS[-1]))
    shares = _ACCEL_SHARES * (_ACCEL_SIGMAS / sigmas) ** 3
    sigmas[0] = _ACCEL_SIGMAS[0]  # the declared figure may only have been inflated for a filter
    return sigmas, shares / shares.sum()


class BiasPrior:
    """Over the gyro's bias, then the accelerometer's. A prior that the user set is one Gaussian."""

    def __init__(self, settings: Settings, rig: Rig) -> None:
        gyro_is_set = any(map(settings.is_set, ("gyro_bias_prior", "gyro_bias_prior_sigma")))
        accel_is_set = any(map(settings.is_set, ("accel_bias_prior", "accel_bias_prior_sigma")))
        if accel_is_set:
            sigmas, shares = np.array([settings.accel_bias_prior_sigma]), np.ones(1)
        else:
            sigmas, shares = _accel_components(rig.imu_noise.accel_random_walk)
        stored = rig.biases
        variances = np.repeat([(settings.gyro_bias_prior_sigma, s) for s in sigmas], 3, 1) ** 2
        means = np.tile(settings.gyro_bias_prior + settings.accel_bias_prior, (len(sigmas), 1))
        self.broadest = Diagonal(means[-1], variances[-1])
        self._stored_count, self._is_small = 0, np.arange(len(sigmas)) == 0
        if stored and (used := np.repeat([not gyro_is_set, not accel_is_set], 3)).any():
            mean = np.where(used, np.append(stored.gyro, stored.accel), means[0])
            known = np.append(stored.gyro_sigma, stored.accel_sigma) ** 2
            changes = np.array([[1.0], [_RARE_POWER_UP]]) * _POWER_UP_SIGMAS
            fresh = np.where(used, known + changes**2, variances[0])
            # Stale are the accelerometer's alone, or both.
            is_gyro = np.arange(6) < 3
            means = np.vstack([mean, mean, np.where(is_gyro, mean, means), means])
            variances = np.vstack([fresh, np.where(is_gyro, fresh[0], variances), variances])
            stale = 0.5 * (1.0 - _USUAL_SHARE - _RARE_SHARE) * shares
            shares = np.concatenate([[_USUAL_SHARE, _RARE_SHARE], stale, stale])
            self._is_small = np.concatenate([[True, True], self._is_small, self._is_small])
            self._stored_count = 2
        self.components, self.log_shares = Diagonal(means, variances), np.log(shares)
        self._is_default = not accel_is_set
        self.likeliest = Diagonal(means[0], variances[0])

    def is_small(self, component: int) -> bool:
        """As a calibrated accelerometer's bias is, or the change of a stored one."""
        return bool(self._is_small[component])

    @property
    def expects_large(self) -> bool:
        return not self.is_small(int(self.log_shares.argmax()))

    def is_overturned(self, biases: BiasPosterior) -> bool:
        """By a larger accelerometer bias than expected, or a gyro bias far from the stored one."""
        if not (self.expects_large or self.is_small(biases.component)):
            return True
        mean, variance = (values[0, :3] for values in self.components)
        surprise = ((biases.mixed.mean[:3] - mean) ** 2 / variance).sum()
        return bool(self._stored_count and surprise > MAX_BIAS_SURPRISE)

    def weigh(self, posterior: Gaussian, used: Diagonal | None = None) -> BiasPosterior:
        """From the biases as solved under the prior `used`, by default the broadest."""
        if len(self.log_shares) == 1:
            each = Posteriors(posterior.mean[None], posterior.covariance[None], self.log_shares)
        else:
            each = under_priors(posterior, used or self.broadest, self.components, self.log_shares)
        best, weights, stored = int(each.log_odds.argmax()), each.weights, self._stored_count
        small_share = np.exp(self.log_shares[self._is_small]).sum()  # so that only data can tell
        mean, variance = (values[best] for values in self.components)
        return BiasPosterior(
            each.answering(best),
            Diagonal(mean, variance),
            best,
            float(((each.means[best] - mean) ** 2 / variance).sum()),
            bool(stored and weights[:stored].sum() < 0.1),
            bool(self._is_default and weights[self._is_small].sum() < 0.02 * small_share),
            each.covariances[best],
        )
