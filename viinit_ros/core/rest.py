"""Telling rest, and other motions without parallax, apart."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from viinit_ros.core import causes, rotations
from viinit_ros.core.arrays import Array
from viinit_ros.core.bias_prior import BiasPrior
from viinit_ros.core.rig import Rig
from viinit_ros.core.seed import ACCEL_BIAS, GRAVITY, GYRO_BIAS, VELOCITY
from viinit_ros.core.status import Finding
from viinit_ros.core.window import Frame, Window

REST_WINDOW_S = 0.4
_MAX_DRIFT_PX = 0.5  # over the rest window, for all but the fastest quarter of the features
_MAX_SWAY_M_S = 0.02
_MAX_SWAY_RAD = 0.003
# A creep too slow to see is this uncertain if the scene is room-sized.
_VELOCITY_SIGMA_M_S = 0.01


class ImuActivity(NamedTuple):
    """Means over some frames, and how far the integrals stray from what the means would give.

    Rotor vibration integrates to almost nothing, and real motion does not.
    """

    mean_rate: Array
    mean_force: Array
    sway_rad: float
    sway_m_s: float


def imu_activity(frames: Sequence[Frame]) -> ImuActivity:
    segments = [frame.imu for frame in frames[1:] if frame.imu]
    dt = np.array([[s.times_s[-1]] for s in segments])
    means = np.array([s.mean(np.hstack([s.gyro, s.accel])) for s in segments])
    mean = (dt * means).sum(0) / dt.sum()
    sway = np.linalg.norm((dt * (means - mean)).cumsum(0).reshape(-1, 2, 3), axis=2).max(0)
    return ImuActivity(mean[:3], mean[3:], float(sway[0]), float(sway[1]))


def _drift_px(window: Window, first: int, px_per_rad: float) -> Array:
    """Each feature's steady drift since frame `first`, ascending. A line fit ignores shaking."""
    indices = range(first, len(window))
    tracks = window.tracks(indices)
    ages_s = np.array([window.age_s(i) for i in indices])
    centred = ages_s - ages_s.mean()
    rates = np.tensordot(centred / (centred @ centred), tracks.bearings[..., tracks.seen.all(0)], 1)
    return np.sort(np.linalg.norm(rates, axis=0)) * ages_s[0] * px_per_rad


def _recent(window: Window) -> int:
    """The newest frame that is a rest window old, or else the oldest."""
    older = (i for i in reversed(range(len(window))) if window.age_s(i) >= REST_WINDOW_S - 1e-3)
    return next(older, 0)


def _is_quiet(activity: ImuActivity) -> bool:
    return activity.sway_m_s < _MAX_SWAY_M_S and activity.sway_rad < _MAX_SWAY_RAD


def explain_no_parallax(window: Window, rig: Rig, parallax_px: float) -> Finding:
    first = _recent(window)
    activity = imu_activity(window.frames[first:])
    drift_px = _drift_px(window, first, rig.px_per_rad)
    if len(drift_px) == 0:
        return causes.PURE_ROTATION
    if drift_px[(3 * len(drift_px)) // 4] < _MAX_DRIFT_PX and _is_quiet(activity):
        return causes.STANDING_STILL
    if sees_moving_object(window, rig):
        return causes.MOVING_OBJECT
    if _sway_without_rotation_m_s(window, first) > 0.1:
        return causes.FAR_SCENE
    if drift_px[len(drift_px) // 2] > 3.0 * parallax_px + 1.0:
        return causes.PURE_ROTATION
    return causes.LOW_PARALLAX


def _sway_without_rotation_m_s(window: Window, first: int) -> float:
    steps = window.steps(range(first, len(window)))
    R = rotations.running_products(steps.rotations_at(window.gyro_bias))
    changes = (R @ steps.R_start_end.transpose(0, 2, 1) @ steps.velocity)[:, :, 0]
    steady = np.outer(steps.durations_s, changes.sum(0) / steps.durations_s.sum())
    return float(np.linalg.norm((changes - steady).cumsum(0), axis=1).max())


def sees_moving_object(window: Window, rig: Rig) -> bool:
    """The IMU is quiet and part of the view stands exactly still, while the rest moves."""
    first = _recent(window)
    if not _is_quiet(imu_activity(window.frames[first:])):
        return False
    drift_px = _drift_px(window, first, rig.px_per_rad)
    still, moving = (drift_px < _MAX_DRIFT_PX).sum(), (drift_px > 4.0 * _MAX_DRIFT_PX).sum()
    return bool(min(still, 0.5 * moving) > 0.1 * len(drift_px) > 0)


def solve_at_rest(window: Window, rig: Rig, prior: BiasPrior) -> tuple[Array, Array] | None:
    """The seed's twelve numbers and their covariance, or None if rest does not fit the priors."""
    first = _recent(window)
    activity, duration_s = imu_activity(window.frames[first:]), window.age_s(first)
    rate_sigma = (_MAX_DRIFT_PX / rig.px_per_rad / 3.0 + activity.sway_rad) / duration_s
    force_sigma = (0.002 + activity.sway_m_s) / duration_s
    up = activity.mean_force - prior.mean[3:]
    up = up / np.linalg.norm(up)

    state = np.concatenate([-rig.gravity_m_s2 * up, np.zeros(3), prior.mean])
    rows, residuals = np.zeros((10, 12)), np.zeros(10)
    rows[0:3, GYRO_BIAS] = rotations.IDENTITY / rate_sigma
    residuals[0:3] = (activity.mean_rate - state[GYRO_BIAS]) / rate_sigma
    rows[3:6, ACCEL_BIAS] = rotations.IDENTITY / force_sigma
    rows[3:6, GRAVITY] = -rotations.IDENTITY / force_sigma
    residuals[3:6] = (activity.mean_force + state[GRAVITY] - state[ACCEL_BIAS]) / force_sigma
    rows[6:9, VELOCITY] = rotations.IDENTITY / _VELOCITY_SIGMA_M_S
    rows[9, GRAVITY] = up / 0.01
    hessian = rows.T @ rows
    hessian[6:, 6:] += prior.information
    covariance = np.linalg.inv(hessian)
    step = covariance @ rows.T @ residuals
    if step[6:] @ prior.information @ step[6:] > 36.0:
        return None
    state += step
    state[GRAVITY] *= rig.gravity_m_s2 / np.linalg.norm(state[GRAVITY])
    return state, 0.5 * (covariance + covariance.T)
