"""Carry a seed forward through IMU samples."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.geometry.rotations import IDENTITY, exp, skew
from viinit_ros.handoff.conventions import imu_matrix
from viinit_ros.imu import gaps
from viinit_ros.imu.buffer import ImuSegment, interpolated
from viinit_ros.model.rig import ImuNoise
from viinit_ros.model.samples import ImuSample
from viinit_ros.model.seed import ACCEL_BIAS, GRAVITY, GYRO_BIAS, VELOCITY, Seed

_MAX_STEP_S = 0.02  # the covariance grows to first order in it
_DEFAULT_NOISE = ImuNoise()


def propagate(
    seed: Seed,
    imu_samples: Iterable[ImuSample],
    stamp_ns: int,
    imu_noise: ImuNoise = _DEFAULT_NOISE,
) -> Seed:
    """The seed at the later `stamp_ns` (camera clock), with its covariance grown.

    The samples, on the IMU's clock and in any order, must span both instants. Give them as
    measured: the seed's IMU matrices are applied here. Vectors and points come out in the IMU
    frame at `stamp_ns`, and `translation` still starts at `window_start_ns`.

    A gap of up to 0.45 s is bridged, and widens the covariance. The samples around it size what
    it may hide, so pass a second more of them if you have it.
    """
    span_ns = int(stamp_ns) - seed.stamp_ns
    if span_ns < 0:
        raise InputError(
            f"a seed is only carried forward, but the stamp is {-span_ns / 1e9:g} s before it"
        )
    if span_ns == 0:
        return seed
    segment = _segment(imu_samples, seed.imu_stamp_ns, span_ns)
    steps_s, readings, missed = _short_steps(segment)
    to_true = imu_matrix(seed)
    rates, forces = np.hsplit((readings - np.r_[seed.gyro_bias, seed.accel_bias]) @ to_true.T, 2)
    turns = exp(0.5 * (rates[:-1] + rates[1:]) * steps_s[:, None])
    white = np.repeat([imu_noise.gyro_density, imu_noise.accel_density], 3) ** 2
    walk = np.repeat([0, 0, imu_noise.gyro_random_walk, imu_noise.accel_random_walk], 3) ** 2

    gravity, velocity, covariance = seed.gravity, seed.velocity, seed.covariance
    R_seed_now, moved = IDENTITY, np.zeros(3)
    for dt, turn, force_before, force_after, hidden in zip(
        steps_s, turns, forces[:-1], forces[1:], missed, strict=True
    ):
        change = (gravity + 0.5 * (force_before + turn @ force_after)) * dt
        moved = moved + R_seed_now @ (velocity + 0.5 * change) * dt
        gravity, velocity = turn.T @ gravity, turn.T @ (velocity + change)
        R_seed_now = R_seed_now @ turn
        F = _transition(dt, turn, gravity, velocity)
        F[:6, 6:] = F[:6, 6:] @ to_true
        G = F[:6, 6:]  # white noise acts as a bias error does, for one step
        covariance = F @ covariance @ F.T + np.diag(walk * dt)
        covariance[:6, :6] += (G * ((white + hidden / dt) / dt)) @ G.T

    return replace(
        seed,
        stamp_ns=int(stamp_ns),
        gravity=gravity,
        velocity=velocity,
        translation=(seed.translation + moved) @ R_seed_now,
        covariance=0.5 * (covariance + covariance.T),
        points=None if seed.points is None else (seed.points - moved) @ R_seed_now,
    )


def _short_steps(segment: ImuSegment) -> tuple[Array, Array, Array]:
    """N step lengths in s, N + 1 rows of readings, and N rows of the variances that gaps hide."""
    known_s = segment.times_s
    counts = np.append(0.0, np.ceil(np.diff(known_s) / _MAX_STEP_S).cumsum())
    times_s = np.interp(np.arange(counts[-1] + 1), counts, known_s)
    rows = np.hstack([segment.gyro, segment.accel, segment.missed_so_far().repeat(3, 1)])
    rows = interpolated(times_s, known_s, rows)
    return np.diff(times_s), rows[:, :6], np.diff(rows[:, 6:], axis=0)


def _transition(dt: float, turn: Array, gravity: Array, velocity: Array) -> Array:
    """How one step maps the errors, given the vectors at its end."""
    F = np.eye(12)
    F[GRAVITY, GRAVITY] = F[VELOCITY, VELOCITY] = turn.T
    F[GRAVITY, GYRO_BIAS] = -dt * skew(gravity)
    F[VELOCITY, GRAVITY] = dt * turn.T
    F[VELOCITY, GYRO_BIAS] = -dt * skew(velocity)
    F[VELOCITY, ACCEL_BIAS] = -0.5 * dt * (IDENTITY + turn.T)
    return F


def _segment(samples: Iterable[ImuSample], start_ns: int, span_ns: int) -> ImuSegment:
    by_time = {int(stamp) - start_ns: (gyro, accel) for stamp, gyro, accel in samples}
    times_ns = np.array(sorted(by_time), dtype=np.int64)
    first = int(np.searchsorted(times_ns, 0, side="right")) - 1
    last = int(np.searchsorted(times_ns, span_ns))
    if first < 0 or last == len(times_ns):
        held = f"{times_ns[0] / 1e9:g} s to {times_ns[-1] / 1e9:g} s" if by_time else "nothing"
        raise InputError(
            f"the IMU samples must span 0 s to {span_ns / 1e9:g} s after the seed, but they span "
            f"{held}: pass one sample beyond each end, or take a newer seed"
        )
    if (gap_ns := np.diff(times_ns[first : last + 1]).max()) > gaps.MAX_GAP_NS:
        raise InputError(
            f"the IMU samples have a gap of {gap_ns / 1e9:g} s, and at most "
            f"{gaps.MAX_GAP_NS / 1e9:g} s can be bridged: take a seed from after it"
        )
    is_needed = (times_ns[first] <= times_ns) & (times_ns <= times_ns[last])
    is_near = (times_ns > -gaps.CONTEXT_NS) & (times_ns < span_ns + gaps.CONTEXT_NS)
    times_ns, is_needed = times_ns[is_near], is_needed[is_near]
    readings = np.array([np.concatenate(by_time[time]) for time in times_ns], dtype=float)
    is_finite = np.isfinite(readings).all(1)
    if not is_finite[is_needed].all():
        raise InputError("an IMU sample is not finite: leave it out")
    return gaps.bridged(times_ns[is_finite], readings[is_finite], 0, span_ns)
