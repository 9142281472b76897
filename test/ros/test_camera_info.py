"""A calibration from the driver: CameraInfo and TF."""

import importlib.util
from dataclasses import replace

import numpy as np
import pytest
from geometry_msgs.msg import Quaternion, TransformStamped
from rclpy.qos import QoSProfile
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import CameraInfo, RegionOfInterest
from support.ros_harness import assert_near_truth, assert_same_seed, camera_info

from viinit_ros.errors import InputError
from viinit_ros.geometry.camera import Camera
from viinit_ros.io.calibration.own_file import write_calibration
from viinit_ros.ros.outputs import LATCHED
from viinit_ros.ros.sensor_messages import to_header, to_vector

HAS_TF = importlib.util.find_spec("tf2_msgs") is not None
needs_tf = pytest.mark.skipif(not HAS_TF, reason="tf2_msgs is not installed")


@pytest.fixture
def other_lens(room, tmp_path):
    """The room's calibration with the intrinsics of another camera."""
    camera = Camera("radtan", 320, 240, 100.0, 100.0, 160.0, 120.0)
    write_calibration(replace(room.calibration, camera=camera), tmp_path / "rig.yaml")
    return str(tmp_path / "rig.yaml")


def test_one_usable_camera_info_is_enough_even_after_a_reset(ros, room, other_lens):
    ros.host(calibration=other_lens, camera_info_topic="info", silence_timeout_s=3600)
    publisher = ros.advertise("info", CameraInfo)
    ros.connect()
    assert ros.until_status(lambda _: True).code == "no_camera_info"
    publisher.publish(CameraInfo(width=752, height=480))
    status = ros.until_status(lambda status: status.code == "camera_info_unusable")
    assert "calibrate the camera" in status.reason
    publisher.publish(camera_info(room.calibration.camera))
    ros.until_status(lambda status: status.code == "no_images")
    ros.reset()
    ros.send(room.messages())
    ros.until(lambda: ros.seeds)
    assert_same_seed(ros.seeds[0], room.seed)


def test_a_latched_camera_info_of_a_binned_region_is_used(ros, room, other_lens):
    camera = room.calibration.camera
    whole = replace(
        camera,
        width=2 * camera.width + 100,
        height=2 * camera.height + 100,
        fx=2 * camera.fx,
        fy=2 * camera.fy,
        cx=2 * camera.cx + 40,
        cy=2 * camera.cy + 20,
    )
    info = camera_info(whole)
    info.binning_x = info.binning_y = 2
    info.roi = RegionOfInterest(
        x_offset=40, y_offset=20, width=2 * camera.width, height=2 * camera.height
    )
    ros.host(calibration=other_lens, camera_info_topic="info")
    ros.ticks(1)  # so that it has to subscribe anew
    ros.advertise("info", CameraInfo, LATCHED).publish(info)
    ros.connect()
    ros.send(room.messages())
    ros.until(lambda: ros.seeds)
    assert_near_truth(ros.seeds[0], room.folder)


def test_a_rectified_topic_takes_p(ros, room, other_lens):
    info = camera_info(room.calibration.camera)
    info.p[[0, 2, 5, 6]] = 400.0, 370.0, 400.0, 250.0
    ros.advertise("info", CameraInfo, LATCHED).publish(info)
    rectified = ros.host(calibration=other_lens, camera_info_topic="info", image_topic="image_rect")
    ros.until(lambda: rectified._sensors.rig.calibration)
    camera = rectified._sensors.rig.calibration.camera
    assert (camera.fx, camera.cx, any(camera.distortion)) == (400.0, 370.0, False)


def test_changed_intrinsics_withdraw_the_seed_and_repeated_ones_do_not(ros, room, other_lens):
    publisher = ros.advertise("info", CameraInfo, LATCHED)
    info = camera_info(room.calibration.camera)
    publisher.publish(info)
    opening = room.messages()[: len(room.opening(25))]
    ros.latch(opening, calibration=other_lens, camera_info_topic="info", keep_fresh=True)
    info.header.stamp.sec += 1
    publisher.publish(info)
    ros.ticks(2)
    assert ros.status.has_seed
    info.k[0] += 10.0
    publisher.publish(info)
    ros.until_status(lambda status: not status.has_seed)
    assert "the calibration has changed" in ros.log


def link(parent, child, R, p):
    message = TransformStamped(header=to_header(0, parent), child_frame_id=child)
    x, y, z, w = Rotation.from_matrix(R).as_quat()
    message.transform.rotation = Quaternion(x=x, y=y, z=z, w=w)
    message.transform.translation = to_vector(p)
    return message


