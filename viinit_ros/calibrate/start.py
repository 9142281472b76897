"""Where the adjustment starts: a search for the time offset and the rotation, and rough states."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from viinit_ros.arrays import Array
from viinit_ros.calibrate.footage import Run
from viinit_ros.calibrate.inertial import integrate
from viinit_ros.calibrate.stretch import WANDER_SIZE, Sightings, Stretch
from viinit_ros.calibrate.unknowns import Estimate, Unknowns
from viinit_ros.geometry import rotations
from viinit_ros.geometry.two_view import estimate_rotation
from viinit_ros.model.rig import MAX_TIME_OFFSET_S

MIN_TRACKS = 12  # that two keyframes must share
_MAX_PAIRS, _MIN_PAIRS = 90, 8
_OFFSET_STEP_S = 0.005
# A search leaves the given value only for one that fits clearly better, as its errors are large.
_CLEARLY = 0.8
_STEPS, _MIN_STEPS, _MIN_STRETCHES = 20, 4, 3


class Turns(NamedTuple):
    """How the camera's turns compare with the gyro's, at the start."""

    offset_s: float
    R_imu_cam: Array
    gyro_bias: Array  # after the given matrix
    is_mirrored: bool = False  # a reflection fits clearly better than any rotation


def tracked_s(runs: Sequence[Run]) -> float:
    """For how long neighbouring keyframes share enough tracks."""
    return sum(
        newer.time_s - older.time_s
        for run in runs
        for older, newer in pairwise(run.keyframes)
        if np.isin(older.ids, newer.ids, assume_unique=True).sum() >= MIN_TRACKS
    )


def _camera_rates(run: Run, unknowns: Unknowns, every: int) -> tuple[Array, Array]:
    """(N, 2) spans of time, and the camera's (N, 3) mean rates over them."""
    camera, spans_s, rates = unknowns.given.camera, [], []
    for older, newer in zip(run.keyframes[::every], run.keyframes[1::every], strict=False):
        _, first, second = np.intersect1d(older.ids, newer.ids, True, True)
        if len(first) >= MIN_TRACKS:
            rays = camera.unproject(older.pixels[first]), camera.unproject(newer.pixels[second])
            if not np.isfinite(rays).all():
                continue
            try:
                R = estimate_rotation(rays[0].T, rays[1].T).R_0_1
            except np.linalg.LinAlgError:
                continue
            spans_s.append((older.time_s, newer.time_s))
            rates.append(rotations.log(R) / (newer.time_s - older.time_s))
    return np.reshape(spans_s, (-1, 2)), np.reshape(rates, (-1, 3))


def _aligned(
    seen: Array, felt: Array, R: Array | None, sign: float = 1.0
) -> tuple[Array, Array, Array]:
    """The typical misfit of `felt = R seen + bias`, with R, unless it is given, and the bias.

    `seen` is (N, 3), and `felt` may be (..., N, 3), for several fits at once.
    """
    weights = np.ones((*felt.shape[:-1], 1))
    for _ in range(5):
        weights = weights / weights.sum(-2, keepdims=True)
        mean_seen, mean_felt = (weights.swapaxes(-1, -2) @ rates for rates in (seen, felt))
        u, _, vt = np.linalg.svd(((felt - mean_felt) * weights).swapaxes(-1, -2) @ seen)
        u[..., 2] *= sign * np.linalg.det(u @ vt)[..., None]
        R_fit = u @ vt if R is None else R
        bias = mean_felt - mean_seen @ R_fit.swapaxes(-1, -2)
        squares = ((felt - seen @ R_fit.swapaxes(-1, -2) - bias) ** 2).sum(-1, keepdims=True)
        weights = 1.0 / (np.median(squares, -2, keepdims=True) + squares + 1e-12)
    return np.exp(0.5 * np.log(squares + 1e-6).mean((-2, -1))), R_fit, bias[..., 0, :]


