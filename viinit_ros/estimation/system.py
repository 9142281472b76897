"""The joint linear system: assembling it, solving it, and judging the noise by what is left."""

from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.estimation.structure import VisualSystem, linearize
from viinit_ros.estimation.unknowns import STATE_SIZE, Layout, Point, Prior
from viinit_ros.geometry.linear_algebra import inverse_root
from viinit_ros.imu.noise import StepNoise
from viinit_ros.model.seed import GYRO_BIAS, VELOCITY

_WATCHED = slice(VELOCITY.start, GYRO_BIAS.stop)  # where the images' errors show most


class System(NamedTuple):
    hessian: Array
    gradient: Array
    imu_rows: Array  # (2, 3K, unknowns + 1): accelerometer and gyro, whitened; residuals last
    visual: VisualSystem  # over the last unknowns


class Step(NamedTuple):
    change: Array
    root: Array  # W, with W' W the covariance


class Noise(NamedTuple):
    """What the residuals say of the noise that was assumed."""

    covariance: Array  # of the state, grown where a sensor is noisier than assumed
    misfits: list[float]  # chi-square per degree of freedom: accelerometer, gyro
    residuals: Array  # (2, 3K), whitened
    absorbed: Array  # (2, 3K, unknowns): the Jacobian, in uncorrelated unknowns of unit variance


def assemble(point: Point, layout: Layout, noise: StepNoise, prior: Prior) -> System:
    count = len(point.step_biases)
    rows = np.zeros((2, count, 3, layout.size + 1))
    for block in layout.blocks:
        for sensor, columns in zip(rows, block.jacobian(point), strict=True):
            if columns is not None:
                sensor[:, :, layout[block.name]] = columns
    rows[0, :, :, -1], rows[1, :, :, -1] = point.accel_residuals_m(), point.gyro_residuals_rad_s()
    rows = noise.whitening @ rows.reshape(2, 3 * count, -1)
    stacked = rows.reshape(6 * count, -1)
    normal = stacked.T @ stacked
    hessian, gradient = normal[:-1, :-1], normal[:-1, -1]
    hessian[:STATE_SIZE, :STATE_SIZE] += prior.hessian
    gradient[:STATE_SIZE] += prior.gradient
    visual = linearize(point.structure, point.turn_by_bias)
    hessian[STATE_SIZE:, STATE_SIZE:] += visual.hessian
    gradient[STATE_SIZE:] += visual.feature_gradients.sum(1)
    # The images cannot tell the steps' common length: hold it, and let the scale say.
    length, moves = point.structure.camera_steps.ravel(), layout["camera_steps"]
    stiffness = 1e3 * hessian[moves, moves].trace() / (length @ length + 1e-300)
    hessian[moves, moves] += (stiffness * length)[:, None] * length
    return System(hessian, gradient, rows, visual)


def solve(system: System) -> Step:
    root = inverse_root(system.hessian)
    change = -(root @ system.gradient) @ root
    if not np.isfinite(change).all():
        raise np.linalg.LinAlgError("the window's system is singular")
    return Step(change, root)


def judge_noise(system: System, step: Step) -> Noise:
    """Where the residuals show more noise than was assumed, that sensor's share grows."""
    root, visual, jacobians = step.root, system.visual, system.imu_rows[:, :, :-1]
    columns = root.T @ root[:, :STATE_SIZE]
    influence = columns[STATE_SIZE:].T
    visual_share = influence @ visual.hessian @ influence.T
    scatter = influence[_WATCHED] @ visual.feature_gradients
    variances = np.array([(scatter * scatter).sum(1), visual_share.diagonal()[_WATCHED]])
    seen, modelled = variances.reshape(2, 2, 3).sum(2)
    excess = (seen / (modelled + 1e-300)).max() - 1.0
    covariance = columns[:STATE_SIZE] + max(excess, 0.0) * visual_share
    residuals = jacobians @ step.change + system.imu_rows[:, :, -1]
    absorbed = jacobians @ root.T
    freedom = residuals.shape[1] + 1.0 - np.einsum("sij,sij->s", absorbed, absorbed)
    misfits = ((residuals * residuals).sum(1) / freedom).tolist()
    for misfit, sensor in zip(misfits, absorbed, strict=True):
        if misfit > 1.0:
            share = sensor @ root[:, :STATE_SIZE]
            covariance += (misfit - 1.0) * share.T @ share
    return Noise(0.5 * (covariance + covariance.T), misfits, residuals, absorbed)
