"""The calibration's errors as unknowns: each part's size, prior and Jacobian.

A part is either good, and off by what a target-board calibration leaves, or faulty, and off by
what users' files and drivers are. `observed` takes each part's estimate out of the data.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry import rotations
from viinit_ros.model.seed import ACCEL_BIAS, GRAVITY, GYRO_BIAS, VELOCITY
from viinit_ros.solve.point import Block, Columns, Point
from viinit_ros.solve.unknowns import Layout

_FILTER_SIGMA_S2 = 1e-3
# In slower turns a scale error does no more than the bias does, and a filter passes for one.
_MIN_RATE_SPREAD_RAD_S = 0.05


@dataclass(frozen=True)
class Part(Block):
    good_sigma: float
    faulty_sigma: float
    notable: float  # the error from which it is worth the user's attention
    sigma_name: str = ""  # in a calibration's `sigmas`
    faulty_mean: float = 0.0
    told_size: int = 3  # how many of its numbers the user is told of


def _by_image_turns(point: Point, turns: Array, size: float = 1.0) -> Columns:
    """Turns that would move no pixel are mostly the gyro's own noise, which they would fit."""
    is_visible = size * turns.std(1).max() * point.observed.rig.px_per_rad > 0.5
    return Columns(turns=turns if is_visible else None)


def _camera_velocities(point: Point) -> Array:
    """(M, 3), in the newest frame."""
    observed, state = point.observed, point.state
    changes = point.imu.velocity_changes @ np.append(1.0, state[ACCEL_BIAS])
    changes = changes + observed.steps.durations_s[:, None] * state[GRAVITY]
    velocities = np.tile(state[VELOCITY], (len(changes) + 1, 1))
    velocities[:-1] -= changes[::-1].cumsum(0)[::-1]
    swing = rotations.skew(observed.rates) @ observed.p_imu_cam
    return velocities + rotations.rotated(point.imu.R_newest_image, swing)


def _by_image_times(point: Point, delays: Array) -> Columns:
    """An image taken later shows the camera turned and moved on."""
    moved = _camera_velocities(point) * delays[:, None]
    return Columns(
        accel=(moved[:-1] - moved[1:])[:, :, None],
        turns=(point.observed.rates * delays[:, None])[None],
    )


def _by_time_offset(point: Point) -> Columns:
    return _by_image_times(point, np.ones(len(point.step_biases) + 1))


def _by_stamp_noise(point: Point) -> Columns:
    strays_s = point.observed.strays_s
    return _by_image_times(point, -strays_s) if strays_s.any() else Columns()


def _by_readout(point: Point) -> Columns:
    observed = point.observed
    turned = rotations.skew(observed.rates) @ observed.tracks.bearings
    # The fitted flow, since the measured one would let this part fit the tracks' noise.
    flow = point.structure.flow
    moved = observed.rates_of(flow.change - point.structure.residuals, flow.R_end_start)
    return Columns(bearings=np.array([turned, -moved]) * observed.row_shares)


def _by_rotation(point: Point) -> Columns:
    error = point.observed.correction.get("rotation", np.zeros(3))
    axes = rotations.left_jacobian(error).T[:, None]
    return Columns(turns=axes.repeat(len(point.step_biases) + 1, 1))


def _by_translation(point: Point) -> Columns:
    R = point.imu.R_newest_image
    return Columns(accel=R[:-1] - R[1:])


def _by_lens(place: slice, point: Point) -> Columns:
    observed = point.observed
    return Columns(
        bearings=observed.lens_derivatives[place],
        magnifications=observed.lens_magnifications[place],
    )


def step_rates(point: Point) -> Array:
    """(K, 3) rad/s, as the solution has them."""
    turns = -rotations.log(point.structure.flow.R_end_start)
    return turns / point.observed.steps.durations_s[:, None]


def is_turning(rates: Array) -> bool:
    """Unevenly enough that no gyro bias could pass for it."""
    return bool(rates.std(0).max() >= _MIN_RATE_SPREAD_RAD_S)


