import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.seeds import example_seed

from viinit_ros import Initializer, StoredBiases, load_calibration, read_seed, write_calibration
from viinit_ros.cli import main, run
from viinit_ros.evaluation.metrics import truth_at
from viinit_ros.io.recordings.truth import load_truth
from viinit_ros.runs.attempts import Attempt
from viinit_ros.simulation.demo_scene import write_demo_recording


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run") / "room"
    write_demo_recording(folder)
    truth = load_truth(folder)
    shutil.rmtree(folder / "mav0" / "state_groundtruth_estimate0")  # `run` must not need it
    return folder, truth


@pytest.fixture
def viinit(capsys):
    def call(*arguments):
        status = main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return call


def lines(text):
    return [json.loads(line) for line in text.splitlines()]


def test_json_holds_the_seed_in_the_stated_frames(viinit, room):
    status, out, _ = viinit("run", room[0], "--json")
    (line,) = lines(out)
    true = truth_at(room[1], line["stamp_ns"])
    assert status == 0 and line["status"] == "initialized" and line["start_ns"] < line["stamp_ns"]
    for key, tolerance in (
        ("gravity", 0.3),
        ("velocity", 0.05),
        ("gyro_bias", 0.005),
        ("accel_bias", 0.2),
    ):
        assert np.linalg.norm(line[key] - getattr(true, key)) < tolerance
    np.testing.assert_allclose(
        Rotation.from_quat(line["orientation_xyzw"]).apply(line["gravity"]),
        [0, 0, -9.81],
        atol=1e-9,
    )
    assert (
        np.shape(line["covariance"]) == (12, 12) and np.linalg.eigvalsh(line["covariance"])[0] > 0
    )


def test_every_start_and_timeout(viinit, room):
    status, out, _ = viinit("run", room[0], "--every", 1, "--timeout", 0.2, "--json")
    attempts = lines(out)
    assert status == 1 and {a["status"] for a in attempts} == {"not_initialized"}
    assert np.diff([a["start_ns"] for a in attempts]).tolist() == [10**9] * (len(attempts) - 1)
    assert attempts[0]["stamp_ns"] - attempts[0]["start_ns"] == 200_000_000
    assert "too short" in attempts[0]["reason"]
    assert (
        lines(viinit("run", room[0], "--start", 1, "--json")[1])[0]["start_ns"]
        == attempts[1]["start_ns"]
    )


def test_export_plot_and_settings(viinit, room, tmp_path):
    options = ["--method", "closed_form", "--min-window", 0.7, "--set", "triangulate=true"]
    status, out, _ = viinit(
        "run", room[0], *options, "--export", tmp_path / "s.yaml", "--plot", tmp_path / "p.png"
    )
    seed = read_seed(tmp_path / "s.yaml")
    assert status == 0 and "seed after 0.70 s" in out
    assert seed.method == "closed_form" and len(seed.points) > 50
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("from_prior", [False, True])
def test_what_a_seed_says_of_itself_is_printed(viinit, room, monkeypatch, from_prior):
    seed = example_seed(warnings=("Keep this offset.",), tilt_from_prior=from_prior)
    status = Initializer(load_calibration("euroc")).status
    monkeypatch.setattr(run, "run_attempt", lambda *_: Attempt(0, seed.stamp_ns, seed, status))
    _, out, err = viinit("run", room[0])
    assert "Keep this offset." in err and ("tilt rests mostly on the prior" in out) == from_prior
    (line,) = lines(viinit("run", room[0], "--json")[1])
    assert (line["warnings"], line["tilt_from_prior"]) == (["Keep this offset."], from_prior)


def test_a_refusal_gives_the_code_to_look_up(viinit, room):
    status, out, _ = viinit("run", room[0], "--timeout", 0.1)
    assert status == 1 and "(collecting). Collecting images" in out


def test_a_calibrated_rig_is_not_told_to_calibrate(viinit, room, monkeypatch, tmp_path):
    rig = replace(load_calibration("euroc"), biases=StoredBiases(*np.full((4, 3), 0.01)))
    write_calibration(rig, tmp_path / "rig.yaml")
    attempt = Attempt(0, 0, example_seed(tilt_from_prior=True), Initializer(rig).status)
    monkeypatch.setattr(run, "run_attempt", lambda *_: attempt)
    out = viinit("run", room[0], "--calib", tmp_path / "rig.yaml")[1]
    assert "stored accelerometer bias" in out and "viinit calibrate" not in out


def test_the_paper_method_warns(viinit, room):
    assert "for comparison only" in viinit("run", room[0], "--method", "paper")[2]


@pytest.mark.parametrize(
    ("options", "named"),
    [
        (["--start", 99], "past the last image"),
        (["--calib", "tum_vi"], "512x512"),
        (["--calib", "missing.yaml"], "missing.yaml"),
        (["--set", "colour=red"], "no setting 'colour'"),
        (["--set", "feature_count=many"], "like 90"),
        (["--stereo"], "cam1/data.csv is missing"),
        (["--set", "stereo=true"], "cam1/data.csv is missing"),
        (["--mask", "missing.png"], "no such mask"),
        (["--camera-info-topic", "/info"], "only a bag"),
        (["--every", 1, "--export", "s.json"], "one attempt"),
    ],
)
def test_unusable_input_exits_with_2(viinit, room, options, named):
    status, _, err = viinit("run", room[0], *options)
    assert status == 2 and named in err


def test_a_missing_image_is_named_and_skipped(viinit, room, tmp_path):
    folder = shutil.copytree(room[0], tmp_path / "copy")
    victim = sorted((folder / "mav0/cam0/data").iterdir())[3]
    victim.unlink()
    status, _, err = viinit("run", folder)
    assert status == 0 and victim.name in err


def test_check_reports_rates_and_faults(viinit, room):
    status, out, _ = viinit("check", room[0], "--duration", 2)
    assert (
        status == 0
        and "at 20.0 Hz, 0 gaps" in out
        and "at 200.0 Hz" in out
        and "No fault found" in out
    )
    status, out, _ = viinit("check", room[0], "--calib", "tum_vi", "--json", "--duration", 0.2)
    assert status == 1 and list(json.loads(out)["faults"]) == ["image_size"]


def test_check_estimates_an_undeclared_offset(viinit, room, tmp_path):
    folder = shutil.copytree(room[0], tmp_path / "copy")
    table = folder / "mav0/imu0/data.csv"
    header, *rows = table.read_text().splitlines()
    late = (
        f"{int(stamp) + 25_000_000},{rest}" for stamp, rest in (row.split(",", 1) for row in rows)
    )
    table.write_text("\n".join([header, *late]))
    status, out, _ = viinit("check", folder, "--json")
    faults = json.loads(out)["faults"]
    assert status == 1 and list(faults) == ["time_offset"]
    assert float(faults["time_offset"].split()[-1]) == pytest.approx(0.025, abs=0.003)
