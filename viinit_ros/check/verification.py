"""Which parts of a calibration a recording has put to the test."""

from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

from viinit_ros.belief.parts import BY_NAME
from viinit_ros.initializer import Initializer


class Part(NamedTuple):
    words: str
    motion: str  # that shows it
    fault_codes: tuple[str, ...]  # that say it is wrong, or that it has no one value


_TURNS, _TIPPING = "quick turns about all three axes", "tipping the rig over"
_ROTATION_CODES = ("wrong_rotation", "inverted_rotation", "image_upside_down", "imu_axes")
# A wrong distortion is named in place of wrong intrinsics, and so clears none of them.
_LENS_CODES = ("wrong_intrinsics", "wrong_distortion")
# By the names of `Calibration.sigmas`.
PARTS = {
    "time_offset_s": Part("time offset", _TURNS, ("time_offset", "image_uneven", "accel_delay")),
    "readout_s": Part("readout", _TURNS, ("rolling_shutter",)),
    "rotation_rad": Part("rotation", _TURNS, _ROTATION_CODES),
    "translation_m": Part("translation", _TURNS, ("wrong_translation",)),
    "focal_share": Part("focal length", _TURNS, (*_LENS_CODES, "focus_hunting")),
    "centre_px": Part("principal point", _TURNS, _LENS_CODES),
    "radial_share": Part("distortion", _TURNS, ("wrong_distortion",)),
    "gyro_scale_share": Part("gyro scale", _TURNS, ("gyro_scale", "imu_filtered")),
    "accel_scale_share": Part("accelerometer scale", _TIPPING, ("accel_scale", "accel_bias")),
}


def shown_parts(initializer: Initializer) -> set[str]:
    """Those that this data has measured. A small sigma may be only the prior's, or the file's."""
    return {BY_NAME[name].sigma_name for name in initializer.seen_parts}


def corrected_parts(estimated: Collection[Collection[str]]) -> set[str]:
    """Of each seed's `estimated`. An error too small to be named a fault still counts here."""
    counts = Counter(BY_NAME[name].sigma_name for names in estimated for name in names)
    return {name for name in PARTS if 2 * counts[name] > len(estimated)}


def sound_parts(shown: Collection[str], fault_codes: Collection[str]) -> list[str]:
    if "rough_calibration" in fault_codes:  # it is off in many parts, and names none
        return []
    return [
        name
        for name, part in PARTS.items()
        if name in shown and not any(code in fault_codes for code in part.fault_codes)
    ]
