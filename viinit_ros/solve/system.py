"""The joint linear system: assembling it, solving it, and judging the noise by what is left."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.belief.gaussians import Evidence
from viinit_ros.belief.parts import SCALE
from viinit_ros.geometry.linear_algebra import inverse_root
from viinit_ros.imu.noise import StepNoise
from viinit_ros.model.seed import GYRO_BIAS, VELOCITY
from viinit_ros.solve.point import Columns, Point
from viinit_ros.solve.structure import Structure
from viinit_ros.solve.unknowns import Layout
from viinit_ros.solve.visual import (
    VisualSystem,
    as_step_changes,
    flow_derivatives,
    linearize,
    with_shared_errors,
)

# Errors that the features share, as from a shaking mount or a changing exposure, do not average
# out. The move's matters where the scale rests on a change of speed of a few percent, and the
# turn's, a tenth of a pixel in a second, in the gyro's bias.
SHARED_MOVE_SHARE, SHARED_TURN_RAD_PER_SQRT_S = 0.002, 2e-4
_DRIFT_PER_SQRT_S = 0.005  # of the scale, on a car whose camera shakes
_WATCHED = slice(VELOCITY.start, GYRO_BIAS.stop)  # where the images' errors show most
_MIN_STEP_PX = 0.5  # RMS flow from which the steps' common length is well defined


class System(NamedTuple):
    imu_rows: Array  # (2, 3K, unknowns + 1): accelerometer and gyro, whitened; residuals last
    visual: VisualSystem
    whitening: Array  # (2, 3K, 3K)
    known: Evidence  # on the state and the parts, from before this window
    as_steps: Array  # (6K, unknowns): the steps' changes that move the images as each unknown does
    gauge: Array  # a direction that no data can tell, and that is held


class Noise(NamedTuple):
    """Each sensor's variance, as the residuals show it, over what was assumed."""

    accel: float = 1.0
    gyro: float = 1.0
    images: float = 1.0

    def if_larger(self) -> "Noise":
        return Noise(*(max(factor, 1.0) for factor in self))


@dataclass(frozen=True, eq=False)
class Step:
    change: Array
    root: Array  # W, with W' W the covariance
    rows: Array  # as `System.imu_rows`, under the noise that it was solved with
    noise: Noise

    @cached_property
    def residuals(self) -> Array:
        """(2, 3K), whitened."""
        return self.rows[:, :, :-1] @ self.change + self.rows[:, :, -1]

    @cached_property
    def freedoms(self) -> Array:
        """(2,): each sensor's rows, less what the unknowns absorb, and one so that none is zero."""
        absorbed = self.rows[:, :, :-1] @ self.root.T
        return self.rows.shape[1] + 1.0 - np.einsum("sij,sij->s", absorbed, absorbed)


def assemble(point: Point, layout: Layout, noise: StepNoise, known: Evidence) -> System:
    count = len(point.step_biases)
    columns = [(layout[block.name], block.jacobian(point)) for block in layout.blocks]
    rows = np.zeros((2, count, 3, layout.size + 1))
    for place, own in columns:
        if own.accel is not None:
            rows[0, :, :, place] = own.accel
        if own.gyro is not None:
            rows[1, :, :, place] = own.gyro
    rows[0, :, :, -1], rows[1, :, :, -1] = point.accel_residuals_m(), point.gyro_residuals_rad_s()
    visual, as_steps = _visual_terms(point, layout, columns)
    imu_rows = noise.whitening @ rows.reshape(2, 3 * count, -1)
    return System(imu_rows, visual, noise.whitening, known, as_steps, _gauge(point, layout))


def _visual_terms(
    point: Point, layout: Layout, columns: list[tuple[slice, Columns]]
) -> tuple[VisualSystem, Array]:
    """Over all unknowns, and `System.as_steps`."""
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
    turns = SHARED_TURN_RAD_PER_SQRT_S**2 / point.observed.steps.durations_s.repeat(3)
    visual = with_shared_errors(visual, np.diag(np.r_[turns, _shared_moves(structure)]))

    steps = np.arange(layout["step_biases"].start, size)
    spread = np.zeros((len(visual.hessian), size))  # from all unknowns to the visual system's
    spread[np.arange(len(spread)), np.append(further, steps).astype(int)] = 1.0
    if turning := [(place, c.turns) for place, c in columns if c.turns is not None]:
        indices = [index for place, _ in turning for index in range(place.start, place.stop)]
        turns = np.concatenate([turns for _, turns in turning])
        spread[len(further) :, indices] = as_step_changes(structure, point.turn_by_bias, turns)
    hessian, gradients = spread.T @ visual.hessian @ spread, spread.T @ visual.feature_gradients
    return VisualSystem(hessian, gradients), spread[len(further) :]


def _shared_moves(structure: Structure) -> Array:
    """(3K,) variances."""
    return SHARED_MOVE_SHARE**2 * (structure.camera_steps**2).sum(1).repeat(3)


def with_shaking_mount(system: System, point: Point, seen: Noise) -> System:
    """A camera that turns more than the gyro shows also moves more, and its scale drifts."""
    steps, ages_s = point.structure.camera_steps.ravel(), point.observed.steps.durations_s.cumsum()
    drift = _DRIFT_PER_SQRT_S**2 * np.minimum.outer(*[ages_s.repeat(3)] * 2)
    covariance = np.diag(_shared_moves(point.structure)) + drift * np.outer(steps, steps)
    visual = with_shared_errors(system.visual, max(seen.gyro - 1.0, 0.0) * covariance)
    return system._replace(visual=visual)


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


def _rows(system: System, noise: Noise) -> Array:
    return system.imu_rows / np.sqrt([[[noise.accel]], [[noise.gyro]]])


def normal_equations(system: System, noise: Noise) -> Evidence:
    """Over all unknowns. The steps count from where they are now."""
    stacked = _rows(system, noise).reshape(-1, system.imu_rows.shape[2])
    normal = stacked.T @ stacked
    hessian = normal[:-1, :-1] + system.visual.hessian / noise.images
    gradient = normal[:-1, -1] + system.visual.feature_gradients.sum(1) / noise.images
    first = len(system.known.at)
    hessian[:first, :first] += system.known.hessian
    gradient[:first] += system.known.gradient
    stiffness = 1e4 * (1.0 + hessian.diagonal() @ (system.gauge != 0.0))
    hessian += (stiffness * system.gauge)[:, None] * system.gauge
    return Evidence(hessian, gradient, np.append(system.known.at, np.zeros(len(gradient) - first)))


def solve(system: System, noise: Noise, normal: Evidence) -> Step:
    """`normal` is under this noise, and with a prior."""
    root = inverse_root(normal.hessian)
    change = -(root @ normal.gradient) @ root
    if not np.isfinite(change).all():
        raise np.linalg.LinAlgError("the window's system is singular")
    return Step(change, root, _rows(system, noise), noise)


def judge_noise(system: System, step: Step) -> Noise:
    """The IMU's is chi-square per degree of freedom. The images' compares the scatter of the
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
    accel, gyro = (step.noise[:2] * (step.residuals**2).sum(1) / step.freedoms).tolist()
    return Noise(accel, gyro, float((seen / (modelled + 1e-300)).max()))
