"""What a fit of the camera's turns to the gyro's shows that no correction can mend."""

import math

import numpy as np

from viinit_ros.diagnosis.axes import axes_text, nearest_axes
from viinit_ros.diagnosis.rotation_fit import MIN_TURNS, RotationFit
from viinit_ros.diagnosis.sensor_checks import GYRO_IN_DEGREES
from viinit_ros.model.rig import MAX_TIME_OFFSET_S, Rig
from viinit_ros.model.status import Finding
from viinit_ros.streams.synchronizer import clock_mismatch

MAX_UNEXPLAINED = 0.1
_CLEAR_SPREAD_RAD_S = 0.08  # well above the noise of a two-view rotation
_MAX_MENDED_SCALE = 1.6  # nearer to one, the solve tells the gyro's scale from the lens's
_MAX_LENS_SCALE = 3.0  # in slow turns, a wrong lens takes this much of the parallax for rotation
_MAX_USABLE_SCALE = 1.25  # beyond this no filter would run
# A slow simulator's clock looks like a gyro that reads too much, and makes the speed as much too
# high. Up to here it may be a gyro with its sister model's sensitivity, 16.4 for 14.3.
_MAX_CLOCK_RATE = 1.18
GYRO_MISMATCH = Finding(
    "gyro_mismatch",
    "The camera's rotations match the gyro's under no rotation and no time offset. Perhaps the "
    "two are not rigidly joined, as with a camera on a gimbal. Or else check that both are stamped "
    "from the same clock, and that the focal length is this camera's, in this mode.",
    blocking=True,
)


def is_unusable_gain(gain: float) -> bool:
    return not 1.0 / _MAX_USABLE_SCALE < gain < _MAX_USABLE_SCALE


def gyro_scale_finding(gain: float, fix: str) -> Finding:
    """Stamps that run too fast slow the camera's turns down, and look exactly the same."""
    message = f"The gyro reads {gain:.2f} times the rotation that the camera sees. "
    check = f"that it is in rad/s, its range setting and its sensitivity. {fix}"
    is_gross = is_unusable_gain(gain) or gain > _MAX_CLOCK_RATE
    if gain < 1.0:
        return Finding("gyro_scale", f"{message}Check {check}", is_gross)
    clock = (
        f"the stamps' clock runs {gain:.2f} times too fast, as when a simulator below real time "
        "stamps by the wall clock: then stamp with simulated time"
    )
    # A wrong range setting gives a power of two.
    if is_gross and abs(math.log2(gain) - round(math.log2(gain))) > 0.15:
        return Finding("clock_rate", f"{message}Most likely {clock}. Or else check {check}", True)
    return Finding("gyro_scale", f"{message}Perhaps {clock}. Or else check {check}", is_gross)


def gyro_findings(fit: RotationFit, rig: Rig) -> list[Finding]:
    if fit.unexplained > MAX_UNEXPLAINED or not 0.02 < fit.scale < 200.0:
        is_unclear = fit.camera_spread_rad_s < _CLEAR_SPREAD_RAD_S or fit.unexplained < 0.4
        is_early = fit.turn_count < 2 * MIN_TURNS  # one wall can spoil the first few
        return [] if is_unclear or is_early else [GYRO_MISMATCH]
    if 40.0 < fit.scale < 80.0:
        return [GYRO_IN_DEGREES]
    is_clear = fit.camera_spread_rad_s * min(fit.scale, 1.0) > _CLEAR_SPREAD_RAD_S
    if abs(math.log(fit.scale)) > math.log(_MAX_MENDED_SCALE if is_clear else _MAX_LENS_SCALE):
        return [gyro_scale_finding(fit.scale, "Check the calibration's focal length too.")]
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
