"""What earlier windows have said of the biases and the calibration."""

from collections import deque

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.solve.belief import Belief, Evidence
from viinit_ros.solve.parts import LASTING, PARTS

# Errors that repeat from window to window (a sensor's misalignment, the lens's finer shape) do not
# average out. These floors on the random walks keep what is carried from claiming that they do.
_MIN_GYRO_WALK, _MIN_ACCEL_WALK = 3e-4, 2e-2
_GOOD_SIGMAS_PER_SQRT_S = 0.1
_OFFSET_WALK_S = 0.003  # per sqrt(s), where no trigger ties the camera to the IMU


def wander(belief: Belief, elapsed_s: float, min_accel_walk: float = _MIN_ACCEL_WALK) -> Array:
    """The variances that `LASTING` gains in this time."""
    noise, walks = belief.rig.imu_noise, np.empty(LASTING.size)
    declared = np.repeat([noise.gyro_random_walk, noise.accel_random_walk], 3)
    floors = np.repeat([_MIN_GYRO_WALK, min_accel_walk], 3)
    walks[:6] = np.clip(declared, floors, 3.0 * floors)
    for part in PARTS:
        walks[LASTING[part.name]] = _GOOD_SIGMAS_PER_SQRT_S * part.good_sigma
    if any(part.name == "time_offset" for part in belief.free):
        walks[LASTING["time_offset"]] = _OFFSET_WALK_S
    return walks**2 * elapsed_s


class Memory:
    def __init__(self) -> None:
        self._windows: deque[tuple[int, int, Evidence]] = deque(maxlen=200)

    def remember(self, start_ns: int, end_ns: int, evidence: Evidence) -> None:
        self._windows.append((start_ns, end_ns, evidence))

    def forget(self) -> None:
        self._windows.clear()

    def before(self, start_ns: int, belief: Belief) -> Evidence | None:
        """From the newest window that shares no data with this one, so none is counted twice."""
        windows = self._windows
        while len(windows) > 1 and windows[1][1] <= start_ns:
            windows.popleft()
        if not windows or windows[0][1] > start_ns:
            return None
        then_ns, _, evidence = windows[0]
        return evidence.diffused(wander(belief, (start_ns - then_ns) * 1e-9))