# Both scales act on the readings as the solution has them, which is without their noise. Else a
# sensor at rest would seem to fit better the less it reads.
def _by_gyro_scale(point: Point) -> Columns:
    """With the steps' rotations held, so that their biases take up the change."""
    rates = step_rates(point)
    if not is_turning(rates):
        return Columns()
    return Columns(gyro=(rates + point.state[GYRO_BIAS])[:, :, None])


def _by_accel_scale(point: Point) -> Columns:
    lever = point.imu.R_newest_image @ point.observed.p_imu_cam
    moves = point.imu.offset + point.accel_residuals_m() - (lever[1:] - lever[:-1])
    return Columns(accel=-moves[:, :, None])


def _by_stabilization(point: Point) -> Columns:
    return _by_image_turns(point, -point.observed.shake)


def _by_gyro_filter(point: Point) -> Columns:
    return _by_image_turns(point, -point.observed.spin_up[None], 3.0 * _FILTER_SIGMA_S2)


def _by_baseline(point: Point) -> Columns:
    stereo = point.structure.stereo
    return Columns(disparities=stereo and stereo.predicted[None])


def _by_disparity(point: Point) -> Columns:
    stereo = point.structure.stereo
    return Columns(disparities=stereo and stereo.matches.valid[None])


# Seconds, radians and metres. Scales and lengths are logarithms of the true over the declared.
PARTS = (
    Part("time_offset", 1, _by_time_offset, 0.0007, 0.05, 0.004, "time_offset_s"),
    # The share of the stamps' distance from a steady grid that is error: none, or all of it.
    Part("stamp_noise", 1, _by_stamp_noise, 0.003, 0.15, 0.5, faulty_mean=1.0),
    # As the rotation shows it, then as the parallax does, whose rate is only roughly known.
    Part("readout", 2, _by_readout, 0.001, 0.03, 0.005, "readout_s", told_size=1),
    Part("rotation", 3, _by_rotation, 0.005, 0.1, 0.035, "rotation_rad"),
    Part("translation", 3, _by_translation, 0.01, 0.2, 0.08, "translation_m"),
    # A good lens is still off by what a model of two coefficients cannot follow.
    Part("focal", 1, partial(_by_lens, slice(0, 1)), 0.02, 0.15, 0.07, "focal_share"),
    Part("centre", 2, partial(_by_lens, slice(1, 3)), 0.012, 0.08, 0.05, "centre_px"),
    Part("radial", 2, partial(_by_lens, slice(3, 5)), 0.025, 0.25, 0.1, "radial_share"),
    Part("gyro_scale", 1, _by_gyro_scale, 0.007, 0.15, 0.04, "gyro_scale_share"),
    # Half the variance, in s^2, of a low-pass filter's response. Its mean is part of the offset.
    Part("gyro_filter", 1, _by_gyro_filter, 1e-5, _FILTER_SIGMA_S2, 2e-4),
    Part("accel_scale", 1, _by_accel_scale, 0.005, 0.06, 0.035, "accel_scale_share"),
    # The shares of the recent pan and tilt that the images do not show.
    Part("stabilization", 2, _by_stabilization, 0.03, 0.4, 0.2),
    Part("baseline", 1, _by_baseline, 0.005, 0.2, 0.08),
    # An angle between the two cameras, which adds to every disparity.
    Part("disparity", 1, _by_disparity, 0.0004, 0.01, 0.003),
)
STEREO_PARTS = frozenset({"baseline", "disparity"})
BY_NAME = {part.name: part for part in PARTS}
# What outlasts a window: the two biases, then every part.
LASTING = Layout([Block("biases", 6, lambda _: Columns()), *PARTS])


def told_place(name: str) -> slice:
    """In `LASTING`."""
    place = LASTING[name]
    return slice(place.start, min(place.stop, place.start + BY_NAME[name].told_size))
