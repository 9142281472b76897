"""What the node offers, and when it takes it back."""

import signal
import subprocess
import sys

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import DescribeParameters
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Image
from support.ros_harness import BEST_EFFORT, PATIENCE_S, assert_near_truth, assert_same_seed
from viinit_ros.msg import Seed
from visualization_msgs.msg import Marker, MarkerArray

from viinit_ros.io.seed_file import read_seed
from viinit_ros.ros.outputs import LATCHED
from viinit_ros.ros.sensor_messages import to_ns, to_time

LATE_SUBSCRIBER = """
import os, sys, rclpy
from rclpy.qos import DurabilityPolicy, QoSProfile
from viinit_ros.msg import Seed

def show(seed):
    print(seed.velocity.x, flush=True)
    os._exit(0)

rclpy.init()
node = rclpy.create_node("late")
qos = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
node.create_subscription(Seed, sys.argv[1], show, qos)
rclpy.spin(node)
"""


def latch(ros, room, **parameters):
    node = ros.start(**parameters)
    ros.connect()
    ros.send(room.messages())
    ros.until(lambda: ros.seeds and ros.statuses and ros.status.has_seed)
    return node


@pytest.mark.parametrize(("name", "start_s"), [("MH_05_flight", 10.0), ("MH_01_handheld", 0.0)])
def test_real_images_give_the_seed_of_viinit_run(ros, data_dir, tmp_path, name, start_s):
    folder = data_dir / "euroc" / name
    ros.start(calibration="euroc")
    ros.start("viinit_player", bag=str(folder), start_s=start_s)
    ros.until(lambda: ros.seeds)
    assert_near_truth(ros.seeds[0], folder)
    command = ["viinit", "run", folder, "--calib", "euroc", "--start", str(start_s), "--json"]
    (tmp_path / "seed.json").write_bytes(subprocess.check_output(command))
    assert_same_seed(ros.seeds[0], read_seed(tmp_path / "seed.json"))


def test_a_standing_platform_gets_no_seed_and_is_told_why(ros, data_dir):
    diagnostics = ros.collect(DiagnosticArray, "/diagnostics", 100)
    ros.start(calibration="euroc", silence_timeout_s=1.0)
    player = ros.start("viinit_player", bag=str(data_dir / "euroc" / "V1_01_standing"))
    ros.until(lambda: player.poll() == 0)
    status = ros.until_status(lambda status: status.code == "image_silent")
    assert not ros.seeds and ros.counts["images"] == 45
    assert "stands still" in status.reason
    assert ros.log.count("[INFO]") < 15
    ours = [array.status[0] for array in diagnostics if ros.namespace[1:] in array.status[0].name]
    assert {status.level for status in ours} == {DiagnosticStatus.WARN}


def test_the_seed_is_latched_for_another_process(ros, room):
    latch(ros, room, republish_rate_hz=0)
    ros.until_unsubscribed()
    command = [sys.executable, "-c", LATE_SUBSCRIBER, f"{ros.namespace}/viinit/state"]
    assert float(subprocess.check_output(command, timeout=PATIENCE_S)) == ros.seeds[0].velocity.x
    assert len(ros.seeds) == 1


def test_the_seed_is_repeated_and_given_in_standard_forms(ros, room, tmp_path):
    latch(ros, room, republish_rate_hz=10.0, export_path=str(tmp_path / "seed.json"))
    repeats = ros.collect(Seed, "viinit/state", BEST_EFFORT)
    odometry = ros.collect(Odometry, "viinit/odometry", LATCHED)
    ros.until(lambda: len(repeats) > 2 and odometry)
    for seed in (ros.seeds[0], *repeats):
        assert_same_seed(seed, room.seed)
    assert_same_seed(ros.seeds[0], read_seed(tmp_path / "seed.json"))
    assert ros.seeds[0].header.frame_id == odometry[0].child_frame_id == "imu_link"
    assert odometry[0].header.frame_id == "viinit_world"
    assert odometry[0].twist.twist.linear == ros.seeds[0].velocity
    assert odometry[0].pose.pose.orientation == ros.seeds[0].orientation


def test_a_failed_export_is_reported_and_the_seed_still_given(ros, room, tmp_path):
    (tmp_path / "gone").mkdir()
    ros.start(export_path=str(tmp_path / "gone" / "seed.json"))
    ros.connect()
    (tmp_path / "gone").rmdir()
    ros.send(room.messages())
    status = ros.until_status(lambda status: status.has_seed)
    assert [finding.code for finding in status.findings] == ["export_failed"]


