"""Joins a gyro and an accelerometer that come as two streams, at any two rates."""

from collections import deque
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.model.samples import ImuSample
from viinit_ros.streams.synchronizer import JUMP_NS, NOTABLE_GAP_S

_MAX_WAITING = 16_384  # readings of one sensor while the other is silent


class _Reading(NamedTuple):
    stamp_ns: int
    value: Array
    lap: int  # how often the stream had jumped back in time


class _Stream:
    """One sensor's readings, without repeated, late or lone wild stamps."""

    def __init__(self, name: str) -> None:
        self.readings: deque[_Reading] = deque(maxlen=_MAX_WAITING)
        self._name = name
        self._newest: _Reading | None = None
        self._leap: _Reading | None = None  # waits for the next stamp to confirm it

    def add(self, stamp_ns: int, value: ArrayLike) -> None:
        try:
            vector = np.array(value, float).reshape(3)
        except (TypeError, ValueError):
            raise InputError(f"{self._name} must be three numbers") from None
        newest, leap, self._leap = self._newest, self._leap, None
        if leap and 0 < stamp_ns - leap.stamp_ns <= JUMP_NS:
            newest = leap
            self.readings.append(leap)
        if newest and abs(stamp_ns - newest.stamp_ns) > JUMP_NS:
            self._leap = _Reading(stamp_ns, vector, newest.lap + (stamp_ns < newest.stamp_ns))
        elif newest is None or stamp_ns > newest.stamp_ns:
            self._newest = _Reading(stamp_ns, vector, newest.lap if newest else 0)
            self.readings.append(self._newest)


class ImuMerger:
    """Gives one sample for each gyro reading, with the force at that instant.

    What comes out depends on each stream's own order, not on how the two interleave.
    """

    def __init__(self) -> None:
        self._gyro, self._accel = _Stream("gyro"), _Stream("accel")
        self._passed: deque[_Reading] = deque(maxlen=16)  # the accelerometer's latest
        self._previous_ns: int | None = None  # of the last gyro reading that was dealt with

    def add_gyro(self, stamp_ns: int, gyro: ArrayLike) -> list[ImuSample]:
        self._gyro.add(stamp_ns, gyro)
        return self._release()

    def add_accel(self, stamp_ns: int, accel: ArrayLike) -> list[ImuSample]:
        self._accel.add(stamp_ns, accel)
        return self._release()

    def _release(self) -> list[ImuSample]:
        gyros, accels, samples = self._gyro.readings, self._accel.readings, []
        while gyros and len(accels) > 1:
            gyro, before, after = gyros[0], accels[0], accels[1]
            if before.lap != after.lap or _precedes(after, gyro):
                self._passed.append(accels.popleft())
                continue
            if not _precedes(gyro, before) and not self._is_in_gap(gyro, before, after):
                if (force := self._force_at(gyro.stamp_ns, before, after)) is None:
                    break
                samples.append(ImuSample(gyro.stamp_ns, gyro.value, force))
            self._previous_ns = gyros.popleft().stamp_ns
        return samples

    def _is_in_gap(self, gyro: _Reading, before: _Reading, after: _Reading) -> bool:
        """Only a gap's ends are given out, so that a slow or lossy accelerometer shows as one."""
        is_first = self._previous_ns is None or self._previous_ns < before.stamp_ns
        is_long = after.stamp_ns - before.stamp_ns > NOTABLE_GAP_S * 1e9
        return is_long and not is_first and gyro.stamp_ns < after.stamp_ns

    def _force_at(self, stamp_ns: int, before: _Reading, after: _Reading) -> Array | None:
        """None while the readings that it needs have yet to come."""
        interval_ns = after.stamp_ns - before.stamp_ns
        period_ns = stamp_ns - (stamp_ns if self._previous_ns is None else self._previous_ns)
        if not 1.5 * interval_ns < period_ns < NOTABLE_GAP_S * 1e9:
            share = (stamp_ns - before.stamp_ns) / interval_ns
            return (1.0 - share) * before.value + share * after.value
        return self._mean_force(stamp_ns, period_ns, before.lap)

    def _mean_force(self, stamp_ns: int, period_ns: int, lap: int) -> Array | None:
        """Over the gyro's period: picking from a faster accelerometer would alias its vibration."""
        end_ns, accels = stamp_ns + period_ns // 2, self._accel.readings
        ahead = list(takewhile(lambda r: r.lap == lap and r.stamp_ns < end_ns, accels))
        if len(ahead) == len(accels):
            return None
        if (last := accels[len(ahead)]).lap == lap:
            ahead.append(last)
        readings = [r for r in self._passed if r.lap == lap] + ahead
        times_ns = [r.stamp_ns - stamp_ns for r in readings]
        grid_ns = np.unique(np.clip(times_ns, -(period_ns // 2), period_ns // 2))
        axes = np.array([r.value for r in readings]).T
        values = np.array([np.interp(grid_ns, times_ns, axis) for axis in axes])
        return (values[:, 1:] + values[:, :-1]) @ np.diff(grid_ns) / (2.0 * np.ptp(grid_ns))


def _precedes(one: _Reading, other: _Reading) -> bool:
    if one.lap != other.lap and abs(one.stamp_ns - other.stamp_ns) > JUMP_NS:
        return one.lap < other.lap
    return one.stamp_ns < other.stamp_ns
