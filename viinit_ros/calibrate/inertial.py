"""What ties each keyframe to the next: the IMU, and how slowly its errors and its clock wander."""

from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.calibrate.stretch import (
    BIASES,
    POSITION,
    STATE_SIZE,
    TURN,
    VELOCITY,
    WANDER,
    Stretch,
)
from viinit_ros.calibrate.unknowns import (
    IMU_SIZE,
    MATRIX_COLUMNS,
    MATRIX_ROWS,
    SENSOR_SIZE,
    Estimate,
)
from viinit_ros.geometry import rotations

_SUBSTEPS = 20
_OUTLIER_SIGMAS = 3.0
_JERK_S = 0.005
_LOCAL_S = 0.01  # each way: about as long as a shutter rolls
# The noise's kinds: the gyro's and the accelerometer's density, and the sigmas of what wanders.
GYRO, ACCEL, GYRO_WANDER, ACCEL_WANDER, OFFSET_WANDER, JITTER, IMAGE_WOBBLE = range(7)
KINDS = np.repeat(range(7), [3, 6, 3, 3, 1, 1, 3])  # of each row of a step
# A bias follows the temperature, an offset the exposure, and a stamp's error nothing.
_MEMORIES_S = np.repeat([60.0, 20.0, 1e-6, 0.2], [6, 1, 1, 3])


class Local(NamedTuple):
    """The motion at each keyframe, (K, 3) each."""

    rate: Array  # in the IMU's axes
    spin_up: Array
    acceleration: Array  # in the world's


def _means(stretch: Stretch, estimate: Estimate, edges_s: Array) -> tuple[Array, Array]:
    """(2, K, M, 3) between (K, M + 1) times: without their biases, and then scaled."""
    gyro = stretch.imu.means(edges_s)[..., :3]
    accel = stretch.imu.means(edges_s + estimate["accel_delay"])[..., 3:]
    biases = estimate.biases + stretch.wander[: len(edges_s), BIASES].reshape(-1, 2, 3)
    unbiased = np.array([gyro, accel]) - biases.swapaxes(0, 1)[:, :, None]
    return unbiased, unbiased @ estimate.matrices.transpose(0, 2, 1)[:, None]


def local_motion(stretch: Stretch, estimate: Estimate) -> Local:
    times_s = stretch.times_s(estimate["time_offset"][0])
    rates, forces = _means(stretch, estimate, times_s[:, None] + (-_LOCAL_S, 0.0, _LOCAL_S))[1]
    acceleration = rotations.rotated(stretch.R_world_imu, forces.mean(1))
    acceleration[:, 2] -= estimate.calibration.gravity_m_s2
    return Local(rates.mean(1), (rates[:, 1] - rates[:, 0]) / _LOCAL_S, acceleration)


class Integrals(NamedTuple):
    """Over each step, in the IMU's axes at its start."""

    R_start_end: Array  # (K - 1, 3, 3)
    changes: Array  # (K - 1, 2, 3): of velocity and of position, gravity aside
    by_imu: Array  # (K - 1, 3, 3, IMU_SIZE): of the turn and both changes, by the IMU's unknowns


def integrate(stretch: Stretch, estimate: Estimate) -> Integrals:
    times_s = stretch.times_s(estimate["time_offset"][0])
    durations_s, shares = np.diff(times_s), np.linspace(0.0, 1.0, _SUBSTEPS + 1)
    edges_s = times_s[:-1, None] + durations_s[:, None] * shares
    unbiased, (rates, forces) = _means(stretch, estimate, edges_s)
    # Over a span, as from one reading to the next the change is mostly noise.
    spans_s = edges_s + estimate["accel_delay"] + np.reshape((-_JERK_S, _JERK_S), (2, 1, 1))
    jerks = np.diff(stretch.imu.means(spans_s)[..., 3:], axis=0)[0] / (2.0 * _JERK_S)
    dt = durations_s[:, None, None] / _SUBSTEPS
    halves = rotations.exp(0.5 * rates * dt)
    ends = rotations.running_products((halves @ halves).swapaxes(0, 1)).swapaxes(0, 1)
    middles = ends @ halves.swapaxes(2, 3)
    forces = (middles @ forces[..., None])[..., 0]

    by_own = np.empty((2, *middles.shape[:3], SENSOR_SIZE))
    by_own[..., :9] = middles[..., MATRIX_ROWS] * unbiased[..., None, MATRIX_COLUMNS]
    by_own[..., 9:] = -middles @ estimate.matrices[:, None, None]
    turns = by_own[0] * dt[..., None]
    turned = turns.cumsum(1)
    by_gyro = rotations.skew(-forces) @ (turned - 0.5 * turns)
    by_delay = middles @ (jerks @ estimate.matrices[1].T)[..., None]
    terms = np.concatenate([by_gyro, by_own[1], by_delay, forces[..., None]], 3)
    left_s = durations_s[:, None] * (1.0 - 0.5 * (shares[1:] + shares[:-1]))
    weights = np.stack([np.ones_like(left_s), left_s], 1) * dt
    sums = (weights @ terms.reshape(len(dt), _SUBSTEPS, -1)).reshape(len(dt), 2, 3, -1)
    by_imu = np.zeros((len(dt), 3, 3, IMU_SIZE))
    by_imu[:, 0, :, :SENSOR_SIZE], by_imu[:, 1:] = turned[:, -1], sums[..., :-1]
    return Integrals(ends[:, -1], sums[..., -1], by_imu)


