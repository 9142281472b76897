"""What a fit of the camera's turns to the gyro's says about the calibration."""

import math

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.diagnosis.rotation_fit import RotationFit
from viinit_ros.diagnosis.sensor_checks import GYRO_IN_DEGREES
from viinit_ros.model.rig import MAX_TIME_OFFSET_S, Rig
from viinit_ros.model.status import Finding
from viinit_ros.streams.synchronizer import clock_mismatch

# An error is named once it is both this large and this many standard deviations.
_MIN_ROTATION_RAD, _MIN_OFFSET_S, _SIGMAS = math.radians(3.0), 0.004, 5.0
MAX_UNEXPLAINED = 0.1
_CLEAR_SPREAD_RAD_S = 0.08  # well above the noise of a two-view rotation


def is_conclusive(fit: RotationFit) -> bool:
    """Whether the fit could have shown the smallest error worth naming."""
    return (
        fit.unexplained < MAX_UNEXPLAINED
        and fit.rotation_sigma_rad < _MIN_ROTATION_RAD / 3.0
        and fit.offset_sigma_s < _MIN_OFFSET_S / 3.0
    )


def angle_rad(R: Array) -> float:
    return math.acos(np.clip(0.5 * (R.trace() - 1.0), -1.0, 1.0))


def axes_text(signed_permutation: Array) -> str:
    """Such as `(y, -x, z)`: the readings to use, as they are named now."""
    picks = ((int(np.abs(row).argmax()), row.sum() < 0) for row in signed_permutation)
    return "(" + ", ".join("-" * int(negative) + "xyz"[axis] for axis, negative in picks) + ")"


def rig_findings(fit: RotationFit, rig: Rig, may_be_object: bool) -> list[Finding]:
    if fit.unexplained > MAX_UNEXPLAINED or not 0.1 < fit.scale < 200.0:
        if fit.camera_spread_rad_s < _CLEAR_SPREAD_RAD_S or fit.unexplained < 0.4 or may_be_object:
            return []
        message = (
            "The camera's rotations match the gyro's under no rotation and no time offset. Check "
            "that both come from the same rigid rig and are stamped from the same clock."
        )
        return [Finding("gyro_mismatch", message, blocking=True)]
    if 40.0 < fit.scale < 80.0:
        return [GYRO_IN_DEGREES]
    findings = [*_rotation_findings(fit, rig), *_offset_findings(fit, rig)]
    if not 0.8 < fit.scale < 1.25:
        message = (
            f"The gyro reads {fit.scale:.2f} times the rotation that the camera sees. Check that "
            "it is in rad/s, its range setting, and the calibration's focal length."
        )
        findings.append(Finding("gyro_scale", message, blocking=True))
    return findings


def _rotation_findings(fit: RotationFit, rig: Rig) -> list[Finding]:
    tolerance_rad = _MIN_ROTATION_RAD + _SIGMAS * fit.rotation_sigma_rad
    axes = np.round(fit.correction)
    is_permutation = np.array_equal(axes @ axes.T, np.eye(3)) and (
        angle_rad(axes.T @ fit.correction) < tolerance_rad
    )
    if np.linalg.det(fit.correction) < 0:
        fix = (
            f"Use {axes_text(axes.T)} in place of its (x, y, z)."
            if is_permutation
            else "Negate one."
        )
        message = f"The gyro's axes are swapped or flipped into a left-handed set. {fix}"
        return [Finding("imu_axes", f"{message} Check the accelerometer's too.", blocking=True)]
    error_rad = angle_rad(fit.correction)
    if error_rad < max(_MIN_ROTATION_RAD, _SIGMAS * fit.rotation_sigma_rad):
        return []

    R_imu_cam, p_imu_cam = fit.correction @ rig.R_imu_cam, rig.p_imu_cam
    code = "wrong_rotation"
    message = f"The camera-IMU rotation is wrong by {math.degrees(error_rad):.1f} deg."
    causes = []
    if is_permutation and angle_rad(axes) > 1.0:
        code, p_imu_cam = "imu_axes", fit.correction @ rig.p_imu_cam
        causes.append(f"the IMU's axes are swapped or flipped and should be {axes_text(axes.T)}")
    # Where both explain it, the closer one is the likelier.
    inverse_rad = angle_rad(R_imu_cam @ rig.R_imu_cam)
    if inverse_rad < tolerance_rad and error_rad > 2.0 * tolerance_rad:
        causes.insert(0, "the calibration holds the inverse transform")
        if code != "imu_axes" or inverse_rad < angle_rad(axes.T @ fit.correction):
            code, p_imu_cam = "inverted_rotation", -rig.R_imu_cam.T @ rig.p_imu_cam
    if causes:
        message += f" It seems that {', or '.join(causes)}."
    message += (
        f" Estimated to {math.degrees(fit.rotation_sigma_rad):.1f} deg (turning about all axes "
        f"improves that), for a Kalibr file: "
        f"T_cam_imu: {_matrix(R_imu_cam.T, -R_imu_cam.T @ p_imu_cam)}"
        f" or camera to IMU (T_BS, body_T_cam0): T_imu_cam: {_matrix(R_imu_cam, p_imu_cam)}"
    )
    return [Finding(code, message, blocking=True)]


def _offset_findings(fit: RotationFit, rig: Rig) -> list[Finding]:
    if abs(fit.offset_s) < max(_MIN_OFFSET_S, _SIGMAS * fit.offset_sigma_s):
        return []
    if abs(total_s := rig.time_offset_s + fit.offset_s) > MAX_TIME_OFFSET_S:
        return [clock_mismatch(total_s)]
    message = (
        f"The camera's and the IMU's clocks differ by {fit.offset_s * 1e3:+.1f} ms more than the "
        f"calibration's time offset says. Estimated to {fit.offset_sigma_s * 1e3:.1f} ms, with "
        f"t_imu = t_cam + offset (td in VINS): "
        f"timeshift_cam_imu: {total_s:.4f}"
    )
    return [Finding("time_offset", message, blocking=True)]


def _matrix(R: Array, p: Array) -> str:
    rows = np.vstack([np.column_stack([R, p]), [0.0, 0.0, 0.0, 1.0]])
    return "[" + ", ".join("[" + ", ".join(f"{x:.6f}" for x in row) + "]" for row in rows) + "]"
