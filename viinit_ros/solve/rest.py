"""Telling rest, and other motions without parallax, apart."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry import rotations
from viinit_ros.geometry.two_view import fit_pure_rotation
from viinit_ros.imu.preintegration import VALUE
from viinit_ros.model import causes
from viinit_ros.model.status import Finding
from viinit_ros.window.frames import MIN_FEATURES, Frame, StereoMatches, shared_bearings
from viinit_ros.window.stereo import triangles
from viinit_ros.window.window import SLACK_S, Window

REST_WINDOW_S = 0.4
IDLE_WINDOW_S = 1.0  # kept while nothing moves
# Limits of rest. Shift and expansion average the features' noise away.
_MAX_SWAY_M_S, _MAX_SWAY_RAD = 0.04, 0.005
_MAX_SCATTER_PX = 1.0  # upper quartile, rotation removed
_MAX_SHIFT_PX = 0.35  # beyond the rocking that the gyro confirms
_MAX_EXPANSION_PX = 0.12
_CLEAR_FLOW_PX = 2.0
_MIN_STILL = 4  # features: fewer may be a speck on the lens, or a false match


class Activity(NamedTuple):
    """What both sensors saw lately.

    Sway is how far the IMU's integrals stray from those of its means. Rotor vibration
    integrates to almost nothing, and real motion does not.
    """

    duration_s: float
    mean_rate: Array
    mean_force: Array
    sway_rad: float
    sway_m_s: float
    turn: Array  # the small rotation that explains the flow best, rad
    scatter_px: float  # what it leaves
    expansion_px: float

    @property
    def is_imu_quiet(self) -> bool:
        return self.sway_m_s < _MAX_SWAY_M_S and self.sway_rad < _MAX_SWAY_RAD

    def is_at_rest(self, px_per_rad: float) -> bool:
        return bool(
            self.is_imu_quiet
            and self.scatter_px < _MAX_SCATTER_PX * (self.duration_s / REST_WINDOW_S) ** 0.5
            and abs(self.expansion_px) < _MAX_EXPANSION_PX
            and (np.linalg.norm(self.turn) - self.sway_rad) * px_per_rad < _MAX_SHIFT_PX
        )


def recent_activity(window: Window, px_per_rad: float) -> Activity:
    """Over the last second, or if the IMU felt a change in it, over the last rest window.

    The longer look catches a slower creep, and a creep cannot end without the IMU feeling it.
    """
    long, short = _first_of_last(window, IDLE_WINDOW_S), _first_of_last(window, REST_WINDOW_S)
    activity = _activity(window, long, px_per_rad)
    return (
        activity if activity.is_imu_quiet or long == short else _activity(window, short, px_per_rad)
    )


def imu_sway(frames: Sequence[Frame]) -> tuple[float, Array, Array]:
    """Of the IMU data before these frames: duration, mean readings, and sway in rad and m/s."""
    segments = [frame.imu for frame in frames if frame.imu]
    dt = np.array([[s.times_s[-1]] for s in segments])
    means = np.array([s.mean(np.hstack([s.gyro, s.accel])) for s in segments])
    mean = (dt * means).sum(0) / dt.sum()
    sway = np.linalg.norm((dt * (means - mean)).cumsum(0).reshape(-1, 2, 3), axis=2).max(0)
    return float(dt.sum()), mean, sway


def _activity(window: Window, first: int, px_per_rad: float) -> Activity:
    duration_s, mean, sway = imu_sway(window.frames[first + 1 :])
    older, newer = shared_bearings(window.frames[first], window.frames[-1])
    R = fit_pure_rotation(older, newer)
    left = (older - R @ newer) * px_per_rad
    lengths = np.linalg.norm(left, axis=0)
    scatter_px = float(np.sort(lengths)[(3 * len(lengths)) // 4])
    axis = older.mean(1)
    outwards = axis @ left / np.linalg.norm(axis[:, None] - older * (axis @ older), axis=0).mean()
    expansion_px = float(np.mean(outwards * (lengths <= 2.0 * scatter_px)))
    return Activity(
        duration_s,
        mean[:3],
        mean[3:],
        float(sway[0]),
        float(sway[1]),
        rotations.log(R),
        scatter_px,
        expansion_px,
    )


def _first_of_last(window: Window, duration_s: float) -> int:
    """The newest frame that is this old, as far back as the tracks reach."""
    older = (i for i in reversed(range(len(window))) if window.age_s(i) >= duration_s - SLACK_S)
    return max(next(older, 0), window.oldest_sharing(MIN_FEATURES))


def sees_moving_object(window: Window, px_per_rad: float) -> bool:
    """Part of the view stands exactly still while much of it moves, and the IMU feels nothing.

    With two cameras, a constant velocity would explain that if the still part were far.
    """
    first = _first_of_last(window, REST_WINDOW_S)
    frames, p_cam_second = window.frames[first:], window.rig.p_cam_second
    older, newer = shared_bearings(frames[0], frames[-1])
    flow_px = np.linalg.norm(older - newer, axis=0) * px_per_rad
    is_still = flow_px < _MAX_SCATTER_PX
    if is_still.sum() < _MIN_STILL or np.mean(flow_px > _CLEAR_FLOW_PX) < 0.25:
        return False
    matches = next((f.stereo for f in reversed(frames) if f.stereo and len(f.stereo.ids)), None)
    if matches is None or p_cam_second is None:
        is_split = is_still.mean() > 0.1
    else:
        due_px = _due_flows_rad(older, newer, is_still, matches, p_cam_second) * px_per_rad
        is_split = np.count_nonzero(due_px > _CLEAR_FLOW_PX) >= _MIN_STILL
    return bool(is_split and _activity(window, first, px_per_rad).is_imu_quiet)


def _due_flows_rad(
    older: Array, newer: Array, is_still: Array, matches: StereoMatches, p_cam_second: Array
) -> Array:
    """How far the still features would have moved, had the camera moved as the others show."""
    disparities_rad, gains_m, _ = triangles(matches, p_cam_second)
    # A feature without a match is taken to be as far as its nearest neighbour with one.
    rays, neighbours = newer.T, (matches.first_rays @ newer).argmax(0)
    across = rotations.IDENTITY - rays[:, :, None] * rays[:, None]
    by_move = across * (disparities_rad / gains_m)[neighbours, None, None]
    design = np.concatenate([by_move, rotations.skew(rays)], 2)  # and by a turn
    flows = (older - newer).T[~is_still].ravel()
    motion = np.linalg.lstsq(design[~is_still].reshape(-1, 6), flows, rcond=None)[0]
    return np.linalg.norm(design[is_still] @ motion, axis=1)


def explain_no_parallax(
    window: Window, activity: Activity, px_per_rad: float, parallax_px: float
) -> Finding:
    if activity.is_at_rest(px_per_rad):
        return causes.STANDING_STILL
    if sees_moving_object(window, px_per_rad):
        return causes.MOVING_OBJECT
    if _sway_without_rotation_m_s(window) > 0.1:
        return causes.FAR_SCENE
    if np.linalg.norm(activity.turn) * px_per_rad > 5.0 * parallax_px + 2.0:
        return causes.PURE_ROTATION
    return causes.LOW_PARALLAX


def _sway_without_rotation_m_s(window: Window) -> float:
    steps = window.steps(range(_first_of_last(window, IDLE_WINDOW_S), len(window)))
    R = rotations.running_products(steps.rotations_at(window.gyro_bias))
    changes = (R @ steps.R_start_end.transpose(0, 2, 1) @ steps.velocity)[:, :, VALUE]
    steady = np.outer(steps.durations_s, changes.sum(0) / steps.durations_s.sum())
    return float(np.linalg.norm((changes - steady).cumsum(0), axis=1).max())
