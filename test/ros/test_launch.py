import os
import shutil
import signal
import subprocess
from contextlib import contextmanager

import pytest
from support.ros_harness import PATIENCE_S, assert_near_truth
from viinit_ros.msg import Seed

from viinit_ros.ros.outputs import LATCHED

pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="ros2 launch is not installed")


@contextmanager
def launched(*arguments):
    command = ["ros2", "launch", "viinit_ros", *arguments]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, text=True, start_new_session=True, **pipes) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGINT)  # as a terminal sends Ctrl-C
            process.log = process.communicate(timeout=PATIENCE_S)[0]


def test_euroc_launch_plays_a_recording_and_stops_cleanly(ros, data_dir):
    folder = data_dir / "euroc" / "MH_01_handheld"
    seeds = ros.collect(Seed, "/viinit/state", LATCHED)
    with launched("euroc.launch.py", f"bag:={folder}", "start_s:=1") as process:
        ros.until(lambda: seeds)
    assert_near_truth(seeds[0], folder)
    assert "Traceback" not in process.log and "has died" not in process.log


def test_the_general_launch_takes_a_calibration_and_topics(ros, room):
    seeds = ros.collect(Seed, "/viinit/state", LATCHED)
    rig = [f"calibration:={room.folder}", "image_topic:=/left", "imu_topic:=/xsens"]
    options = [f"bag:={room.folder}", "method:=closed_form", "keep_fresh:=true"]
    with launched("viinit.launch.py", *rig, *options) as process:
        ros.until(lambda: seeds)
    assert seeds[0].method == "closed_form"
    assert "Listening to /left and /xsens" in process.log


@pytest.mark.parametrize("preset", ["tum_vi", "realsense_d435i"])
def test_presets_start_the_node(ros, preset):
    topic = "/imu0" if preset == "tum_vi" else "/camera/camera/imu"
    with launched("viinit.launch.py", f"preset:={preset}"):
        ros.until(lambda: ros.node.count_subscribers(topic))


def test_a_missing_bag_ends_the_launch(ros):
    with launched("euroc.launch.py", "bag:=missing.bag") as process:
        process.wait(PATIENCE_S)
    assert "there is no such file or folder" in process.log and "Traceback" not in process.log
