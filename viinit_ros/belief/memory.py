"""What earlier windows have said of the biases and the calibration."""

from collections import deque
from functools import cache

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.belief.gaussians import Evidence
from viinit_ros.belief.parts import FIXED_SIZE, LASTING, PARTS, PLACES
from viinit_ros.belief.posterior import Posterior
from viinit_ros.belief.prior import Hypothesis
from viinit_ros.imu.noise import MIN_ACCEL_WALK
from viinit_ros.model.rig import ImuNoise
from viinit_ros.model.seed import BIASES

# Errors that repeat from window to window do not average out. These floors on the random walks,
# per sqrt(s), keep what is carried from claiming that they do.
_MIN_BIAS_WALKS = np.repeat([3e-4, MIN_ACCEL_WALK], 3)
_SIGMAS_PER_SQRT_S = 0.2  # of a calibrated part
_OFFSET_WALK_S = 0.003  # where no trigger ties the camera to the IMU, it follows the exposure


class Memory:
    def __init__(self) -> None:
        self._windows: deque[tuple[int, int, Posterior]] = deque(maxlen=64)

    def remember(self, start_ns: int, end_ns: int, posterior: Posterior) -> None:
        # The oldest are needed first, so when it is full the newest gives way.
        if len(self._windows) == self._windows.maxlen:
            self._windows.pop()
        self._windows.append((start_ns, end_ns, posterior))

    def forget(self) -> None:
        self._windows.clear()

    def before(self, start_ns: int) -> Evidence | None:
        """From the newest window that shares no data with this one, so none is counted twice."""
        windows = self._windows
        while len(windows) > 1 and windows[1][1] <= start_ns:
            windows.popleft()
        if not windows or windows[0][1] > start_ns:
            return None
        then_ns, _, posterior = windows[0]
        walks = _walks(posterior.prior.rig.imu_noise, posterior.best)
        return posterior.lasting().diffused(walks**2 * (start_ns - then_ns) * 1e-9)


@cache
def _walks(noise: ImuNoise, best: Hypothesis) -> Array:
    walks = np.zeros(FIXED_SIZE)
    declared = np.repeat([noise.gyro_random_walk, noise.accel_random_walk], 3)
    walks[BIASES] = np.clip(declared, _MIN_BIAS_WALKS, 5.0 * _MIN_BIAS_WALKS)
    for part in PARTS:
        walks[PLACES[part.name]] = _SIGMAS_PER_SQRT_S * part.sigmas[0]
    if best.grade or best.faults & {"time_offset", "jitter"}:
        walks[PLACES["time_offset"]] = _OFFSET_WALK_S
    return walks[LASTING]
