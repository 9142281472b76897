"""Wrong units and missing gravity, which show without a solve."""

import math
from collections import deque

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.diagnosis.stuck_sensors import ACCEL_ZERO
from viinit_ros.model.status import Finding
from viinit_ros.window.frames import MIN_FEATURES, Frame, shared_bearings

_MIN_SPAN_S, _SPAN_S = 0.14, 1.0
_FAST_RAD_S = 0.7  # more than any bias
_IMPOSSIBLE_RAD_S = 36.0  # past the 2000 deg/s at which gyros saturate
_MAX_DEGREES_RATIO = 120.0  # twice 57.3
_MIN_MOVING_FORCE_M_S2 = 0.3
# The estimator deals with a smaller error of scale. Motion adds a change of speed to the mean.
_MAX_SCALE_ERROR, _MAX_SPEED_CHANGE_M_S, _SOUND_SCALE_ERROR = 0.22, 2.0, 0.1

GYRO_IN_DEGREES = Finding(
    "gyro_in_degrees",
    "The gyro reads far more rotation than the camera sees: it seems to be in deg/s. Multiply it "
    "by pi/180 to get rad/s.",
    blocking=True,
)
_ACCEL_IN_G = Finding(
    "accel_in_g",
    "The accelerometer reads about 1 where gravity is 9.81: it seems to be in g. Multiply it by "
    "9.80665 to get m/s^2.",
    blocking=True,
)


class UnitCheck:
    """Judges the last second. Means over each image's interval are free of vibration."""

    def __init__(self, gravity_m_s2: float, gyro_bias: Array) -> None:
        self._gravity_m_s2, self._gyro_bias = gravity_m_s2, gyro_bias
        # Time, mean force, its size, the gyro's rate and the camera's.
        self._rows: deque[tuple[float, ...]] = deque(maxlen=256)
        # A verdict stands until the data is clearly well, so that it does not flicker.
        self._in_degrees = self._lacks_gravity = False
        # The force's size summed over time, until one second of it has been near gravity's.
        self._impulse_m_s, self._total_s, self._is_scale_sound = 0.0, 0.0, False

    def update(self, previous: Frame, frame: Frame) -> list[Finding]:
        if frame.imu is None:
            return []
        duration_s, force = float(frame.imu.times_s[-1]), frame.imu.mean(frame.imu.accel).tolist()
        rate_rad_s = seen_rad_s = math.hypot(*(frame.imu.mean(frame.imu.gyro) - self._gyro_bias))
        if rate_rad_s > _FAST_RAD_S:
            older, newer = shared_bearings(previous, frame)
            if older.shape[1] >= MIN_FEATURES:
                # Not the median: much of the view may be fixed to the camera.
                flows_rad = np.sort(np.linalg.norm(older - newer, axis=0))
                seen_rad_s = flows_rad[4 * len(flows_rad) // 5] / duration_s
        time_s, size = frame.stamp_ns * 1e-9, math.hypot(*force)
        self._impulse_m_s += size * duration_s
        self._total_s += duration_s
        self._rows.append((time_s, *force, size, rate_rad_s, seen_rad_s))
        while self._rows[0][0] < time_s - _SPAN_S:
            self._rows.popleft()
        span_s = time_s - self._rows[0][0] + duration_s
        if span_s < _MIN_SPAN_S:
            return []
        means = [sum(column) / len(self._rows) for column in zip(*self._rows, strict=True)]
        findings = self._check_force(means[1:4], means[4], settled=span_s > 0.9 * _SPAN_S)
        self._in_degrees = self._seems_in_degrees(*means[5:])
        return [*findings, GYRO_IN_DEGREES] if self._in_degrees else findings

    def _seems_in_degrees(self, rate_rad_s: float, seen_rad_s: float) -> bool:
        ratio = 4.0 if self._in_degrees else 15.0
        if rate_rad_s <= max(_FAST_RAD_S, ratio * seen_rad_s):
            return rate_rad_s > _IMPOSSIBLE_RAD_S
        # If the rig moves and the image does not, it is late, frozen, or of a fixed pattern.
        is_moving = np.array(self._rows)[:, 1:4].std(0).max() > _MIN_MOVING_FORCE_M_S2
        is_unseen = is_moving and rate_rad_s > _MAX_DEGREES_RATIO * seen_rad_s
        return not is_unseen or rate_rad_s > _IMPOSSIBLE_RAD_S

    def _check_force(self, mean: list[float], size: float, settled: bool) -> list[Finding]:
        if size == 0.0:
            return [ACCEL_ZERO]
        share = size / self._gravity_m_s2
        # A hard shake can hide or double gravity for a moment, but not for a second.
        low, high = (0.55, 2.5) if settled else (0.3, 5.0)
        if low < share < high:
            self._lacks_gravity = False
            return self._check_scale(share) if settled else []
        is_steady = math.hypot(*mean) > 0.9 * size and not self._lacks_gravity
        if is_steady and abs(math.log(size)) < (0.22 if settled else 0.5):
            return [_ACCEL_IN_G]
        if share > 1.0 or (is_steady and share > 0.2):
            return [self._wrong_scale(size)]
        self._lacks_gravity = settled
        message = (
            f"{self._reading(size)}: gravity seems to have been removed. Use the raw specific "
            "force (often imu/data_raw), or turn off the driver's gravity compensation."
        )
        return [Finding("gravity_removed", message, blocking=True)]

    def _check_scale(self, share: float) -> list[Finding]:
        """Once the scale has been seen to be right, a lasting force is a manoeuvre."""
        self._is_scale_sound |= abs(share - 1.0) < _SOUND_SCALE_ERROR
        size, gravity_m_s2 = self._impulse_m_s / self._total_s, self._gravity_m_s2
        allowed_m_s2 = _MAX_SCALE_ERROR * gravity_m_s2 + _MAX_SPEED_CHANGE_M_S / self._total_s
        is_sound = self._is_scale_sound or abs(size - gravity_m_s2) < allowed_m_s2
        return [] if is_sound else [self._wrong_scale(size)]

    def _wrong_scale(self, size: float) -> Finding:
        message = (
            f"{self._reading(size)}, {size / self._gravity_m_s2:.2f} times as much. Check that "
            "the driver knows the sensor's range setting, and converts to m/s^2."
        )
        return Finding("accel_scale", message, blocking=True)

    def _reading(self, size: float) -> str:
        return f"The accelerometer reads {size:.2f} where gravity gives {self._gravity_m_s2:.2f}"
