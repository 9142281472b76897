"""What the first release promised is still there. Additions are free, if last and optional."""

import subprocess
import sys
from dataclasses import fields

import numpy as np
import pytest
import yaml
from support import surface
from support.surface import RELEASE, released

from viinit_ros import Settings, load_calibration
from viinit_ros.cli import main
from viinit_ros.simulation.demo_scene import write_demo_recording

ROOT = RELEASE.parents[1]


def test_python_names_keep_their_arguments_in_order():
    api = surface.python_api()
    for name, then in released("python").items():
        now = api[name]
        if isinstance(then, list):
            assert all(new in (old, f"{old}=") for old, new in zip(then, now, strict=False)), name
            assert len(now) >= len(then) and all(a.endswith("=") for a in now[len(then) :]), name
        else:
            assert now == then, name


@pytest.mark.parametrize("command", released("commands"))
def test_commands_keep_their_arguments(command):
    now = surface.arguments(lambda: main([command]))
    surface.assert_takes_the_same(now, released("commands")[command])


def test_the_package_runs_as_a_module():
    command = [sys.executable, "-m", "viinit_ros", "--help"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True)
    assert all(name in done.stdout for name in released("commands"))


def test_settings_take_the_values_that_they_took():
    for name, values in released("settings").items():
        for value in values:
            wide = {"min_window_s": 0.0, "max_window_s": 60.0}
            given = (value,) * 3 if name.endswith("_prior") else value
            assert getattr(Settings(**wide | {name: given}), name) == given


def test_message_definitions_are_unchanged():
    for name, then in released("messages").items():
        assert surface.message_fields(ROOT / "msg" / name) == then


def test_json_keys_are_still_printed(tmp_path):
    write_demo_recording(tmp_path)
    now = surface.json_outputs(tmp_path)
    for output, keys in released("json").items():
        assert set(keys) - now[output] == set(), output


def test_presets_keep_their_names():
    for name in released("presets"):
        assert load_calibration(name).camera.width > 0
        assert (ROOT / "config" / f"{name}.yaml").is_file()


def test_a_stored_parameter_file_gives_its_settings():
    values = yaml.safe_load((RELEASE / "parameters_1.yaml").read_text())["/**"]["ros__parameters"]
    given = {f.name: values[f.name] for f in fields(Settings) if f.name in values}
    assert given.keys() == released("settings").keys()
    settings = Settings(**given)
    assert all(np.array_equal(getattr(settings, name), given[name]) for name in given)


def test_a_stored_calibration_file_opens_whole():
    calibration = load_calibration(RELEASE / "calibration_1.yaml")
    cam0, imu0 = yaml.safe_load((RELEASE / "calibration_1.yaml").read_text()).values()
    camera, noise, T = calibration.camera, calibration.imu_noise, np.array(cam0["T_imu_cam"])
    assert (camera.model, camera.width, camera.height) == ("radtan", 752, 480)
    assert [camera.fx, camera.fy, camera.cx, camera.cy] == cam0["intrinsics"]
    assert list(camera.distortion[:4]) == cam0["distortion_coeffs"]
    np.testing.assert_allclose(calibration.R_imu_cam, T[:3, :3], atol=1e-9)
    np.testing.assert_allclose(calibration.p_imu_cam, T[:3, 3], atol=1e-9)
    assert (calibration.time_offset_s, calibration.warnings) == (-0.0125, ())
    assert (calibration.image_topic, calibration.imu_topic) == ("/cam0/image_raw", "/imu0")
    assert list(vars(noise).values())[:4] == list(imu0.values())[:4]
