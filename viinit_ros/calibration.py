"""The calibration of one camera and one IMU."""

from dataclasses import dataclass, field

from viinit_ros.core.arrays import Array
from viinit_ros.core.rig import ImuNoise, Rig
from viinit_ros.tracker.camera import Camera


@dataclass(frozen=True, eq=False)
class Calibration:
    """A camera point `x` is `R_imu_cam @ x + p_imu_cam` in the IMU frame.

    `t_imu = t_cam + time_offset_s`. The topics are those that the calibration file named.
    """

    camera: Camera
    R_imu_cam: Array
    p_imu_cam: Array
    time_offset_s: float = 0.0
    imu_noise: ImuNoise = field(default_factory=ImuNoise)
    gravity_m_s2: float = 9.81
    image_topic: str | None = None
    imu_topic: str | None = None

    @property
    def rig(self) -> Rig:
        return Rig(
            self.R_imu_cam,
            self.p_imu_cam,
            self.time_offset_s,
            self.camera.px_per_rad,
            self.imu_noise,
            self.gravity_m_s2,
        )
