import os
import shutil
import signal
import subprocess
from contextlib import contextmanager

import pytest
from ament_index_python.packages import get_packages_with_prefixes
from rcl_interfaces.srv import GetParameters
from support.ros_harness import PATIENCE_S, assert_near_truth

from viinit_ros.ros.parameters import EVERY_PARAMETER
from viinit_ros.ros.sensor_messages import to_ns

pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="ros2 launch is not installed")


@contextmanager
def launched(ros, file, *arguments, package=("viinit_ros",)):
    command = ["ros2", "launch", *package, file, f"namespace:={ros.namespace[1:]}", *arguments]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, text=True, start_new_session=True, **pipes) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGINT)  # as a terminal sends Ctrl-C
            process.log = process.communicate(timeout=PATIENCE_S)[0]
    assert "Traceback" not in process.log, process.log


def finished(ros, *arguments):
    with launched(ros, "viinit.launch.py", *arguments) as process:
        ros.until(lambda: process.poll() is not None)
    return process


def test_euroc_launch_plays_a_recording_and_stops_cleanly(ros, data_dir):
    folder = data_dir / "euroc" / "MH_01_handheld"
    with launched(ros, "euroc.launch.py", f"bag:={folder}", "start_s:=1") as process:
        ros.until(lambda: ros.seeds)
    assert_near_truth(ros.seeds[0], folder)
    assert process.returncode == 0 and "has died" not in process.log


PARENT = """<launch>
  <arg name="namespace"/> <arg name="use_namespace" default="true"/>
  <group>
    <push-ros-namespace namespace="$(var namespace)"/>
    <include file="$(find-pkg-share viinit_ros)/launch/euroc.launch.py"/>
    <arg name="log_level" default="its own"/> <arg name="preset" default="default"/>
    <log message="A later file has $(var log_level) $(var preset)."/>
  </group>
</launch>
"""


def test_a_parent_that_pushes_its_namespace_gets_the_seed_there(ros, data_dir, tmp_path):
    folder = data_dir / "euroc" / "MH_01_handheld"
    (parent := tmp_path / "robot.launch.xml").write_text(PARENT)
    with launched(ros, parent, f"bag:={folder}", package=()) as process:
        ros.until(lambda: ros.seeds or process.poll() is not None)
    assert ros.seeds, process.log
    assert_near_truth(ros.seeds[0], folder)
    assert "Did you mean" not in process.log and "A later file has its own default." in process.log


def test_arguments_reach_the_node_and_the_launch_ends_with_the_seed(ros, room):
    rig = [f"bag:={room.folder}", "image_topic:=left", "imu_topic:=xsens", "max_image_backlog:=100"]
    options = ["method:=closed_form", "min_window_s:=2", "alow_static:=true", "exit_at_end:=true"]
    process = finished(ros, *rig, *options)
    assert process.returncode == 0, process.log
    seed = ros.seeds[0]
    assert seed.method == "closed_form"
    assert to_ns(seed.header.stamp) - to_ns(seed.window_start) > 1.99e9
    assert f"Listening to {ros.namespace}/left and {ros.namespace}/xsens" in process.log
    assert "Did you mean allow_static?" in process.log
    assert "The input has ended. Seed on" in process.log


def test_without_a_seed_the_launch_fails_and_gives_the_cause(ros, room):
    process = finished(
        ros, f"bag:={room.folder}", "start_s:=2.9", "exit_at_end:=true", "log_level:=warn"
    )
    assert process.returncode == 1 and "no seed (collecting)" in process.log
    assert "Listening to" not in process.log


def test_an_argument_overrides_the_file_and_that_the_preset(ros, tmp_path):
    file = tmp_path / "mine.yaml"
    file.write_text("/**:\n  ros__parameters: {imu_topic: /mine, feature_count: 50}")
    arguments = ["preset:=realsense_d435i", f"params_file:={file}", "feature_count:=60"]
    with launched(ros, "viinit.launch.py", *arguments, "accel_bias_prior:=[0, 1e-6, 0.5]"):
        names = ["calibration", "imu_topic", "feature_count", "accel_bias_prior"]
        ros.until(lambda: ros.statuses)
        preset, topic, count, prior = ros.call(GetParameters, "get_parameters", names=names).values
    assert (preset.string_value, topic.string_value) == ("realsense_d435i", "/mine")
    assert count.integer_value == 60 and list(prior.double_array_value) == [0, 1e-6, 0.5]


def test_every_parameter_is_an_argument():
    command = ["ros2", "launch", "viinit_ros", "euroc.launch.py", "--show-args"]
    shown = subprocess.check_output(command, text=True)
    assert [name for name in EVERY_PARAMETER if f"'{name}':" not in shown] == []


def test_a_missing_bag_fails_the_launch(ros):
    process = finished(ros, "preset:=euroc", "bag:=missing.bag", "calib:=mine.yaml")
    assert "calib, so it is ignored. Did you mean calibration?" in process.log
    assert process.returncode == 1 and "there is no such file or folder" in process.log


@pytest.mark.parametrize(
    ("argument", "cause"),
    [("rviz:=true", "needs RViz"), ("min_window_s:=long", "min_window_s must be a number")],
)
def test_a_bad_argument_starts_no_process(ros, argument, cause):
    if "rviz" in argument and "rviz2" in get_packages_with_prefixes():
        pytest.skip("RViz is installed")
    process = finished(ros, "preset:=euroc", argument)
    assert process.returncode == 1 and cause in process.log
    assert "process started" not in process.log
