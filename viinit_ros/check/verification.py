"""Which parts of a calibration a recording has put to the test."""

from collections.abc import Collection
from typing import NamedTuple

from viinit_ros.initializer import Initializer
from viinit_ros.model.calibration import Calibration


class Part(NamedTuple):
    words: str
    motion: str  # that shows it
    fault_codes: tuple[str, ...]  # that say it is wrong
    max_sigma: float  # a third of the error at which it counts as wrong, in its sigma's unit


_TURNS, _TIPPING = "quick turns about all three axes", "tipping the rig over"
_ROTATION_CODES = ("wrong_rotation", "inverted_rotation", "image_upside_down", "imu_axes")
# By the names of `Calibration.sigmas`.
PARTS = {
    "time_offset_s": Part("time offset", _TURNS, ("time_offset",), 0.0015),
    "readout_s": Part("readout", _TURNS, ("rolling_shutter",), 0.002),
    "rotation_rad": Part("rotation", _TURNS, _ROTATION_CODES, 0.012),
    "translation_m": Part("translation", _TURNS, ("wrong_translation",), 0.027),
    "focal_share": Part("focal length", _TURNS, ("wrong_intrinsics",), 0.023),
    "centre_px": Part("principal point", _TURNS, ("wrong_intrinsics",), 8.0),
    "radial_share": Part("distortion", _TURNS, ("wrong_distortion",), 0.033),
    "gyro_scale_share": Part("gyro scale", _TURNS, ("gyro_scale",), 0.013),
    "accel_scale_share": Part("accelerometer scale", _TIPPING, ("accel_scale",), 0.012),
}


def shown_parts(initializer: Initializer, given: Calibration) -> set[str]:
    """Those that this data has measured. A sigma that came with the file shows nothing."""
    return {
        name
        for name, sigma in initializer.calibration.sigmas.items()
        if name in PARTS and sigma != given.sigmas.get(name) and sigma < PARTS[name].max_sigma
    }


def sound_parts(shown: Collection[str], fault_codes: Collection[str]) -> list[str]:
    return [
        name
        for name, part in PARTS.items()
        if name in shown and not any(code in fault_codes for code in part.fault_codes)
    ]
