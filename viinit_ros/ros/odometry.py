"""The watched estimator's topic, and the transform that its poses may need."""

import struct
from typing import Any

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.serialization import deserialize_message

from viinit_ros.errors import InputError
from viinit_ros.io.calibration.transforms import FixedTransforms
from viinit_ros.ros.inbox import Inbox
from viinit_ros.ros.parameters import NodeParameters
from viinit_ros.ros.transforms import tf_message_type
from viinit_ros.watch import messages
from viinit_ros.watch.poses import PoseLog
from viinit_ros.watch.verdict import Cause

_TYPES = (Odometry, PoseWithCovarianceStamped, PoseStamped, TransformStamped)
_DEPTH = 2000
_THINNING_NS = 40_000_000  # poses may come at the IMU's rate, and each takes long to build


class OdometryInput:
    """`lack` says why the poses cannot be used, if they cannot."""

    def __init__(self, node: Node, parameters: NodeParameters) -> None:
        self._node, self._parameters = node, parameters
        self.inbox = Inbox(node, "odometry", parameters.odometry_topic, _TYPES, _DEPTH, raw=True)
        self.lack: Cause | None = None
        self._tf_inboxes: dict[Inbox, bool] = {}  # and whether each is the static one
        self._transforms = FixedTransforms()
        self._placed: tuple[object, ...] = ()
        self._read_ns = 0

    def follow(self) -> None:
        for inbox in (self.inbox, *self._tf_inboxes):
            inbox.follow()

    def take_into(self, poses: PoseLog, imu_frame: str) -> None:
        for message in self._take():
            body_frame = self._parameters.odometry_frame or messages.body_frame_of(message)
            if (poses, body_frame, imu_frame) != self._placed:
                self.lack = self._place(poses, body_frame, imu_frame)
            if not self.lack:
                poses.add(messages.pose_of(message))

    def _take(self) -> list[Any]:
        read = []
        for serialized in self.inbox.take():
            sec, nanosec = struct.unpack_from("<iI" if serialized[1] & 1 else ">iI", serialized, 4)
            if not 0 < (stamp_ns := sec * 10**9 + nanosec) - self._read_ns < _THINNING_NS:
                self._read_ns = stamp_ns
                read.append(deserialize_message(serialized, self.inbox.kind))
        return read

    def _place(self, poses: PoseLog, body_frame: str, imu_frame: str) -> Cause | None:
        """TF is listened to only until it has answered."""
        try:
            for inbox, is_static in self._tf_inboxes.items():
                for message in inbox.take():
                    self._transforms.add(message, is_static)
            T_body_imu = messages.imu_in_body(body_frame, imu_frame, self._transforms)
            if T_body_imu is None:
                self._listen_to_tf()
                return messages.no_transform(body_frame, imu_frame, "odometry_frame")
        except InputError as error:
            lack = messages.no_transform(body_frame, imu_frame, "odometry_frame")
            return lack._replace(reason=f"{lack.reason} Also, {error}.")
        while self._tf_inboxes:
            self._tf_inboxes.popitem()[0].close()
        poses.T_body_imu, self._placed = T_body_imu, (poses, body_frame, imu_frame)
        return None

    def _listen_to_tf(self) -> None:
        kind = tf_message_type("reading TF")
        self._tf_inboxes = self._tf_inboxes or {
            Inbox(self._node, "tf", topic, (kind,), 100, latched=is_static): is_static
            for topic, is_static in (("/tf_static", True), ("/tf", False))
        }
