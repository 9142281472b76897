"""Every check, over a whole recording, with its rates, gaps, excitation and a verdict."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from viinit_ros.arrays import Array
from viinit_ros.check.verification import corrected_parts, shown_parts, sound_parts
from viinit_ros.initializer import Initializer
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.causes import STANDING_STILL
from viinit_ros.model.precedence import causes_first
from viinit_ros.model.samples import ImageSample, ImuSample, Sample, SecondImageSample
from viinit_ros.model.seed import Seed
from viinit_ros.model.settings import Settings
from viinit_ros.model.status import Finding
from viinit_ros.runs.agreement import ImuRecord, Pair, compare
from viinit_ros.runs.attempts import Source
from viinit_ros.runs.reasons import Reasons

_SMOOTHING_S = 0.1  # takes vibration out of the excitation
_STALLS = ("no_imu", "clock_mismatch", "image_size", "bad_image")
_MOUNTING = {"rotation_rad", "time_offset_s"}
# Real errors have heavier tails than a Gaussian, so a sound rig may fail this share of pairs.
_USUAL_DISAGREEMENT, _SIGNIFICANCE = 0.05, 0.01


class Verdict(str, Enum):
    GOOD = "good"
    STOOD_STILL = "stood_still"
    SURVIVED = "survived"  # seeds came, and no fault ever blocked them
    BLOCKED = "blocked"  # seeds came, but not while some fault held
    SEEDS_DISAGREE = "seeds_disagree"
    NO_SEED = "no_seed"


class StreamFigures(NamedTuple):
    sample_count: int
    duration_s: float
    rate_hz: float
    gap_count: int  # intervals over 1.5 times the usual one
    longest_interval_s: float


@dataclass(frozen=True, eq=False)
class Survey:
    images: StreamFigures
    second_images: StreamFigures | None
    imu: StreamFigures
    mean_force_m_s2: float
    rate_spread_rad_s: Array  # standard deviation per IMU axis
    force_spread_m_s2: Array
    median_feature_count: float
    measured: Calibration | None  # as the data gave it, if that fixed rotation and time offset
    shown: set[str]  # the parts of the calibration that the motion put to the test
    corrected: set[str]  # those that most seeds had to correct
    seed_count: int
    stereo_seed_count: int
    first_seed_s: float | None
    pairs: list[Pair]
    waits: list[tuple[Finding, float]]  # each reason to wait, and its share of the time
    faults: list[Finding]  # the blocking ones first, each after its causes
    obstacle: Finding | None  # why no seed came, or else the fault that held some back
    stamps_ns: dict[str, Array]  # of each stream, as they came
    imu_record: ImuRecord

    @property
    def verdict(self) -> Verdict:
        if not self.seed_count:
            is_still = self.obstacle is not None and self.obstacle.code == STANDING_STILL.code
            return Verdict.STOOD_STILL if is_still and not self.faults else Verdict.NO_SEED
        count = sum(pair.disagrees for pair in self.pairs)
        if count and bdtrc(count - 1, len(self.pairs), _USUAL_DISAGREEMENT) < _SIGNIFICANCE:
            return Verdict.SEEDS_DISAGREE
        if any(fault.blocking for fault in self.faults):
            return Verdict.BLOCKED
        return Verdict.SURVIVED if self.faults else Verdict.GOOD

    @property
    def verified(self) -> list[str]:
        """The parts that were shown and found right, once independent seeds have agreed."""
        has_agreed = any(not pair.disagrees for pair in self.pairs)
        if not has_agreed or self.verdict not in (Verdict.GOOD, Verdict.SURVIVED):
            return []
        return sound_parts(self.shown - self.corrected, [fault.code for fault in self.faults])

    @property
    def is_mounting_verified(self) -> bool:
        return set(self.verified) >= _MOUNTING and not self.faults


class _Watch:
    """One initializer that never stops, and what it said after each image."""

    def __init__(self, calibration: Calibration, settings: Settings) -> None:
        self.initializer = Initializer(calibration, replace(settings, keep_fresh=True))
        self.seed_stamps_ns: list[int] = []
        self.estimated: list[tuple[str, ...]] = []  # by each seed
        self.stereo_seed_count = 0
        self.feature_counts: list[int] = []
        self.measured: Calibration | None = None
        self.shown: set[str] = set()
        self._stalls: dict[str, Finding] = {}
        self.reasons = Reasons(self.initializer)

    def add(self, sample: Sample) -> bool:
        """Whether an image was processed."""
        initializer = self.initializer
        if seed := initializer.add(sample):
            self.seed_stamps_ns.append(seed.stamp_ns)
            self.estimated.append(seed.estimated)
            self.stereo_seed_count += seed.is_stereo
        if not self.reasons.observe():
            return False
        self.feature_counts.append(initializer.status.feature_count)
        self.shown |= (shown := shown_parts(initializer))
        if shown >= _MOUNTING:
            self.measured = initializer.calibration
        return True

    def note_stall(self, any_cause: bool = False) -> None:
        if (status := self.initializer.status).code in _STALLS or any_cause:
            self._stalls[status.code] = Finding(status.code, status.reason, blocking=True)

    def faults(self) -> list[Finding]:
        faults = {f.code: f for f in self.initializer.all_findings} | self._stalls
        return causes_first(faults.values())

    def obstacle(self, last_image_ns: int) -> Finding | None:
        if self.seed_stamps_ns:
            return next((fault for fault in self.faults() if fault.blocking), None)
        status = self.reasons.outcome(last_image_ns)
        return Finding(status.code, status.reason)


class _FreshStarts:
    """Attempts back to back, since the seeds of `keep_fresh` share their data.

    Each takes the calibration as learned so far, so that it ends in time to be compared.
    """

    def __init__(self, teacher: Initializer, settings: Settings) -> None:
        self.seeds: list[Seed] = []
        self._teacher, self._settings = teacher, settings
        self._stored_biases = teacher.calibration.biases
        self._initializer = Initializer(teacher.calibration, settings)

    def add(self, sample: Sample) -> None:
        if seed := self._initializer.add(sample):
            self.seeds.append(seed)
            calibration = replace(self._teacher.calibration, biases=self._stored_biases)
            self._initializer = Initializer(calibration, self._settings)


def survey(
    source: Source,
    calibration: Calibration,
    duration_s: float | None = None,
    stereo: bool = False,
    observe: Callable[[Initializer], None] | None = None,
) -> Survey:
    """`observe` follows each processed image."""
    settings = Settings(stereo=stereo)
    watch, imu_record = _Watch(calibration, settings), ImuRecord()
    starts = _FreshStarts(watch.initializer, settings)
    image_ns: list[int] = []
    second_ns: list[int] = []
    first_ns = next(map(int, source.image_stamps_ns()), 0)
    for sample in source.samples():
        if isinstance(sample, ImuSample):
            imu_record.add(sample)
        elif isinstance(sample, SecondImageSample):
            second_ns.append(sample.stamp_ns)
        elif duration_s and sample.stamp_ns > first_ns + duration_s * 1e9:
            break
        else:
            # Streams rarely begin together, so the first second is not held against them.
            if sample.stamp_ns > first_ns + 1e9:
                watch.note_stall()
            image_ns.append(sample.stamp_ns)
        if isinstance(sample, ImageSample | SecondImageSample):
            sample = sample._replace(load=cache(sample.load))  # decoded once for both
        if watch.add(sample) and observe:
            observe(watch.initializer)
        starts.add(sample)
    if not watch.feature_counts:
        watch.note_stall(any_cause=True)

    streams = {"images": image_ns, **({"second images": second_ns} if stereo else {})}
    stamps_ns = {name: np.array(stamps, np.int64) for name, stamps in streams.items()}
    stamps_ns["IMU"] = imu_record.stamps_ns()
    figures = {name: _stream_figures(stamps) for name, stamps in stamps_ns.items()}
    smooth = _smoothed(imu_record.usable()[1], figures["IMU"].rate_hz)
    return Survey(
        images=figures["images"],
        second_images=figures.get("second images"),
        imu=figures["IMU"],
        mean_force_m_s2=float(np.linalg.norm(smooth[:, 3:], axis=1).mean()),
        rate_spread_rad_s=smooth[:, :3].std(0),
        force_spread_m_s2=smooth[:, 3:].std(0),
        median_feature_count=float(np.median(watch.feature_counts or [0])),
        measured=watch.measured,
        shown=watch.shown,
        corrected=corrected_parts(watch.estimated),
        seed_count=len(watch.seed_stamps_ns),
        stereo_seed_count=watch.stereo_seed_count,
        first_seed_s=(watch.seed_stamps_ns[0] - first_ns) * 1e-9 if watch.seed_stamps_ns else None,
        pairs=compare(starts.seeds, imu_record, calibration.imu_noise),
        waits=watch.reasons.shares(),
        faults=watch.faults(),
        obstacle=watch.obstacle(image_ns[-1] if image_ns else first_ns),
        stamps_ns=stamps_ns,
        imu_record=imu_record,
    )


def _stream_figures(stamps_ns: Array) -> StreamFigures:
    intervals_s = np.diff(np.unique(stamps_ns[stamps_ns != 0])) * 1e-9  # zero is no time
    if len(intervals_s) == 0:
        return StreamFigures(len(stamps_ns), 0.0, 0.0, 0, 0.0)
    usual_s = float(np.median(intervals_s))
    gap_count = int((intervals_s > 1.5 * usual_s).sum())
    return StreamFigures(
        len(stamps_ns), intervals_s.sum(), 1.0 / usual_s, gap_count, intervals_s.max()
    )


def _smoothed(readings: Array, rate_hz: float) -> Array:
    size = max(min(round(_SMOOTHING_S * rate_hz), len(readings)), 1)
    blocks = readings[: len(readings) // size * size].reshape(-1, size, 6).mean(1)
    return blocks if len(blocks) else np.zeros((1, 6))
