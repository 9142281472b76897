"""A sensor that repeats one reading while another shows that the rig moves.

The repeats alone are no fault: simulators and filters give them at rest and on a steady path.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry import rotations
from viinit_ros.geometry.two_view import estimate_rotation
from viinit_ros.model.status import Finding
from viinit_ros.solve.rest import imu_sway
from viinit_ros.window.frames import MIN_FEATURES, Frame, shared_bearings

_ROUNDING = 1e-9  # of a bridged gap
_SPAN_NS = 1_000_000_000  # of repeats that are judged
_MIN_STUCK_NS = 250_000_000  # longer than a driver holds a slow sensor's reading
_UNSEEN_SWAY = (0.0007, 0.03)  # rad and m/s: more would change some pixel
_CLEAR_TURN_RAD = 0.008  # well above what two views, or a gyro in a second, get wrong

_TWO_TOPICS = "If the driver has a topic for each sensor, give both, or have it unite them."
_HUNG = "it has hung, or its driver no longer reads it. Restart both."
ACCEL_ZERO = Finding(
    "accel_zero",
    f"The accelerometer reads exactly zero, without even gravity. {_TWO_TOPICS}",
    blocking=True,
)
_GYRO_ZERO = Finding(
    "gyro_zero", f"The gyro reads exactly zero while the camera turns. {_TWO_TOPICS}", blocking=True
)
_GYRO_STUCK = Finding(
    "gyro_stuck",
    f"The gyro repeats one reading while the camera's rate of turn changes: {_HUNG}",
    blocking=True,
)
_ACCEL_STUCK = Finding(
    "accel_stuck",
    f"The accelerometer repeats one reading while the gyro feels the rig tilt: {_HUNG}",
    blocking=True,
)
_IMAGE_FROZEN = Finding(
    "image_frozen",
    "The camera repeats one image while the IMU moves: it has frozen. Restart its driver.",
    blocking=True,
)


def _frozen_camera(frames: Sequence[Frame]) -> Finding | None:
    return _IMAGE_FROZEN if len(frames) > 2 and (imu_sway(frames)[2] > _UNSEEN_SWAY).any() else None


def _stuck_gyro(frames: Sequence[Frame]) -> Finding | None:
    """A steady turn excuses any reading but zero."""
    frames = [f for f in frames if shared_bearings(f, frames[-1])[0].shape[1] >= MIN_FEATURES]
    if len(frames) < 2 or frames[-1].imu is None:
        return None
    first, middle, last = frames[0], frames[len(frames) // 2], frames[-1]
    if not frames[-1].imu.gyro.any():
        return _GYRO_ZERO if np.linalg.norm(_seen_turn(first, last)) > _CLEAR_TURN_RAD else None
    if (span_ns := last.stamp_ns - first.stamp_ns) < _MIN_STUCK_NS:
        return None
    steady = _seen_turn(first, last) * ((middle.stamp_ns - first.stamp_ns) / span_ns)
    sway_rad = np.linalg.norm(_seen_turn(first, middle) - steady)
    return _GYRO_STUCK if sway_rad > _CLEAR_TURN_RAD else None


def _seen_turn(older: Frame, newer: Frame) -> Array:
    return rotations.log(estimate_rotation(*shared_bearings(older, newer)).R_0_1)


def _stuck_accelerometer(frames: Sequence[Frame]) -> Finding | None:
    """A turn about the force changes nothing in it, and a steady one may be the gyro's bias."""
    segments = [frame.imu for frame in frames if frame.imu]
    if frames[-1].stamp_ns - frames[0].stamp_ns < _MIN_STUCK_NS or not segments[0].accel.any():
        return None
    up = segments[0].accel[0] / np.linalg.norm(segments[0].accel[0])
    tilts = [f._replace(imu=s._replace(gyro=np.cross(s.gyro, up))) for f in frames if (s := f.imu)]
    return _ACCEL_STUCK if imu_sway(tilts)[2][0] > _CLEAR_TURN_RAD else None


class _Run(NamedTuple):
    """One sensor's repeats so far."""

    judge: Callable[[Sequence[Frame]], Finding | None]
    frames: Sequence[Frame] = ()
    verdict: Finding | None = None  # it stands until the sensor gives another reading

    def after(self, frame: Frame, is_repeat: bool) -> "_Run":
        if not is_repeat:
            return _Run(self.judge)
        if self.verdict or frame.imu is None:
            return self
        frames = [*(f for f in self.frames if f.stamp_ns >= frame.stamp_ns - _SPAN_NS), frame]
        return _Run(self.judge, frames, self.judge(frames))


class StuckCheck:
    def __init__(self) -> None:
        self._runs = [_Run(_frozen_camera), _Run(_stuck_gyro), _Run(_stuck_accelerometer)]

    def update(self, frame: Frame, is_same_image: bool) -> list[Finding]:
        imu = frame.imu
        repeats = (
            is_same_image and len(frame.ids) >= MIN_FEATURES,
            imu is None or abs(imu.gyro - imu.gyro[0]).max() < _ROUNDING,
            imu is None or abs(imu.accel - imu.accel[0]).max() < _ROUNDING,
        )
        self._runs = [run.after(frame, r) for run, r in zip(self._runs, repeats, strict=True)]
        return [run.verdict for run in self._runs if run.verdict]
