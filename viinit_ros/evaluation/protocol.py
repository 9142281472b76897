"""The evaluation's protocol: independent attempts at a fixed spacing, never chosen by truth."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from viinit_ros.attempts import STAMP_JITTER_NS, attempt_starts_ns, run_attempt
from viinit_ros.errors import InputError
from viinit_ros.evaluation.cases import Case
from viinit_ros.evaluation.metrics import Errors, covers, score
from viinit_ros.evaluation.parallel import map_attempts
from viinit_ros.model.settings import Settings


@dataclass(frozen=True)
class Protocol:
    every_s: float = 0.5
    timeout_s: float = 3.0
    late_starts: bool = False  # also those with less than the timeout of images after them
    max_attempts: int | None = None  # per recording, evenly spread

    def starts_ns(self, case: Case) -> list[int]:
        starts = attempt_starts_ns(case.source, every_s=self.every_s)
        if not self.late_starts:
            last_ns = int(case.source.image_stamps_ns()[-1]) + STAMP_JITTER_NS
            starts = [start for start in starts if last_ns - start >= self.timeout_s * 1e9]
        return _thinned(starts, self.max_attempts)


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
            )
        return starts


class Outcome(NamedTuple):
    start_ns: int
    initialized: bool
    code: str  # the last status code
    wait_s: float  # from the first image to the seed, or to giving up
    window_s: float
    errors: Errors | None  # None without a seed, or without truth at the seed's time


class Run(NamedTuple):
    """One recording under one set of settings."""

    case: Case
    settings: Settings
    outcomes: list[Outcome]


def _thinned(starts: list[int], limit: int | None) -> list[int]:
    """At most `limit` of them: the middles of equal stretches."""
    if limit is None or len(starts) <= limit:
        return starts
    return [starts[int(i)] for i in (np.arange(limit) + 0.5) * len(starts) / limit]


def evaluate(study: Study, variants: Sequence[Settings]) -> list[list[Run]]:
    """For each variant of the settings, a run of each case, all from the same starts."""
    starts = study.starts_ns()
    jobs = [
        (partial(_attempt, case, settings, study.protocol.timeout_s), case_starts)
        for settings in variants
        for case, case_starts in zip(study.cases, starts, strict=True)
    ]
    outcomes = iter(map_attempts(jobs, study.workers))
    return [[Run(case, settings, next(outcomes)) for case in study.cases] for settings in variants]


def _attempt(case: Case, settings: Settings, timeout_s: float, start_ns: int) -> Outcome:
    attempt = run_attempt(case.source, case.calibration, settings, start_ns, timeout_s)
    seed = attempt.seed
    return Outcome(
        start_ns=attempt.start_ns,
        initialized=seed is not None,
        code=attempt.status.code,
        wait_s=(attempt.stamp_ns - attempt.start_ns) * 1e-9,
        window_s=(seed.stamp_ns - seed.window_start_ns) * 1e-9 if seed else attempt.status.window_s,
        errors=score(seed, case.truth) if seed and covers(case.truth, seed.imu_stamp_ns) else None,
    )
