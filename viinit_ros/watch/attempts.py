"""Seeds on demand, each from images of its own."""

from dataclasses import replace
from typing import NamedTuple

from viinit_ros.initializer import Initializer
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.samples import ImuSample, Sample, SecondImageSample
from viinit_ros.model.seed import Seed
from viinit_ros.model.settings import Settings, with_values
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
        self._calibration, self._settings = calibration, with_values(settings, keep_fresh=False)
        self._imu = imu
        self._running: Initializer | None = None
        self._lesson: _Lesson | None = None
        self._offered: _Lesson | None = None

    @property
    def reason(self) -> str:
        """Why the running attempt has no seed yet."""
        return self._running.status.reason if self._running else ""

    def stop(self) -> None:
        self._running = None

    def add(self, sample: Sample, may_begin: bool) -> Seed | None:
        if self._running is None:
            if not may_begin or isinstance(sample, ImuSample | SecondImageSample):
                return None
            self._running = self._begin(sample.stamp_ns)
        if (seed := self._running.add(sample)) is None:
            return None
        finished, self._running = self._running, None
        if self._lesson is None:
            self._offered = _Lesson(finished.calibration, seed)
            return seed
        first = self._lesson.seed
        return replace(
            seed,
            estimated=tuple(dict.fromkeys((*first.estimated, *seed.estimated))),
            warnings=tuple(dict.fromkeys((*first.warnings, *seed.warnings))),
        )

    def trust(self, seed: Seed) -> None:
        """A seed that nothing contradicts may teach."""
        if self._offered and self._offered.seed is seed:
            self._lesson, self._offered = self._offered, None

    def _begin(self, stamp_ns: int) -> Initializer:
        if self._lesson and stamp_ns - self._lesson.seed.stamp_ns > _LESSON_NS:
            self._lesson = None
        calibration = self._lesson.calibration if self._lesson else self._calibration
        initializer = Initializer(calibration, self._settings)
        for earlier in self._imu.since((self._imu.newest_ns or 0) - _IMU_LEAD_NS):
            initializer.add(earlier)
        return initializer
