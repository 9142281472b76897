"""The joint linear system: assembling it, solving it, and judging the noise by what is left."""

from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry.linear_algebra import inverse_root
from viinit_ros.imu.noise import StepNoise
from viinit_ros.model.seed import GYRO_BIAS, VELOCITY
from viinit_ros.solve.point import SCALE, Columns, Point
from viinit_ros.solve.unknowns import Layout
from viinit_ros.solve.visual import VisualSystem, as_step_changes, flow_derivatives, linearize

_WATCHED = slice(VELOCITY.start, GYRO_BIAS.stop)  # where the images' errors show most
_MIN_STEP_PX = 0.5  # RMS flow from which the steps' common length is well defined


class Terms(NamedTuple):
    """Gauss-Newton's, over all unknowns or the first ones."""

    hessian: Array
    gradient: Array


class System(NamedTuple):
    imu_rows: Array  # (2, 3K, unknowns + 1): accelerometer and gyro, whitened; residuals last
    visual: VisualSystem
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

    noise: Noise

    def residuals(self, change: Array) -> Array:
        """(2, 3K), whitened."""
        return self.rows[:, :, :-1] @ change + self.rows[:, :, -1]

    def absorbed(self) -> Array:
        """(2, 3K, unknowns): the Jacobian, in uncorrelated unknowns of unit variance."""
        return self.rows[:, :, :-1] @ self.root.T


def assemble(point: Point, layout: Layout, noise: StepNoise, prior: Terms) -> System:
    count = len(point.step_biases)
    columns = [(layout[block.name], block.jacobian(point)) for block in layout.blocks]
    rows = np.zeros((2, count, 3, layout.size + 1))
    for place, own in columns:
        if own.accel is not None:
            rows[0, :, :, place] = own.accel
        if own.gyro is not None:
            rows[1, :, :, place] = own.gyro
    rows[0, :, :, -1], rows[1, :, :, -1] = point.accel_residuals_m(), point.gyro_residuals_rad_s()
    return System(
        noise.whitening @ rows.reshape(2, 3 * count, -1),
        _visual_terms(point, layout, columns),
        prior,
        _gauge(point, layout),
    )


def _visual_terms(
    point: Point, layout: Layout, columns: list[tuple[slice, Columns]]
) -> VisualSystem:
    """Over all unknowns."""
    structure, stereo, size = point.structure, point.structure.stereo, layout.size
    own = [(p, c) for p, c in columns if c.bearings is not None or c.disparities is not None]
    further = [index for place, _ in own for index in range(place.start, place.stop)]
    by_flow = np.zeros((len(further), *structure.residuals.shape))
    by_disparity = np.zeros((len(further), *stereo.weights.shape)) if stereo else None
    for place, c in own:
        rows = slice(further.index(place.start), further.index(place.stop - 1) + 1)
        if c.bearings is not None:
            by_flow[rows] = flow_derivatives(structure, c.bearings)
        # The tracker errs in pixels. Else a lens that shrinks its errors would seem to fit better.
        if c.magnifications is not None:
            by_flow[rows] -= c.magnifications[:, 1:, None] * structure.residuals
        if c.disparities is not None and by_disparity is not None:
            by_disparity[rows] = c.disparities
    visual = linearize(structure, point.turn_by_bias, by_flow, by_disparity)

    steps = np.arange(layout["step_biases"].start, size)
    spread = np.zeros((len(visual.hessian), size))  # from all unknowns to the visual system's
    spread[np.arange(len(spread)), np.append(further, steps).astype(int)] = 1.0
    if turning := [(place, c.turns) for place, c in columns if c.turns is not None]:
        indices = [index for place, _ in turning for index in range(place.start, place.stop)]
        turns = np.concatenate([turns for _, turns in turning])
        spread[len(further) :, indices] = as_step_changes(structure, point.turn_by_bias, turns)
    return VisualSystem(spread.T @ visual.hessian @ spread, spread.T @ visual.feature_gradients)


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
    hessian = normal[:-1, :-1] + system.visual.hessian / noise.images
    gradient = normal[:-1, -1] + system.visual.feature_gradients.sum(1) / noise.images
    first = len(system.prior.gradient)
    hessian[:first, :first] += system.prior.hessian
    gradient[:first] += system.prior.gradient
    stiffness = 1e4 * (1.0 + hessian.diagonal() @ (system.gauge != 0.0))
    hessian += (stiffness * system.gauge)[:, None] * system.gauge
    root = inverse_root(hessian)
    change = -(root @ gradient) @ root
    if not np.isfinite(change).all():
        raise np.linalg.LinAlgError("the window's system is singular")
    return Step(change, root, rows, noise)


def judge_noise(system: System, step: Step) -> Noise:
    """From a solve under the assumed noise.

    The IMU's is chi-square per degree of freedom. The images' compares the scatter of the
    features' own pulls on the velocity and the gyro bias with what the weights promise.
    """
    visual = system.visual
    influence = step.root[:, _WATCHED].T @ step.root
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
