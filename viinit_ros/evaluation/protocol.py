"""The evaluation's protocol: independent attempts at a fixed spacing, never chosen by truth."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from viinit_ros.errors import InputError
from viinit_ros.evaluation.cases import Case
from viinit_ros.evaluation.last_test import LastTest
from viinit_ros.evaluation.metrics import Errors, covers, score
from viinit_ros.evaluation.parallel import map_attempts
from viinit_ros.model.samples import ImuSample
from viinit_ros.model.seed import Seed
from viinit_ros.model.settings import Settings
from viinit_ros.runs.agreement import ImuRecord, Pair, compare
from viinit_ros.runs.attempts import STAMP_JITTER_NS, attempt_starts_ns, run_attempt


@dataclass(frozen=True)
class Protocol:
    every_s: float = 0.5  # zero for every image
    timeout_s: float = 3.0
    late_starts: bool = False  # also those with less than the timeout of images after them
    max_attempts: int | None = None  # per recording, evenly spread
    start_s: float = 0.0  # no attempt uses an image from outside this part of a recording
    duration_s: float | None = None

    def starts_ns(self, case: Case) -> list[int]:
        first_ns, last_ns = self.span_ns(case)
        if first_ns > last_ns:
            return []
        latest_ns = last_ns + STAMP_JITTER_NS - (0 if self.late_starts else _ns(self.timeout_s))
        starts = attempt_starts_ns(case.source, self.start_s, self.every_s)
        return _thinned([start for start in starts if start <= latest_ns], self.max_attempts)

    def span_ns(self, case: Case) -> tuple[int, int]:
        """The part that is scored, on the camera's clock."""
        first_ns = attempt_starts_ns(case.source)[0] + _ns(self.start_s)
        last_ns = int(case.source.image_stamps_ns()[-1])
        if self.duration_s:
            last_ns = min(last_ns, first_ns + _ns(self.duration_s))
        return first_ns, last_ns


def _ns(duration_s: float) -> int:
    return round(min(duration_s, 1e9) * 1e9)


class Study(NamedTuple):
    cases: Sequence[Case]
    protocol: Protocol = Protocol()
    not_in_mean: Sequence[str] = ()  # names of recordings that are only reported
    workers: int | None = None

    def starts_ns(self) -> list[list[int]]:
        starts = [self.protocol.starts_ns(case) for case in self.cases]
        if not any(starts):
            raise InputError(
                f"no start has {self.protocol.timeout_s:g} s of images after it: "
                "add --late-starts, or lower --timeout"
                + (" or --start" if self.protocol.start_s else "")
            )
        return starts


class Outcome(NamedTuple):
    start_ns: int
    initialized: bool
    code: str  # the last status code
    wait_s: float  # from the first image to the seed, or to giving up
    window_s: float
    errors: Errors | None  # None without a seed, or without truth at the seed's time
    last_test: str | None = None  # the last to pass before the seed
    seed: Seed | None = None


class Run(NamedTuple):
    """One recording under one set of settings."""

    case: Case
    settings: Settings
    outcomes: list[Outcome]
    pairs: Sequence[Pair] | None = None  # seed against seed, if there is no truth


def _thinned(starts: list[int], limit: int | None) -> list[int]:
    """At most `limit` of them: the middles of equal stretches."""
    if limit is None or len(starts) <= limit:
        return starts
    return [starts[int(i)] for i in (np.arange(limit) + 0.5) * len(starts) / limit]


def evaluate(study: Study, variants: Sequence[Settings]) -> list[list[Run]]:
    """For each variant of the settings, a run of each case, all from the same starts."""
    starts = study.starts_ns()
    jobs = [
        (partial(_attempt, case, settings, study.protocol), case_starts)
        for settings in variants
        for case, case_starts in zip(study.cases, starts, strict=True)
    ]
    outcomes = iter(map_attempts(jobs, study.workers))
    return [[_run(case, settings, next(outcomes)) for case in study.cases] for settings in variants]


def _run(case: Case, settings: Settings, outcomes: list[Outcome]) -> Run:
    if case.truth is not None:
        return Run(case, settings, outcomes)
    imu = ImuRecord()
    for sample in case.source.samples():
        if isinstance(sample, ImuSample):
            imu.add(sample)
    seeds = [outcome.seed for outcome in outcomes if outcome.seed]
    return Run(case, settings, outcomes, compare(seeds, imu, case.calibration.imu_noise))


def _attempt(case: Case, settings: Settings, protocol: Protocol, start_ns: int) -> Outcome:
    timeout_s, last_test = protocol.timeout_s, LastTest(settings)
    if protocol.duration_s:
        timeout_s = min(timeout_s, (protocol.span_ns(case)[1] - start_ns) * 1e-9)
    attempt = run_attempt(
        case.source, case.calibration, settings, start_ns, timeout_s, last_test.observe
    )
    seed, truth = attempt.seed, case.truth
    return Outcome(
        start_ns=attempt.start_ns,
        initialized=seed is not None,
        code=attempt.status.code,
        wait_s=(attempt.stamp_ns - attempt.start_ns) * 1e-9,
        window_s=(seed.stamp_ns - seed.window_start_ns) * 1e-9 if seed else attempt.status.window_s,
        errors=score(seed, truth) if seed and truth and covers(truth, seed.imu_stamp_ns) else None,
        last_test=last_test.name if seed else None,
        seed=seed,
    )
