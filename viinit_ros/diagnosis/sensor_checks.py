"""Faults that show without a solve: units, rates, gaps, jitter and frozen images."""

from collections import deque

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.estimation.frames import MIN_FEATURES, Frame, shared_bearings
from viinit_ros.estimation.rest import imu_sway
from viinit_ros.model.status import Finding

_MIN_RATE_HZ, _ADVISED_RATE_HZ = 45.0, 90.0
_MIN_SPAN_S, _SPAN_S = 0.14, 1.0
_UNSEEN_SWAY = (0.0007, 0.03)  # rad and m/s: more would change some pixel
_FAST_RAD_S = 0.7  # more than any bias
_IMPOSSIBLE_RAD_S = 36.0  # past the 2000 deg/s at which gyros saturate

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
_IMAGE_FROZEN = Finding(
    "image_frozen",
    "The camera repeats one image while the IMU moves: it has frozen. Restart its driver.",
    blocking=True,
)


def check_rate(stamps_ns: Array) -> Finding | None:
    intervals_s = np.sort(np.diff(stamps_ns)) * 1e-9
    if len(intervals_s) < 2:
        return None
    rate_hz = 1.0 / intervals_s[:-1].mean()  # one gap does not make an IMU slow
    if rate_hz < _ADVISED_RATE_HZ:
        return Finding(
            "imu_too_slow",
            f"The IMU runs at {rate_hz:.0f} Hz, too slow to follow the motion well: below "
            f"{_MIN_RATE_HZ:.0f} Hz there is no seed. Raise its rate to 100 Hz or more.",
            blocking=bool(rate_hz < _MIN_RATE_HZ),
        )
    if intervals_s[-1] > 1.8 * (usual_s := intervals_s[len(intervals_s) // 2]):
        return Finding(
            "imu_uneven",
            f"IMU samples are missing or stamped unevenly: gaps reach {intervals_s[-1] * 1e3:.1f} "
            f"ms, against the usual {usual_s * 1e3:.1f} ms. This costs accuracy. Check the "
            "driver's queue depth, and use the sensor's own stamps.",
        )
    return None


class FreezeCheck:
    """Identical images are a fault only if the IMU moves: a simulator repeats them at rest."""

    def __init__(self) -> None:
        self._repeats: deque[Frame] = deque(maxlen=40)
        self._is_frozen = False

    def update(self, frame: Frame, is_repeat: bool) -> list[Finding]:
        if not is_repeat or len(frame.ids) < MIN_FEATURES:
            self._repeats.clear()
            self._is_frozen = False
        elif frame.imu and not self._is_frozen:
            self._repeats.append(frame)
            sway = imu_sway(self._repeats)[2]
            self._is_frozen = len(self._repeats) > 2 and bool((sway > _UNSEEN_SWAY).any())
        return [_IMAGE_FROZEN] if self._is_frozen else []


class UnitCheck:
    """Judges the last second. Means over each image's interval are free of vibration."""

    def __init__(self, gravity_m_s2: float, gyro_bias: Array) -> None:
        self._gravity_m_s2, self._gyro_bias = gravity_m_s2, gyro_bias
        # Time, mean force, its size, the gyro's rate and the camera's.
        self._rows: deque[tuple[float, ...]] = deque(maxlen=256)
        # A verdict stands until the data is clearly well, so that it does not flicker.
        self._in_degrees = self._lacks_gravity = False

    def update(self, previous: Frame, frame: Frame) -> list[Finding]:
        if frame.imu is None:
            return []
        duration_s, force = frame.imu.times_s[-1], frame.imu.mean(frame.imu.accel)
        rate = frame.imu.mean(frame.imu.gyro) - self._gyro_bias
        rate_rad_s = seen_rad_s = (rate @ rate) ** 0.5
        if rate_rad_s > _FAST_RAD_S:
            older, newer = shared_bearings(previous, frame)
            if older.shape[1] >= MIN_FEATURES:
                seen_rad_s = np.median(np.linalg.norm(older - newer, axis=0)) / duration_s
        time_s = frame.stamp_ns * 1e-9
        self._rows.append((time_s, *force, (force @ force) ** 0.5, rate_rad_s, seen_rad_s))
        while self._rows[0][0] < time_s - _SPAN_S:
            self._rows.popleft()
        span_s = time_s - self._rows[0][0] + duration_s
        if span_s < _MIN_SPAN_S:
            return []
        means = np.array(self._rows).sum(0) / len(self._rows)
        findings = self._check_force(means[1:4], means[4], settled=span_s > 0.9 * _SPAN_S)
        ratio = 4.0 if self._in_degrees else 15.0
        self._in_degrees = means[5] > min(max(_FAST_RAD_S, ratio * means[6]), _IMPOSSIBLE_RAD_S)
        return [*findings, GYRO_IN_DEGREES] if self._in_degrees else findings

    def _check_force(self, mean: Array, size: float, settled: bool) -> list[Finding]:
        # A hard shake can hide or double gravity for a moment, but not for a second.
        low, high = (0.55, 2.5) if settled else (0.3, 5.0)
        if low < size / self._gravity_m_s2 < high:
            self._lacks_gravity = False
            return []
        is_one = abs(np.log(size + 1e-12)) < (0.22 if settled else 0.5)
        if is_one and np.linalg.norm(mean) > 0.9 * size and not self._lacks_gravity:
            return [_ACCEL_IN_G]
        reading = (
            f"The accelerometer reads {size:.2f} where gravity alone gives {self._gravity_m_s2:.2f}"
        )
        if size < self._gravity_m_s2:
            self._lacks_gravity = settled
            message = (
                f"{reading}: gravity seems to have been removed. Use the raw specific force "
                "(often imu/data_raw), or turn off the driver's gravity compensation."
            )
            return [Finding("gravity_removed", message, blocking=True)]
        return [Finding("accel_scale", f"{reading}: convert it to m/s^2.", blocking=True)]
