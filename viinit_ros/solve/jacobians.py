"""How each part of the calibration acts on the residuals.

`observed` takes a part's estimate out of the data. The `LINEAR_PARTS` act through their Jacobians
alone, so they are always linearized at zero.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.belief.parts import BY_NAME, PARTS
from viinit_ros.geometry import rotations
from viinit_ros.imu.inertial import displacements
from viinit_ros.imu.preintegration import BY_ACCEL_BIAS, VALUE
from viinit_ros.model.seed import ACCEL_BIAS, GRAVITY, VELOCITY
from viinit_ros.solve.point import Block, Columns, Point

LINEAR_PARTS = frozenset({"gyro_scale", "gyro_axes", "accel_scale", "accel_axes", "zoom", "jitter"})
_MIN_RATE_SPREAD_RAD_S = 0.02  # a smaller variation may be the gyro's own noise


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
    """An image taken later shows the camera turned and moved on. `delays` is (P, M)."""
    moved = _camera_velocities(point)[:, :, None] * delays.T[:, None]
    return Columns(accel=moved[:-1] - moved[1:], turns=point.observed.rates * delays[:, :, None])


def _by_time_offset(point: Point) -> Columns:
    return _by_image_times(point, np.ones((1, len(point.step_biases) + 1)))


def _by_stamp_noise(point: Point) -> Columns:
    strays_s = point.observed.strays_s
    return _by_image_times(point, -strays_s[None]) if strays_s.any() else Columns()


def _by_jitter(point: Point) -> Columns:
    return _by_image_times(point, np.eye(len(point.step_biases) + 1))


def _by_readout(point: Point) -> Columns:
    observed = point.observed
    turned = rotations.skew(observed.rates) @ observed.tracks.bearings
    # The fitted flow, since the measured one would let this part fit the tracks' noise.
    flow = point.structure.flow
    moved = observed.rates_of(flow.change - point.structure.residuals, flow.R_end_start)
    return Columns(bearings=(turned - moved)[None] * observed.row_shares)


def _by_rotation(point: Point) -> Columns:
    error = point.observed.correction.get("rotation", np.zeros(3))
    axes = rotations.left_jacobian(error).T[:, None]
    return Columns(turns=axes.repeat(len(point.step_biases) + 1, 1))


def _by_translation(point: Point) -> Columns:
    R = point.imu.R_newest_image
    return Columns(accel=R[:-1] - R[1:])


def _by_lens(place: slice, point: Point) -> Columns:
    bearings, spans = point.observed.lens_derivatives
    return Columns(bearings=bearings[place], magnifications=spans[place])


def _by_zoom(point: Point) -> Columns:
    times_s, orders = point.observed.steps.times_s, np.arange(BY_NAME["zoom"].size)[:, None] + 1
    waves = np.cos(np.pi * orders * (times_s - times_s[0]) / (times_s[-1] - times_s[0]))
    return Columns(bearings=waves[:, :, None, None] * point.observed.lens_derivatives[0][0])


def _step_rates(point: Point) -> Array:
    """(K, 3) rad/s, as the solution has them. Their noise would let a scale fit the noise."""
    rates = -rotations.log(point.structure.flow.R_end_start)
    rates /= point.observed.steps.durations_s[:, None]
    return np.where(rates.std(0) < _MIN_RATE_SPREAD_RAD_S, rates.mean(0), rates)


def _by_gyro_scale(point: Point) -> Columns:
    return Columns(gyro=_step_rates(point)[:, :, None])


def _by_gyro_axes(point: Point) -> Columns:
    return Columns(gyro=_by_matrix(_step_rates(point)))


def _by_matrix(vectors: Array) -> Array:
    """(..., 3, 9): a matrix times each of (..., 3) vectors, by the matrix's entries."""
    spread = rotations.IDENTITY[:, :, None] * vectors[..., None, None, :]
    return spread.reshape(*vectors.shape, 9)


def step_forces(point: Point) -> Array:
    """(2, K, 3): the steady readings that give each step's single and double integral."""
    steps = point.observed.steps
    integrals = np.array([steps.velocity, steps.position])
    return -np.linalg.solve(integrals[..., BY_ACCEL_BIAS], integrals[..., VALUE, None])[..., 0]


def _by_added_force(point: Point, forces: Array) -> Columns:
    """Of (2, K, 3, P) forces, in the manner of `step_forces`."""
    steps, R = point.observed.steps, point.imu.R_newest_image[:-1]
    once, twice = R @ np.array([steps.velocity, steps.position])[..., BY_ACCEL_BIAS] @ forces
    return Columns(accel=displacements(steps.durations_s, once, twice))


def _by_accel_axes(point: Point) -> Columns:
    return _by_added_force(point, _by_matrix(step_forces(point)))


def _by_accel_delay(point: Point) -> Columns:
    at_images, dt = point.observed.readings[:, 3:], point.observed.steps.durations_s[:, None]
    changes = [at_images[1:] - at_images[:-1], 2.0 * (step_forces(point)[0] - at_images[:-1])]
    return _by_added_force(point, (np.array(changes) / dt)[..., None])


def _by_accel_scale(point: Point) -> Columns:
    """On the readings without their noise. Else a sensor would fit better the less it reads."""
    lever = point.imu.R_newest_image @ point.observed.p_imu_cam
    moves, noise = point.imu.offset - (lever[1:] - lever[:-1]), point.accel_residuals_m()
    noise -= moves * (np.vdot(noise, moves) / (np.vdot(moves, moves) + 1e-300))
    return Columns(accel=-(moves + noise)[:, :, None])


def _by_stabilization(point: Point) -> Columns:
    return _by_image_turns(point, -point.observed.shake)


def _by_gyro_filter(point: Point) -> Columns:
    return _by_image_turns(
        point, -point.observed.spin_up[None], 3.0 * BY_NAME["gyro_filter"].fault_sigma
    )


def _by_baseline(point: Point) -> Columns:
    stereo = point.structure.stereo
    return Columns(disparities=stereo and stereo.predicted[None])


def _by_disparity(point: Point) -> Columns:
    stereo = point.structure.stereo
    return Columns(disparities=stereo and stereo.matches.valid[None])


_JACOBIANS: dict[str, Callable[[Point], Columns]] = {
    "time_offset": _by_time_offset,
    "stamp_noise": _by_stamp_noise,
    "readout": _by_readout,
    "rotation": _by_rotation,
    "translation": _by_translation,
    "focal": partial(_by_lens, slice(0, 1)),
    "centre": partial(_by_lens, slice(1, 3)),
    "radial": partial(_by_lens, slice(3, 5)),
    "lens_shape": partial(_by_lens, slice(5, 7)),
    "gyro_scale": _by_gyro_scale,
    "gyro_axes": _by_gyro_axes,
    "gyro_filter": _by_gyro_filter,
    "accel_scale": _by_accel_scale,
    "accel_axes": _by_accel_axes,
    "accel_delay": _by_accel_delay,
    "stabilization": _by_stabilization,
    "baseline": _by_baseline,
    "disparity": _by_disparity,
    "zoom": _by_zoom,
    "jitter": _by_jitter,
}


def part_blocks(image_count: int) -> list[Block]:
    return [Block(part.name, part.size or image_count, _JACOBIANS[part.name]) for part in PARTS]
