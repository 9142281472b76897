"""The initializer's result."""

from dataclasses import dataclass

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry.camera import Camera
from viinit_ros.geometry.rotations import level_orientation_xyzw

# Rows and columns of `Seed.covariance`.
GRAVITY, VELOCITY, GYRO_BIAS, ACCEL_BIAS = (slice(i, i + 3) for i in range(0, 12, 3))
BIASES = slice(6, 12)


@dataclass(frozen=True, eq=False, kw_only=True)
class Seed:
    """The IMU's state when the window's newest image was taken.

    Vectors are in the IMU frame at that instant. Gravity points down, and biases are subtracted
    from measurements. A quality figure that does not apply is NaN.
    """

    stamp_ns: int  # camera clock; the IMU's clock read `imu_stamp_ns`
    window_start_ns: int  # camera clock
    time_offset_s: float  # t_imu = t_cam + time_offset_s
    method: str
    gravity: Array  # m/s^2
    velocity: Array  # m/s
    gyro_bias: Array  # rad/s
    accel_bias: Array  # m/s^2
    translation: Array  # m, from the window's start to its end
    covariance: Array  # 12x12 over gravity, velocity, gyro bias, accelerometer bias
    is_static: bool = False
    image_count: int = 0
    feature_count: int = 0
    parallax_px: float = float("nan")
    delta_rho: float = float("nan")
    residual_px: float = float("nan")  # tracking noise per image and axis
    points: Array | None = None  # (N, 3) m, with `Settings.triangulate`
    warnings: tuple[str, ...] = ()
    # The camera-IMU transform that it was solved with, declared or estimated. None if not recorded.
    R_imu_cam: Array | None = None
    p_imu_cam: Array | None = None
    # The IMU's scale and misalignment likewise: true = matrix @ (measured - bias). None if ideal.
    gyro_matrix: Array | None = None
    accel_matrix: Array | None = None
    estimated: tuple[str, ...] = ()  # the calibration's parts that were not taken as given
    tilt_from_prior: bool = False  # the tilt rests mostly on the accelerometer's bias prior
    is_stereo: bool = False  # a second camera's matches went into it
    camera: Camera | None = None  # the first camera's lens that it was solved with

    @property
    def imu_stamp_ns(self) -> int:
        return self.stamp_ns + round(self.time_offset_s * 1e9)

    @property
    def orientation_xyzw(self) -> Array:
        """IMU to world, Hamilton. The world has z up, and yaw (Z-Y-X Euler) zero at the seed."""
        return level_orientation_xyzw(self.gravity)


def predicted_errors(gravity: Array, covariance: Array) -> tuple[float, float]:
    """RMS velocity error in m/s and RMS tilt error in degrees, as a covariance predicts them."""
    down = gravity / np.linalg.norm(gravity)
    block = covariance[GRAVITY, GRAVITY]
    tilt_variance = max(np.trace(block) - down @ block @ down, 0.0) / (gravity @ gravity)
    velocity_variance = max(np.trace(covariance[VELOCITY, VELOCITY]), 0.0)
    return float(np.sqrt(velocity_variance)), float(np.degrees(np.sqrt(tilt_variance)))
