import math

import pytest
from support.flights import read_tables, write_flight

from viinit_ros.cli import main
from viinit_ros.simulation import motions


@pytest.fixture(scope="module")
def flight(tmp_path_factory):
    """Named like an EuRoC sequence, so that published figures go beside it."""
    return write_flight(tmp_path_factory.mktemp("paper") / "V1_02_made_up", motions.handheld(), 2.0)


@pytest.fixture
def paper(flight, tmp_path, capsys):
    def run(experiment, options="--max-attempts 1 --timeout 1.6"):
        plot = tmp_path / "plot.svg"
        arguments = [experiment, str(flight), *options.split(), "--jobs", "1", "--plot", str(plot)]
        assert main(["paper", *arguments]) == 0
        assert plot.stat().st_size > 5000
        return read_tables(capsys.readouterr().out)

    return run


def test_gyro_bias_error_is_the_rotation_error_over_the_interval(paper):
    exact, _, _, noisy, matched = (table[0] for table in paper("gyro-bias", "--every 0.1"))
    assert exact["nonlinear"] == "0.000000 (0.000004)"
    for solver in ("nonlinear", "commutative", "average", "arithmetic_average"):
        expected = math.sqrt(3) * math.radians(0.06) / 0.05
        assert float(noisy[solver].split()[0]) == pytest.approx(expected, rel=0.3)
        assert float(matched[solver].split()[0]) < 0.03


def test_the_closed_forms_degrade_with_rotation(paper):
    rows = [row for row in paper("rotation-size", "--every 0.5")[1] if row["pairs"] != "0"]
    assert float(rows[-1]["commutative"]) > 4 * float(rows[0]["commutative"]) > 0
    assert {row["nonlinear"] for row in rows} == {"0.000000"}


def test_each_trigger_waits_as_it_says(paper):
    waits = {(r["method"], r["trigger"]): float(r["wait s"]) for r in paper("triggers")[0]}
    for method in ("paper", "refined"):
        assert waits[method, "25 frames"] == 1.25
        assert waits[method, "stage 1"] <= waits[method, "stage 2"]


def test_sequences_sets_the_methods_beside_the_published_row(paper):
    *ours, mean = paper("sequences")[0]
    assert list(mean.values())[5:9] == ["0.09", "0.90", "0.084", "0.081"]  # as printed
    rows = {row["method"]: row for row in ours}
    assert list(rows) == ["refined", "closed_form", "paper", "zero biases", "published"]
    assert float(rows["refined"]["gravity deg"]) < 2 < float(rows["paper"]["gravity deg"])
    assert (rows["published"]["velocity m/s"], rows["published"]["gravity deg"]) == ("0.05", "1.09")
    assert rows["zero biases"]["gyro bias rad/s"] == "0.0640"


def test_windows_end_with_the_published_one(paper):
    *ours, theirs = paper("windows")[0]
    assert [row["window s"] for row in ours] == [row["wait s"] for row in ours] != ["-"] * 3
    assert theirs["window s"] == "0.48 +- 0.27"


def test_stricter_thresholds_wait_longer(paper):
    rows = paper("thresholds", "--max-attempts 1 --timeout 0.8")[0]
    waits = [math.inf if row["wait s"] == "-" else float(row["wait s"]) for row in rows]
    assert len(rows) == 9 and waits[0] == min(waits) < waits[-1]
