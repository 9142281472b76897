"""Running the initializer on a source, whole or altered."""

from functools import cache

import numpy as np

from viinit_ros.evaluation.cases import open_case
from viinit_ros.imu.buffer import ImuBuffer
from viinit_ros.initializer import Initializer
from viinit_ros.model.samples import ImuSample, TrackSample
from viinit_ros.model.settings import Settings
from viinit_ros.runs.attempts import run_attempt
from viinit_ros.tracker.given import GivenTracks
from viinit_ros.window.frames import Frame
from viinit_ros.window.window import Window


def attempt(source, calibration=None, start_s=0.0, timeout_s=None, **settings):
    start_ns = int(source.image_stamps_ns()[round(20 * start_s)])
    calibration = calibration or source.calibration
    return run_attempt(source, calibration, Settings(**settings), start_ns, timeout_s)


def feed(initializer, samples):
    """The seeds that come out."""
    return [seed for sample in samples if (seed := initializer.add(sample))]


def window_of(simulation, gyro_bias=(0.0, 0.0, 0.0), kept=None):
    """A simulation's tracks as one window: of all its images, or of those numbered in `kept`."""
    imu, given = ImuBuffer(), GivenTracks(simulation.calibration.camera)
    samples, frames = list(simulation.samples()), []
    for sample in samples:
        if isinstance(sample, ImuSample):
            imu.add(sample.stamp_ns, (*sample.gyro, *sample.accel))
    for number, sample in enumerate(s for s in samples if isinstance(s, TrackSample)):
        if kept is None or number in kept:
            ids, pixels, bearings = given.track(sample.ids, sample.pixels)
            segment = imu.segment(frames[-1].stamp_ns, sample.stamp_ns) if frames else None
            rays = simulation.calibration.R_imu_cam @ bearings.T
            frames.append(Frame(sample.stamp_ns, ids, rays, segment, pixels))
    return Window(simulation.calibration.rig, np.array(gyro_bias), frames)


class Listed:
    """A source that plays a list of samples in its order."""

    def __init__(self, samples, calibration, truth):
        self.list, self.calibration, self.truth = list(samples), calibration, truth

    @classmethod
    def of(cls, source):
        return cls(source.samples(), source.calibration, source.truth)

    def image_stamps_ns(self):
        return np.array([s.stamp_ns for s in self.list if not isinstance(s, ImuSample)])

    def samples(self, start_ns=None):
        early = -np.inf if start_ns is None else start_ns
        return (s for s in self.list if isinstance(s, ImuSample) or s.stamp_ns >= early)

    def with_samples(self, samples):
        return Listed(samples, self.calibration, self.truth)

    def with_imu(self, change):
        """`change(index, sample)` gives the new sample, or None to lose it."""
        numbers = iter(range(len(self.list)))
        samples = (change(next(numbers), s) if isinstance(s, ImuSample) else s for s in self.list)
        return self.with_samples(s for s in samples if s is not None)


@cache
def tracked(folder):
    """A real recording with our tracks in place of its images, which is quicker to rerun."""
    case = open_case(folder)
    never_done = Settings(min_window_s=30.0, max_window_s=30.0)
    initializer, samples, view = Initializer(case.calibration, never_done), [], None
    for sample in case.source.samples():
        initializer.add(sample)
        if isinstance(sample, ImuSample):
            samples.append(sample)
        if initializer.view is not view:
            view = initializer.view
            samples.append(TrackSample(view.stamp_ns, view.ids, view.pixels))
    return Listed(sorted(samples, key=lambda s: s.stamp_ns), case.calibration, case.truth)
