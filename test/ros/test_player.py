import time
from dataclasses import replace

import pytest
from sensor_msgs.msg import Image, Imu
from support.bags import camera_info, transforms, write_bag
from support.ros_harness import PATIENCE_S, RELIABLE, assert_near_truth, assert_same_seed

from viinit_ros.errors import InputError
from viinit_ros.io.calibration.formats.common import pose_of
from viinit_ros.io.calibration.own_file import write_calibration
from viinit_ros.model.samples import ImageSample, ImuSample
from viinit_ros.ros.player import Player
from viinit_ros.ros.sensor_messages import to_ns


def test_a_bag_is_played_whole_once_a_subscriber_comes(ros, room, tmp_path):
    samples = room.opening(8)
    # As in EuRoC's V1 bags, only the calibration tells which IMU is meant.
    bag = write_bag(tmp_path / "a.bag", samples, "ros1", "/left", ["/fcu/imu", "/imu0"])
    player = ros.start("viinit_player", bag=str(bag), calibration="euroc")
    ros.until(lambda: "Waiting for subscribers" in ros.log)
    images, imu = ros.collect(Image, "image", RELIABLE), ros.collect(Imu, "imu", RELIABLE)
    ros.until(lambda: len(images) + len(imu) == len(samples))
    assert player.wait(PATIENCE_S) == 0
    assert [to_ns(message.header.stamp) for message in imu] == [
        sample.stamp_ns for sample in samples if isinstance(sample, ImuSample)
    ]
    assert [bytes(message.data) for message in images] == [
        sample.load().tobytes() for sample in samples if isinstance(sample, ImageSample)
    ]


def test_playing_is_never_faster_than_the_rate(ros, room):
    samples = [sample for sample in room.samples if isinstance(sample, ImuSample)][:41]
    player, start_s = Player(ros.node, "image", "imu"), time.monotonic()
    player.play(samples, rate=0.5)
    assert time.monotonic() - start_s >= 2e-9 * (samples[-1].stamp_ns - samples[0].stamp_ns)


def test_a_start_past_the_end_is_refused(ros, room):
    assert ros.start("viinit_player", bag=str(room.folder), start_s=99).wait(PATIENCE_S) == 2
    assert "past the last image" in ros.log and "Traceback" not in ros.log


def driver_bag(path, room, kind):
    """As a RealSense records: two IMU topics, CameraInfo and static transforms."""
    once = {
        "/camera/camera_info": camera_info(room.calibration.camera),
        "/tf_static": transforms(("ImuSample", "ImageSample", pose_of(room.calibration))),
    }
    topics = {"image_topic": "/camera/image", "imu_topic": "/gyro", "accel_topic": "/accel"}
    return str(write_bag(path, room.opening(25), kind, once=once, **topics))


def test_a_bags_camera_info_is_played(ros, room, tmp_path):
    other = replace(room.calibration.camera, fx=100.0)
    write_calibration(replace(room.calibration, camera=other), tmp_path / "rig.yaml")
    rig = {"calibration": str(tmp_path / "rig.yaml"), "camera_info_topic": "info"}
    ros.host(**rig)
    ros.start("viinit_player", bag=driver_bag(tmp_path / "a.bag", room, "ros1"), **rig)
    ros.until(lambda: ros.seeds)
    assert_same_seed(ros.seeds[0], room.seed)


def test_a_bag_serves_as_the_calibration(ros, room, tmp_path):
    ros.latch(calibration=driver_bag(tmp_path / "a", room, "mcap"))
    assert_near_truth(ros.seeds[0], room.folder)
    with pytest.raises(InputError, match="holds no calibration"):
        ros.host(calibration=str(write_bag(tmp_path / "b.bag", room.opening(2))))
