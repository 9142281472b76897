"""How time and memory grow with the load, and over a long run."""

import os
import tracemalloc
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.benchmarks.clip import Clip
from viinit_ros.benchmarks.timing import seconds
from viinit_ros.initializer import Initializer
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.samples import ImuSample, Sample
from viinit_ros.model.settings import Settings
from viinit_ros.runs.attempts import Source
from viinit_ros.simulation import motions
from viinit_ros.simulation.render import Room
from viinit_ros.simulation.sources import ImuModel, simulate
from viinit_ros.simulation.tracks import Tracks

_FRESH = Settings(keep_fresh=True)  # never stops, and each of its seeds is refined
_NEVER = Settings(max_tilt_error_deg=0.01, max_velocity_error_m_s=0.001)
_TIMED_S = 3.0  # from when the window is full


class Growth(NamedTuple):
    name: str
    load: float  # each of the three as a multiple of the base case's
    time: float
    memory: float
    seeds: int  # in the timed part


class Soak(NamedTuple):
    phase: str
    minutes: float
    seeds: int
    resident_mb: float


def growth() -> Iterator[Growth]:
    """On simulated tracks; the image size on rendered images."""

    def row(name: str, load: float, figures: Array, base: Array) -> Growth:
        return Growth(name, load, figures[0] / base[0], figures[1] / base[1], int(figures[2]))

    base = _simulated()
    yield row("the base case", 1.0, base, base)
    yield row("1500 features", 10.0, _simulated(features=1500), base)
    yield row("a window of 10 s", 10.0, _simulated(window_s=10.0), base)
    yield row("an IMU at 2000 Hz", 10.0, _simulated(imu_hz=2000.0), base)
    room = simulate(motions.handheld(), 1.0 + _TIMED_S, scene=Room())
    small = Clip(room, room.calibration)
    large = small.resized(1920, 1080)
    load = large.images[0].size / small.images[0].size
    yield row("1920x1080 images", load, _measure(large, 1.0), _measure(small, 1.0))


def _simulated(features: int = 150, window_s: float = 1.0, imu_hz: float = 200.0) -> Array:
    imu, scene = ImuModel(rate_hz=imu_hz), Tracks(count=features)
    flight = simulate(motions.handheld(), window_s + _TIMED_S, imu=imu, scene=scene)
    return _measure(Clip(flight, flight.calibration), window_s, features)


def _measure(clip: Clip, window_s: float, features: int = 150) -> Array:
    """Seconds, the peak of the bytes that Python and NumPy allocate, and seeds."""
    settings = replace(_FRESH, min_window_s=window_s, max_window_s=window_s, feature_count=features)
    full_ns = clip.image_stamps_ns()[0] + window_s * 1e9
    filling = [sample for sample in clip.samples() if sample.stamp_ns < full_ns]
    timed = [sample for sample in clip.samples() if sample.stamp_ns >= full_ns]

    def run() -> tuple[float, int]:
        initializer, seeds = Initializer(clip.calibration, settings), []
        _feed(initializer, filling)
        return seconds(lambda: seeds.append(_feed(initializer, timed))), seeds[0]

    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    time_s, seeds = min(run(), run())
    return np.array([time_s, peak, seeds])


def _feed(initializer: Initializer, samples: Iterable[Sample]) -> int:
    return sum(initializer.add(sample) is not None for sample in samples)


def soak(source: Source, calibration: Calibration, minutes: float, stereo: bool) -> Iterator[Soak]:
    """A recording, repeated with advancing stamps: half the time with seeds, and half without."""
    lap_ns = lap_length_ns(source)
    laps = max(round(minutes * 30e9 / lap_ns), 1)
    for half, (phase, settings) in enumerate({"keep_fresh": _FRESH, "no seed": _NEVER}.items()):
        initializer, seeds = Initializer(calibration, replace(settings, stereo=stereo)), 0
        for lap in range(laps):
            seeds += _feed(initializer, lap_samples(source, lap))
            if lap in (0, laps // 4, laps // 2, laps - 1):
                yield Soak(phase, (half * laps + lap + 1) * lap_ns / 60e9, seeds, resident_mb())


def lap_length_ns(source: Source) -> int:
    stamps_ns = source.image_stamps_ns()
    return int(stamps_ns[-1] - stamps_ns[0] + np.median(np.diff(stamps_ns)))


def lap_samples(source: Source, lap: int) -> Iterator[Sample]:
    first_ns, lap_ns = source.image_stamps_ns()[0], lap_length_ns(source)
    for sample in source.samples():
        if not isinstance(sample, ImuSample) or 0 <= sample.stamp_ns - first_ns < lap_ns - 1e6:
            yield sample._replace(stamp_ns=sample.stamp_ns + lap * lap_ns)


def resident_mb() -> float:
    pages = int(Path("/proc/self/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6
