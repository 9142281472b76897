"""The node's sensor subscriptions, as batches of samples."""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from rclpy.node import Node
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, Imu

from viinit_ros.calibration import Calibration
from viinit_ros.errors import InputError
from viinit_ros.io.calibration import camera_from_info, load_calibration
from viinit_ros.io.images import BitDepth
from viinit_ros.model.status import Finding
from viinit_ros.ros.inbox import Inbox
from viinit_ros.ros.parameters import NodeParameters, checked_topic, load_rig
from viinit_ros.ros.sensor_messages import read_image, read_imu, to_ns
from viinit_ros.samples import ImageSample, ImuSample

IMU_DEPTH = 4000  # 10 s at 400 Hz
_MAX_UNPAIRED = 20


class Sensors:
    """`calibration` is None while it waits for a CameraInfo, and a new object if that changes."""

    def __init__(self, node: Node, parameters: NodeParameters, on_image: Callable[[], None]):
        self._parameters = parameters
        if not parameters.calibration:
            raise InputError(
                "set the parameter calibration to a calibration file or a preset, such as euroc"
            )
        info_topic = parameters.camera_info_topic
        self._loaded = (load_rig if info_topic else load_calibration)(parameters.calibration)
        for warning in self._loaded.warnings:
            node.get_logger().warning(f"{parameters.calibration}: {warning}.")
        self.calibration: Calibration | None = None if info_topic else self._loaded
        image_topic, imu_topic = parameters.topics(self._loaded)
        # Deeper than the backlog, so that skipping is our own choice, even and counted.
        depth = parameters.max_image_backlog + 25
        self.images = Inbox(node, "image", image_topic, (Image, CompressedImage), depth, on_image)
        self.imu = Inbox(node, "imu", imu_topic, (Imu,), IMU_DEPTH, raw=True)
        self._inboxes = [self.images, self.imu]
        self._pairing = None
        if info_topic:
            try:
                from viinit_ros.ros.camera_info import InfoPairing
            except ImportError as error:
                raise InputError(
                    f"camera_info_topic needs the ROS package message_filters ({error}): "
                    "install it, or take the intrinsics from the calibration file"
                ) from error
            self._pairing = InfoPairing(depth)
            topic = checked_topic("camera_info_topic", info_topic)
            self._info = Inbox(node, "camera_info", topic, (CameraInfo,), depth, on_image)
            self._inboxes.append(self._info)
        if len({inbox.name for inbox in self._inboxes}) < len(self._inboxes):
            raise InputError("the image, IMU and CameraInfo topics must differ: correct one")
        self.imu_frame = self.camera_frame = ""
        self.counts = Counter(imu_samples=0, images=0, skipped_images=0)
        self._held_imu: deque[ImuSample] = deque(maxlen=IMU_DEPTH)
        self._depth = BitDepth()
        self._info_fault: Finding | None = None

    def follow(self) -> None:
        for inbox in self._inboxes:
            inbox.follow()

    def close(self) -> None:
        for inbox in self._inboxes:
            inbox.close()

    def discard(self) -> None:
        """Forget what has arrived and not been taken."""
        for inbox in self._inboxes:
            inbox.take()
        self._held_imu.clear()
        self._info_fault = None
        if self._pairing:
            self._pairing.clear()

    def take(self) -> tuple[list[ImuSample], list[ImageSample], Finding | None]:
        """What has arrived, and a finding if images were skipped."""
        images = self.images.take()
        self.counts["images"] += len(images)
        if self._pairing:
            images = self._calibrated(self._pairing.pair(images, self._info.take()))
        for serialized in self.imu.take():
            sample, self.imu_frame = read_imu(serialized)
            self._held_imu.append(sample)
            self.counts["imu_samples"] += 1
        if self.calibration is None:
            return [], [], None
        imu = list(self._held_imu)
        self._held_imu.clear()
        kept, overload = self._thinned(images)
        if kept:
            self.camera_frame = kept[-1].header.frame_id
        return imu, [self._sample(image) for image in kept], overload

    def faults(self) -> list[Finding]:
        """Why samples do not come, if they do not."""
        silences = [inbox.silence(self._parameters.silence_timeout_s) for inbox in self._inboxes]
        found = [fault for fault in (*silences, self._info_fault) if fault]
        if not found and self._pairing and self._pairing.unpaired_images > _MAX_UNPAIRED:
            message = (
                f"The stamps on {self._info.name} do not match those on {self.images.name}. "
                "Publish a CameraInfo with each image's stamp, or leave camera_info_topic empty."
            )
            found.append(Finding("camera_info_unpaired", message, blocking=True))
        return found

    def _sample(self, image: Any) -> ImageSample:
        return ImageSample(to_ns(image.header.stamp), partial(read_image, image, self._depth))

    def _thinned(self, images: list[Any]) -> tuple[list[Any], Finding | None]:
        """Even steps that end at the newest image: tracks survive those better than one gap."""
        if len(images) <= self._parameters.max_image_backlog:
            return images, None
        step = -(-len(images) // self._parameters.max_image_backlog)
        kept = images[::-step][::-1]
        self.counts["skipped_images"] += len(images) - len(kept)
        message = (
            f"Images came faster than they were processed, and {self.counts['skipped_images']} "
            "have been skipped. Lower the image rate, the image size or feature_count."
        )
        return kept, Finding("images_skipped", message)

    def _calibrated(self, pairs: list[tuple[Any, Any]]) -> list[Any]:
        """The images that have the newest usable intrinsics."""
        images: list[Any] = []
        for image, info in pairs:
            try:
                camera = camera_from_info(
                    info.width, info.height, info.distortion_model, info.k, info.d
                )
            except InputError as error:
                message = f"{self._info.name}: {error}."
                self._info_fault = Finding("camera_info_unusable", message, blocking=True)
                continue
            self._info_fault = None
            if self.calibration is None or camera != self.calibration.camera:
                self.calibration, images = replace(self._loaded, camera=camera), []
            images.append(image)
        return images
