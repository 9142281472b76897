"""What is known of the biases before a window: the user's prior, then earlier windows."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.model.rig import ImuNoise
from viinit_ros.model.seed import BIASES, Seed
from viinit_ros.model.settings import Settings

MAX_BIAS_SURPRISE = 36.0  # squared Mahalanobis distance of believable biases from the prior

# Errors that repeat from window to window (a gyro's scale, the calibration) do not average
# out. These floors on the random walks keep the carried biases from claiming that they do.
_MIN_RANDOM_WALKS = np.repeat([3e-4, 1e-2], 3)


@dataclass(frozen=True, eq=False)
class BiasPrior:
    mean: Array  # (6,): gyro, then accelerometer
    information: Array  # (6, 6)

    @staticmethod
    def of(settings: Settings) -> "BiasPrior":
        sigmas = np.repeat([settings.gyro_bias_prior_sigma, settings.accel_bias_prior_sigma], 3)
        mean = np.array(settings.gyro_bias_prior + settings.accel_bias_prior)
        return BiasPrior(mean, np.diag(sigmas**-2))


class BiasMemory:
    def __init__(self, settings: Settings, noise: ImuNoise) -> None:
        self.initial = BiasPrior.of(settings)
        walks = np.repeat([noise.gyro_random_walk, noise.accel_random_walk], 3)
        self._diffusion = np.diag(np.maximum(walks, _MIN_RANDOM_WALKS) ** 2)
        self._seeds: deque[Seed] = deque(maxlen=1000)

    def remember(self, seed: Seed) -> None:
        self._seeds.append(replace(seed, points=None))

    def before(self, window_start_ns: int) -> BiasPrior:
        """From the newest seed that shares no data with the window, so none is counted twice."""
        seeds = self._seeds
        while len(seeds) > 1 and seeds[1].stamp_ns <= window_start_ns:
            seeds.popleft()
        if not seeds or seeds[0].stamp_ns > window_start_ns:
            return self.initial
        seed = seeds[0]
        elapsed_s = (window_start_ns - seed.window_start_ns) * 1e-9
        return BiasPrior(
            np.append(seed.gyro_bias, seed.accel_bias),
            np.linalg.inv(seed.covariance[BIASES, BIASES] + elapsed_s * self._diffusion),
        )
