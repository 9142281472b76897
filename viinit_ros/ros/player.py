"""Plays a recording's images and IMU samples, once a subscriber is there."""

import time
from collections.abc import Iterable

import rclpy
from rclpy.duration import Duration
from rclpy.node import Node
from sensor_msgs.msg import Image, Imu

from viinit_ros.attempts import attempt_starts_ns
from viinit_ros.errors import InputError
from viinit_ros.io.recording import Recording, open_recording
from viinit_ros.ros.parameters import PlayerParameters, declare, load_rig
from viinit_ros.ros.process import run_node
from viinit_ros.ros.sensor_messages import image_message, imu_message, to_header
from viinit_ros.samples import ImageSample, ImuSample, Sample

_MAX_PAUSE_S = 1.0  # a longer gap in the recording is not waited out


class Player:
    """Publishes reliably, which suits subscribers of either reliability. Images go as mono8."""

    def __init__(self, node: Node, image_topic: str, imu_topic: str) -> None:
        self._node = node
        self.images = node.create_publisher(Image, image_topic, 100)
        self.imu = node.create_publisher(Imu, imu_topic, 2000)

    def has_subscribers(self) -> bool:
        return bool(self.images.get_subscription_count() and self.imu.get_subscription_count())

    def play(self, samples: Iterable[Sample], rate: float = 1.0) -> None:
        """Paced by the IMU's stamps alone, as the camera may be on another clock."""
        due_s, previous_ns = time.monotonic(), None
        for sample in samples:
            if isinstance(sample, ImuSample):
                step_s = 0.0 if previous_ns is None else (sample.stamp_ns - previous_ns) / 1e9
                # A swapped sample steps back and then twice forward, which evens out.
                due_s += min(step_s, _MAX_PAUSE_S) / rate if step_s > -_MAX_PAUSE_S else 0.0
                previous_ns = sample.stamp_ns
                if not _sleep_until(due_s):
                    return
                self.imu.publish(imu_message(sample, "imu"))
            elif isinstance(sample, ImageSample):
                try:
                    pixels = sample.load()
                except InputError as error:
                    self._node.get_logger().warning(str(error), throttle_duration_sec=5.0)
                    continue
                self.images.publish(image_message(pixels, to_header(sample.stamp_ns, "camera")))


def main() -> int:
    return run_node("viinit_player", _play)


def _play(node: Node) -> None:
    (parameters,) = declare(node, PlayerParameters)
    if not parameters.bag:
        raise InputError("set the parameter bag to the recording to play")
    topics = parameters.topics(load_rig(parameters.calibration) if parameters.calibration else None)
    recording = _open(parameters.bag, *topics)
    start_ns = attempt_starts_ns(recording, parameters.start_s)[0]
    player, log = Player(node, *topics), node.get_logger()
    log.info(f"Waiting for subscribers to {player.images.topic_name} and {player.imu.topic_name}.")
    while not player.has_subscribers():
        if not _sleep_until(time.monotonic() + 0.05):
            return
    _sleep_until(time.monotonic() + 0.3)  # the subscriber learns of the match a little later
    log.info(f"Playing {parameters.bag}.")
    player.play(recording.samples(start_ns), parameters.rate)
    for publisher in (player.images, player.imu):
        publisher.wait_for_all_acked(Duration(seconds=5))
    for warning in recording.warnings:
        log.warning(warning)
    log.info("The recording has ended.")


def _open(path: str, image_topic: str, imu_topic: str) -> Recording:
    """A bag that lacks the node's topics is played on them, if there is no doubt about its own."""
    for topics in ((image_topic, imu_topic), (image_topic, None), (None, imu_topic)):
        try:
            return open_recording(path, *topics)
        except InputError:
            continue
    return open_recording(path)


def _sleep_until(due_s: float) -> bool:
    """False if ROS was shut down first."""
    while rclpy.ok() and (left_s := due_s - time.monotonic()) > 0:
        time.sleep(min(left_s, 0.1))
    return rclpy.ok()
