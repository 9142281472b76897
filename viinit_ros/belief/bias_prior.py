"""What is known of the biases before any data: a mixture of Gaussians, with heavy tails."""

from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.model.rig import Rig
from viinit_ros.model.settings import Settings

# Of eight kinds of rig, four have an accelerometer bias of about 0.15 m/s^2, two of about 0.35,
# and two of 0.9 or more. These are the sigmas per axis, and their shares in each grade of rig.
_ACCEL_SIGMAS = np.array([0.085, 0.22, 0.7])
_ACCEL_SHARES = np.array([[0.5, 0.25, 0.25], [0.2, 0.45, 0.35], [0.05, 0.45, 0.5]])
_WANDER_S = 700.0  # a sensor warming up
_VOUCHED_ODDS = 0.003  # of a poor accelerometer, when the user has vouched for it
# The usual change of a MEMS IMU's biases from one power-up to the next, and a rare one.
_POWER_UP_SIGMAS, _RARE_POWER_UP = np.repeat([0.003, 0.03], 3), 5.0
_USUAL_SHARE, _RARE_SHARE = 0.87, 0.1  # the rest are stale, or of another IMU


class BiasPrior(NamedTuple):
    """C components over the gyro's bias, then the accelerometer's."""

    means: Array  # (C, 6)
    variances: Array  # (C, 6)
    shares: Array  # (grades, C)
    sizes: Array  # (C,): how poor the accelerometer is, as a grade
    is_stale: Array  # (C,): it drops the stored biases


def vouches_for_accelerometer(settings: Settings) -> bool:
    """A bound on the tilt that is tighter than the default is only reachable with a good one."""
    is_tight = settings.max_tilt_error_deg < Settings.max_tilt_error_deg
    return is_tight and not _is_set(settings, "accel")


def bias_prior(settings: Settings, rig: Rig) -> BiasPrior:
    """A prior that the user set is one Gaussian."""
    is_free = np.repeat([not _is_set(settings, "gyro"), not _is_set(settings, "accel")], 3)
    sigmas, shares = np.array([settings.accel_bias_prior_sigma]), np.ones((3, 1))
    if is_free[3]:
        sigmas, shares = _accel_components(settings, rig.imu_noise.accel_random_walk)
    variances = np.repeat([(settings.gyro_bias_prior_sigma, s) for s in sigmas], 3, 1) ** 2
    means = np.tile(settings.gyro_bias_prior + settings.accel_bias_prior, (len(sigmas), 1))
    sizes = np.arange(len(sigmas))
    if not ((stored := rig.biases) and is_free.any()):
        return BiasPrior(means, variances, shares, sizes, sizes < 0)
    mean = np.where(is_free, np.append(stored.gyro, stored.accel), means[0])
    known = np.append(stored.gyro_sigma, stored.accel_sigma) ** 2
    changes = np.array([[1.0], [_RARE_POWER_UP]]) * _POWER_UP_SIGMAS
    fresh = np.where(is_free, known + changes**2, variances[0])
    # Stale are the accelerometer's alone, or both.
    is_gyro, stale = np.arange(6) < 3, 0.5 * (1.0 - _USUAL_SHARE - _RARE_SHARE) * shares
    return BiasPrior(
        np.vstack([mean, mean, np.where(is_gyro, mean, means), means]),
        np.vstack([fresh, np.where(is_gyro, fresh[0], variances), variances]),
        np.hstack([np.tile([_USUAL_SHARE, _RARE_SHARE], (3, 1)), stale, stale]),
        np.r_[0, 1, sizes, sizes],
        np.arange(2 + 2 * len(sizes)) >= 2,
    )


def _is_set(settings: Settings, sensor: str) -> bool:
    return settings.is_set(f"{sensor}_bias_prior") or settings.is_set(f"{sensor}_bias_prior_sigma")


def _accel_components(settings: Settings, random_walk: float) -> tuple[Array, Array]:
    """Sigmas and shares. A bias that is declared to wander far is unlikely to be small."""
    sigmas = np.maximum(_ACCEL_SIGMAS, min(random_walk * _WANDER_S**0.5, _ACCEL_SIGMAS[-1]))
    shares = _ACCEL_SHARES * (_ACCEL_SIGMAS / sigmas) ** 3
    sigmas[0] = _ACCEL_SIGMAS[0]  # the declared figure may only have been inflated for a filter
    if vouches_for_accelerometer(settings):
        shares[:, 1:] *= _VOUCHED_ODDS
    return sigmas, shares / shares.sum(1, keepdims=True)
