"""An estimator's poses, from a TUM file or from a bag's topic."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.io.files import PLAIN_CHARACTERS, naming, open_text, user_path
from viinit_ros.io.recordings.bag import BagRecording
from viinit_ros.io.recordings.recording import Recording
from viinit_ros.io.recordings.stamps import parse_stamp, to_nanoseconds
from viinit_ros.io.recordings.table import MAX_BYTES, MAX_LINE_CHARACTERS
from viinit_ros.watch import messages
from viinit_ros.watch.poses import Pose

_LAYOUT = "a TUM trajectory has rows of seconds, x, y, z, qx, qy, qz and qw"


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
    path, stamps, short_line = user_path(path), [], ""
    rows: list[list[float]] = []
    with naming(path), open_text(path, MAX_BYTES) as file:
        for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_CHARACTERS), ""), 1):
            cells = _cells(line)
            if not cells or (not rows and cells[0][0].isalpha()):  # a heading
                continue
            if short_line or len(cells) > 8:
                fault = short_line or f"line {number} has {len(cells)} columns"
                raise InputError(f"{fault}: {_LAYOUT}")
            if len(cells) < 8:  # as an estimator that crashes leaves its last line
                short_line = f"line {number} has {len(cells)} columns"
                continue
            try:
                stamps.append(parse_stamp(cells[0]))
                rows.append([_number(cell) for cell in cells[1:]])
            except InputError as error:
                raise InputError(f"line {number}: {error}") from None
        if not rows:
            raise InputError(f"{short_line or 'there are no poses'}: {_LAYOUT}")
        warnings = [f"{path}: its last {short_line}, and is left out"] if short_line else []
        return _ordered(to_nanoseconds(stamps, "s"), np.array(rows), np.eye(4), warnings)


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
        said_frame = messages.body_frame_of(message)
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


def _cells(line: str) -> list[str]:
    line = line.translate(PLAIN_CHARACTERS).partition("#")[0].strip().strip("\0\x1a")
    # Commas part the columns only where nothing else does, and are decimal ones otherwise.
    cells = re.split(r"[;\s]+", line.strip(";")) if line else []
    has_decimal_commas = len(cells) > 1 and not cells[0].endswith(",")
    return cells if has_decimal_commas else line.replace(",", " ").split()


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", ".").removesuffix("(ind)"))
    except ValueError:
        raise InputError(f"{cell[:40]!r} is not a number") from None


def _ordered(stamps_ns: Array, values: Array, T_body_imu: Array, warnings: list[str]) -> Trajectory:
    norms = np.linalg.norm(values[:, 3:].clip(-9.0, 9.0), axis=1)
    norms = norms[norms > 0.0]  # an estimator that has failed may write zeros, or NaN
    if len(norms) and abs(np.median(norms) - 1.0) > 0.05:
        raise InputError(f"the orientations are no unit quaternions: {_LAYOUT}")
    order = np.argsort(stamps_ns, kind="stable")
    return Trajectory(stamps_ns[order], values[order], T_body_imu, warnings)
