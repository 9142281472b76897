"""Plays a recording's images and IMU samples, once a subscriber is there."""

import time
from collections.abc import Iterable

import rclpy
from rclpy.duration import Duration
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, Image, Imu

from viinit_ros.errors import InputError
from viinit_ros.model.samples import ImageSample, ImuSample, Sample, SecondImageSample, TrackSample
from viinit_ros.ros.middleware import resend_quickly
from viinit_ros.ros.outputs import LATCHED
from viinit_ros.ros.parameters import PlayerParameters, declare
from viinit_ros.ros.process import run_node
from viinit_ros.ros.recordings import camera_infos, open_for
from viinit_ros.ros.rig import load_rig
from viinit_ros.ros.sensor_messages import (
    image_message,
    imu_message,
    info_message,
    split_imu,
    to_header,
)
from viinit_ros.ros.topics import sensor_topics

_MAX_PAUSE_S = 1.0  # a longer gap in the recording is not waited out


class Player:
    """Publishes reliably, which suits subscribers of either reliability. Images go as mono8."""

    def __init__(
        self, node: Node, image_topic: str, imu_topic: str, accel_topic: str = "", second: str = ""
    ) -> None:
        self._node = node
        self.images = node.create_publisher(Image, image_topic, 100)
        self.imu = node.create_publisher(Imu, imu_topic, 2000)
        self._accel = node.create_publisher(Imu, accel_topic, 2000) if accel_topic else None
        self._second = node.create_publisher(Image, second, 100) if second else None
        self.publishers = [p for p in (self.images, self._second, self.imu, self._accel) if p]

    def has_subscribers(self) -> bool:
        return all(publisher.get_subscription_count() for publisher in self.publishers)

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
                self._publish_imu(sample)
            elif isinstance(sample, TrackSample):
                raise InputError("the recording holds tracks and no images: use `viinit run` on it")
            else:
                self._publish_image(sample)

    def _publish_imu(self, sample: ImuSample) -> None:
        if self._accel:
            gyro, accel = split_imu(sample, "imu")
            self.imu.publish(gyro)
            self._accel.publish(accel)
        else:
            self.imu.publish(imu_message(sample, "imu"))

    def _publish_image(self, sample: ImageSample | SecondImageSample) -> None:
        is_first = isinstance(sample, ImageSample)
        publisher, frame = (self.images, "camera") if is_first else (self._second, "second_camera")
        try:
            if publisher:
                publisher.publish(image_message(sample.load(), to_header(sample.stamp_ns, frame)))
        except InputError as error:
            self._node.get_logger().warning(str(error), throttle_duration_sec=5.0)


def main() -> int:
    resend_quickly()
    return run_node("viinit_player", _play)


def _play(node: Node) -> None:
    (parameters,) = declare(node, PlayerParameters)
    if not parameters.bag:
        raise InputError("set the parameter bag to the recording to play")
    calibration = load_rig(parameters, parameters.stereo)
    topics = sensor_topics(node, parameters, calibration, parameters.stereo)
    recording = open_for(parameters.bag, parameters, calibration, parameters.stereo)
    player = Player(node, topics.image, topics.imu, topics.accel, topics.second_image)
    log, names = node.get_logger(), [publisher.topic_name for publisher in player.publishers]
    info_topics = topics.camera_info, topics.second_camera_info
    for topic, info in zip(info_topics, camera_infos(recording, parameters), strict=True):
        if topic and info:
            node.create_publisher(CameraInfo, topic, LATCHED).publish(info_message(info))
        elif topic:
            log.warning(f"{parameters.bag} holds no CameraInfo to play on {topic}.")
    # SciPy and a bag's index take a while, in which the node would ask for a driver.
    from viinit_ros.runs.attempts import attempt_starts_ns

    start_ns = attempt_starts_ns(recording, parameters.start_s)[0]
    log.info(f"Waiting for subscribers to {', '.join(names[:-1])} and {names[-1]}.")
    while not player.has_subscribers():
        if not _sleep_until(time.monotonic() + 0.05):
            return
    _sleep_until(time.monotonic() + 0.3)  # the subscriber learns of the match a little later
    log.info(f"Playing {parameters.bag}.")
    player.play(recording.samples(start_ns), parameters.rate)
    for publisher in player.publishers:
        publisher.wait_for_all_acked(Duration(seconds=30))
    for warning in recording.warnings:
        log.warning(warning)
    log.info("The recording has ended.")


def _sleep_until(due_s: float) -> bool:
    """False if ROS was shut down first."""
    while rclpy.ok() and (left_s := due_s - time.monotonic()) > 0:
        time.sleep(min(left_s, 0.1))
    return rclpy.ok()