def test_reset_withdraws_the_seed_and_starts_again(ros, room):
    latch(ros, room)
    assert ros.late_seeds()
    ros.reset()
    ros.until_status(lambda status: not status.has_seed)
    assert not ros.late_seeds()
    ros.until_subscribed()
    ros.seeds.clear()
    ros.send(room.messages())
    ros.until(lambda: ros.seeds)
    assert_same_seed(ros.seeds[0], room.seed)


def test_an_idle_node_withdraws_the_seed_when_simulated_time_jumps_back(ros, room):
    clock = ros.node.create_publisher(Clock, "/clock", 1)
    now = Clock(clock=to_time(room.seed.stamp_ns))
    ros.node.create_timer(0.05, lambda: clock.publish(now))
    latch(ros, room, use_sim_time=True)
    now.clock.sec += 5
    ros.pause(2.5)
    assert ros.status.has_seed
    now.clock.sec -= 10
    ros.until_status(lambda status: not status.has_seed)
    assert not ros.late_seeds()
    ros.until_subscribed()


def test_an_idle_node_starts_again_when_the_bag_is_restarted(ros, room):
    ros.start()
    first = ros.start("viinit_player", bag=str(room.folder), start_s=2.0)
    ros.until(lambda: first.poll() == 0 and ros.seeds)
    assert ros.late_seeds(), "the end of a bag alone withdraws nothing"
    ros.start("viinit_player", bag=str(room.folder))
    ros.until(lambda: to_ns(ros.seeds[-1].header.stamp) < to_ns(ros.seeds[0].header.stamp))
    assert_same_seed(ros.seeds[-1], room.seed)
    assert "withdrawn" in ros.log


def test_keep_fresh_replaces_the_seed_and_withdraws_it_when_the_bag_loops(ros, room):
    latch(ros, room, keep_fresh=True)
    ros.until(lambda: to_ns(ros.seeds[-1].header.stamp) > room.seed.stamp_ns + 2e9)
    assert_near_truth(ros.seeds[-1], room.folder)
    ros.send(room.messages()[: len(room.opening(2))])
    status = ros.until_status(lambda status: not status.has_seed)
    assert "time_jump" in [finding.code for finding in status.findings]
    assert not ros.late_seeds()


def test_tracks_and_markers_reach_their_subscribers(ros, room):
    tracks = ros.collect(Image, "viinit/tracks", 10)
    markers = ros.collect(MarkerArray, "viinit/markers", 10)
    latch(ros, room, triangulate=True)
    ros.until(lambda: tracks and markers)
    camera = room.calibration.camera
    picture = np.reshape(tracks[-1].data, (camera.height, camera.width, 3))
    assert tracks[-1].header.frame_id == "optical"
    assert np.count_nonzero(picture[30:, :, 0] != picture[30:, :, 1]) > 1000
    shown = {marker.ns: marker for marker in markers[-1].markers}
    assert shown["gravity"].points[1].z == pytest.approx(-1)
    assert len(shown["points"].points) == len(ros.seeds[0].points) > 20
    ros.reset()
    ros.until(lambda: [marker.action for marker in markers[-1].markers] == [Marker.DELETEALL])


def test_parameters_are_described_and_a_misspelt_one_is_named(ros):
    ros.start(min_window_s=1, alow_static=True)
    service = ros.node.create_client(DescribeParameters, "viinit/describe_parameters")
    ros.until(lambda: service.service_is_ready() and ros.statuses)
    reply = service.call_async(DescribeParameters.Request(names=["min_window_s", "method"]))
    ros.until(reply.done)
    window, method = reply.result().descriptors
    assert window.description and window.floating_point_range[0].to_value > 1
    assert "closed_form" in method.additional_constraints
    assert "Did you mean allow_static?" in ros.log


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"calibration": ""}, "set the parameter calibration"),
        ({"image_topic": "my camera"}, "not a valid topic name"),
        ({"export_path": "seed.txt"}, "must end in .json"),
    ],
)
def test_bad_input_gives_a_message_and_no_traceback(ros, parameters, cause):
    assert ros.start(**parameters).wait(PATIENCE_S) == 2
    assert cause in ros.log and "Traceback" not in ros.log


def test_ctrl_c_ends_a_busy_node_and_player_cleanly(ros, room):
    programs = [ros.start(keep_fresh=True), ros.start("viinit_player", bag=str(room.folder))]
    ros.until(lambda: ros.seeds)
    for program in programs:
        program.send_signal(signal.SIGINT)
    assert [program.wait(PATIENCE_S) for program in programs] == [0, 0]
    assert "Traceback" not in ros.log
