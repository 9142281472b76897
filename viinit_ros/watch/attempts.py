"""Seeds on demand, each from images of its own."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from viinit_ros.initializer import Initializer
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.samples import ImuSample, Sample, SecondImageSample
from viinit_ros.model.seed import Seed
from viinit_ros.model.settings import Settings, with_values
from viinit_ros.solve.bounds import Bounds
from viinit_ros.watch.difference import SCALE_SHARE, WANDER_M_S
from viinit_ros.watch.recent_imu import RecentImu

_IMU_LEAD_NS = 500_000_000
_LESSON_NS = 60 * 10**9  # a rig warms up, and a time offset wanders


class _Lesson(NamedTuple):
    calibration: Calibration
    seed: Seed


class Attempts:
    """Finding a rough calibration's errors takes seconds, so one attempt teaches the next ones.

    Those that were taught teach nobody: no error compounds, and memory does not grow.
    """

    def __init__(self, calibration: Calibration, settings: Settings, imu: RecentImu) -> None:
        self._calibration, self._settings, self._imu = calibration, settings, imu
        self._careful = self._quick = with_values(settings, keep_fresh=False, allow_static=True)
        if not any(map(settings.is_set, ("max_velocity_error_m_s", "max_velocity_error_share"))):
            # To compare with, a seed need be no better than a sound estimator is taken to be.
            self._quick = with_values(
                self._careful,
                max_velocity_error_m_s=math.sqrt(3.0) * WANDER_M_S,
                max_velocity_error_share=math.sqrt(3.0) * SCALE_SHARE,
            )
        self._running: Initializer | None = None
        self._lesson: _Lesson | None = None
        self._candidate: _Lesson | None = None

    @property
    def reason(self) -> str:
        """Why the running attempt has no seed yet."""
        return self._running.status.reason if self._running else ""

    def stop(self) -> None:
        self._running = None

    def may_offer(self, seed: Seed) -> bool:
        """Whether the user's own settings would have given it."""
        bounds = Bounds.of(self._settings, math.inf)
        is_certain = not bounds.excess(np.r_[seed.gravity, seed.velocity], seed.covariance)
        return is_certain and (self._settings.allow_static or not seed.is_static)

    def add(self, sample: Sample, may_begin: bool, is_quick: bool) -> Seed | None:
        if self._running is None:
            if not may_begin or isinstance(sample, ImuSample | SecondImageSample):
                return None
            self._running = self._begin(sample.stamp_ns, self._quick if is_quick else self._careful)
        if (seed := self._running.add(sample)) is None:
            return None
        finished, self._running = self._running, None
        if self._lesson is None:
            self._candidate = None if seed.is_static else _Lesson(finished.calibration, seed)
            return seed
        first = self._lesson.seed
        return replace(
            seed,
            estimated=tuple(dict.fromkeys((*first.estimated, *seed.estimated))),
            warnings=tuple(dict.fromkeys((*first.warnings, *seed.warnings))),
        )

    def trust(self, seed: Seed) -> None:
        """A seed that nothing contradicts may teach."""
        if self._candidate and self._candidate.seed is seed:
            self._lesson, self._candidate = self._candidate, None

    def _begin(self, stamp_ns: int, settings: Settings) -> Initializer:
        if self._lesson and stamp_ns - self._lesson.seed.stamp_ns > _LESSON_NS:
            self._lesson = None
        calibration = self._lesson.calibration if self._lesson else self._calibration
        initializer = Initializer(calibration, settings)
        for earlier in self._imu.since((self._imu.newest_ns or 0) - _IMU_LEAD_NS):
            initializer.add(earlier)
        return initializer
