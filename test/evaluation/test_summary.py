import math
from types import SimpleNamespace

import pytest
from support.flights import read_tables

from viinit_ros.evaluation.metrics import Errors
from viinit_ros.evaluation.protocol import Outcome, Run
from viinit_ros.evaluation.report import tables
from viinit_ros.evaluation.summary import spread, summarize_runs


def seeded(error, wait_s=0.5):
    errors = None if error is None else Errors(*[error] * len(Errors._fields))
    errors = errors and errors._replace(predicted_velocity_m_s=0.05)
    return Outcome(
        0, True, "initialized", wait_s, wait_s, errors, "stage 1" if error else "doubtful"
    )


def failed(code):
    return Outcome(0, False, code, 3.0, 1.0, None)


def run(name, images, *outcomes):
    return Run(SimpleNamespace(name=name, images=images), None, list(outcomes))


def test_spread_skips_unknowns_and_keeps_infinities():
    assert spread([3, math.nan, 4]) == pytest.approx((3.5, 0.5, 12.5**0.5, 3.5, 3.95))
    assert spread([math.inf] * 3).median == math.inf
    assert spread([True, False]).mean == 0.5
    assert math.isnan(spread([]).rmse)


def test_every_attempt_is_counted_once():
    outcomes = [seeded(0.1), seeded(0.7), seeded(None, 2.0)]
    outcomes += [failed("standing_still"), failed("standing_still"), failed("far_scene")]
    (row,) = summarize_runs([run("a", "recorded", *outcomes)])
    assert (row.attempts, row.initialized, row.unscored, row.wrong) == (6, 3, 1, 1)
    assert (row.initialized_share, row.wrong_share) == (0.5, 0.5)
    assert row.spreads["wait_s"].mean == 1.0
    assert row.spreads["velocity_m_s"].rmse == pytest.approx(0.5)
    lines = tables([row]).splitlines()
    assert [cell.strip() for cell in lines[4].split("|")[1:-1]] == (
        ["a", "recorded", "50.0% (3/6)", "1.00", "0.500", "0.400", "0.50", "0.40", "0.5000"]
        + ["1", "50.0% (1/2)", "1", "2"]
    )
    (last,) = read_tables(tables([row]))[-2]
    assert (last["stage 1"], last["tilt bound"], last["others"]) == ("2", "0", "doubtful 1")
    assert "standing_still 2, far_scene 1" in lines[-1]


def test_a_mean_weighs_flights_equally_and_never_mixes_kinds_of_images():
    runs = [
        run("a", "simulated tracks", seeded(0.1), seeded(0.1), seeded(0.1), failed("settling")),
        run("b", "simulated tracks", seeded(0.2)),
        run("only reported", "simulated tracks", seeded(9.0)),
        run("too short", "simulated tracks"),
        run("real", "recorded", seeded(5.0)),
    ]
    *rows, mean = summarize_runs(runs, ["only reported"])
    assert [row.name for row in rows] == [r.case.name for r in runs]
    assert (mean.name, mean.attempts, mean.initialized_share) == ("mean of 2", 5, 0.875)
    assert mean.spreads["velocity_m_s"].rmse == pytest.approx(0.15)
