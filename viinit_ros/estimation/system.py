"""The joint linear system: assembling it, solving it, and judging the noise by what is left."""

from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.estimation.point import SCALE, Point
from viinit_ros.estimation.unknowns import Layout
from viinit_ros.estimation.visual import VisualSystem, flow_derivatives, linearize
from viinit_ros.geometry.linear_algebra import inverse_root
from viinit_ros.imu.noise import StepNoise
from viinit_ros.model.seed import GYRO_BIAS, VELOCITY

_WATCHED = slice(VELOCITY.start, GYRO_BIAS.stop)  # where the images' errors show most
_MIN_STEP_PX = 0.5  # RMS flow from which the steps' common length is well defined


class Terms(NamedTuple):
    """Gauss-Newton's, over all unknowns or the first ones."""

    hessian: Array
    gradient: Array


class System(NamedTuple):
    imu_rows: Array  # (2, 3K, unknowns + 1): accelerometer and gyro, whitened; residuals last
    visual: VisualSystem
    visible: Array  # the indices of the unknowns that `visual` is over
    prior: Terms
    gauge: Array  # a direction that no data can tell, and that is held


class Noise(NamedTuple):
    """Each sensor's variance, as the residuals show it, over what was assumed."""

    accel: float = 1.0
    gyro: float = 1.0
    images: float = 1.0


class Step(NamedTuple):
    change: Array
    root: Array  # W, with W' W the covariance
    rows: Array  # as `System.imu_rows`, under the noise that it was solved with

    def residuals(self, change: Array) -> Array:
        """(2, 3K), whitened."""
        return self.rows[:, :, :-1] @ change + self.rows[:, :, -1]

    def absorbed(self) -> Array:
        """(2, 3K, unknowns): the Jacobian, in uncorrelated unknowns of unit variance."""
        return self.rows[:, :, :-1] @ self.root.T


def assemble(point: Point, layout: Layout, noise: StepNoise, prior: Terms) -> System:
    count, structure = len(point.step_biases), point.structure
    rows = np.zeros((2, count, 3, layout.size + 1))
    by_bearings, magnified, by_disparity = [], [], []
    of_bearings: list[int] = []
    of_disparity: list[int] = []
    for block in layout.blocks:
        columns, place = block.jacobian(point), layout[block.name]
        if columns.accel is not None:
            rows[0, :, :, place] = columns.accel
        if columns.gyro is not None:
            rows[1, :, :, place] = columns.gyro
        if columns.bearings is not None:
            by_bearings.append(columns.bearings)
            if columns.magnifications is not None:
                magnified.append((len(of_bearings), columns.magnifications))
            of_bearings += range(place.start, place.stop)
        if columns.disparities is not None:
            by_disparity.append(columns.disparities)
            of_disparity += range(place.start, place.stop)
    rows[0, :, :, -1], rows[1, :, :, -1] = point.accel_residuals_m(), point.gyro_residuals_rad_s()

    further = of_bearings + of_disparity
    flow, disparity = np.zeros((len(further), *structure.residuals.shape)), None
    if by_bearings:
        flow[: len(of_bearings)] = flow_derivatives(structure, np.concatenate(by_bearings))
    # The tracker errs in pixels. Else a lens that shrinks its errors would seem to fit better.
    for first, logs in magnified:
        flow[first : first + len(logs)] -= logs[:, 1:, None] * structure.residuals
    if structure.stereo:
        unmoved = np.zeros((len(of_bearings), *structure.stereo.weights.shape))
        disparity = np.concatenate([unmoved, *by_disparity])
    return System(
        noise.whitening @ rows.reshape(2, 3 * count, -1),
        linearize(structure, point.turn_by_bias, flow, disparity),
        np.array([*further, *range(layout["step_biases"].start, layout.size)]),
        prior,
        _gauge(point, layout),
    )


def _gauge(point: Point, layout: Layout) -> Array:
    """Steps, depths and the scale share one factor. Hold the steps' length, and let the scale say.

    A stereo rig may stand still, and its steps then have no length: there the scale is held.
    """
    gauge, steps = np.zeros(layout.size), point.structure.camera_steps.ravel()
    step_px = point.observed.rig.px_per_rad * (3.0 * steps @ steps / len(steps)) ** 0.5
    if point.structure.stereo and step_px < _MIN_STEP_PX:
        gauge[SCALE] = 1.0
    else:
        gauge[layout["camera_steps"]] = steps / (np.sqrt(steps @ steps) + 1e-300)
    return gauge


def solve(system: System, noise: Noise) -> Step:
    rows = system.imu_rows / np.sqrt([[[noise.accel]], [[noise.gyro]]])
    stacked = rows.reshape(-1, rows.shape[2])
    normal = stacked.T @ stacked
    hessian, gradient, visible = normal[:-1, :-1], normal[:-1, -1], system.visible
    first = len(system.prior.gradient)
    hessian[:first, :first] += system.prior.hessian
    gradient[:first] += system.prior.gradient
    hessian[visible[:, None], visible] += system.visual.hessian / noise.images
    gradient[visible] += system.visual.feature_gradients.sum(1) / noise.images
    stiffness = 1e4 * (1.0 + hessian.diagonal() @ (system.gauge != 0.0))
    hessian += (stiffness * system.gauge)[:, None] * system.gauge
    root = inverse_root(hessian)
    change = -(root @ gradient) @ root
    if not np.isfinite(change).all():
        raise np.linalg.LinAlgError("the window's system is singular")
    return Step(change, root, rows)


def judge_noise(system: System, step: Step) -> Noise:
    """From a solve under the assumed noise.

    The IMU's is chi-square per degree of freedom. The images' compares the scatter of the
    features' own pulls on the velocity and the gyro bias with what the weights promise.
    """
    visual = system.visual
    influence = step.root[:, _WATCHED].T @ step.root[:, system.visible]
    scatter = influence @ visual.feature_gradients
    variances = (
        np.array([scatter * scatter]).sum(2)[0],
        (influence @ visual.hessian * influence).sum(1),
    )
    seen, modelled = np.reshape(variances, (2, 2, 3)).sum(2)
    residuals, absorbed = step.residuals(step.change), step.absorbed()
    freedom = residuals.shape[1] + 1.0 - np.einsum("sij,sij->s", absorbed, absorbed)
    accel, gyro = ((residuals * residuals).sum(1) / freedom).tolist()
    return Noise(accel, gyro, float((seen / (modelled + 1e-300)).max()))
