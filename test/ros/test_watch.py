"""The node as it watches an estimator, and asks it to start again."""

import importlib.util
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry as OdometryMessage
from rclpy.serialization import serialize_message
from scipy.spatial.transform import Rotation
from std_srvs.srv import Trigger
from support.ros_harness import as_messages

from viinit_ros import write_calibration
from viinit_ros.benchmarks.clip import Clip, resized_camera
from viinit_ros.errors import InputError
from viinit_ros.ros.odometry import read_pose
from viinit_ros.ros.outputs import LATCHED
from viinit_ros.ros.sensor_messages import pose_message, to_header, to_ns
from viinit_ros.simulation import motions
from viinit_ros.simulation.odometry import Odometry
from viinit_ros.simulation.render import Room
from viinit_ros.simulation.sources import EPOCH_NS, default_calibration, simulate
from viinit_ros.watch.messages import pose_of

SOUND = Odometry(rate_hz=50.0, scale=1.0, wander_m_s=0.0)
RUNAWAY = replace(SOUND, runaway_s=2.0, runaway_m_s2=2.0)
HAS_TF = importlib.util.find_spec("tf2_msgs") is not None


@cache
def walk():
    rig = default_calibration()
    rig = replace(rig, camera=resized_camera(rig.camera, 376, 240))
    source = simulate(motions.handheld(), 6.0, calibration=rig, scene=Room(), image_rate_hz=15.0)
    return source, as_messages(Clip(source, rig).samples())


def pose_messages(odometry, kind=OdometryMessage, frame="imu_link", R_imu_body=None):
    for stamp_ns, row in zip(*odometry.poses(walk()[0].truth, EPOCH_NS), strict=True):
        if R_imu_body is not None:
            row[3:] = (Rotation.from_quat(row[3:]) * R_imu_body).as_quat()
        message = pose_message(stamp_ns, row, frame)
        is_whole = kind is OdometryMessage
        yield message if is_whole else kind(header=message.header, pose=message.pose.pose)


def extras(message):
    return {pair.key: pair.value for pair in message.extras}


@pytest.fixture
def watch(ros, tmp_path):
    def begin(kind=OdometryMessage, remappings=(), **parameters):
        write_calibration(walk()[0].calibration, path := tmp_path / "rig.yaml")
        ros.advertise("odom", kind)
        values = {"odometry_topic": "odom", "silence_timeout_s": 3600, **parameters}
        ros.host(remappings, calibration=str(path), **values)
        ros.connect()

    return begin


def play(ros, poses, from_s=-1.0, to_s=9.0):
    """In step with the node, so that it sees what it would live."""
    items = [*(("odom", pose) for pose in poses), *walk()[1]]
    timed = [(to_ns((i[1] if isinstance(i, tuple) else i).header.stamp), i) for i in items]
    for stamp_ns, item in sorted(timed, key=lambda pair: pair[0]):
        if from_s <= (stamp_ns - EPOCH_NS) * 1e-9 < to_s:
            ros.send([item], spin=False)
            for _ in range(4 * hasattr(item, "encoding")):
                ros.executor.spin_once(timeout_sec=0)
    ros.ticks(2)
    return extras(ros.status)


def test_a_runaway_is_reported_and_without_recover_nothing_is_asked(ros, watch):
    diagnostics = ros.collect(DiagnosticArray, "/diagnostics", 100)
    watch(PoseStamped)
    ros.ticks(1)
    assert extras(ros.status)["verdict"] == "unknown"
    poses = list(pose_messages(RUNAWAY, PoseStamped))
    assert play(ros, poses, to_s=2.0)["verdict"] == "agrees"
    said = play(ros, poses, from_s=2.0)
    assert (said["verdict"], said["restart_requests"]) == ("diverged", "0")
    assert "estimator_diverged" in [finding.code for finding in ros.status.findings]
    assert not any("restart_s" in extras(seed) for seed in ros.seeds)
    name = f"{ros.namespace[1:]}/viinit: estimator"
    levels = [one.level for array in diagnostics for one in array.status if one.name == name]
    assert levels[0] == DiagnosticStatus.WARN and levels[-1] == DiagnosticStatus.ERROR
    assert DiagnosticStatus.OK in levels
    assert ros.log.count("The estimator has diverged") == 1


