"""Why a fit is not to be stored."""

from collections.abc import Sequence

import numpy as np

from viinit_ros.calibrate.adjustment import Fit
from viinit_ros.calibrate.held_out import HeldOut, Residuals
from viinit_ros.calibrate.inertial import ACCEL, ACCEL_WANDER, GYRO, GYRO_WANDER, IMAGE_WOBBLE
from viinit_ros.calibrate.start import MIN_TRACKS
from viinit_ros.calibrate.stretch import Stretch
from viinit_ros.calibrate.unknowns import Estimate

MIN_USED_S, _MIN_USED_SHARE = 3.0, 0.4
_MAX_EXCESS = 2.0  # over the most noise that the readings make believable
_MAX_WANDER = np.array([0.015, 0.15])  # rad/s and m/s^2: what all of a warm-up does to a poor IMU
_MAX_WALK_RAD = 0.01  # after a second: ten times a good tracker's
_MAX_WOBBLE_RAD = 0.003  # over a pixel, which blur does not explain
_MAX_GAIN_ERROR = 0.25  # of a sensor's matrix; its range set wrongly is off by a half or more
_MAX_ACCEL_BIAS_M_S2 = 3.0  # the worst that is sold has 1.7
_MAX_HELD_OUT_RATIO, _HARMLESS_RAD = 3.0, 0.001
_MIN_RATE_RAD_S = 0.03  # about the second axis: the tremor of a hand that is held still

_SENSORS = ("gyro", "accelerometer")
_NO_FIT = "Camera and IMU disagree even with the whole calibration free"
_CHECKS = (
    "Check the IMU's axes, units and stamps, that the image is not mirrored or stabilized, and "
    "that the scene stands still. `viinit check` may name the fault."
)
MIRRORED = (
    "The camera turns as the gyro's mirror image does, which no mounting explains. One of the "
    "gyro's axes has the wrong sign, or two are swapped."
)
RECORD = "Record half a minute of moving the rig about, and turning it about all three axes."
RAN_AWAY = f"{_NO_FIT}: the solution does not settle. {_CHECKS}"


def used_s(fit: Fit) -> float:
    """How long enough tracks follow the solution."""
    return sum(
        float(np.diff(stretch.stamps_s) @ (misfit.fitting_counts >= MIN_TRACKS))
        for stretch, misfit in zip(fit.stretches, fit.misfits, strict=True)
        if misfit and stretch.track_noise.walk < _max_walk_px(fit)
    )


def _max_walk_px(fit: Fit) -> float:
    return _MAX_WALK_RAD * fit.estimate.optics.camera.px_per_rad


def too_little(usable_s: float, recorded_s: float) -> str | None:
    if recorded_s < MIN_USED_S:
        return f"The recording is only {recorded_s:.1f} s long. Record half a minute."
    if usable_s < max(MIN_USED_S, _MIN_USED_SHARE * recorded_s):
        return f"Only {usable_s:.1f} s of {recorded_s:.1f} s could be used."
    return None


def too_few_turns(stretches: Sequence[Stretch], estimate: Estimate) -> str | None:
    """With so little motion the steps can stray on a sound rig, so no sensor is to be blamed."""
    rates = np.vstack([stretch.imu.means(stretch.stamps_s)[:, :3] for stretch in stretches])
    rates = rates @ estimate.matrices[0].T
    second, first = np.sqrt(np.linalg.eigvalsh(np.cov(rates.T))[1:].clip(0.0))
    if second > _MIN_RATE_RAD_S:
        return None
    return (
        f"No calibration could be fitted. The rig turns by only {np.degrees(first):.1f} deg/s RMS "
        f"about one axis and {np.degrees(second):.1f} about the next. {RECORD}"
    )


def misfit(fit: Fit) -> str | None:
    """A fault outside the model ends up as noise, or as a value that no sensor has."""
    estimate, noise, given = fit.estimate, fit.shown_noise, fit.estimate.unknowns.given
    if (walk_px := np.median([s.track_noise.walk for s in fit.stretches])) > _max_walk_px(fit):
        return f"{_NO_FIT}: the tracks stray by {walk_px:.1f} px in a second. {_CHECKS}"
    excess = noise[[GYRO, ACCEL]] / fit.noise[[GYRO, ACCEL]] / _MAX_EXCESS
    wander = noise[[GYRO_WANDER, ACCEL_WANDER]] / _MAX_WANDER
    for sensor, ratio in zip(_SENSORS, np.maximum(excess, wander), strict=True):
        if ratio > 1.0:
            return f"{_NO_FIT}: the {sensor} strays by more than its noise can explain. {_CHECKS}"
    if noise[IMAGE_WOBBLE] > _MAX_WOBBLE_RAD:
        return (
            f"{_NO_FIT}: the image turns against the IMU by {np.degrees(noise[IMAGE_WOBBLE]):.1f} "
            "deg RMS. Turn off the camera's image stabilization, or fix it more firmly to the IMU."
        )
    gains = estimate.matrices @ np.linalg.inv([given.gyro_matrix, given.accel_matrix])
    for sensor, errors in zip(_SENSORS, np.linalg.norm(gains - np.eye(3), axis=1), strict=True):
        if errors.max() > _MAX_GAIN_ERROR:
            return (
                f"Camera and IMU only agree if the {sensor}'s {'xyz'[errors.argmax()]} axis is off "
                f"by {errors.max():.0%}, which no working sensor is. {_CHECKS}"
            )
    if (bias := np.linalg.norm(estimate.biases[1])) > _MAX_ACCEL_BIAS_M_S2:
        return (
            f"Camera and IMU only agree with an accelerometer bias of {bias:.1f} m/s^2, which no "
            f"working sensor has. {_CHECKS}"
        )
    return None if fit.is_settled else RAN_AWAY


def overfit(fit: Fit, check: HeldOut) -> str | None:
    fitted_px, after_px = Residuals.of(fit.misfits).median_px, check.after.median_px
    harmless_px = _HARMLESS_RAD * fit.estimate.optics.camera.px_per_rad
    if after_px <= max(_MAX_HELD_OUT_RATIO * fitted_px, check.before.median_px, harmless_px):
        return None
    return (
        f"What most of the recording teaches does not hold for the rest: the tracks' error there "
        f"grows from {check.before.median_px:.2f} to {after_px:.2f} px. Check that focus, zoom "
        "and mounting stay fixed, and that the scene stands still."
    )
