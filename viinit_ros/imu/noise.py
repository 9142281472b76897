"""How far a window's IMU integrals can be trusted."""

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry.linear_algebra import inverse_root, per_axis
from viinit_ros.imu.gaps import missed_displacements
from viinit_ros.imu.preintegration import Steps
from viinit_ros.model.rig import ImuNoise

# Most vibration is real motion and integrates away, but some aliases into white noise. These
# shares of its density make the misfit of camera and IMU one on a flying multirotor.
_ACCEL_ALIASING, _GYRO_ALIASING = 0.45, 0.1
# In m/s^2 per sqrt(s). A declared walk is measured at rest and over hours. In use, a bias also
# follows the load and the temperature, and a slight turn must not pass that off as a large bias.
MIN_ACCEL_WALK = 0.01
_POSITION_SIGMA_M = 2e-5  # no mount is stiffer


class StepNoise:
    """The errors of K steps, as the solves need them."""

    def __init__(self, steps: Steps, noise: ImuNoise) -> None:
        self.step_covariance, rates = step_covariance(steps, noise), rate_variances(steps, noise)
        self.turn_variances = rates * steps.durations_s**2
        # (2, 3K, 3K): of the accelerometer's residuals, and of the gyro's.
        self.whitening = np.array(
            [inverse_root(self.step_covariance), np.diag(rates.repeat(3) ** -0.5)]
        )


def step_covariance(steps: Steps, noise: ImuNoise) -> Array:
    """(3K, 3K) covariance, in m^2, of the displacements that the accelerometer gives."""
    ages = steps.times_s[-1] - steps.times_s
    a, b = np.minimum.outer(ages, ages), np.maximum.outer(ages, ages)
    density = _credible(noise.accel_density, steps.accel_vibration, ImuNoise.accel_density)
    # A lost sample's vibration does not integrate away at all.
    aliased = (_ACCEL_ALIASING**2 + steps.lost_share) * steps.accel_vibration**2
    # White noise integrated twice, and the bias's random walk three times.
    wander = max(noise.accel_random_walk, MIN_ACCEL_WALK) ** 2
    walk = wander / 120.0 * a**3 * ((10.0 * b - 5.0 * a) * b + a * a)
    walk.flat[:: len(ages) + 1] += _POSITION_SIGMA_M**2
    white = a * a * (3.0 * b - a) / 6.0
    positions = white[:, :, None] * (density**2 + aliased) + walk[:, :, None]
    rows = positions[1:] - positions[:-1]
    missed = missed_displacements(steps.durations_s, steps.missed)
    return per_axis(rows[:, 1:] - rows[:, :-1] + missed[:, :, None])


def rate_variances(steps: Steps, noise: ImuNoise) -> Array:
    """(K,) per axis, in (rad/s)^2, of each step's mean gyro error about the bias."""
    dt = steps.durations_s
    density = _credible(noise.gyro_density, steps.gyro_vibration, ImuNoise.gyro_density)
    aliased = (_GYRO_ALIASING**2 + steps.lost_share) * steps.gyro_vibration**2
    return (density**2 + aliased) / dt + steps.missed[:, 0, 0] / dt**2


def _credible(declared: float, roughness: Array | float, typical: float) -> Array:
    """Filters are often given inflated noise. Samples cannot be much noisier than they look."""
    return np.minimum(declared, np.maximum(2.0 * roughness, typical))
