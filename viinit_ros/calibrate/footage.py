"""What is kept of a recording: a few tracked images a second, and all of the IMU."""

from collections import deque
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.calibrate.imu_record import ImuRecord
from viinit_ros.calibrate.second_view import SecondView
from viinit_ros.front_end import FrontEnd
from viinit_ros.imu.buffer import ImuSegment
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.samples import Sample, SecondImageSample
from viinit_ros.model.settings import Settings
from viinit_ros.model.status import Finding

# Nearer images would mostly repeat each other's tracking error.
_KEYFRAME_S = 0.115
_MIN_RUN_S = 1.0
_FEATURES = 120
_SAMPLE_SIZE = 2000
_WAITING_SECONDS = 64  # images of the second camera, not yet decoded


class Keyframe(NamedTuple):
    time_s: float  # in its run's IMU record, by the given time offset
    ids: Array  # (N,) ascending
    pixels: Array  # (N, 2)
    second_pixels: Array | None  # (N, 2), NaN where the second camera has no match


class Run(NamedTuple):
    """A stretch without a break in either stream."""

    keyframes: list[Keyframe]
    imu: ImuRecord


class Footage(NamedTuple):
    runs: list[Run]
    findings: tuple[Finding, ...]  # every kind of fault that the streams showed

    def pixel_sample(self, second: bool = False) -> Array:
        """(N, 2): where one camera's features were."""
        each = (k.second_pixels if second else k.pixels for run in self.runs for k in run.keyframes)
        pixels = np.vstack([np.empty((0, 2), np.float32), *(p for p in each if p is not None)])
        pixels = pixels[np.isfinite(pixels[:, 0])]
        if len(pixels) <= _SAMPLE_SIZE:
            return pixels
        outermost = [(pixels @ way).argmax() for way in ((1, 1), (1, -1), (-1, 1), (-1, -1))]
        return np.vstack([pixels[:: 1 + len(pixels) // _SAMPLE_SIZE], pixels[outermost]])


def read_footage(
    samples: Iterable[Sample], given: Calibration, stereo: bool, tick: Callable[[], object]
) -> Footage:
    """`tick` is called for each image."""
    front = FrontEnd(given, Settings(feature_count=_FEATURES))
    second = SecondView(given) if stereo else None
    seconds: deque[SecondImageSample] = deque(maxlen=_WAITING_SECONDS)
    runs: list[Run] = []
    keyframes: list[Keyframe] = []
    segments: list[ImuSegment] = []
    time_s, frame_count = 0.0, 0

    def end_run() -> None:
        if time_s >= _MIN_RUN_S:
            runs.append(Run(keyframes, ImuRecord(segments)))

    for sample in samples:
        if isinstance(sample, SecondImageSample):
            seconds.append(sample)
            continue
        front.add(sample)
        for frame in front.frames():
            tick()
            frame_count += 1
            if frame.imu is None:
                end_run()
                keyframes, segments, time_s = [], [], 0.0
            else:
                segments.append(frame.imu)
                time_s += float(frame.imu.times_s[-1])
            if not keyframes or time_s - keyframes[-1].time_s >= _KEYFRAME_S:
                matches = second.match(front.view, seconds) if second and front.view else None
                keyframes.append(
                    Keyframe(time_s, frame.ids, frame.pixels.astype(np.float32), matches)
                )
    end_run()
    stall = front.stall if not frame_count else None
    stalls = [Finding(stall.code, stall.message, blocking=True)] if stall else []
    return Footage(runs, (*front.findings.ever.values(), *stalls))
