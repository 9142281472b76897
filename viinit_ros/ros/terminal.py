"""What the node tells the person at the terminal."""

import time

import numpy as np
from rclpy.node import Node

from viinit_ros.arrays import Array
from viinit_ros.model.seed import ACCEL_BIAS, GRAVITY, GYRO_BIAS, VELOCITY, Seed, predicted_errors
from viinit_ros.model.status import Status

_LOG_PERIOD_S = 10.0
_MAX_PITCH_FOR_ROLL_DEG = 60.0  # beyond it, the roll's error is over twice the tilt's


class Terminal:
    def __init__(self, node: Node) -> None:
        self._log, self._topic = node.get_logger(), node.resolve_topic_name("~/state")
        self._said_s: dict[str, float] = {}
        self._estimated: tuple[str, ...] | None = None
        self._warnings: tuple[str, ...] = ()

    def show_seed(self, seed: Seed, is_first: bool, files: list[str]) -> None:
        """Of the seeds that replace the first, only news about the calibration."""
        if is_first:
            self._log.info(describe_seed(seed, self._topic, files))
        if is_first or (seed.estimated != self._estimated and self._is_due("estimated")):
            self._estimated, self._warnings = seed.estimated, seed.warnings
            for warning in seed.warnings:
                self._log.warning(warning)

    def show_status(self, status: Status, has_seed: bool, has_images: bool) -> None:
        for finding in status.findings:
            # A seed's own findings were logged while it was made, and do not change.
            is_repeat = has_seed and (
                finding.code in self._said_s or finding.message in self._warnings
            )
            is_repeat |= finding.code == "estimator_diverged"  # the watcher logs each one
            if not is_repeat and self._is_due(finding.code):
                self._log.warning(finding.message)
        # Until images come, only a lasting silence is worth a line, and that is a finding.
        if not has_seed and has_images and self._is_due(status.code):
            self._log.info(status.reason)

    def show_outcome(self, seed: Seed | None, status: Status, files: list[str]) -> None:
        if seed is not None:
            self._log.info(f"The input has ended. {describe_seed(seed, self._topic, files)}")
            return
        lines = [f"The input has ended with no seed ({status.code}). {status.reason}"]
        lines += [f"  {f.message}" for f in status.findings if f.message not in status.reason]
        self._log.warning("\n".join(lines + _written(files)))

    def _is_due(self, code: str) -> bool:
        now_s = time.monotonic()
        if now_s - self._said_s.get(code, -np.inf) < _LOG_PERIOD_S:
            return False
        self._said_s[code] = now_s
        return True


def describe_seed(seed: Seed, topic: str, files: list[str]) -> str:
    sigmas = np.sqrt(np.diag(seed.covariance).clip(0.0))
    rows = [
        ("gravity", seed.gravity, sigmas[GRAVITY], "m/s^2", 3),
        _attitude_row(seed),
        ("velocity", seed.velocity, sigmas[VELOCITY], "m/s", 3),
        ("gyro bias", seed.gyro_bias, sigmas[GYRO_BIAS], "rad/s", 4),
        ("accel bias", seed.accel_bias, sigmas[ACCEL_BIAS], "m/s^2", 3),
    ]
    window_s = (seed.stamp_ns - seed.window_start_ns) / 1e9
    views = "stereo pairs" if seed.is_stereo else "images"
    lines = [
        f"Seed on {topic}, at {seed.stamp_ns / 1e9:.3f} s, "
        f"from {seed.image_count} {views} over {window_s:.2f} s{' at rest' * seed.is_static}.",
        "  In the IMU's frame, +- one standard deviation:",
    ]
    for name, values, spreads, unit, digits in rows:
        numbers = "".join(f"{value:9.{digits}f}" for value in values)
        errors = " ".join(f"{spread:.{digits}f}" for spread in spreads)
        lines.append(f"  {name:<11}{numbers:<27}  +- {errors} {unit}")
    velocity_m_s, tilt_deg = predicted_errors(seed.gravity, seed.covariance)
    prior = ", which rests mostly on the accelerometer's bias prior" * seed.tilt_from_prior
    lines.append(
        f"  Predicted errors: {velocity_m_s:.3f} m/s, and {tilt_deg:.2f} deg of tilt{prior}."
    )
    return "\n".join(lines + _written(files))


def _attitude_row(seed: Seed) -> tuple[str, Array, Array, str, int]:
    angles, sigmas = roll_pitch_deg(seed)
    if abs(angles[1]) <= _MAX_PITCH_FOR_ROLL_DEG:
        return "roll, pitch", angles, sigmas, "deg", 2
    return "pitch", angles[1:], sigmas[1:], "deg (no roll: x is near the vertical)", 2


def roll_pitch_deg(seed: Seed) -> tuple[Array, Array]:
    """The Z-Y-X Euler angles, and their standard deviations."""
    (x, y, z), size = -seed.gravity, np.linalg.norm(seed.gravity)
    level = max(np.hypot(y, z), 1e-9)  # with x upright, roll has no meaning
    roll, pitch = np.arctan2(y, z), np.arctan2(-x, level)
    jacobian = np.array(
        [
            np.array([0.0, np.cos(roll), -np.sin(roll)]) / level,
            np.array([-level, x * np.sin(roll), x * np.cos(roll)]) / size**2,
        ]
    )
    variances = np.diag(jacobian @ seed.covariance[GRAVITY, GRAVITY] @ jacobian.T)
    return np.degrees([roll, pitch]), np.degrees(np.sqrt(variances.clip(0.0, np.pi**2)))


def _written(files: list[str]) -> list[str]:
    return [f"  Wrote {file}." for file in files]
