"""Poses from a bag's messages, and the frame that poses are of. Needs no ROS."""

from typing import Any

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.io.calibration.transforms import FixedTransforms
from viinit_ros.watch.poses import Pose
from viinit_ros.watch.verdict import Cause

POSE_TYPES = (
    "nav_msgs/msg/Odometry",
    "geometry_msgs/msg/PoseWithCovarianceStamped",
    "geometry_msgs/msg/PoseStamped",
    "geometry_msgs/msg/TransformStamped",
)
IMU = "imu"  # what OpenVINS calls the IMU's frame, whatever its driver does


def pose_of(message: Any) -> Pose:
    if hasattr(message, "transform"):
        p, q = message.transform.translation, message.transform.rotation
    else:
        pose = getattr(message.pose, "pose", message.pose)
        p, q = pose.position, pose.orientation
    stamp = message.header.stamp
    return Pose(stamp.sec * 10**9 + stamp.nanosec, (p.x, p.y, p.z), (q.x, q.y, q.z, q.w))


def body_frame(frame_id: str, child_frame_id: str) -> str:
    """Empty if a message does not say. VINS gives its world's name twice."""
    return "" if child_frame_id == frame_id else child_frame_id


def is_imu(body_frame: str, imu_frame: str) -> bool:
    return body_frame.removeprefix("/") in ("", IMU, imu_frame.removeprefix("/"))


def imu_in_body(body_frame: str, imu_frame: str, transforms: FixedTransforms) -> Array | None:
    """T_body_imu, or None if a transform is lacking."""
    return np.eye(4) if is_imu(body_frame, imu_frame) else transforms.between(body_frame, imu_frame)


def no_transform(body_frame: str, imu_frame: str, option: str) -> Cause:
    return Cause(
        "no_transform",
        f"The poses are of the frame {body_frame!r}, and no fixed transform in TF joins it to "
        f"the IMU's ({imu_frame!r}). Supply one, or if they are the same, set {option} to {IMU}.",
    )
