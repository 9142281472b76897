"""What may be wrong with a rig: each part's size, and how large its error is likely to be.

Errors come together: whoever guessed the focal length also guessed the rotation. So a rig is of one
of three grades, which sets every part's sigma. On top of that, any part may have a gross fault.
"""

from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.model.seed import BIASES

# Calibrated with a target board; a camera module's own figures; a datasheet and a ruler.
CALIBRATED, FACTORY, HOMEMADE = GRADES = range(3)
GRADE_SHARES = (0.5, 0.25, 0.25)
SCALE, STATE_SIZE = 12, 13  # the state is the seed's twelve numbers, then the scale
RARE, _COMMON = 0.003, 0.03  # odds of a gross fault


class Part(NamedTuple):
    name: str
    size: int
    sigmas: tuple[float, float, float]  # per number, for each grade
    fault_sigma: float = 0.0  # zero if it has no gross faults
    notable: float = np.inf  # the error from which it is worth the user's attention
    sigma_name: str = ""  # in a calibration's `sigmas`
    fault_odds: float = RARE


# Seconds, radians and metres. The focal length and the baseline are logarithms of true over given.
PARTS = (
    Part("time_offset", 1, (0.0006, 0.01, 0.04), 0.06, 0.004, "time_offset_s", _COMMON),
    # The share of the stamps' distance from a steady grid that is error.
    Part("stamp_noise", 1, (0.7, 0.7, 0.7), notable=0.5),
    Part("readout", 1, (0.0006, 0.012, 0.02), 0.03, 0.005, "readout_s", _COMMON),
    Part("rotation", 3, (0.004, 0.012, 0.04), 0.25, 0.035, "rotation_rad"),
    Part("translation", 3, (0.005, 0.01, 0.03), 0.15, 0.08, "translation_m"),
    Part("focal", 1, (0.004, 0.01, 0.03), 0.15, 0.07, "focal_share"),
    Part("centre", 2, (0.004, 0.01, 0.025), 0.08, 0.05, "centre_px"),
    Part("radial", 2, (0.006, 0.015, 0.04), 0.25, 0.1, "radial_share"),
    # What two radial terms cannot follow: under half a pixel where a target board was seen.
    Part("lens_shape", 2, (0.0008, 0.0008, 0.0008), 0.005),
    # The gyro reads (1 - e) times the rate: a scale for all axes, and a 3x3 matrix.
    Part("gyro_scale", 1, (0.002, 0.003, 0.005), 0.15, 0.04, "gyro_scale_share"),
    Part("gyro_axes", 9, (0.0025, 0.007, 0.015)),
    # Half the variance, in s^2, of a low-pass filter's response. Its mean is part of the offset.
    # A long exposure is such a filter on the images, and makes it negative.
    Part("gyro_filter", 1, (1e-5, 4e-5, 1e-4), 1e-3, 2e-4),
    # The force is (1 + e) times the reading. These two follow the size of the bias, not the grade.
    Part("accel_scale", 1, (0.002, 0.006, 0.03), 0.06, 0.035, "accel_scale_share"),
    Part("accel_axes", 9, (0.0025, 0.009, 0.018)),
    Part("accel_delay", 1, (0.0005, 0.001, 0.002), 0.03, 0.012),  # behind the gyro
    # The shares of the recent pan and tilt that the images do not show.
    Part("stabilization", 2, (1e-4, 1e-4, 1e-4), 0.4, 0.2),
    Part("baseline", 1, (0.005, 0.008, 0.02), 0.2, 0.08),
    # An angle between the two cameras, which adds to every disparity.
    Part("disparity", 1, (0.0004, 0.0006, 0.002), 0.01, 0.003),
    # These two last only for one window. The focal length's swings, as cosines over the window:
    Part("zoom", 10, (1e-6, 1e-6, 1e-6), 0.003, 0.002),
    # Each image's own error of time. It comes last, with as many numbers as there are images.
    Part("jitter", 0, (2e-5, 0.0002, 0.0008), 0.002, fault_odds=_COMMON),
)
BY_NAME = {part.name: part for part in PARTS}
STEREO_PARTS = frozenset({"baseline", "disparity"})
ACCEL_PARTS = frozenset({"accel_scale", "accel_axes"})
LENS_PARTS = frozenset({"focal", "centre", "radial", "lens_shape"})
# A wrong file, topic or frame spoils several parts at once, and counts as one fault.
FAULT_GROUPS = (LENS_PARTS, frozenset({"rotation", "translation"}))

# Each part's place among the unknowns, which begin with the state.
_STARTS = np.cumsum([STATE_SIZE, *(part.size for part in PARTS)]).tolist()
PLACES = {
    part.name: slice(start, start + part.size if part.size else None)
    for part, start in zip(PARTS, _STARTS, strict=False)
}
FIXED_SIZE = PLACES["jitter"].start
# What outlasts a window.
LASTING: Array = np.r_[BIASES, STATE_SIZE : PLACES["zoom"].start]