def test_recover_asks_once_and_says_where_to_go_on(ros, watch):
    watch(recover=True, recover_interval_s=3600.0)
    assert play(ros, pose_messages(RUNAWAY))["restart_requests"] == "1"
    asking = [seed for seed in ros.seeds if "restart_s" in extras(seed)]
    first, asked_ns = extras(asking[0]), to_ns(asking[0].header.stamp)
    assert float(first["restart_s"]) == pytest.approx(asked_ns / 1e9, abs=1e-5)
    assert asked_ns > EPOCH_NS + 2e9
    assert extras(ros.seeds[-1])["restart_s"] == first["restart_s"]

    stamps_ns, rows = SOUND.poses(walk()[0].truth, EPOCH_NS)
    row = rows[np.abs(stamps_ns - asked_ns).argmin()]
    *position, yaw_rad = map(float, first["resume_position_yaw"].split())
    q = asking[0].orientation
    resumed = Rotation.from_euler("z", yaw_rad) * Rotation.from_quat([q.x, q.y, q.z, q.w])
    assert np.linalg.norm(position - row[:3]) < 0.3
    assert (resumed.inv() * Rotation.from_quat(row[3:])).magnitude() < np.radians(4.0)
    assert not ros.call(Trigger, "recover").success


def test_the_service_asks_with_a_new_seed_also_without_a_watch(ros, room):
    ros.latch(recover_interval_s=3600.0)
    assert "restart_s" not in extras(ros.seeds[-1]) and "verdict" not in extras(ros.status)
    assert ros.call(Trigger, "recover").success
    ros.until_subscribed()
    ros.send(room.messages()[len(room.opening(25)) :])
    ros.until(lambda: "restart_s" in extras(ros.seeds[-1]))
    assert float(extras(ros.seeds[-1])["restart_s"]) > room.seed.stamp_ns / 1e9
    refusal = ros.call(Trigger, "recover")
    assert not refusal.success and "recover_interval_s" in refusal.message


def test_poses_that_stop_have_diverged_and_a_bag_that_loops_starts_afresh(ros, watch):
    watch(recover=True)
    poses = list(pose_messages(SOUND))
    said = play(ros, poses[:100], to_s=4.5)
    assert (said["verdict_code"], said["restart_requests"]) == ("poses_stopped", "1")
    assert play(ros, poses, to_s=2.5)["verdict"] == "agrees"
    assert "restart_s" not in extras(ros.seeds[-1])


def test_silent_sensors_end_an_agreement(ros, watch):
    watch(silence_timeout_s=0.5)
    play(ros, pose_messages(SOUND), to_s=2.0)
    status = ros.until_status(lambda status: extras(status)["verdict_code"] == "image_silent")
    assert extras(status)["verdict"] == "unknown"


def test_poses_of_another_frame_say_what_is_needed(ros, watch):
    watch()
    said = play(ros, pose_messages(SOUND, frame="base_link"), to_s=0.5)
    assert (said["verdict"], said["verdict_code"]) == ("unknown", "no_transform")
    assert all(word in said["verdict_reason"] for word in ("base_link", "imu_link", "odometry_fr"))
    assert "cannot be watched" in ros.log


def test_odometry_frame_overrides_the_messages(ros, watch):
    watch(odometry_frame="imu")
    assert play(ros, pose_messages(SOUND, frame="body"), to_s=2.0)["verdict"] == "agrees"


@pytest.mark.skipif(not HAS_TF, reason="tf2_msgs is not installed")
def test_poses_of_another_frame_go_through_tf(ros, watch):
    from tf2_msgs.msg import TFMessage

    R_imu_body = Rotation.from_euler("x", 90, degrees=True)
    link = TransformStamped(header=to_header(0, "imu_link"), child_frame_id="base_link")
    q = link.transform.rotation
    q.x, q.y, q.z, q.w = map(float, R_imu_body.as_quat())
    topic = f"{ros.namespace}/tf_static"
    ros.node.create_publisher(TFMessage, topic, LATCHED).publish(TFMessage(transforms=[link]))
    watch(remappings=[f"/tf_static:={topic}"])
    poses = list(pose_messages(SOUND, frame="base_link", R_imu_body=R_imu_body))
    play(ros, poses, to_s=0.2)
    assert play(ros, poses, 0.2, 3.5)["verdict"] == "agrees"


@pytest.mark.parametrize(
    "kind", [OdometryMessage, PoseStamped, PoseWithCovarianceStamped, TransformStamped]
)
def test_each_type_is_read_whatever_the_length_of_its_frames(kind):
    for world, body in product(["w" * n for n in range(9)], ["b" * n for n in range(9)]):
        message = kind(header=to_header(EPOCH_NS + 5, world))
        if kind is TransformStamped:
            p, q = message.transform.translation, message.transform.rotation
        else:
            pose = getattr(message.pose, "pose", message.pose)
            p, q = pose.position, pose.orientation
        p.x, p.y, p.z, q.x, q.y, q.z, q.w = map(float, range(1, 8))
        if has_child := hasattr(message, "child_frame_id"):
            message.child_frame_id = body
        expected = (EPOCH_NS + 5, (1, 2, 3), (4, 5, 6, 7))
        assert read_pose(serialize_message(message), kind) == (expected, body * has_child)
        assert pose_of(message) == expected


def test_recover_needs_a_topic_to_watch(ros):
    with pytest.raises(InputError, match="recover needs odometry_topic"):
        ros.host(recover=True)
