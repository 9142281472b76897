"""The camera's turns, found without the gyro, for errors too large for a linear solve."""

from collections import deque

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.diagnosis.rotation_fit import (
    MIN_TURNS,
    RotationFit,
    Turns,
    fit_rotation,
    quick_offset_s,
)
from viinit_ros.geometry import rotations
from viinit_ros.geometry.two_view import estimate_rotation, fit_pure_rotation
from viinit_ros.window.frames import MIN_FEATURES, shared_bearings
from viinit_ros.window.history import History
from viinit_ros.window.window import NEVER_NS

_TURN_NS = 145_000_000  # long enough to stand above the noise, short enough to keep detail
_TURN_SPACING_NS = 45_000_000
_FIT_EVERY_NS = 300_000_000


def rough_offset_s(history: History, R_true_given: Array) -> float:
    """From the last second's flow taken as pure rotation, which is exact in a slow move.

    That is where two views fail: they take a part of the turn for parallax.
    """
    frames = history.frames[history.index_at(history.frames[-1].stamp_ns - 1_000_000_000) :]
    frames = frames[:: max(len(frames) // 20, 1)]
    pairs = [shared_bearings(*pair) for pair in zip(frames, frames[1:], strict=False)]
    if len(pairs) < 3 or min(older.shape[1] for older, _ in pairs) < MIN_FEATURES:
        return 0.0
    turns = rotations.log(np.array([fit_pure_rotation(*pair) for pair in pairs])) @ R_true_given.T
    times_s, log = history.times_s(frames), history.log(frames[0].stamp_ns)
    rough = Turns(times_s[:-1], times_s[1:], turns / np.diff(times_s)[:, None])
    return quick_offset_s(rough, log.times_s, log.readings[:, :3])


class TurnWatch:
    def __init__(self) -> None:
        self._turns: deque[tuple[int, int, Array]] = deque()
        self._next_start_ns = self._due_fit_ns = NEVER_NS

    def update(self, history: History, count: int) -> RotationFit | None:
        """Measures up to `count` more turns. Now and then, a new fit of them to the gyro."""
        frames = history.frames
        oldest_ns, now_ns = frames[0].stamp_ns, frames[-1].stamp_ns
        while self._turns and self._turns[0][0] < oldest_ns:
            self._turns.popleft()
        if now_ns < self._due_fit_ns or len(self._turns) < MIN_TURNS:
            self._measure(history, count)
            return None
        self._due_fit_ns = now_ns + _FIT_EVERY_NS
        edges_s = (np.array([turn[:2] for turn in self._turns]).T - now_ns) * 1e-9
        turns = Turns(edges_s[0], edges_s[1], np.array([turn[2] for turn in self._turns]))
        log = history.log(oldest_ns)
        return fit_rotation(turns, log.times_s, log.readings[:, :3])

    def _measure(self, history: History, count: int) -> None:
        frames = history.frames
        for _ in range(count):
            start = frames[min(history.index_at(self._next_start_ns), len(frames) - 1)]
            if (index := history.index_at(start.stamp_ns + _TURN_NS)) == len(frames):
                return
            end, self._next_start_ns = frames[index], start.stamp_ns + _TURN_SPACING_NS
            older, newer = shared_bearings(start, end)
            if older.shape[1] >= MIN_FEATURES:
                turn = rotations.log(estimate_rotation(older, newer).R_0_1)
                rate = turn / ((end.stamp_ns - start.stamp_ns) * 1e-9)
                self._turns.append((start.stamp_ns, end.stamp_ns, rate))
