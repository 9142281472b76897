"""The node's sensor subscriptions, as batches of samples."""

import heapq
from collections import Counter, deque
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import CompressedImage, Image, Imu

from viinit_ros.io.tones import Tones
from viinit_ros.model.samples import ImageSample, ImuSample, Sample, SecondImageSample
from viinit_ros.model.status import Finding
from viinit_ros.ros.inbox import Inbox
from viinit_ros.ros.parameters import NodeParameters
from viinit_ros.ros.rig import LiveRig
from viinit_ros.ros.sensor_messages import read_image, read_imu, to_ns
from viinit_ros.streams.imu_merger import ImuMerger

IMU_DEPTH = 4000  # 10 s at 400 Hz
_IMAGE_TYPES = (Image, CompressedImage)


class Sensors:
    """Subscribes with the first `follow`."""

    def __init__(
        self, node: Node, parameters: NodeParameters, stereo: bool, on_image: Callable[[], None]
    ) -> None:
        self._parameters = parameters
        self.rig = LiveRig(node, parameters, stereo)
        topics = self.rig.topics
        # Deeper than the backlog, so that skipping is our own choice, even and counted.
        depth = parameters.max_image_backlog + 25
        self._images = Inbox(node, "image", topics.image, _IMAGE_TYPES, depth, on_image)
        self.imu = Inbox(node, "imu", topics.imu, (Imu,), IMU_DEPTH, raw=True)
        self._accel = self._second = None
        self.counts = Counter(imu_samples=0, images=0, skipped_images=0)
        if topics.accel:
            self._accel = Inbox(node, "accel", topics.accel, (Imu,), IMU_DEPTH, raw=True)
        if topics.second_image:
            self._second = Inbox(node, "second_image", topics.second_image, _IMAGE_TYPES, depth)
            self.counts["second_images"] = 0
        self._streams = [box for box in (self._images, self._second, self.imu, self._accel) if box]
        self._inboxes = [*self._streams, *self.rig.inboxes]
        self.names = [inbox.name for inbox in self._inboxes]
        self.imu_frame = self.camera_frame = self._second_frame = ""
        self._held_imu: deque[ImuSample] = deque(maxlen=IMU_DEPTH)
        self._held_images: deque[Any] = deque(maxlen=depth)
        self._held_seconds: deque[Any] = deque(maxlen=depth)
        self._merger = ImuMerger()
        self._tones = {ImageSample: Tones(), SecondImageSample: Tones()}
        self._is_starting = True

    def follow(self) -> None:
        for inbox in self._inboxes:
            inbox.follow()

    def close(self) -> None:
        for inbox in self._inboxes:
            inbox.close()

    def discard(self) -> None:
        """Forget the samples that have arrived and not been taken."""
        for inbox in self._streams:
            inbox.take()
        self._clear()
        self._merger = ImuMerger()
        self._tones = {kind: Tones() for kind in self._tones}

    def have_ended(self) -> bool:
        """Whether there were publishers, and all have gone."""
        seen = [inbox.publication() for inbox in self._streams]
        return "ended" in seen and "live" not in seen

    def take(self) -> tuple[list[Sample], Finding | None]:
        """What has arrived, by its stamps, and a finding if images were skipped.

        Samples are held back while the rig has no calibration.
        """
        self._take_images()
        self._take_imu()
        before = self.rig.calibration
        self.rig.update(self.imu_frame, self.camera_frame, self._second_frame)
        if self.rig.calibration is None:
            return [], None
        if before is not None and self.rig.calibration is not before:
            self._held_images.clear()  # they may be of either calibration
        images = [self._sample(ImageSample, image) for image in self._held_images]
        seconds = [self._sample(SecondImageSample, image) for image in self._held_seconds]
        kept, overload = self._thinned(images)
        streams: list[Any] = [self._held_imu, seconds, kept]
        samples = list(heapq.merge(*streams, key=lambda sample: sample.stamp_ns))
        self._clear()
        return samples, overload

    def faults(self) -> list[Finding]:
        """Why samples do not come, if they do not."""
        timeout_s = self._parameters.silence_timeout_s
        silences = [inbox.silence(timeout_s) for inbox in self._streams]
        return [fault for fault in silences if fault] + self.rig.faults(timeout_s)

    def _clear(self) -> None:
        for held in (self._held_imu, self._held_images, self._held_seconds):
            held.clear()

    def _take_images(self) -> None:
        if images := self._images.take():
            self._held_images.extend(images)
            self.counts["images"] += len(images)
            self.camera_frame = images[-1].header.frame_id
        if self._second and (images := self._second.take()):
            self._held_seconds.extend(images)
            self.counts["second_images"] += len(images)
            self._second_frame = images[-1].header.frame_id

    def _take_imu(self) -> None:
        samples = []
        for serialized in self.imu.take():
            sample, self.imu_frame = read_imu(serialized)
            samples += self._merger.add_gyro(*sample[:2]) if self._accel else [sample]
        for serialized in self._accel.take() if self._accel else ():
            sample = read_imu(serialized)[0]
            samples += self._merger.add_accel(sample.stamp_ns, sample.accel)
        self._held_imu.extend(samples)
        self.counts["imu_samples"] += len(samples)

    def _sample(self, kind: Any, image: Any) -> Any:
        return kind(to_ns(image.header.stamp), partial(read_image, image, self._tones[kind]))

    def _thinned(self, images: list[Any]) -> tuple[list[Any], Finding | None]:
        """Even steps that end at the newest image: tracks survive those better than one gap."""
        was_starting = self._is_starting  # what came during the start-up is no overload
        self._is_starting = was_starting and not images
        if len(images) <= self._parameters.max_image_backlog or was_starting:
            return images, None
        step = -(-len(images) // self._parameters.max_image_backlog)
        kept = images[::-step][::-1]
        self.counts["skipped_images"] += len(images) - len(kept)
        message = (
            f"Images came faster than they were processed, and {self.counts['skipped_images']} "
            "have been skipped. Lower the image rate, the image size or feature_count."
        )
        return kept, Finding("images_skipped", message)
