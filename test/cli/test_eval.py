import json
from itertools import islice

import cv2
import pytest
from support.bags import write_bag
from support.flights import read_tables, write_flight

from viinit_ros.cli import main
from viinit_ros.errors import InputError
from viinit_ros.evaluation.cases import open_case
from viinit_ros.io.calibration.own_file import write_calibration
from viinit_ros.io.recordings.folder_writing import write_folder
from viinit_ros.model.samples import ImageSample, SecondImageSample
from viinit_ros.simulation import motions
from viinit_ros.simulation.demo_scene import write_demo_recording
from viinit_ros.simulation.sources import default_calibration, simulate


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recordings")
    write_demo_recording(folder / "demo")
    write_flight(folder / "flights/moving", motions.handheld(), 2.0)
    write_flight(folder / "flights/standing", motions.still(), 1.2)
    return folder


def test_a_folder_of_recordings_gives_tables_json_and_plots(folder, tmp_path, capsys):
    options = ["--timeout", "1.5", "--max-attempts", "2", "--sweep-windows", "1"]
    assert main(["eval", str(folder), *options, "--output", str(tmp_path / "out")]) == 0
    printed = capsys.readouterr()
    assert "attempt/s" in printed.err
    assert (tmp_path / "out/results.md").read_text() == printed.out
    overview, *_, sweep = read_tables(printed.out)
    assert [(r["recording"], r["images"], r["initialized"]) for r in overview] == [
        ("demo", "recorded", "100.0% (2/2)"),
        ("moving", "simulated tracks", "100.0% (2/2)"),
        ("standing", "simulated tracks", "0.0% (0/1)"),
        ("mean of 2", "simulated tracks", "50.0% (2/3)"),
    ]
    assert float(overview[0]["velocity m/s"]) < 0.1
    assert float(sweep[0]["wait s"]) < 1 <= float(sweep[1]["wait s"])

    default, longer = json.loads((tmp_path / "out/results.json").read_text())["evaluations"]
    assert longer["settings"]["min_window_s"] == 1
    demo, _, standing = default["recordings"]
    squares = [attempt["errors"]["gravity_deg"] ** 2 for attempt in demo["attempts"]]
    assert float(overview[0]["gravity deg"]) == pytest.approx((sum(squares) / 2) ** 0.5, abs=0.005)
    assert standing["summary"]["failures"] == {standing["attempts"][0]["code"]: 1}
    assert standing["summary"]["spreads"]["velocity_m_s"]["rmse"] is None
    for name in ("error_against_wait", "attempts", "window_sweep"):
        assert cv2.imread(str(tmp_path / f"out/{name}.png")).std() > 10


def test_a_run_without_a_seed_is_still_reported(folder, tmp_path, capsys):
    options = ["--timeout", "0.6", "--late-starts", "--every", "1.5", "--json"]
    assert (
        main(["eval", str(folder / "flights/standing"), *options, "--output", str(tmp_path)]) == 0
    )
    (recording,) = json.loads(capsys.readouterr().out)["evaluations"][0]["recordings"]
    assert (recording["summary"]["attempts"], recording["summary"]["initialized"]) == (2, 0)
    assert (tmp_path / "error_against_wait.png").exists()


def test_a_bag_takes_its_truth_and_calibration_from_files(folder, tmp_path):
    demo, sensors = open_case(folder / "demo"), folder / "demo/mav0"
    write_bag(tmp_path / "demo.bag", islice(demo.source.samples(), 140), kind="ros1")
    truth_file = sensors / "state_groundtruth_estimate0/data.csv"
    with pytest.raises(InputError, match="--calib"):
        open_case(tmp_path / "demo.bag", truth_file=truth_file)
    calibration_file = sensors / "cam0/sensor.yaml"
    case = open_case(
        tmp_path / "demo.bag", truth_file=truth_file, calibration_file=calibration_file
    )
    assert (case.images, case.calibration.camera) == ("recorded", demo.calibration.camera)
    assert case.source.image_stamps_ns()[0] in case.truth.stamps_ns


def test_rendered_images_are_labelled(folder):
    case = open_case(folder / "flights/moving/mav0", render=True)
    image = next(sample for sample in case.source.samples() if isinstance(sample, ImageSample))
    assert (case.name, case.images, image.load().shape) == ("moving", "rendered", (480, 752))


def test_a_missing_second_camera_has_both_rendered(folder, tmp_path):
    write_calibration(default_calibration(stereo=True), file := tmp_path / "pair.yaml")
    case = open_case(folder / "demo", calibration_file=file, render=True, stereo=True)
    assert case.images == "rendered"
    assert any(isinstance(sample, SecondImageSample) for sample in case.source.samples())
    assert open_case(folder / "demo", render=True).images == "recorded"


def test_tracks_without_truth_are_scored_against_each_other_under_any_name(tmp_path, capsys):
    source, name = simulate(motions.handheld(), 4.0), '=a|b "q" $x_$y'
    write_folder(tmp_path / name, source.samples(), source.calibration)
    options = ["--timeout", "1", "--every", "1", "--jobs", "1", "--output", str(tmp_path / "out")]
    assert main(["eval", str(tmp_path / name), *options]) == 0
    (overview,), (pairs,), (last,) = read_tables(capsys.readouterr().out)
    assert overview["recording"] == r'=a\|b "q" \$x\_\$y'
    assert (overview["images"], overview["unscored"], overview["wrong"]) == ("recorded", "4", "-")
    assert pairs["disagree"] == "0.0% (0/3)" and 0 < float(pairs["median difference m/s"]) < 0.2
    results = json.loads((tmp_path / "out/results.json").read_text())
    summary = results["evaluations"][0]["recordings"][0]["summary"]
    assert summary["name"] == name and sum(summary["last_tests"].values()) == 4
    assert int(last["minimum window"]) == summary["last_tests"].get("minimum window", 0)
    assert main(["paper", "sequences", str(tmp_path / name)]) == 2
    assert "--truth" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("missing", "no such file"),
        ("demo/mav0/cam0", "neither a bag nor"),
        ("flights/moving --stereo", "add --render"),
        ("demo --stereo --render", "needs a second camera"),
        ("demo --start 9", "--start"),
        ("flights --truth truth.csv", "belongs to one recording"),
        ("demo --timeout 5", "--late-starts"),
        ("demo --sweep-windows 3", "longer --timeout"),
        ("demo --not-in-mean other", "the recordings are demo"),
        ("demo --output demo/mav0/cam0/data.csv", "data.csv"),
    ],
)
def test_unusable_input_is_named(folder, arguments, cause, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    assert main(["eval", *arguments.split()]) == 2
    assert cause in capsys.readouterr().err
