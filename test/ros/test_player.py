import time

import pytest
from sensor_msgs.msg import Image, Imu
from support.bags import write_bag
from support.ros_harness import PATIENCE_S, RELIABLE

from viinit_ros.ros.player import Player
from viinit_ros.ros.sensor_messages import to_ns
from viinit_ros.samples import ImageSample, ImuSample


@pytest.mark.parametrize(("kind", "name"), [("ros1", "a.bag"), ("mcap", "a")])
def test_a_bag_is_played_whole_once_a_subscriber_comes(ros, room, tmp_path, kind, name):
    samples = room.opening(8)
    write_bag(tmp_path / name, samples, kind, image_topic="/left", imu_topic="/xsens")
    player = ros.start("viinit_player", bag=str(tmp_path / name))
    ros.until(lambda: "Waiting for subscribers" in ros.log)
    ros.pause(0.5)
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
