import re
from dataclasses import fields
from pathlib import Path

import pytest
import rclpy
import yaml
from rclpy.parameter import Parameter

from viinit_ros.errors import InputError
from viinit_ros.io.calibration import load_calibration
from viinit_ros.model.settings import Settings
from viinit_ros.ros.parameters import NodeParameters, PlayerParameters, declare

ROOT = Path(__file__).parents[2]


def declared(**values):
    overrides = [Parameter(name, value=value) for name, value in values.items()]
    node = rclpy.create_node("parameters", parameter_overrides=overrides)
    try:
        return declare(node, NodeParameters, Settings)
    finally:
        node.destroy_node()


def test_the_defaults_are_those_of_the_library(ros_context):
    assert declared() == [NodeParameters(), Settings()]


def test_whole_numbers_serve_as_floats(ros_context):
    _, settings = declared(min_window_s=2, gyro_bias_prior=[0, 1, 0])
    assert settings == Settings(min_window_s=2.0, gyro_bias_prior=(0.0, 1.0, 0.0))


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("republish_rate_hz", -1.0, "between 0 and 100"),
        ("min_window_s", float("nan"), "between"),
        ("feature_count", 150.5, "a whole number"),
        ("allow_static", "maybe", "true or false"),
        ("method", "best", "one of"),
        ("calibration", 2024, "text"),
        ("gyro_bias_prior", 0.1, "a list of numbers"),
        ("gyro_bias_prior", [0.1, 0.2], "three numbers"),
    ],
)
def test_a_bad_value_is_refused_by_name(ros_context, name, value, cause):
    with pytest.raises(InputError, match=f"{name} must be {cause}"):
        declared(**{name: value})


@pytest.mark.parametrize("path", sorted(ROOT.glob("config/*.yaml")), ids=lambda path: path.stem)
def test_each_preset_agrees_with_its_calibration(path):
    values = yaml.safe_load(path.read_text())["/**"]["ros__parameters"]
    Settings(**{f.name: values.pop(f.name) for f in fields(Settings) if f.name in values})
    parameters = NodeParameters(**values)
    calibration = load_calibration(parameters.calibration)
    assert parameters.topics(None) == NodeParameters().topics(calibration)


def test_the_manual_lists_every_parameter_with_its_default():
    text = (ROOT / "docs" / "parameters.md").read_text().partition("## Launch")[0]
    listed = dict(re.findall(r"^\| `(\w+)` \| `(.*?)` \|", text, re.MULTILINE))
    defaults = {
        field.name: list(field.default) if isinstance(field.default, tuple) else field.default
        for group in (NodeParameters, PlayerParameters, Settings)
        for field in fields(group)
    }
    assert {name: yaml.safe_load(default) for name, default in listed.items()} == defaults