def compare_turns(runs: Sequence[Run], unknowns: Unknowns) -> Turns:
    given = unknowns.given
    every = 1 + sum(len(run.keyframes) for run in runs) // _MAX_PAIRS
    pairs = [_camera_rates(run, unknowns, every) for run in runs]
    seen = np.vstack([rates for _, rates in pairs])
    if len(seen) < _MIN_PAIRS:
        return Turns(0.0, given.R_imu_cam, np.zeros(3))

    def felt(offsets_s: Array) -> Array:
        late_s = offsets_s[:, None, None]
        means = [run.imu.means(p[0] + late_s) for run, p in zip(runs, pairs, strict=True)]
        return np.hstack(means)[:, :, 0, :3] @ given.gyro_matrix.T

    def misfits(offsets_s: Array) -> Array:
        rates = felt(offsets_s)
        return np.minimum(*(_aligned(seen, rates, None, sign)[0] for sign in (1.0, -1.0)))

    coarse = np.arange(-MAX_TIME_OFFSET_S, MAX_TIME_OFFSET_S, 5 * _OFFSET_STEP_S)
    coarse = coarse[abs(coarse + given.time_offset_s) < MAX_TIME_OFFSET_S - 5 * _OFFSET_STEP_S]
    fine = np.append(0.0, coarse[misfits(coarse).argmin()] + _OFFSET_STEP_S * np.arange(-3, 4))
    offset_s = fine[(misfits(fine) * np.where(fine, 1.0, _CLEARLY)).argmin()]
    rates = felt(offset_s[None])[0]
    kept, free = _aligned(seen, rates, given.R_imu_cam), _aligned(seen, rates, None)
    is_unknown = given.sigmas.get("rotation_rad", 0.0) > 1.0
    best = free if is_unknown or free[0] < _CLEARLY * kept[0] else kept
    is_mirrored = _aligned(seen, rates, None, -1.0)[0] < 0.5 * free[0]
    return Turns(float(offset_s), *best[1:], bool(is_mirrored))


def first_estimate(unknowns: Unknowns, turns: Turns) -> Estimate:
    x, given = np.zeros(unknowns.size), unknowns.given
    x[unknowns["time_offset"]] = turns.offset_s
    x[unknowns["rotation"]] = Rotation.from_matrix(turns.R_imu_cam @ given.R_imu_cam.T).as_rotvec()
    x[unknowns["gyro_bias"]] = np.linalg.solve(given.gyro_matrix, turns.gyro_bias)
    return Estimate(unknowns, x)


def first_stretches(runs: Sequence[Run], estimate: Estimate) -> list[Stretch]:
    """At rest, turned as the gyro says, and tilted so that each one's mean force points up."""
    offset_s, stretches = estimate["time_offset"][0], []
    steps = min(_STEPS, sum(len(run.keyframes) for run in runs) / _MIN_STRETCHES)
    for run in runs:
        is_covered = run.imu.covers(np.array([k.time_s for k in run.keyframes]) + offset_s)
        keyframes = [k for k, covered in zip(run.keyframes, is_covered, strict=True) if covered]
        if (total := len(keyframes) - 1) < _MIN_STEPS:
            continue
        count = int(np.clip(np.ceil(total / steps), 1, total // _MIN_STEPS))
        edges = np.linspace(0, total, count + 1).round().astype(int)
        R_start = None
        for first, last in zip(edges, edges[1:], strict=False):
            own = keyframes[first : last + 1]
            zeros = np.zeros((len(own), 3))
            stamps_s, wander = np.array([k.time_s for k in own]), np.zeros((len(own), WANDER_SIZE))
            stretch = Stretch(
                run.imu, Sightings.of(own), first > 0, stamps_s, zeros, zeros, zeros, wander
            )
            stretches.append(_levelled(stretch, estimate, R_start))
            R_start = stretches[-1].R_world_imu[-1]
    return stretches


def _levelled(stretch: Stretch, estimate: Estimate, R_start: Array | None) -> Stretch:
    """A stretch that goes on from another takes up the change of tilt over its length."""
    integrals = integrate(stretch, estimate)
    start = np.eye(3) if R_start is None else R_start
    R = rotations.running_products(np.vstack([start[None], integrals.R_start_end]))
    up = rotations.rotated(R[:-1], integrals.changes[:, 0]).sum(0)
    axis = np.cross(up, (0.0, 0.0, 1.0)) + (1e-12, 0.0, 0.0)
    turn = axis * np.arctan2(np.linalg.norm(axis), up[2]) / np.linalg.norm(axis)
    shares = np.linspace(R_start is None, 1.0, len(R))
    return replace(stretch, R_world_imu=rotations.exp(shares[:, None] * turn) @ R)
