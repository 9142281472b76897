"""Streams as drivers and bags really send them."""

import array
import os

import cv2
import numpy as np
import pytest
from sensor_msgs.msg import CompressedImage, Image, Imu
from support.ros_harness import BEST_EFFORT, RELIABLE, assert_near_truth, assert_same_seed

from viinit_ros.model.samples import ImuSample
from viinit_ros.ros.sensor_messages import imu_message, split_imu

# No shared memory and no multicast: UDP on loopback, to the ports of the first participants.
UDP_ONLY = """<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
<transport_descriptors><transport_descriptor>
  <transport_id>udp</transport_id><type>UDPv4</type>
  <interfaceWhiteList><address>127.0.0.1</address></interfaceWhiteList>
  <maxInitialPeersRange>16</maxInitialPeersRange>
</transport_descriptor></transport_descriptors>
<participant profile_name="udp" is_default_profile="true"><rtps>
  <userTransports><transport_id>udp</transport_id></userTransports>
  <useBuiltinTransports>false</useBuiltinTransports>
  <builtin>
    <metatrafficUnicastLocatorList>{locator}</metatrafficUnicastLocatorList>
    <initialPeersList>{locator}</initialPeersList>
  </builtin>
</rtps></participant>
</profiles>""".format(locator="<locator><udpv4><address>127.0.0.1</address></udpv4></locator>")


@pytest.mark.parametrize(
    ("image_qos", "imu_qos"),
    [(BEST_EFFORT, RELIABLE), (RELIABLE, BEST_EFFORT)],
    ids=["best-effort images", "best-effort IMU"],
)
def test_a_publisher_that_appears_later_is_followed(ros, room, image_qos, imu_qos):
    ros.host()
    ros.until(lambda: ros.statuses)
    ros.connect(image_qos, imu_qos)
    for topic, qos in (("image", image_qos), ("imu", imu_qos)):
        found = ros.node.get_subscriptions_info_by_topic(f"{ros.namespace}/{topic}")
        assert [end.qos_profile.reliability for end in found] == [qos.reliability]
    ros.send(room.messages())
    ros.until(lambda: ros.seeds)
    assert_same_seed(ros.seeds[0], room.seed)


def test_every_image_arrives_over_udp(ros, room, tmp_path):
    from rclpy.utilities import get_rmw_implementation_identifier

    if "fastrtps" not in get_rmw_implementation_identifier():
        pytest.skip("the transport is chosen with a Fast DDS profile")
    profile = tmp_path / "udp.xml"
    profile.write_text(UDP_ONLY)
    env = os.environ | {
        "FASTRTPS_DEFAULT_PROFILES_FILE": str(profile),
        "FASTDDS_DEFAULT_PROFILES_FILE": str(profile),
        # Either loopback setting would add shared memory to the profile's transports.
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "SYSTEM_DEFAULT",
        "ROS_LOCALHOST_ONLY": "0",
    }
    ros.start(env=env)
    ros.start("viinit_player", bag=str(room.folder), env=env)
    ros.until(lambda: ros.seeds)
    assert_same_seed(ros.seeds[0], room.seed)


def test_compressed_images_are_found_by_their_type_and_a_corrupt_one_is_named(ros, room):
    def encode(pixels, header):
        data = cv2.imencode(".png", pixels)[1].tobytes()
        return CompressedImage(header=header, format="mono8; png compressed", data=data)

    ros.start()  # one process cannot give a topic two types
    ros.until(lambda: ros.statuses)
    ros.connect(image_type=CompressedImage)
    ros.ticks(1)
    ros.send([CompressedImage(format="png", data=b"not a picture"), *room.messages(encode)])
    status = ros.until_status(lambda status: status.has_seed)
    assert "bad_image" in [finding.code for finding in status.findings]
    ros.until(lambda: ros.seeds)
    assert_same_seed(ros.seeds[0], room.seed)


