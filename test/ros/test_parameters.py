import re
from pathlib import Path

import pytest
import rclpy
import yaml
from rcl_interfaces.srv import DescribeParameters, GetParameters
from rclpy.parameter import Parameter

from viinit_ros.errors import InputError
from viinit_ros.io.calibration.loading import load_calibration
from viinit_ros.model.settings import Settings, described_fields
from viinit_ros.ros.parameters import (
    EVERY_PARAMETER,
    NodeParameters,
    PlayerParameters,
    declare,
    follow_settings,
    from_text,
    namespace_to_add,
    near_misses,
)
from viinit_ros.ros.sensor_messages import to_ns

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
    parameters = NodeParameters(**values)  # and so sets nothing of the estimator's
    calibration = load_calibration(parameters.calibration)
    assert parameters.image_topic == calibration.image_topic
    assert parameters.imu_topic == calibration.imu_topic


def test_parameters_are_described_and_a_misspelt_one_is_named(ros):
    ros.host(min_window_s=1, alow_static=True)
    reply = ros.call(DescribeParameters, "describe_parameters", names=["min_window_s", "method"])
    window, method = reply.descriptors
    assert window.description and window.floating_point_range[0].to_value > 1
    assert "closed_form" in method.additional_constraints
    assert "Did you mean allow_static?" in ros.log


def test_only_near_misses_are_reported():
    def meant(name, settled=()):
        known = [*EVERY_PARAMETER, "namespace", "params_file"]
        return [line.split()[-1] for line in near_misses("argument", [name], known, settled)]

    for name in ("calib", "calib_file", "calibration_path", "calibraton"):
        assert meant(name) == ["calibration?"] and not meant(name, settled=["calibration"])
    assert meant("export") == ["export_path?"] and meant("min_window") == ["min_window_s?"]
    assert meant("max_tilt") == ["max_tilt_error_deg?"] and meant("recording") == ["bag?"]
    others = ["ros_namespace", "use_namespace", "global_params", "slam_params_file", "world"]
    for name in (*others, "calib_file_of_another_node", "start_s", "use_sim_time"):
        assert not meant(name)


@pytest.mark.parametrize(
    ("pushed", "namespace", "added"),
    [
        (None, "robot", "robot"),
        ("/robot", "robot", ""),
        ("/fleet/robot/vio", "/fleet/robot", ""),
        ("/robot", "front", "front"),
        ("/robot12", "robot1", "robot1"),
    ],
)
def test_a_pushed_namespace_is_not_added_again(pushed, namespace, added):
    assert namespace_to_add({"ros_namespace": pushed, "namespace": namespace}) == added


def test_launch_arguments_are_read_by_their_parameters_type():
    assert from_text("gyro_bias_prior", "[0, 1e-3, 0.5]") == [0.0, 0.001, 0.5]
    assert from_text("accel_bias_prior_sigma", "1e-3") == 0.001
    assert from_text("bag", "2024") == "2024" and from_text("stereo", "True") is True
    with pytest.raises(InputError, match="feature_count must be a whole number, not 'many'"):
        from_text("feature_count", "many")


def test_a_change_leaves_the_other_settings_defaults(ros):
    applied = []
    (settings,) = declare(ros.node, Settings)
    follow_settings(ros.node, settings, applied.append)
    for name, value in (("max_tilt_error_deg", 2), ("max_velocity_error_m_s", 0.075)):
        assert ros.node.set_parameters([Parameter(name, value=value)])[0].successful
    assert applied[1].max_tilt_error_deg == 2.0
    assert not applied[0].is_set("max_velocity_error_m_s")
    assert applied[1].is_set("max_velocity_error_m_s")
    assert not applied[1].is_set("accel_bias_prior")


def test_a_parameter_given_its_default_value_is_set(ros):
    applied = []
    (settings,) = declare(ros.node, Settings)
    follow_settings(ros.node, settings, applied.append)
    for setting in described_fields(Settings):
        name = setting.name
        value = yaml.safe_load(yaml.safe_dump(setting.default))
        assert not settings.is_set(name)
        assert ros.node.set_parameters([Parameter(name, value=value)])[0].successful
        assert applied[-1].is_set(name)
        assert settings.unset.keys() - declared(**{name: value})[1].unset.keys() == {name}


def test_a_valid_change_starts_a_new_attempt_and_another_changes_nothing(ros, room):
    ros.latch()
    for values, cause in (
        ({"min_window_s": 20.0}, "exceeds max_window_s"),
        ({"min_window_s": "long"}, "must be a number"),
        ({"min_window_s": None}, "must be a number"),
        ({"min_window_s": -1}, "must be between"),
        ({"method": "best", "min_window_s": 1.0}, "must be one of"),
        ({"calibration": "euroc"}, "read-only"),
    ):
        result = ros.set(**values)
        assert not result.successful and cause in result.reason
    (held,) = ros.call(GetParameters, "get_parameters", names=["min_window_s"]).values
    assert held.double_value == Settings.min_window_s and ros.late_seeds()
    assert ros.set(min_window_s=2).successful
    assert not ros.late_seeds()
    ros.until_subscribed()
    ros.seeds.clear()
    ros.send(room.messages())
    ros.until(lambda: ros.seeds)
    assert to_ns(ros.seeds[0].header.stamp) - to_ns(ros.seeds[0].window_start) > 1.99e9


def test_the_manual_lists_every_parameter_with_its_default():
    text = (ROOT / "docs" / "parameters.md").read_text().partition("## Launch")[0]
    listed = dict(re.findall(r"^\| `(\w+)` \| `(.*?)` \|", text, re.MULTILINE))
    defaults = {
        field.name: list(field.default) if isinstance(field.default, tuple) else field.default
        for group in (NodeParameters, PlayerParameters, Settings)
        for field in described_fields(group)
    }
    assert {name: yaml.safe_load(default) for name, default in listed.items()} == defaults
