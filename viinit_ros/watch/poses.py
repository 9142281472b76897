"""The watched estimator's last poses, and whether it still gives any."""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from viinit_ros.arrays import Array
from viinit_ros.streams.synchronizer import JUMP_NS

_STEP_NS = 90_000_000  # over less, a filter's corrections would swamp the velocity
_SPAN_NS = 550_000_000  # about as much as the shortest window has checked of the IMU
_MIN_STEPS = 3  # so that a median outvotes one jump
_MAX_SPAN_NS = 3_500_000_000
# Longer than a loop closure's optimization holds an estimator up, or than a few of its own steps.
_PATIENCE_S, _PATIENCE_STEPS, _NAN_PATIENCE_S = 1.5, 4, 0.25


class Pose(NamedTuple):
    """Of some frame on the rig, in a world with z up."""

    stamp_ns: int
    position: Sequence[float]
    orientation_xyzw: Sequence[float]

    @property
    def is_usable(self) -> bool:
        return math.hypot(*self.position) < 1e12 and 0.5 < math.hypot(*self.orientation_xyzw) < 2.0


class Stretch(NamedTuple):
    """Consecutive poses of the IMU."""

    stamps_ns: Array
    R_world_imu: Array
    positions: Array


class PoseLog:
    """Keeps about ten poses a second. `T_body_imu` places the IMU in the frame that they are of."""

    def __init__(self) -> None:
        self.T_body_imu = np.eye(4)
        self.clear()

    def clear(self) -> None:
        self._poses: deque[Pose] = deque(maxlen=200)
        self.newest_ns: int | None = None  # of the newest that was usable
        self.is_nan = False
        self._silent_s = 0.0

    def add(self, pose: Pose) -> None:
        if self.newest_ns is not None and pose.stamp_ns < self.newest_ns - JUMP_NS:
            self.clear()
        self.is_nan = not pose.is_usable
        if self.is_nan or (self.newest_ns is not None and pose.stamp_ns <= self.newest_ns):
            return
        self.newest_ns, self._silent_s = pose.stamp_ns, 0.0
        if not self._poses or pose.stamp_ns - self._poses[-1].stamp_ns >= _STEP_NS:
            self._poses.append(pose)

    def wait(self, now_ns: int, step_s: float) -> None:
        """The sensors have gone on. An estimator that only lags keeps ending its silence."""
        if self.is_nan or (self.newest_ns is not None and self.newest_ns < now_ns):
            self._silent_s += step_s

    @property
    def have_failed(self) -> bool:
        """Whether the poses have stopped, or have turned to NaN."""
        if self._silent_s <= _PATIENCE_S:
            return self.is_nan and self._silent_s > _NAN_PATIENCE_S
        steps_ns = np.diff([pose.stamp_ns for pose in self._poses])
        usual_s = np.median(steps_ns) * 1e-9 if len(steps_ns) else _PATIENCE_S
        return bool(self.is_nan or self._silent_s > _PATIENCE_STEPS * usual_s)

    def have_reached(self, stamp_ns: int) -> bool:
        return bool(self._poses) and self._poses[-1].stamp_ns >= stamp_ns - 2 * _STEP_NS

    def leading_to(self, stamp_ns: int) -> Stretch | None:
        """The last few steps to about this instant, if there are enough."""
        poses = list(self._poses)
        stamps_ns = np.array([pose.stamp_ns for pose in poses], np.int64)
        if not self.have_reached(stamp_ns):
            return None
        last = min(int(np.searchsorted(stamps_ns, stamp_ns - _STEP_NS)), len(poses) - 1)
        first = min(int(np.searchsorted(stamps_ns, stamps_ns[last] - _SPAN_NS)), last - _MIN_STEPS)
        if first < 0 or np.abs(stamps_ns[[first, last]] - stamp_ns).max() > _MAX_SPAN_NS:
            return None
        _, positions, quaternions = zip(*poses[first : last + 1], strict=True)
        R, T = Rotation.from_quat(np.array(quaternions)).as_matrix(), self.T_body_imu
        return Stretch(stamps_ns[first : last + 1], R @ T[:3, :3], positions + R @ T[:3, 3])
