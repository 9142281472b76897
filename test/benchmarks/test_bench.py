"""That the benchmarks run and report. No time is asserted."""

import math

from support.flights import read_tables

from viinit_ros.benchmarks.clip import Clip
from viinit_ros.benchmarks.growth import soak
from viinit_ros.benchmarks.watching import Trials
from viinit_ros.cli import main
from viinit_ros.evaluation.metrics import score
from viinit_ros.model.settings import Settings
from viinit_ros.runs.attempts import run_attempt
from viinit_ros.simulation import motions
from viinit_ros.simulation.render import Room
from viinit_ros.simulation.sources import simulate


def test_the_budget_has_a_row_for_each_target(data_dir, capsys):
    recording = str(data_dir / "euroc" / "MH_01_handheld")
    assert main(["bench", recording, "--only", "budget", "--stereo", "--calib", recording]) == 0
    budget, parts = read_tables(capsys.readouterr().out)
    assert [row["target"] for row in budget] == ["1", "13", "0.8", "3", "3", "3", "1.6"]
    assert budget[1]["from"].startswith("8 of 8 seeds")
    assert all(0 < float(row["measured"]) < math.inf for row in budget[1:])
    assert all(float(row["B"]) > 0 for row in parts)


def test_a_clip_gives_the_seed_of_its_source_also_at_another_size():
    source = simulate(motions.handheld(), 1.0, scene=Room())
    clip, start_ns = Clip(source, source.calibration), int(source.image_stamps_ns()[5])
    for held in (clip, clip.resized(1000, 600)):
        seed = run_attempt(held, held.calibration, Settings(), start_ns).seed
        assert seed.window_start_ns == start_ns and score(seed, source.truth).velocity_m_s < 0.1
    assert [frame.stamp_ns for frame in clip.frames()] == source.image_stamps_ns().tolist()


def test_the_soak_repeats_the_recording_with_seeds_and_without():
    source = simulate(motions.handheld(), 0.95)
    points = list(soak(source, source.calibration, 4 / 60, stereo=False))
    assert [round(point.minutes * 60) for point in points] == [1, 2, 3, 4]
    assert [point.seeds > 0 for point in points] == [True, True, False, False]


def test_the_watchers_trials_catch_a_runaway_and_its_soak_goes_on_judging():
    source = simulate(motions.handheld(), 7.0, image_rate_hz=10.0)
    trials = Trials(source, source.truth, source.calibration, Settings())
    (delay_s,) = trials.runaway_delays_s(every_s=3.0)
    assert 0.0 < delay_s < 4.0
    first, second = trials.soak(14 / 60)
    assert 0 < first.seeds < second.seeds


def test_a_short_recording_is_refused(data_dir, capsys):
    assert main(["bench", str(data_dir / "euroc" / "V1_01_standing")]) == 2
    assert "longer recording" in capsys.readouterr().err
