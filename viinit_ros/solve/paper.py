"""The paper's linear system, with only its frames and its least squares corrected.

For feature n and image j, in the IMU frame of the first image:
`l_0 u_0 - l_j u_j = g t^2 / 2 + v t - Gamma_j b_a + s_j + (R_j - I) p`.
Its residual is in metres, so noise makes it shrink every depth and the motion with them. It is
here for comparison.
"""

from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry import rotations
from viinit_ros.imu.preintegration import BY_ACCEL_BIAS, BY_GYRO_BIAS, VALUE, Steps
from viinit_ros.model.rig import Rig
from viinit_ros.solve.structure import projector_sum
from viinit_ros.window.frames import Tracks

# The paper leaves the weights open. These model drifting tracks of a room-sized scene.
_DRIFT_PX, _DEPTH_M = 0.1, 3.0


class PaperSystem(NamedTuple):
    """Image j's camera centre is `design[j - 1] @ x + offset[j - 1]`, for x = (g, v, b_a)."""

    rays: Array  # (M, 3, N), in the first image's IMU frame
    weights: Array  # (M - 1, N), 1/m^2, zero where a feature is not seen
    design: Array  # (M - 1, 3, 9)
    offset: Array  # (M - 1, 3)
    R_first_newest: Array
    to_newest: Array  # (9, 10): (x, 1) to the newest image's x
    to_translation: Array  # (3, 10): (x, 1) to the IMU's displacement, in the newest frame


class PaperSolution(NamedTuple):
    x: Array  # (9,), at the first image
    hessian: Array  # (9, 9), depths marginalized
    depths_m: Array  # (N,), at the first image
    misfit: float  # chi-square per degree of freedom


def build_system(tracks: Tracks, steps: Steps, gyro_bias: Array, rig: Rig) -> PaperSystem:
    """Every feature in `tracks` must be seen in the first image."""
    dt, t = steps.durations_s[:, None, None], steps.durations_s.cumsum()
    R = rotations.running_products(np.vstack([[rotations.IDENTITY], steps.rotations_at(gyro_bias)]))
    once, twice = R[:-1] @ steps.velocity, R[:-1] @ steps.position
    velocity = once.cumsum(0)
    position = (twice + (velocity - once) * dt).cumsum(0)
    for integral in (velocity, position):
        integral[:, :, VALUE] += integral[:, :, BY_GYRO_BIAS] @ (gyro_bias - steps.gyro_bias)

    eye = t[:, None, None] * rotations.IDENTITY
    design = np.concatenate([0.5 * t[:, None, None] * eye, eye, position[..., BY_ACCEL_BIAS]], 2)
    variances = (_DRIFT_PX * _DEPTH_M / rig.px_per_rad) ** 2 * np.arange(2, len(t) + 2)
    variances = variances + rig.imu_noise.accel_density**2 * t**3 / 3.0

    to_newest = np.eye(9, 10)
    to_newest[3:6, 0:3] = eye[-1]
    to_newest[3:6, 6:9], to_newest[3:6, 9] = velocity[-1, :, BY_ACCEL_BIAS], velocity[-1, :, VALUE]
    to_newest[:6] = (R[-1].T @ to_newest[:6].reshape(2, 3, 10)).reshape(6, 10)
    return PaperSystem(
        R @ tracks.bearings,
        tracks.seen[1:] / variances[:, None],
        design,
        position[:, :, VALUE] + (R[1:] - rotations.IDENTITY) @ rig.p_imu_cam,
        R[-1],
        to_newest,
        R[-1].T @ np.column_stack([design[-1], position[-1, :, VALUE]]),
    )


def solve_reduced(system: PaperSystem) -> PaperSolution:
    """Least squares with every depth eliminated: the later ones by projection, then the first."""
    first, later, w = system.rays[0], system.rays[1:], system.weights
    rows = np.concatenate([system.design, system.offset[:, :, None]], axis=2)
    projectors = projector_sum(later, w)
    across = first - later * (later * first).sum(1, keepdims=True)
    stacked = rows.reshape(-1, 10)
    coupling = stacked.T @ (across * w[:, None]).reshape(len(stacked), -1)
    depth_information = (w * (across * across).sum(1)).sum(0) + 1e-300
    normal = stacked.T @ (projectors @ rows).reshape(-1, 10)
    normal -= (coupling / depth_information) @ coupling.T
    x = np.append(np.linalg.lstsq(normal[:9, :9], -normal[:9, 9], rcond=1e-15)[0], 1.0)
    freedom = max(2 * np.count_nonzero(w) - w.shape[1] - 9, 1)
    return PaperSolution(
        x[:9], normal[:9, :9], x @ coupling / depth_information, float(x @ normal @ x / freedom)
    )


def dense_system(system: PaperSystem) -> tuple[Array, Array]:
    """The weighted Xi and s as printed, as a reference for tests and benchmarks."""
    image, feature = np.nonzero(system.weights)
    count, features = len(image), system.weights.shape[1]
    xi = np.zeros((count, 3, 9 + features + count))
    row = np.arange(count)
    xi[:, :, :9] = -system.design[image]
    xi[row, :, 9 + feature] = system.rays[0, :, feature]
    xi[row, :, 9 + features + row] = -system.rays[image + 1, :, feature]
    root = np.sqrt(system.weights[image, feature])[:, None]
    return (xi * root[:, :, None]).reshape(3 * count, -1), (system.offset[image] * root).ravel()
