"""When the next solve is worth its cost.

The velocity's error is mostly the scale's, which falls as the square root of the excitation that
the IMU has felt. That is cheap to follow, so one solve foretells when the bound will be met.
"""

import numpy as np

from viinit_ros.geometry import rotations
from viinit_ros.imu.preintegration import VALUE
from viinit_ros.window.window import NEVER_NS, SLACK_S, Window

_MAX_GAP_S = 0.45  # the forecast knows nothing of the speed, the scene or the tracks
_MIN_GAP_S = 0.1  # after a solve that fell short
_SLOW_GAP_S = 0.2  # while waiting for something that no forecast covers
_LONG_S = 2.5  # a longer window changes more slowly, and its solves cost more
_SHORT_S = 0.9
_NEAR_SHORTFALL = 1.1  # a solve too early costs less than a seed too late
_FAR_SHORTFALL = 1.5  # from which one image cannot close the gap


def excitation(window: Window) -> float:
    """The integral of the squared acceleration about its mean, in m^2/s^3.

    A short window's counts for less, since the other unknowns take up more of it.
    """
    steps = window.declared_steps(window.keyframes())
    R_end = rotations.running_products(steps.rotations_at(window.gyro_bias))
    changes = rotations.rotated(
        R_end @ steps.R_start_end.transpose(0, 2, 1), steps.velocity[:, :, VALUE]
    )
    dt = steps.durations_s[:, None]
    varying = changes - dt * (changes.sum(0) / dt.sum())
    return float((varying**2 / dt).sum() * min(dt.sum() / _SHORT_S, 1.0))


class Schedule:
    def __init__(self) -> None:
        self._earliest_ns = self._latest_ns = NEVER_NS
        self._needed = 0.0  # the excitation at which the bound should be met

    def is_due(self, window: Window) -> bool:
        now_ns = window.frames[-1].stamp_ns
        if now_ns < self._earliest_ns or now_ns >= self._latest_ns:
            return now_ns >= self._latest_ns
        shortfall = (self._needed / (excitation(window) + 1e-12)) ** 0.5
        if shortfall > _FAR_SHORTFALL:
            self._earliest_ns = _after(window, _MIN_GAP_S)
        return shortfall < _NEAR_SHORTFALL

    def expect(self, window: Window, shortfall: float) -> None:
        """After a solve whose predicted error was this many times the allowed one."""
        self._earliest_ns, self._latest_ns = _after(window, _MIN_GAP_S), _after(window, _MAX_GAP_S)
        # A scale that is wholly unknown says little of how far there is to go.
        self._needed = excitation(window) * float(np.minimum(shortfall, 3.0)) ** 2

    def pause(self, window: Window, is_slow: bool) -> None:
        gap_s = _SLOW_GAP_S if is_slow else _MIN_GAP_S
        self._earliest_ns = self._latest_ns = _after(window, gap_s)


def _after(window: Window, gap_s: float) -> int:
    gap_s *= max(window.age_s() / _LONG_S, 1.0)
    return window.frames[-1].stamp_ns + round((gap_s - 5.0 * SLACK_S) * 1e9)
