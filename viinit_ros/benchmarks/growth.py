"""How time and memory grow with the load, and with a long wait."""

import os
import tracemalloc
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import cv2
import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.attempts import Source
from viinit_ros.benchmarks.timing import seconds
from viinit_ros.calibration import Calibration
from viinit_ros.initializer import Initializer
from viinit_ros.model.settings import Settings
from viinit_ros.samples import ImageSample, ImuSample, Sample
from viinit_ros.simulation import motions
from viinit_ros.simulation.render import Room
from viinit_ros.simulation.sources import ImuModel, default_calibration, simulate
from viinit_ros.simulation.tracks import Tracks

# Out of reach, so that the initializer keeps working and never stops at a seed.
_NEVER = Settings(max_tilt_error_deg=0.01, max_velocity_error_m_s=0.001)


class Growth(NamedTuple):
    name: str
    load: float  # each as a multiple of the base case's
    time: float
    memory: float


def growth() -> Iterator[Growth]:
    """On simulated tracks; the image size on rendered images."""
    base = _simulated()
    loads = {
        "1500 features": _simulated(features=1500),
        "a window of 10 s": _simulated(window_s=10.0),
        "an IMU at 2000 Hz": _simulated(imu_hz=2000.0),
    }
    for name, load in loads.items():
        yield Growth(name, 10.0, *(load / base))
    calibration = default_calibration()
    samples = _loaded(simulate(motions.handheld(), 1.5, scene=Room()))
    old = calibration.camera
    sx, sy = 1920 / old.width, 1080 / old.height
    camera = replace(
        old,
        width=1920,
        height=1080,
        fx=old.fx * sx,
        fy=old.fy * sy,
        cx=(old.cx + 0.5) * sx - 0.5,
        cy=(old.cy + 0.5) * sy - 0.5,
    )
    large = [
        ImageSample(s.stamp_ns, cv2.resize(s.load(), (1920, 1080)).view)
        if isinstance(s, ImageSample)
        else s
        for s in samples
    ]
    ratios = _measure(large, replace(calibration, camera=camera), _NEVER) / _measure(
        samples, calibration, _NEVER
    )
    yield Growth("1920x1080 images", sx * sy, *ratios)


def _loaded(source: Source) -> list[Sample]:
    return [
        ImageSample(s.stamp_ns, s.load().view) if isinstance(s, ImageSample) else s
        for s in source.samples()
    ]


def _simulated(features: int = 150, window_s: float = 1.0, imu_hz: float = 200.0) -> Array:
    flight = simulate(
        motions.handheld(), 14.0, imu=ImuModel(rate_hz=imu_hz), scene=Tracks(count=features)
    )
    return _measure(_loaded(flight), flight.calibration, replace(_NEVER, max_window_s=window_s))


def _measure(samples: list[Sample], calibration: Calibration, settings: Settings) -> Array:
    """Seconds, and the peak of the bytes that Python and NumPy allocate."""

    def run() -> None:
        initializer = Initializer(calibration, settings)
        for sample in samples:
            initializer.add(sample)

    tracemalloc.start()
    run()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([min(map(seconds, [run, run])), peak])


def soak(source: Source, calibration: Calibration, minutes: float) -> Iterator[tuple[float, float]]:
    """Minutes of data and resident megabytes, as a recording repeats with advancing stamps."""
    initializer, stamps_ns = Initializer(calibration, _NEVER), source.image_stamps_ns()
    lap_ns = int(stamps_ns[-1] - stamps_ns[0] + np.median(np.diff(stamps_ns)))
    laps = max(int(np.ceil(minutes * 60e9 / lap_ns)), 1)
    for lap in range(laps):
        for sample in source.samples():
            if (
                not isinstance(sample, ImuSample)
                or 0 <= sample.stamp_ns - stamps_ns[0] < lap_ns - 1e6
            ):
                initializer.add(sample._replace(stamp_ns=sample.stamp_ns + lap * lap_ns))
        if lap in (0, laps // 4, laps // 2, laps - 1):
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            yield (lap + 1) * lap_ns / 60e9, pages * os.sysconf("SC_PAGE_SIZE") / 1e6
