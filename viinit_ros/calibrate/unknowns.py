"""The calibration as one vector: how far each of its parts is from the given value."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.calibrate.lens import RIPPLES, Lens, Optics
from viinit_ros.errors import InputError
from viinit_ros.geometry import rotations
from viinit_ros.model.calibration import Calibration


class Part(NamedTuple):
    name: str
    size: int  # zero: as many as the lens has such coefficients
    # Per axis, in a calibration from a target board, from a factory, and from a datasheet.
    grade_sigmas: tuple[float, float, float]
    # What no length of recording averages out, as no sensor follows its model exactly.
    floor: float
    sigma_name: str = ""  # in a calibration's `sigmas`


# Seconds, radians and metres. The principal point is in focal lengths, and the distortion's
# coefficients in the share by which they move the image's corner.
_LENS = (
    Part("focal", 1, (0.004, 0.01, 0.04), 0.0005, "focal_share"),
    Part("aspect", 1, (0.001, 0.001, 0.002), 0.0),
    Part("centre", 2, (0.004, 0.01, 0.025), 0.0007, "centre_px"),
    Part("radial", 0, (0.01, 0.02, 0.05), 0.002, "radial_share"),
    Part("tangential", 0, (0.002, 0.004, 0.01), 0.0),
    Part("ripple", RIPPLES, (0.0002, 0.0002, 0.0002), 0.0),
)
_SECOND = (
    *(
        p._replace(name=f"second_{p.name}", sigma_name=p.sigma_name and f"second_{p.sigma_name}")
        for p in _LENS
    ),
    Part("second_rotation", 3, (0.002, 0.005, 0.02), 0.0002, "second_rotation_rad"),
    Part("baseline", 3, (0.001, 0.002, 0.005), 0.0002, "baseline_m"),
)
_MOUNTING = (
    # A camera that undoes its rolling shutter by a gyro leaves this much of it in the parallax.
    Part("parallax_readout", 1, (0.002, 0.002, 0.002), 0.0),
    Part("readout", 1, (0.003, 0.01, 0.015), 0.00005, "readout_s"),
    Part("time_offset", 1, (0.001, 0.01, 0.04), 0.00002, "time_offset_s"),
    Part("rotation", 3, (0.003, 0.01, 0.05), 0.0003, "rotation_rad"),
    Part("translation", 3, (0.005, 0.01, 0.04), 0.001, "translation_m"),
)
# A target board's calibration mostly leaves the IMU as it was sold.
_IMU = (
    Part("gyro_scale", 3, (0.004, 0.01, 0.02), 0.0005, "gyro_scale_share"),
    Part("gyro_skew", 6, (0.003, 0.005, 0.012), 0.0003, "gyro_skew_rad"),
    Part("gyro_bias", 3, (0.05, 0.05, 0.05), 0.0),
    Part("accel_scale", 3, (0.004, 0.01, 0.02), 0.0005, "accel_scale_share"),
    Part("accel_skew", 6, (0.003, 0.005, 0.012), 0.0003, "accel_skew_rad"),
    Part("accel_bias", 3, (0.1, 0.2, 0.35), 0.0),
    # Behind the gyro, as their filters differ. No file holds it, but it would pull the offset.
    Part("accel_delay", 1, (0.002, 0.002, 0.003), 0.0),
)
SENSOR_SIZE = 12  # each sensor's scale, skew and bias
IMU_SIZE = sum(part.size for part in _IMU)
# The rows and columns of a sensor's matrix, in the order of its scale and its skew.
MATRIX_ROWS, MATRIX_COLUMNS = np.array([[0, 1, 2, 0, 0, 1, 1, 2, 2], [0, 1, 2, 1, 2, 0, 2, 0, 1]])


class Unknowns:
    """The vector's layout: the lenses, the mounting, and last the IMU."""

    def __init__(self, given: Calibration, tracked_px: Array, matched_px: Array | None) -> None:
        """With samples of where each camera's features were. The second's is None without it."""
        self.given, self.lens, self.second_lens = given, Lens(given.camera, tracked_px), None
        if given.second and matched_px is not None:
            self.second_lens = Lens(given.second.camera, matched_px)
        parts = [
            part._replace(size=part.size or lens.counts[part.name.removeprefix("second_")])
            for lens, own in ((self.lens, _LENS), (self.second_lens, _SECOND))
            if lens
            for part in own
        ]
        self.parts = (*(part for part in parts if part.size), *_MOUNTING, *_IMU)
        ends = np.cumsum([part.size for part in self.parts]).tolist()
        self._places = {p.name: slice(e - p.size, e) for p, e in zip(self.parts, ends, strict=True)}
        self.size: int = ends[-1]
        # Those that move a pixel other than through the camera's pose come first.
        self.optical_size = self["readout"].stop

    def __getitem__(self, name: str) -> slice:
        return self._places[name]

    def unrippled(self, x: Array) -> Array:
        """As a file can hold it."""
        plain, start = x.copy(), 0
        for lens in filter(None, (self.lens, self.second_lens)):
            place, start = slice(start, start + lens.size), start + lens.size
            plain[place] = lens.unrippled(x[place])
        return plain

    def unit(self, part: Part) -> float:
        """Of its stored sigma, in the vector's."""
        lens = self.second_lens if part.name.startswith("second") else self.lens
        return lens.given.px_per_rad if lens and part.sigma_name.endswith("_px") else 1.0

    def told(self, part: Part) -> Array:
        """(axes, size): from the vector to the numbers that the part's sigma is about."""
        rows = np.eye(self.size)[self[part.name]]
        prefix, _, kind = part.name.rpartition("_")
        if kind == "focal":
            return rows + [[0.5], [-0.5]] * np.roll(rows, 1)
        if kind == "radial" and (lens := self.second_lens if prefix else self.lens):
            return lens.corner_shift[None] @ rows
        return rows


