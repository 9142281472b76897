"""What the estimator knows about the sensors."""

from collections.abc import Mapping
from dataclasses import dataclass

from viinit_ros.arrays import Array
from viinit_ros.geometry.camera import Camera

MAX_TIME_OFFSET_S = 1.0
GRAVITY_SIGMA_M_S2 = 0.01  # how well its size is known
_GUESS_RAD = 0.3


@dataclass(frozen=True)
class ImuNoise:
    """Continuous-time noise densities, as in Kalibr. The defaults suit a common MEMS IMU."""

    gyro_density: float = 2.0e-4  # rad/s/sqrt(Hz)
    accel_density: float = 2.0e-3  # m/s^2/sqrt(Hz)
    gyro_random_walk: float = 2.0e-5  # rad/s^2/sqrt(Hz)
    accel_random_walk: float = 3.0e-3  # m/s^3/sqrt(Hz)


@dataclass(frozen=True, eq=False)
class StoredBiases:
    """As measured at an earlier power-up, with standard deviations per axis at that time."""

    gyro: Array  # (3,) rad/s
    accel: Array  # (3,) m/s^2
    gyro_sigma: Array  # (3,)
    accel_sigma: Array  # (3,)


@dataclass(frozen=True, eq=False)
class Rig:
    """A calibration, as the estimator needs it."""

    R_imu_cam: Array
    p_imu_cam: Array
    time_offset_s: float
    camera: Camera
    imu_noise: ImuNoise
    gravity_m_s2: float
    readout_s: float
    imu_matrices: Array | None  # (2, 3, 3): the gyro's and the accelerometer's, unless ideal
    sigmas: Mapping[str, float]
    biases: StoredBiases | None
    p_cam_second: Array | None  # the second camera's centre, in the first one's frame

    @property
    def lacks_rotation(self) -> bool:
        """Whether `R_imu_cam` is no more than a guess."""
        return self.sigmas.get("rotation_rad", 0.0) > _GUESS_RAD

    @property
    def px_per_rad(self) -> float:
        return self.camera.px_per_rad
