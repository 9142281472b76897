"""What a fit of the camera's turns to the gyro's shows that no correction can mend."""

import math

import numpy as np

from viinit_ros.diagnosis.axes import axes_text, nearest_axes
from viinit_ros.diagnosis.rotation_fit import MIN_TURNS, RotationFit
from viinit_ros.diagnosis.sensor_checks import GYRO_IN_DEGREES
from viinit_ros.model.rig import MAX_TIME_OFFSET_S, Rig
from viinit_ros.model.status import Finding
from viinit_ros.streams.synchronizer import clock_mismatch

MAX_UNEXPLAINED, _MAX_GAIN_UNEXPLAINED = 0.1, 0.01
_CLEAR_SPREAD_RAD_S = 0.08  # well above the noise of a two-view rotation
_MAX_MENDED_SCALE = 1.6  # nearer to one, the solve tells the gyro's scale from the lens's
_MAX_LENS_SCALE = 3.0  # in slow turns, a wrong lens takes this much of the parallax for rotation
GYRO_MISMATCH = Finding(
    "gyro_mismatch",
    "The camera's rotations match the gyro's under no rotation and no time offset. Check that both "
    "come from the same rigid rig and are stamped from the same clock, and that the focal length "
    "is this camera's, in this mode.",
    blocking=True,
)


def may_be_lens(fit: RotationFit) -> bool:
    """A gyro's gain fits closely. A lens that takes parallax for rotation does so only roughly."""
    is_in_range = _MAX_MENDED_SCALE < max(fit.scale, 1.0 / fit.scale) < _MAX_LENS_SCALE
    return is_in_range and fit.unexplained > _MAX_GAIN_UNEXPLAINED


def gyro_findings(fit: RotationFit, rig: Rig, is_excused: bool) -> list[Finding]:
    """A poor fit `is_excused` if the camera's turns are in doubt."""
    if fit.unexplained > MAX_UNEXPLAINED or not 0.02 < fit.scale < 200.0:
        is_unclear = fit.camera_spread_rad_s < _CLEAR_SPREAD_RAD_S or fit.unexplained < 0.4
        is_early = fit.turn_count < 2 * MIN_TURNS  # one wall can spoil the first few
        return [] if is_unclear or is_early or is_excused else [GYRO_MISMATCH]
    if 40.0 < fit.scale < 80.0:
        return [GYRO_IN_DEGREES]
    is_clear = fit.camera_spread_rad_s * min(fit.scale, 1.0) > _CLEAR_SPREAD_RAD_S
    if abs(math.log(fit.scale)) > math.log(_MAX_MENDED_SCALE if is_clear else _MAX_LENS_SCALE):
        message = (
            f"The gyro reads {fit.scale:.2f} times the rotation that the camera sees. Check that "
            "it is in rad/s, its range setting, and the calibration's focal length."
        )
        return [Finding("gyro_scale", message, blocking=True)]
    if abs(total_s := rig.time_offset_s + fit.offset_s) > MAX_TIME_OFFSET_S:
        return [clock_mismatch(total_s)]
    if np.linalg.det(fit.correction) < 0:
        axes = nearest_axes(fit.correction, math.radians(3.0) + 5.0 * fit.rotation_sigma_rad)
        fix = (
            "Negate one." if axes is None else f"Use {axes_text(axes.T)} in place of its (x, y, z)."
        )
        message = f"The gyro's axes are swapped or flipped into a left-handed set. {fix}"
        return [Finding("imu_axes", f"{message} Check the accelerometer's too.", blocking=True)]
    return []
