"""An estimator's poses, from a TUM file or from a bag's topic."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.io.files import naming, user_path
from viinit_ros.io.recordings.bag import BagRecording
from viinit_ros.io.recordings.recording import Recording
from viinit_ros.io.recordings.table import read_table
from viinit_ros.watch import messages
from viinit_ros.watch.poses import Pose

_LAYOUT = "a TUM trajectory has rows of seconds, x, y, z, qx, qy, qz and qw"
_COLUMNS = [
    *(f"[pt]?_?(rs_r_)?{axis}" for axis in "xyz"),
    *(f"q_?(rs_)?{axis}" for axis in "xyzw"),
    *[r"p[rt]\d\d"] * 12,  # the covariances that OpenVINS's logger adds
]


class Trajectory(NamedTuple):
    """In order of time."""

    stamps_ns: Array
    values: Array  # (N, 7): position, then the quaternion with w last
    T_body_imu: Array = np.eye(4)
    warnings: Sequence[str] = ()

    def poses(self) -> Iterator[Pose]:
        for stamp_ns, row in zip(self.stamps_ns.tolist(), self.values, strict=True):
            yield Pose(stamp_ns, row[:3].tolist(), row[3:].tolist())


def read_tum(path: str | Path) -> Trajectory:
    """Columns go by their headings, if the file has any that we know."""
    path = user_path(path)
    stamps_ns, values, warnings = read_table(path, _COLUMNS, required=7, unit="s")
    with naming(path):
        if values.shape[1] not in (7, len(_COLUMNS)):  # as VINS's own log, which has w first
            raise InputError(f"there are {values.shape[1] + 1} columns: {_LAYOUT}")
        return _ordered(stamps_ns, values[:, :7], np.eye(4), warnings)


def read_topic(recording: Recording, topic: str, body_frame: str | None = None) -> Trajectory:
    if not isinstance(recording, BagRecording):
        raise InputError("--odometry-topic needs a bag: with a folder, give --odometry FILE")
    offered = recording.topics_of(messages.POSE_TYPES)
    found = next((name for name in offered if name.strip("/") == topic.strip("/")), None)
    if found is None:
        choices = ", ".join(offered) or "none"
        raise InputError(f"the bag has no poses on {topic}. Its topics with poses: {choices}")
    poses, said_frame = [], ""
    for message in recording.messages(found):
        poses.append(messages.pose_of(message))
        said_frame = messages.body_frame(
            message.header.frame_id, getattr(message, "child_frame_id", "")
        )
    rows = np.array([[*pose.position, *pose.orientation_xyzw] for pose in poses])
    stamps_ns = np.array([pose.stamp_ns for pose in poses], np.int64)
    return _ordered(stamps_ns, rows, imu_in_frame(recording, body_frame or said_frame), [])


def imu_in_frame(recording: Recording, body_frame: str) -> Array:
    """T_body_imu, from a bag's fixed transforms."""
    if messages.is_imu(body_frame, ""):
        return np.eye(4)
    if not isinstance(recording, BagRecording):
        raise InputError("--odometry-frame needs a bag with TF: give the IMU's own poses")
    imu_frame = recording.imu_frame()
    T_body_imu = messages.imu_in_body(body_frame, imu_frame, recording.transforms())
    if T_body_imu is None:
        raise InputError(messages.no_transform(body_frame, imu_frame, "--odometry-frame").reason)
    return T_body_imu


def _ordered(stamps_ns: Array, values: Array, T_body_imu: Array, warnings: list[str]) -> Trajectory:
    norms = np.linalg.norm(values[:, 3:].clip(-9.0, 9.0), axis=1)
    norms = norms[norms > 0.0]  # an estimator that has failed may write zeros, or NaN
    if len(norms) and abs(np.median(norms) - 1.0) > 0.05:
        raise InputError(f"the orientations are no unit quaternions: {_LAYOUT}")
    order = np.argsort(stamps_ns, kind="stable")
    return Trajectory(stamps_ns[order], values[order], T_body_imu, warnings)
