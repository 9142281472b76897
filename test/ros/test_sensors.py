"""Streams as drivers and bags really send them."""

import os

import cv2
import numpy as np
import pytest
from sensor_msgs.msg import CompressedImage, Image, Imu
from support.ros_harness import BEST_EFFORT, RELIABLE, assert_near_truth, assert_same_seed

from viinit_ros.ros.sensor_messages import imu_message
from viinit_ros.samples import ImuSample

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
    ros.start()
    ros.until(lambda: ros.statuses)
    ros.connect(image_qos, imu_qos)
    for topic, qos in (("image", image_qos), ("imu", imu_qos)):
        found = ros.node.get_subscriptions_info_by_topic(f"{ros.namespace}/{topic}")
        assert [end.qos_profile.reliability for end in found] == [qos.reliability]
    ros.loop_until_seed(room.messages())
    assert_near_truth(ros.seeds[0], room.folder)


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

    ros.start()
    ros.until(lambda: ros.statuses)
    ros.connect(image_type=CompressedImage)
    ros.send([CompressedImage(format="png", data=b"not a picture"), *room.messages(encode)])
    status = ros.until_status(lambda status: status.has_seed)
    assert "bad_image" in [finding.code for finding in status.findings]
    ros.until(lambda: ros.seeds)
    assert_same_seed(ros.seeds[0], room.seed)


def test_a_silent_topic_is_reported_with_the_others_of_its_type(ros):
    ros.node.create_publisher(Image, "left/image_raw", 1)
    ros.node.create_publisher(Imu, "imu", 1)
    ros.start(silence_timeout_s=0.3)
    ros.until_status(lambda status: "/left/image_raw" in status.reason and status.findings[1:])
    ros.until_status(lambda status: "It has a publisher" in status.findings[1].message)
    assert [finding.code for finding in ros.status.findings] == ["image_silent", "imu_silent"]
    assert "set image_topic" in ros.status.reason
    assert ros.log.count("/image is silent") == 1


def test_a_sensor_that_stops_and_returns(ros, room):
    ros.start(silence_timeout_s=0.3)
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
    ros.start()
    ros.connect()
    sample = ImuSample(0, np.zeros(3), np.array([0, 0, 9.81]))
    ros.send([imu_message(sample._replace(stamp_ns=2_500_000 * i), "imu") for i in range(1900)])
    ros.until(lambda: ros.statuses and ros.counts["imu_samples"] == 1900)


def test_overload_skips_images_says_so_and_stays_right(ros, room):
    ros.start(max_image_backlog=2, keep_fresh=True, feature_count=400)
    ros.connect()
    messages = room.messages()
    images = [message for message in messages if isinstance(message, Image)]
    ros.send(message for message in messages if isinstance(message, Imu))
    for first in range(0, len(images), 6):
        ros.send(images[first : first + 6], gap_s=0)
        sent = len(images[: first + 6])
        ros.until(lambda sent=sent: ros.statuses and ros.counts["images"] == sent)
    assert ros.counts["skipped_images"] > 0
    assert ros.counts["imu_samples"] == len(messages) - len(images)
    assert "have been skipped" in ros.log
    ros.until(lambda: ros.seeds)
    for seed in ros.seeds:
        assert_near_truth(seed, room.folder)
