"""The watched estimator's topic, and the transform that its poses may need."""

import struct
from typing import Any

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node

from viinit_ros.errors import InputError
from viinit_ros.io.calibration.transforms import FixedTransforms
from viinit_ros.ros.inbox import Inbox
from viinit_ros.ros.parameters import NodeParameters
from viinit_ros.ros.transforms import tf_message_type
from viinit_ros.watch import messages
from viinit_ros.watch.poses import Pose, PoseLog
from viinit_ros.watch.verdict import Cause

_TYPES = (Odometry, PoseWithCovarianceStamped, PoseStamped, TransformStamped)
_DEPTH = 2000


class OdometryInput:
    """`lack` says why the poses cannot be used, if they cannot."""

    def __init__(self, node: Node, parameters: NodeParameters) -> None:
        self._node, self._parameters = node, parameters
        self.inbox = Inbox(node, "odometry", parameters.odometry_topic, _TYPES, _DEPTH, raw=True)
        self.lack: Cause | None = None
        self._tf_inboxes: dict[Inbox, bool] = {}  # and whether each is the static one
        self._transforms = FixedTransforms()
        self._placed: tuple[object, ...] = ()

    def follow(self) -> None:
        for inbox in (self.inbox, *self._tf_inboxes):
            inbox.follow()

    def take_into(self, poses: PoseLog, imu_frame: str) -> None:
        for serialized in self.inbox.take():
            pose, said_frame = read_pose(serialized, self.inbox.kind)
            body_frame = self._parameters.odometry_frame or said_frame
            is_placed = (poses, body_frame, imu_frame) == self._placed
            self.lack = None if is_placed else self._place(poses, body_frame, imu_frame)
            if self.lack:
                return
            poses.add(pose)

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


def read_pose(serialized: bytes, kind: Any) -> tuple[Pose, str]:
    """The pose and its frame from plain CDR, without the cost of building the message."""
    order = "<" if serialized[1] & 1 else ">"
    sec, nanosec = struct.unpack_from(order + "iI", serialized, 4)
    frames, end = ["", ""], 8  # offsets and alignment count from the end of the 4-byte preamble
    for index in range(2 if kind in (Odometry, TransformStamped) else 1):
        start = (end + 3) // 4 * 4 + 4
        end = start + struct.unpack_from(order + "I", serialized, start)[0]
        frames[index] = serialized[4 + start : 3 + end].decode(errors="replace")
    numbers = struct.unpack_from(order + "7d", serialized, 4 + (end + 7) // 8 * 8)
    return Pose(sec * 10**9 + nanosec, numbers[:3], numbers[3:]), messages.body_frame(*frames)