@needs_tf
def test_camera_info_and_tf_need_no_calibration_file_and_the_seed_goes_on_tf(ros, room):
    from tf2_msgs.msg import TFMessage

    topic = f"{ros.namespace}/tf_static"
    ros.advertise("info", CameraInfo, LATCHED).publish(camera_info(room.calibration.camera))
    parameters = {"camera_info_topic": "info", "publish_tf": True, "silence_timeout_s": 3600}
    ros.host([f"/tf_static:={topic}"], calibration="", **parameters)
    ros.connect()
    messages, cut = room.messages(), len(room.opening(3))
    ros.send(messages[:cut])
    status = ros.until_status(lambda status: "'imu_link'" in status.reason)
    assert status.code == "no_transform" and "'optical'" in status.reason
    R_base_imu, p_base_imu = Rotation.from_rotvec([0.3, -1.0, 2.0]).as_matrix(), np.ones(3)
    R, p = room.calibration.R_imu_cam, room.calibration.p_imu_cam
    for transform in (
        link("base", "imu_link", R_base_imu, p_base_imu),
        link("base", "optical", R_base_imu @ R, R_base_imu @ p + p_base_imu),
    ):
        ros.node.create_publisher(TFMessage, topic, LATCHED).publish(
            TFMessage(transforms=[transform])
        )
    ros.until_status(lambda status: status.code != "no_transform")
    ros.send(messages[cut:])
    ros.until(lambda: ros.seeds)
    assert_near_truth(ros.seeds[0], room.folder)
    heard = ros.collect(TFMessage, topic, QoSProfile(depth=10, durability=LATCHED.durability))
    ros.until(lambda: len(heard) == 3)
    (ours,) = (t for m in heard for t in m.transforms if t.header.frame_id == "viinit_world")
    assert ours.child_frame_id == "viinit_seed"
    assert ours.transform.rotation == ros.seeds[0].orientation


@needs_tf
def test_a_transform_on_tf_holds_until_it_changes(ros, room):
    from tf2_msgs.msg import TFMessage

    ros.advertise("info", CameraInfo, LATCHED).publish(camera_info(room.calibration.camera))
    parameters = {"camera_info_topic": "info", "keep_fresh": True, "silence_timeout_s": 3600}
    ros.host([f"/tf:={ros.namespace}/tf"], calibration="", **parameters)
    publisher = ros.advertise("tf", TFMessage)
    ros.connect()
    R, p = room.calibration.R_imu_cam, room.calibration.p_imu_cam
    for _ in range(2):
        publisher.publish(TFMessage(transforms=[link("optical", "imu_link", R.T, -p @ R)]))
    ros.send(room.messages())
    ros.until(lambda: ros.seeds)
    assert_near_truth(ros.seeds[0], room.folder)
    publisher.publish(TFMessage(transforms=[link("optical", "imu_link", R, -p @ R)]))
    status = ros.until_status(lambda status: status.code == "no_transform")
    assert "rigidly joined" in status.reason


def test_the_saved_rig_of_a_rectified_topic_and_a_split_imu_starts_the_same_node(
    ros, room, other_lens, tmp_path
):
    info = camera_info(room.calibration.camera)
    info.r = Rotation.from_rotvec([0.0, 0.05, 0.02]).as_matrix().ravel()
    ros.advertise("info", CameraInfo, LATCHED).publish(info)

    def rig_of(remappings=(), **parameters):
        live = ros.host(remappings, camera_info_topic="info", **parameters)._sensors.rig
        ros.until(lambda: live.calibration)
        return live

    first = rig_of(["image:=image_rect"], calibration=other_lens, accel_topic="accel")
    write_calibration(first.calibration, tmp_path / "saved.yaml")
    again = rig_of(calibration=str(tmp_path / "saved.yaml"), image_topic="", imu_topic="")
    assert again.topics[:3] == (f"{ros.namespace}/image_rect", "imu", "accel")
    assert abs(first.calibration.R_imu_cam - room.calibration.R_imu_cam).max() > 0.04
    np.testing.assert_allclose(again.calibration.R_imu_cam, first.calibration.R_imu_cam, atol=1e-12)


@pytest.mark.skipif(HAS_TF, reason="tf2_msgs is installed")
@pytest.mark.parametrize(
    "parameters", [{"publish_tf": True}, {"calibration": "", "camera_info_topic": "info"}]
)
def test_a_missing_tf2_msgs_is_named(ros, parameters):
    with pytest.raises(InputError, match="needs the ROS package tf2_msgs"):
        ros.host(**parameters)
