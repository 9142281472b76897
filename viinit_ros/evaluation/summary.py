"""Statistics over attempts, and their means over recordings."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.evaluation.metrics import Errors
from viinit_ros.evaluation.protocol import Outcome, Run
from viinit_ros.runs.agreement import Pair, gyro_bias_stray_rad_s


class Spread(NamedTuple):
    mean: float
    std: float
    rmse: float
    median: float
    p95: float


class Agreement(NamedTuple):
    """Seed against seed."""

    pairs: int
    disagreeing: int
    velocity_m_s: Spread  # of the pairs' differences
    median_nees: float
    gyro_bias_stray_rad_s: float  # the largest distance from the seeds' median


@dataclass(frozen=True)
class Summary:
    """One recording, or several: then counts are totals, and all else is a mean over them."""

    name: str
    images: str
    attempts: int
    initialized: int
    unscored: int  # seeds at times without truth
    wrong: int
    initialized_share: float
    wrong_share: float  # of the scored seeds
    failures: dict[str, int]  # by status code
    spreads: dict[str, Spread]  # of `wait_s`, `window_s` and each field of `Errors`, over seeds
    bad: int
    last_tests: dict[str, int]  # how often each was the last to pass
    agreement: Agreement | None = None  # of one recording without truth


def spread(values: Iterable[float] | Array) -> Spread:
    known = np.array([value for value in values if not math.isnan(value)], float)
    if not len(known):
        return Spread(*[math.nan] * 5)
    with np.errstate(invalid="ignore"):  # a singular covariance has an infinite NEES
        median, p95 = np.median(known), np.percentile(known, 95)
        rmse = np.sqrt(np.mean(known**2))
        return Spread(*map(float, (known.mean(), known.std(), rmse, median, p95)))


def summarize(
    name: str, images: str, outcomes: Sequence[Outcome], pairs: Sequence[Pair] | None = None
) -> Summary:
    seeds = [outcome for outcome in outcomes if outcome.initialized]
    errors = [seed.errors for seed in seeds if seed.errors]
    wrong = sum(error.is_wrong for error in errors)
    return Summary(
        name=name,
        images=images,
        attempts=len(outcomes),
        initialized=len(seeds),
        unscored=len(seeds) - len(errors),
        wrong=wrong,
        initialized_share=len(seeds) / len(outcomes) if outcomes else math.nan,
        wrong_share=wrong / len(errors) if errors else math.nan,
        failures=dict(Counter(o.code for o in outcomes if not o.initialized).most_common()),
        spreads={
            **{key: spread(getattr(s, key) for s in seeds) for key in ("wait_s", "window_s")},
            **{key: spread(getattr(e, key) for e in errors) for key in Errors._fields},
        },
        bad=sum(error.is_bad for error in errors),
        last_tests=dict(Counter(s.last_test for s in seeds if s.last_test).most_common()),
        agreement=None if pairs is None else _agreement(pairs, seeds),
    )


def _agreement(pairs: Sequence[Pair], outcomes: Sequence[Outcome]) -> Agreement:
    return Agreement(
        len(pairs),
        sum(pair.disagrees for pair in pairs),
        spread(pair.velocity_m_s for pair in pairs),
        spread(pair.chi_square / 3 for pair in pairs).median,
        gyro_bias_stray_rad_s([outcome.seed for outcome in outcomes if outcome.seed]),
    )


def summarize_runs(runs: Sequence[Run], not_in_mean: Collection[str] = ()) -> list[Summary]:
    """Each recording, then the mean over each kind of images that several of them have."""
    rows = [summarize(run.case.name, run.case.images, run.outcomes, run.pairs) for run in runs]
    return rows + [_mean_of(group) for group in _groups(rows, not_in_mean) if len(group) > 1]


def means_by_images(runs: Sequence[Run], not_in_mean: Collection[str] = ()) -> list[Summary]:
    rows = [summarize(run.case.name, run.case.images, run.outcomes) for run in runs]
    return [_mean_of(group) for group in _groups(rows, not_in_mean)]


def _groups(rows: Sequence[Summary], not_in_mean: Collection[str]) -> list[list[Summary]]:
    """Real and simulated images never share a mean."""
    counted = [row for row in rows if row.attempts and row.name not in not_in_mean]
    kinds = dict.fromkeys(row.images for row in counted)
    return [[row for row in counted if row.images == kind] for kind in kinds]


def _mean_of(rows: Sequence[Summary]) -> Summary:
    def mean(figure: Callable[[Summary], float]) -> float:
        return spread(map(figure, rows)).mean

    def mean_spread(key: str) -> Spread:
        columns = zip(*(row.spreads[key] for row in rows), strict=True)
        return Spread(*(spread(column).mean for column in columns))

    return Summary(
        name=f"mean of {len(rows)}" if len(rows) > 1 else rows[0].name,
        images=rows[0].images,
        attempts=sum(row.attempts for row in rows),
        initialized=sum(row.initialized for row in rows),
        unscored=sum(row.unscored for row in rows),
        wrong=sum(row.wrong for row in rows),
        initialized_share=mean(lambda row: row.initialized_share),
        wrong_share=mean(lambda row: row.wrong_share),
        failures=dict(sum((Counter(row.failures) for row in rows), Counter()).most_common()),
        spreads={key: mean_spread(key) for key in rows[0].spreads},
        bad=sum(row.bad for row in rows),
        last_tests=dict(sum((Counter(row.last_tests) for row in rows), Counter()).most_common()),
    )