def test_a_silent_topic_is_reported_with_the_others_of_its_type(ros):
    ros.node.create_publisher(Image, "left/image_raw", 1)
    ros.node.create_publisher(Imu, "imu", 1)
    ros.host(silence_timeout_s=0.3)
    ros.until_status(lambda status: "/left/image_raw" in status.reason and status.findings[1:])
    ros.until_status(lambda status: "It has a publisher" in status.findings[1].message)
    assert [finding.code for finding in ros.status.findings] == ["image_silent", "imu_silent"]
    assert "set image_topic" in ros.status.reason
    assert "/image is silent" in ros.log


def test_a_sensor_that_stops_and_returns(ros, room):
    ros.host(silence_timeout_s=0.3)
    ros.connect()
    messages = room.messages()
    ros.send(messages[: len(room.opening(3))])
    ros.until_status(lambda status: status.code == "image_silent" and status.header.stamp.sec)
    ros.send(messages[len(room.opening(20)) :])
    status = ros.until_status(lambda status: status.has_seed)
    assert not any(finding.code.endswith("_silent") for finding in status.findings)
    ros.until(lambda: ros.seeds)
    assert_near_truth(ros.seeds[0], room.folder)


def test_seconds_of_imu_data_wait_without_loss_for_the_node(ros):
    ros.host()
    ros.connect()
    sample = ImuSample(0, np.zeros(3), np.array([0, 0, 9.81]))
    ros.send([imu_message(sample._replace(stamp_ns=2_500_000 * i), "imu") for i in range(1900)])
    ros.until(lambda: ros.statuses and ros.counts["imu_samples"] == 1900)


def test_overload_skips_images_says_so_and_stays_right(ros, room):
    ros.host(max_image_backlog=2, keep_fresh=True, feature_count=400)
    ros.connect()
    messages = room.messages()
    images = [message for message in messages if isinstance(message, Image)]
    ros.send(message for message in messages if isinstance(message, Imu))
    for first in range(0, len(images), 6):
        ros.send(images[first : first + 6], spin=False)
        sent = len(images[: first + 6])
        ros.until(lambda sent=sent: ros.statuses and ros.counts["images"] == sent)
    assert ros.counts["skipped_images"] > 0
    assert ros.counts["imu_samples"] == len(messages) - len(images)
    assert "have been skipped" in ros.log
    ros.until(lambda: ros.seeds)
    for seed in ros.seeds:
        assert_near_truth(seed, room.folder)


def test_images_that_came_during_the_start_up_are_no_overload(ros, room):
    ros.host(max_image_backlog=2)
    ros.connect()
    ros.send(room.messages()[: len(room.opening(20))], spin=False)
    ros.until(lambda: ros.statuses and ros.counts["images"] == 20)
    assert ros.counts["skipped_images"] == 0


def test_gyro_and_accelerometer_may_come_on_two_topics(ros, room):
    ros.host(accel_topic="accel")
    ros.advertise("accel", Imu)
    ros.connect()
    for sample, message in zip(room.samples, room.messages(), strict=True):
        is_imu = isinstance(sample, ImuSample)
        ros.send(zip(("imu", "accel"), split_imu(sample, ""), strict=True) if is_imu else [message])
    ros.until(lambda: ros.seeds)
    assert_same_seed(ros.seeds[0], room.seed)


@pytest.mark.parametrize(
    ("parameters", "topics"),
    [
        ({"image_topic": "", "imu_topic": ""}, "/left and /xsens"),
        ({"image_topic": "/cam0/image_raw", "imu_topic": "/mine"}, "/left and /mine"),
    ],
)
def test_remapping_replaces_the_topics_of_a_calibration_or_preset(ros, parameters, topics):
    ros.host(["image:=/left", "imu:=/xsens"], calibration="euroc", **parameters)
    assert f"Listening to {topics}." in ros.log


def test_a_thermal_cameras_raw_counts_give_a_seed(ros, room):
    def as_counts(grey, header):
        counts = (7900 + grey * 0.4).astype("<u2")
        height, width = grey.shape
        layout = {"height": height, "width": width, "step": 2 * width, "encoding": "mono16"}
        return Image(header=header, data=array.array("B", counts.tobytes()), **layout)

    ros.latch(room.messages(as_counts))
    assert_near_truth(ros.seeds[0], room.folder)
