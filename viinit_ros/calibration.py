"""The calibration of a rig: one or two cameras, and an IMU."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.geometry.camera import Camera
from viinit_ros.model.rig import MAX_TIME_OFFSET_S, ImuNoise, Rig, StoredBiases

MAX_LEVER_ARM_M = 5.0
MAX_NOISE = 10.0
# Each is per axis, and about the least certain one.
SIGMA_NAMES = (
    "time_offset_s",
    "readout_s",
    "rotation_rad",
    "translation_m",
    "focal_share",
    "centre_px",
    "radial_share",  # of the distance from the principal point, at the image's corner
    "gyro_scale_share",
    "accel_scale_share",
)
UNKNOWN_ROTATION_RAD = 3.0  # the sigma of a rotation that a file does not give


@dataclass(frozen=True, eq=False)
class SecondCamera:
    """The other camera of a stereo pair, in the conventions of `Calibration`."""

    camera: Camera
    R_imu_cam: Array
    p_imu_cam: Array
    image_topic: str | None = None
    mask: Array | None = None


@dataclass(frozen=True, eq=False)
class Calibration:
    """A camera point `x` is `R_imu_cam @ x + p_imu_cam` in the IMU frame.

    `t_imu = t_cam + time_offset_s`. The topics are those that the calibration file named, and
    `warnings` tell the user what it lacked or what of it goes unused.
    """

    camera: Camera
    R_imu_cam: Array
    p_imu_cam: Array
    time_offset_s: float = 0.0
    imu_noise: ImuNoise = field(default_factory=ImuNoise)
    gravity_m_s2: float = 9.81
    image_topic: str | None = None
    imu_topic: str | None = None
    warnings: tuple[str, ...] = ()
    readout_s: float = 0.0  # from the top row to the bottom one; stamps are the middle row's
    # The IMU's scale and misalignment: true = matrix @ (measured - bias).
    gyro_matrix: Array = field(default_factory=lambda: np.eye(3))
    accel_matrix: Array = field(default_factory=lambda: np.eye(3))
    # Standard deviations by the names in `SIGMA_NAMES`. A value without one is taken as good.
    sigmas: Mapping[str, float] = field(default_factory=dict)
    biases: StoredBiases | None = None
    mask: Array | None = None  # (height, width) booleans, true where features may lie
    second: SecondCamera | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "R_imu_cam", proper_rotation(self.R_imu_cam))
        object.__setattr__(self, "p_imu_cam", np.array(self.p_imu_cam, dtype=float).ravel())
        if self.p_imu_cam.shape != (3,) or not np.abs(self.p_imu_cam).max() <= MAX_LEVER_ARM_M:
            raise InputError(
                f"the camera-IMU translation is {self.p_imu_cam}: "
                f"give three numbers in metres, within ±{MAX_LEVER_ARM_M:g}"
            )
        if not abs(self.time_offset_s) <= MAX_TIME_OFFSET_S:
            raise InputError(
                f"the camera-IMU time offset is {self.time_offset_s:g}: "
                f"give it in seconds, within ±{MAX_TIME_OFFSET_S:g}"
            )
        if not 9.0 <= self.gravity_m_s2 <= 10.5:
            raise InputError(f"gravity is {self.gravity_m_s2:g}: give it in m/s^2, about 9.81")
        for name, value in asdict(self.imu_noise).items():
            if not 0 <= value <= MAX_NOISE:
                raise InputError(
                    f"the IMU's {name} is {value:g}: give it in SI units, from 0 to {MAX_NOISE:g}"
                )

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


def proper_rotation(matrix: Array) -> Array:
    """The rotation that `matrix` is, but for its rounding to as few as two decimals."""
    R = np.array(matrix, dtype=float)
    if R.shape != (3, 3) or not np.abs(R).max() < 2:
        raise InputError("the camera-IMU rotation must be 3x3 finite numbers from -1 to 1")
    error = np.abs(R @ R.T - np.eye(3)).max()
    if error > 0.02:
        raise InputError(
            f"the camera-IMU rotation is not orthonormal (off by {error:.2g}): "
            "look for a mistyped number or a lost sign"
        )
    if np.linalg.det(R) < 0:
        raise InputError(
            "the camera-IMU rotation is a reflection (determinant -1): "
            "one axis has the wrong sign, or two are swapped"
        )
    if error < 1e-12:
        return R
    U, _, Vt = np.linalg.svd(R)
    return U @ Vt
