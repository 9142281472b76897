"""That the benchmarks run and report. No time is asserted."""

from support.flights import read_tables

from viinit_ros.cli import main


def test_the_budget_has_a_row_for_each_target(data_dir, capsys):
    assert main(["bench", str(data_dir / "euroc" / "MH_01_handheld"), "--only", "budget"]) == 0
    (rows,) = read_tables(capsys.readouterr().out)
    assert [row["target"] for row in rows] == ["0.6", "0.2", "0.25", "1.2", "1.25", "3"]
    assert all(float(row["B"]) > 0 for row in rows)


def test_the_soak_repeats_the_recording(data_dir, capsys):
    assert main(["bench", str(data_dir / "euroc" / "V1_01_standing"), "--soak", "0.1"]) == 0
    (rows,) = read_tables(capsys.readouterr().out)
    assert rows[-1]["minutes of data"] == "0.1"


def test_a_short_recording_is_refused(data_dir, capsys):
    assert main(["bench", str(data_dir / "euroc" / "V1_01_standing")]) == 2
    assert "longer recording" in capsys.readouterr().err
