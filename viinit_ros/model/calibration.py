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
MAX_BIAS = 10.0
MAX_READOUT_S = 0.25
MIN_BASELINE_M = 0.001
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
    "gyro_skew_rad",  # between a sensor's axis and the IMU frame's
    "accel_skew_rad",
    "second_focal_share",
    "second_centre_px",
    "second_radial_share",
    "second_rotation_rad",  # against the first camera, as the baseline is
    "baseline_m",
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

    def __post_init__(self) -> None:
        _check_mounting(self)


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
    accel_topic: str | None = None  # if `imu_topic` is the gyro's alone

    def __post_init__(self) -> None:
        _check_mounting(self)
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
        if not abs(self.readout_s) <= MAX_READOUT_S:
            raise InputError(
                f"the readout time is {self.readout_s:g}: "
                f"give it in seconds for the whole image, within ±{MAX_READOUT_S:g}"
            )
        for name in ("gyro_matrix", "accel_matrix"):
            object.__setattr__(self, name, _checked_matrix(name, getattr(self, name)))
        object.__setattr__(self, "sigmas", _checked_sigmas(self.sigmas))
        if self.biases is not None:
            object.__setattr__(self, "biases", _checked_biases(self.biases))
        if self.second and np.linalg.norm(self.second.p_imu_cam - self.p_imu_cam) < MIN_BASELINE_M:
            raise InputError("the two cameras are in the same place: give the baseline in metres")

    @property
    def rig(self) -> Rig:
        matrices, second = np.array([self.gyro_matrix, self.accel_matrix]), self.second
        return Rig(
            self.R_imu_cam,
            self.p_imu_cam,
            self.time_offset_s,
            self.camera,
            self.imu_noise,
            self.gravity_m_s2,
            self.readout_s,
            None if (matrices == np.eye(3)).all() else matrices,
            self.sigmas,
            self.biases,
            (second.p_imu_cam - self.p_imu_cam) @ self.R_imu_cam if second else None,
        )


def _check_mounting(part: Calibration | SecondCamera) -> None:
    object.__setattr__(part, "R_imu_cam", proper_rotation(part.R_imu_cam))
    object.__setattr__(part, "p_imu_cam", np.array(part.p_imu_cam, dtype=float).ravel())
    if part.p_imu_cam.shape != (3,) or not np.abs(part.p_imu_cam).max() <= MAX_LEVER_ARM_M:
        raise InputError(
            f"the camera-IMU translation is {part.p_imu_cam}: "
            f"give three numbers in metres, within ±{MAX_LEVER_ARM_M:g}"
        )
    if part.mask is not None:
        object.__setattr__(part, "mask", checked_mask(part.mask, part.camera))


def checked_mask(mask: Array, camera: Camera) -> Array:
    mask = np.asarray(mask, dtype=bool)
    if mask.shape != (camera.height, camera.width):
        raise InputError(
            f"the mask is {'x'.join(map(str, mask.shape[::-1]))}, and the camera's images are "
            f"{camera.width}x{camera.height}: give it their size"
        )
    if not mask.any():
        raise InputError("the mask leaves nothing of the image: is it inverted?")
    return mask


def _checked_matrix(name: str, value: Array) -> Array:
    matrix = np.array(value, dtype=float)
    if matrix.shape != (3, 3) or not np.abs(matrix).max() < 100 or np.linalg.cond(matrix) > 100:
        raise InputError(f"{name} must be 3x3 finite numbers, invertible, and near the identity")
    return matrix


def _checked_sigmas(sigmas: Mapping[str, float]) -> dict[str, float]:
    for name, sigma in sigmas.items():
        if name not in SIGMA_NAMES:
            raise InputError(f"there is no sigma {name!r}: choose from {', '.join(SIGMA_NAMES)}")
        if not 0 <= sigma < 1e6:
            raise InputError(f"the sigma of {name} is {sigma:g}: it must be finite, zero or more")
    return {name: float(sigma) for name, sigma in sigmas.items()}


def _checked_biases(biases: StoredBiases) -> StoredBiases:
    vectors = {name: np.array(value, dtype=float) for name, value in asdict(biases).items()}
    for name, vector in vectors.items():
        lowest = 0.0 if name.endswith("sigma") else -MAX_BIAS
        if vector.shape != (3,) or not ((lowest <= vector) & (vector <= MAX_BIAS)).all():
            raise InputError(
                f"the stored biases' {name} is {vector}: "
                f"give three numbers in SI units, from {lowest:g} to {MAX_BIAS:g}"
            )
    return StoredBiases(**vectors)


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
