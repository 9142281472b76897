"""No command destroys a file of the user's."""

import os
from pathlib import Path

import cv2
import numpy as np
import pytest
from support.bags import write_bag
from support.calibrations import FORMATS, write
from support.rigs import GOOD, recorded
from support.seeds import example_seed
from support.streams import tiny_stream

from viinit_ros import load_calibration, read_seed, write_calibration, write_seed
from viinit_ros.cli import main
from viinit_ros.io.recordings.folder_writing import write_folder

IMAGE = f"rig/mav0/cam0/data/{next(s.stamp_ns for s in tiny_stream() if hasattr(s, 'load'))}.png"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_folder("rig", tiny_stream()[:60], GOOD)
    write_calibration(GOOD, "own.yaml")
    write_seed(example_seed(), "seed.json")
    write_seed(example_seed(), "locked.json")
    os.chmod("locked.json", 0o444)
    write(tmp_path, {f"ov/{name}": text for name, text in FORMATS["openvins"][0].items()})
    write(tmp_path, {"out/results.md": "# My results\n"})
    cv2.imwrite("mask.png", np.full((4, 4), 255, np.uint8))
    os.symlink("rig/mav0/imu0/data.csv", "link.csv")


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def assert_refused(capsys, line, cause):
    before = contents()
    assert main(line.split()) == 2
    out, err = capsys.readouterr()
    assert cause in err and not out
    assert contents() == before


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("run rig --calib own.yaml --export own.yaml", "own.yaml is an input"),
        ("run rig --calib ov/config.yaml --export ov/a.yaml", "a.yaml is an input"),
        ("run rig --export own.yaml", "own.yaml holds something other than a seed"),
        ("run rig --export locked.json", "locked.json is read-only"),
        ("run rig --mask mask.png --plot mask.png", "mask.png is an input"),
        ("check rig --plot mask.png", "mask.png holds something other than a plot"),
        ("calibrate rig --output ov/config.yaml", "config.yaml holds something other"),
        ("calibrate rig --calib ov/config.yaml --output ov/config.yaml", "config.yaml is an input"),
        ("export seed.json rig/mav0/imu0/data.csv", "data.csv holds something other"),
        ("export seed.json locked.json", "locked.json is read-only"),
        ("eval rig --output out", "results.md holds something other"),
        ("paper windows rig --plot mask.png", "mask.png holds something other"),
    ],
)
def test_a_file_of_the_user_is_refused_before_any_work(capsys, line, cause):
    assert_refused(capsys, line, cause)


@pytest.mark.parametrize(
    "line",
    [
        "run rig --export rig/mav0/imu0/data.csv",
        "run rig/mav0 --export link.csv",
        "run rig --export rig/mav0/cam0/tracks.csv",  # new, but it would be read as part of it
        f"run rig --plot {IMAGE}",
        f"check rig --plot {IMAGE}",
        f"paper windows . --plot {IMAGE}",
        "calibrate rig --calib rig/mav0/cam0/sensor.yaml --output rig/mav0/cam0/sensor.yaml",
    ],
)
def test_not_even_force_replaces_the_recording(capsys, line):
    assert_refused(capsys, f"{line} --force", f"{line.split()[-1]} is a file of the recording")


@pytest.mark.parametrize(("kind", "name"), [("ros1", "a.bag"), ("sqlite3", "a"), ("mcap", "a")])
def test_no_file_of_a_bag_is_replaced(capsys, kind, name):
    write_bag(Path(name), tiny_stream()[:60], kind)
    parts = list(Path(name).glob("*")) or [Path(name)]
    for part in parts:
        assert_refused(capsys, f"calibrate rig --output {part}", f"{part} is a bag")
        for given in (name, *parts):
            line = f"calibrate {given} --calib euroc --output {part} --force"
            assert_refused(capsys, line, f"{part} is a file of the recording")


@pytest.mark.parametrize("name", ["own.yaml", "locked.json", "seed.json"])
def test_force_replaces_anything_else(name):
    assert main(["export", "seed.json", name, "--form", "vins", "--force"]) == 0
    assert "viinit_vins" in Path(name).read_text()


def test_our_own_outputs_are_replaced_again_even_inside_the_recording():
    flight = recorded(GOOD, 1.5)
    write_folder("flight", flight.list, GOOD, flight.truth)
    for _ in range(2):
        assert main(["run", "flight", "--export", "flight/mav0/cam0/seed.json"]) == 0
        line = "eval flight --output flight --timeout 1 --max-attempts 1 --jobs 1"
        assert main(line.split()) == 0
    assert read_seed("flight/mav0/cam0/seed.json").stamp_ns > 0
    assert load_calibration("flight").camera == GOOD.camera
