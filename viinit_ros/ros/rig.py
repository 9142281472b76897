"""The node's calibration: from a file or a recording, from CameraInfo and from TF."""

from dataclasses import replace
from typing import Any

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import CameraInfo

from viinit_ros.errors import InputError
from viinit_ros.geometry.camera import Camera
from viinit_ros.io.calibration.driver import PublishedCamera, calibration_from_driver
from viinit_ros.io.calibration.formats.common import is_placed, pose_of, with_topics
from viinit_ros.io.calibration.loading import check_stereo, load_calibration
from viinit_ros.io.calibration.masks import load_mask
from viinit_ros.io.calibration.transforms import FixedTransforms
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.status import Finding
from viinit_ros.ros.inbox import Inbox
from viinit_ros.ros.parameters import NodeParameters, RigParameters
from viinit_ros.ros.recordings import bag_calibration, is_bag
from viinit_ros.ros.topics import sensor_topics
from viinit_ros.ros.transforms import tf_message_type


def load_rig(parameters: RigParameters, stereo: bool) -> Calibration | None:
    """What `calibration` names. Where CameraInfo is to give the camera, it may be a placeholder."""
    if not parameters.calibration:
        return None
    if is_bag(parameters.calibration):
        # The topics that a bag was recorded on are no defaults of the node's.
        rig = with_topics(bag_calibration(parameters, stereo), None, None, None, None)
        return replace(rig, second=rig.second and replace(rig.second, image_topic=None))
    try:
        return load_calibration(parameters.calibration)
    except InputError:
        if not parameters.camera_info_topic:
            raise
    placeholder = Camera("radtan", 640, 480, 500.0, 500.0, 320.0, 240.0)
    return load_calibration(parameters.calibration, placeholder, placeholder if stereo else None)


class LiveRig:
    """`calibration` is a new object whenever it changes. While it is None, `lack` says why."""

    def __init__(self, node: Node, parameters: NodeParameters, stereo: bool) -> None:
        self._node, self._parameters, self._stereo = node, parameters, stereo
        if not (parameters.calibration or parameters.camera_info_topic):
            raise InputError(
                "set the parameter calibration to a calibration file or a preset, such as euroc. "
                "For a driver that publishes CameraInfo and TF, set camera_info_topic instead"
            )
        loaded = load_rig(parameters, stereo)
        self.topics = sensor_topics(node, parameters, loaded, stereo)
        self.calibration: Calibration | None = None
        self.lack: Finding | None = None
        self._info_inboxes: list[Inbox] = []
        self._tf_inboxes: dict[Inbox, bool] = {}  # and whether each is the static one
        self._transforms = FixedTransforms()
        self._sources: object = None
        if loaded and (not self.topics.camera_info or is_bag(parameters.calibration)):
            self._adopt(self._finished(loaded))
        else:
            self._info_inboxes = [
                Inbox(node, role, topic, (CameraInfo,), 1, latched=True)
                for role in ("camera_info", "second_camera_info")
                if (topic := getattr(self.topics, role))
            ]
            if not loaded:
                kind = tf_message_type("without the parameter calibration, reading TF")
                self._tf_inboxes = {
                    Inbox(node, "tf", topic, (kind,), 100, latched=is_static): is_static
                    for topic, is_static in (("/tf_static", True), ("/tf", False))
                }
        self.inboxes = [*self._info_inboxes, *self._tf_inboxes]
        self._infos: list[Any] = [None] * len(self._info_inboxes)
        self.update("", "", "")

    def update(self, imu_frame: str, *camera_frames: str) -> None:
        """The newest CameraInfo holds until the next, so one is enough."""
        if not self.inboxes:
            return
        for index, inbox in enumerate(self._info_inboxes):
            self._infos[index] = [self._infos[index], *inbox.take()][-1]
        for inbox, info in zip(self._info_inboxes, self._infos, strict=True):
            if info is None:
                message = f"Waiting for a CameraInfo on {inbox.name}."
                self.lack = Finding("no_camera_info", message)
                return
        news = [
            self._transforms.add(message, is_static)
            for inbox, is_static in self._tf_inboxes.items()
            for message in inbox.take()
        ]
        sources = imu_frame, camera_frames, list(map(_content, self._infos))
        if any(news) or sources != self._sources:
            self._sources = sources
            self._rebuild(imu_frame, camera_frames)

    def faults(self, timeout_s: float) -> list[Finding]:
        if self.lack is None:
            return []
        silences = [
            inbox.silence(timeout_s)
            for inbox, info in zip(self._info_inboxes, self._infos, strict=True)
            if info is None
        ]
        return [fault for fault in silences if fault] + [self.lack] * self.lack.blocking

    def _rebuild(self, imu_frame: str, camera_frames: tuple[str, ...]) -> None:
        topics = self.topics.image, self.topics.second_image
        cameras = [
            PublishedCamera(self._node.resolve_topic_name(topic), info, frame)
            for topic, info, frame in zip(topics, self._infos, camera_frames, strict=False)
        ]
        file = self._parameters.calibration
        try:
            rig = calibration_from_driver(file, cameras, self._transforms, imu_frame)
            if file or is_placed(rig):
                self._adopt(self._finished(rig))
                return
            self.lack = _no_transform(self._transforms, imu_frame, cameras[0].optical_frame)
        except InputError as error:
            names = " and ".join(inbox.name for inbox in self._info_inboxes)
            self.lack = Finding("camera_info_unusable", f"{names}: {error}.", blocking=True)
        self.calibration = None

    def _finished(self, rig: Calibration) -> Calibration:
        if self._stereo:
            check_stereo(rig, self._parameters.calibration or "the driver")
        roles = self.topics.image, self.topics.imu, self.topics.second_image, self.topics.accel
        rig = with_topics(rig, *map(self._lasting_name, roles))
        if not self._parameters.mask:
            return rig
        mask = load_mask(self._parameters.mask, rig.camera)
        return replace(rig, mask=mask if rig.mask is None else mask & rig.mask)

    def _lasting_name(self, topic: str) -> str | None:
        """For a saved calibration: as given, so that it suits any namespace, unless remapped."""
        if not topic:
            return None
        name = self._node.resolve_topic_name(topic)
        return topic if name == self._node.resolve_topic_name(topic, only_expand=True) else name

    def _adopt(self, rig: Calibration) -> None:
        self.lack = None
        if self.calibration is None or _geometry(rig) != _geometry(self.calibration):
            self.calibration = rig
            source = self._parameters.calibration or "The driver's calibration"
            for warning in rig.warnings:
                self._node.get_logger().warning(f"{source}: {warning}.")


def _no_transform(transforms: FixedTransforms, imu_frame: str, camera_frame: str) -> Finding:
    frames = f"the IMU's frame ({imu_frame!r}) to the camera's ({camera_frame!r})"
    motion = transforms.motion_between(imu_frame, camera_frame)
    return Finding(
        "no_transform",
        f"No fixed transform on /tf_static or /tf joins {frames}{f': {motion}' if motion else ''}. "
        "Publish one, or set the parameter calibration.",
    )


def _content(info: Any) -> object:
    matrices = np.concatenate([info.k, info.r, info.p, info.d]).tobytes()
    layout = info.width, info.height, info.binning_x, info.binning_y, info.roi
    return info.header.frame_id, info.distortion_model, matrices, layout


def _geometry(rig: Calibration) -> object:
    return [(part.camera, pose_of(part).tolist()) for part in (rig, rig.second) if part]