class Estimate:
    """The rig at one value of the vector. Raises `InputError` where that is no calibration."""

    def __init__(self, unknowns: Unknowns, x: Array) -> None:
        self.unknowns, self.x = unknowns, x
        given, second = unknowns.given, unknowns.given.second
        self.optics = Optics(unknowns.lens, x[: unknowns.lens.size])
        self.second_optics = None
        R_imu_cam = rotations.exp(self["rotation"]) @ given.R_imu_cam
        p_imu_cam = given.p_imu_cam + self["translation"]
        if second:  # it is calibrated against the first camera, and moves with it
            self.R_first_second = given.R_imu_cam.T @ second.R_imu_cam
            self.p_first_second = (second.p_imu_cam - given.p_imu_cam) @ given.R_imu_cam
            if lens := unknowns.second_lens:
                self.second_optics = Optics(lens, x[unknowns.lens.size :][: lens.size])
                self.R_first_second = rotations.exp(self["second_rotation"]) @ self.R_first_second
                self.p_first_second = self.p_first_second + self["baseline"]
                second = replace(second, camera=self.second_optics.camera)
            second = replace(
                second,
                R_imu_cam=R_imu_cam @ self.R_first_second,
                p_imu_cam=p_imu_cam + R_imu_cam @ self.p_first_second,
            )
        imu = x[-IMU_SIZE:-1].reshape(2, SENSOR_SIZE)
        self.matrices, self.biases = np.array([given.gyro_matrix, given.accel_matrix]), imu[:, 9:]
        self.matrices[:, MATRIX_ROWS, MATRIX_COLUMNS] += imu[:, :9]
        self.calibration = replace(
            given,
            camera=self.optics.camera,
            R_imu_cam=R_imu_cam,
            p_imu_cam=p_imu_cam,
            time_offset_s=given.time_offset_s + float(self["time_offset"][0]),
            readout_s=given.readout_s + float(self["readout"][0]),
            gyro_matrix=self.matrices[0],
            accel_matrix=self.matrices[1],
            second=second,
        )

    def __getitem__(self, name: str) -> Array:
        return self.x[self.unknowns[name]]


def towards(estimate: Estimate, x: Array) -> Estimate:
    """As far as the way stays within what a calibration can hold."""
    for share in 0.5 ** np.arange(8):
        with suppress(InputError):
            return Estimate(estimate.unknowns, estimate.x + share * (x - estimate.x))
    return estimate


def as_stored(estimate: Estimate) -> Estimate:
    with suppress(InputError):
        return towards(estimate, estimate.unknowns.unrippled(estimate.x))
    return estimate
