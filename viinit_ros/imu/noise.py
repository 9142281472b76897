"""How far a window's IMU integrals can be trusted."""

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry import rotations
from viinit_ros.geometry.linear_algebra import inverse_root, per_axis
from viinit_ros.imu.gaps import missed_displacements
from viinit_ros.imu.inertial import displacements
from viinit_ros.imu.preintegration import VALUE, Steps
from viinit_ros.model.rig import ImuNoise

# Most vibration is real motion and integrates away, but some aliases into white noise. These
# shares of its density make the misfit of camera and IMU one on a flying multirotor.
_ACCEL_ALIASING, _GYRO_ALIASING = 0.45, 0.1
# What a good calibration still leaves wrong.
_GYRO_SCALE_SIGMA, _TIME_OFFSET_SIGMA_S, _POSITION_SIGMA_M = 0.003, 0.0005, 2e-5
_ACCEL_SCALE_SIGMA = 0.003
_ROUGH_ACCEL_SCALE_SIGMA = 0.02  # a consumer part's scale and cross-axis errors, as sold
# Where no trigger ties the camera to the IMU, each image's time wanders, and the readings have
# usually been filtered or resampled on their way.
_LOOSE_JITTER_S, _LOOSE_RATE_RAD_S = 0.001, 0.002
_TYPICAL_SPEED_M_S = 0.5  # per axis: turns the jitter of image stamps into distance


class StepNoise:
    """The errors of K steps, as the solves need them."""

    def __init__(
        self, steps: Steps, noise: ImuNoise, is_loosely_timed: bool = False, is_rough: bool = False
    ) -> None:
        jitter_s = _LOOSE_JITTER_S * is_loosely_timed
        self.step_covariance = step_covariance(steps, noise, jitter_s, is_rough)
        rates = rate_covariance(steps, noise, jitter_s)
        rates.flat[:: len(rates) + 1] += _LOOSE_RATE_RAD_S**2 * is_loosely_timed
        self.turn_variances = rates.diagonal() * steps.durations_s**2
        # (2, 3K, 3K): of the accelerometer's residuals, and of the gyro's.
        self.whitening = np.array(
            [inverse_root(self.step_covariance), per_axis(inverse_root(rates)[:, :, None])]
        )


def step_covariance(steps: Steps, noise: ImuNoise, jitter_s: float, is_rough: bool) -> Array:
    """(3K, 3K) covariance, in m^2, of the displacements that the accelerometer gives."""
    ages = steps.times_s[-1] - steps.times_s
    a, b = np.minimum.outer(ages, ages), np.maximum.outer(ages, ages)
    density = _credible(noise.accel_density, steps.accel_vibration, ImuNoise.accel_density)
    # A lost sample's vibration does not integrate away at all.
    aliased = (_ACCEL_ALIASING**2 + steps.lost_share) * steps.accel_vibration**2
    # White noise integrated twice, and the bias's random walk three times.
    walk = noise.accel_random_walk**2 / 120.0 * a**3 * ((10.0 * b - 5.0 * a) * b + a * a)
    walk.flat[:: len(ages) + 1] += _POSITION_SIGMA_M**2 + (jitter_s * _TYPICAL_SPEED_M_S) ** 2
    white = a * a * (3.0 * b - a) / 6.0
    positions = white[:, :, None] * (density**2 + aliased) + walk[:, :, None]
    rows = positions[1:] - positions[:-1]
    missed = missed_displacements(steps.durations_s, steps.missed)
    # Errors of scale and alignment act on the force's changes; the bias takes up its mean.
    dt, once = steps.durations_s[:, None], steps.velocity[:, :, VALUE]
    varying = once - dt * (once.sum(0) / ages[0])
    sigma = _ROUGH_ACCEL_SCALE_SIGMA if is_rough else _ACCEL_SCALE_SIGMA
    scaled = sigma * displacements(steps.durations_s, varying, 0.5 * dt * varying)
    return per_axis(rows[:, 1:] - rows[:, :-1] + (missed + scaled @ scaled.T)[:, :, None])


def rate_covariance(steps: Steps, noise: ImuNoise, jitter_s: float) -> Array:
    """(K, K) covariance per axis, in (rad/s)^2, of each step's mean gyro error about the bias."""
    dt = steps.durations_s
    density = _credible(noise.gyro_density, steps.gyro_vibration, ImuNoise.gyro_density)
    aliased = (_GYRO_ALIASING**2 + steps.lost_share) * steps.gyro_vibration**2
    rates = rotations.log(steps.R_start_end) / dt[:, None]
    at_images = np.concatenate([rates[:1], 0.5 * (rates[1:] + rates[:-1]), rates[-1:]])
    spin_up = (at_images[1:] - at_images[:-1]) / dt[:, None]
    turn_errors = np.diag(jitter_s * np.sqrt((at_images**2).sum(1)))
    mistimed = (turn_errors[1:] - turn_errors[:-1]) / dt[:, None]
    errors = [_GYRO_SCALE_SIGMA * rates, _TIME_OFFSET_SIGMA_S * spin_up, mistimed]
    factor = np.concatenate(errors, 1)
    return np.diag((density**2 + aliased) / dt + steps.missed[:, 0, 0] / dt**2) + factor @ factor.T


def _credible(declared: float, roughness: Array | float, typical: float) -> Array:
    """Filters are often given inflated noise. Samples cannot be much noisier than they look."""
    return np.minimum(declared, np.maximum(2.0 * roughness, typical))