def step_rows(
    stretch: Stretch, estimate: Estimate, noise: Array, is_robust: bool = False
) -> tuple[Array, Array]:
    """(K - 1, S, 2 S + IMU_SIZE + 1) whitened rows: by both states, by the IMU, and the residual.

    Also (K - 1, S): the share of each row's variance that is its kind's, and not a gap's.
    """
    times_s = stretch.times_s(estimate["time_offset"][0])
    dt, integrals = np.diff(times_s)[:, None], integrate(stretch, estimate)
    R, p, v = stretch.R_world_imu, stretch.p_world, stretch.v_world
    gained, moved = (R[:-1, None] @ integrals.changes[..., None])[..., 0].swapaxes(0, 1)
    fall = dt * (0.0, 0.0, -estimate.calibration.gravity_m_s2)
    rows = np.zeros((len(dt), STATE_SIZE, 2 * STATE_SIZE + IMU_SIZE + 1))
    start, end = rows[..., :STATE_SIZE], rows[..., STATE_SIZE : 2 * STATE_SIZE]
    by_imu, residuals = rows[..., 2 * STATE_SIZE : -1], rows[..., -1]

    kept = np.ones((len(dt), STATE_SIZE))
    kept[:, WANDER] = np.exp(-dt / _MEMORIES_S)
    start[:], end[:] = kept[..., None] * np.eye(STATE_SIZE), -np.eye(STATE_SIZE)
    residuals[:, TURN] = rotations.log(R[:-1] @ integrals.R_start_end @ R[1:].swapaxes(1, 2))
    residuals[:, VELOCITY] = v[:-1] + fall + gained - v[1:]
    residuals[:, POSITION] = p[:-1] + dt * (v[:-1] + 0.5 * fall) + moved - p[1:]
    residuals[:, WANDER] = kept[:, WANDER] * stretch.wander[:-1] - stretch.wander[1:]
    start[:, VELOCITY, TURN], start[:, POSITION, TURN] = rotations.skew(-np.array([gained, moved]))
    start[:, POSITION, VELOCITY] = dt[..., None] * np.eye(3)
    by_imu[:, TURN], by_imu[:, VELOCITY], by_imu[:, POSITION] = (
        R[:-1, None] @ integrals.by_imu
    ).swapaxes(0, 1)
    # A matrix also scales its sensor's noise. Else a sensor would fit better the less it reads.
    for part, sensor in ((TURN, 0), (VELOCITY, 1), (POSITION, 1)):
        as_read = residuals[:, None, part] @ R[:-1] @ np.linalg.inv(estimate.matrices[sensor]).T
        columns = slice(sensor * SENSOR_SIZE, sensor * SENSOR_SIZE + 9)
        by_imu[:, part, columns] -= R[:-1][..., MATRIX_ROWS] * as_read[..., MATRIX_COLUMNS]
    start[:, :9, 9:15] = by_imu[:, :9, [9, 10, 11, 21, 22, 23]]

    # Less half a step of the velocity's error, the position's is independent of it.
    rows[:, POSITION] -= 0.5 * dt[..., None] * rows[:, VELOCITY]
    spans = np.hstack([dt.repeat(9, 1), 1.0 - kept[:, WANDER] ** 2])
    own = noise[KINDS] ** 2 * spans
    variances = own.copy()
    variances[:, :9] += stretch.imu.gap_errors(times_s)[:, KINDS[:9]] ** 2
    shares = own / variances
    variances[:, POSITION] *= dt**2 / 12.0
    if is_robust:  # against a knock, a stamp that is far off, or an object that fills the view
        is_kind = KINDS[:, None] == np.arange(len(noise))
        squares = (residuals**2 / variances) @ (is_kind / is_kind.sum(0))
        variances *= np.maximum(squares[:, KINDS] / _OUTLIER_SIGMAS**2, 1.0)
    return rows / np.sqrt(variances)[..., None], shares
