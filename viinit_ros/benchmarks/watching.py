"""What the watcher costs, and how it judges simulated estimators along a recording's truth."""

import math
import time
from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from viinit_ros.benchmarks.clip import Clip
from viinit_ros.benchmarks.growth import Soak, lap_length_ns, lap_samples, resident_mb
from viinit_ros.initializer import Initializer
from viinit_ros.io.recordings.truth import Truth
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.samples import Sample
from viinit_ros.model.settings import Settings, with_values
from viinit_ros.runs.attempts import Source
from viinit_ros.simulation.odometry import Odometry
from viinit_ros.watch.audit import audit, play
from viinit_ros.watch.trajectory import Trajectory
from viinit_ros.watch.verdict import Comparison, Verdict
from viinit_ros.watch.watcher import Watcher

DEADLINE_S = 4.0
_LEAD_S = (
    3.0,
    5.0,
)  # of sound poses before an onset: random, as is its place in the watcher's cycle


class Trials(NamedTuple):
    source: Source
    truth: Truth
    calibration: Calibration
    settings: Settings
    seed: int = 0

    @property
    def duration_s(self) -> float:
        return float(np.ptp(self.source.image_stamps_ns())) * 1e-9

    def sound(self) -> list[Comparison]:
        """Over the whole recording, with a loop closure in its middle."""
        odometry = Odometry(closure_s=self.duration_s / 2, seed=self.seed)
        return list(self._audit(odometry, 0.0, math.inf))

    def runaway_delays_s(self, every_s: float) -> Iterator[float]:
        """From each onset to the alarm: infinite if it came late, and negative if before."""
        rng = np.random.default_rng(self.seed)
        for onset_s in np.arange(_LEAD_S[0], self.duration_s - DEADLINE_S + 1e-3, every_s):
            odometry = Odometry(runaway_s=onset_s, seed=int(rng.integers(2**31)))
            onset_ns = self._stamp_ns(onset_s)
            said = self._audit(odometry, onset_s - rng.uniform(*_LEAD_S), onset_s + DEADLINE_S)
            alarm = next((one for one in said if one.verdict is Verdict.DIVERGED), None)
            yield (alarm.stamp_ns - onset_ns) * 1e-9 if alarm else math.inf

    def cpu_s(self) -> tuple[float, float]:
        """Of watching a sound estimator, and of `keep_fresh`, with the images decoded before."""
        held = self._replace(source=Clip(self.source, self.calibration))
        start_s = time.process_time()
        held.sound()
        middle_s = time.process_time()
        initializer = Initializer(self.calibration, with_values(self.settings, keep_fresh=True))
        for sample in held._samples(0.0, math.inf):
            initializer.add(sample)
        return middle_s - start_s, time.process_time() - middle_s

    def soak(self, minutes: float) -> Iterator[Soak]:
        """One watcher, while the recording's start and its poses repeat with advancing stamps."""
        clip = Clip(self.source, self.calibration)
        watcher, lap_ns, seeds = Watcher(self.calibration, self.settings), lap_length_ns(clip), 0
        stamps_ns, rows = Odometry().poses(self.truth, self._stamp_ns(0.0))
        laps = max(round(minutes * 60e9 / lap_ns), 1)
        for lap in range(laps):
            poses = Trajectory(stamps_ns + lap * lap_ns, rows).poses()
            first_ns = self._stamp_ns(0.0) + lap * lap_ns
            own = (pose for pose in poses if pose.stamp_ns >= first_ns)
            seeds += sum(bool(one.seed) for one in play(watcher, lap_samples(clip, lap), own))
            if lap in (0, laps // 4, laps // 2, laps - 1):
                yield Soak("watching", (lap + 1) * lap_ns / 60e9, seeds, resident_mb())

    def _audit(self, odometry: Odometry, from_s: float, to_s: float) -> Iterator[Comparison]:
        trajectory = Trajectory(*odometry.poses(self.truth, self._stamp_ns(0.0)))
        return audit(self._samples(from_s, to_s), trajectory, self.calibration, self.settings)

    def _samples(self, from_s: float, to_s: float) -> Iterator[Sample]:
        """No further than the truth, whose end would look like an estimator that stops."""
        last_ns = min(self._stamp_ns(min(to_s, self.duration_s + 1.0)), self.truth.stamps_ns[-1])
        samples = self.source.samples(self._stamp_ns(max(from_s, 0.0)))
        return takewhile(lambda sample: sample.stamp_ns <= last_ns, samples)

    def _stamp_ns(self, time_s: float) -> int:
        return int(self.source.image_stamps_ns()[0]) + round(time_s * 1e9)
