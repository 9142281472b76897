"""Camera motion up to scale, from the tracks and known rotations.

A tracker's error is a random walk, so what is independent is each feature's flow over each step
between keyframes. For a step that moves the camera by `c`, with `d` the change of a bearing,
`m` its mean direction and `P = I - m m'`, the paper's constraint becomes `P c + depth d = 0`.
A feature has one unknown depth; its later ones follow linearly from the steps.

Arrays are (K steps, 3, N features), and each step is in the IMU's axes at its own end.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from viinit_ros.core import rotations
from viinit_ros.core.arrays import Array
from viinit_ros.core.window import Tracks

T = dict(floor=0.03, nu=6.0, cauchy=6.0, drift=4.0, lever=3.0, passes=2)


class Flow:
    """The bearings' change over each step, once its rotation is removed."""

    def __init__(self, tracks: Tracks, R_start_end: Array) -> None:
        self.valid = (tracks.seen[1:] & tracks.seen[:-1]).astype(float)
        before = R_start_end.transpose(0, 2, 1) @ tracks.bearings[:-1]
        total = tracks.bearings[1:] + before
        inverse_norm = self.valid / np.sqrt(_dot(total, total) + 1e-12)
        self.change = (tracks.bearings[1:] - before) * self.valid[:, None]
        self.direction = total * inverse_norm[:, None]
        # A step c shortens the range to a feature by exactly `approach . c`.
        self.approach = self.direction * (2.0 * inverse_norm)[:, None]
        steps = len(self.valid)
        self.to_midstep = np.tri(steps) - 0.5 * np.eye(steps)


@dataclass(frozen=True, eq=False)
class Structure:
    """Depths and weights that go with given camera steps."""

    flow: Flow
    camera_steps: Array  # (K, 3)
    inverse_depths: Array  # (N,), at each feature's first image
    nearing: Array  # (K, N): the first depth over the depth in mid-step
    sideways: Array  # (K, 3, N): P c
    residuals: Array  # (K, 3, N), rad
    weights: Array  # (K, N), 1/rad^2, robust
    variances: Array  # (K,), rad^2 per axis
    inliers: Array  # (N,) booleans


class VisualSystem(NamedTuple):
    """Gauss-Newton's terms over each step's rotation and translation, depths eliminated."""

    hessian: Array  # (6K, 6K): 3K rotations, then 3K translations
    gradient: Array
    feature_gradients: Array  # (6K, N), whose scatter shows the real noise


def solve_camera_steps(flow: Flow, min_variances: Array) -> Structure:
    """The closed form: a smallest eigenvector, reweighted to bearing errors."""
    # Equal weights on metric residuals bound what any outlier can do to the first pass.
    metric_weights = weights = flow.valid
    for _ in range(T["passes"]):
        steps = _smallest_eigenvector(flow, metric_weights)
        structure = fit_depths(flow, steps, weights, min_variances)
        weights = structure.weights
        metric_weights = weights * (structure.inverse_depths * structure.nearing) ** 2
    # Positive depths fix the sign, and a typical depth of one fixes the unit.
    rho = structure.inverse_depths
    unit = np.sort(np.abs(rho))[len(rho) // 2] + 1e-12
    unit *= 1.0 if np.sign(rho) @ structure.inliers >= 0 else -1.0
    return fit_depths(flow, steps * unit, weights, min_variances)


def _smallest_eigenvector(flow: Flow, weights: Array) -> Array:
    steps, _, count = flow.change.shape
    energy = weights * _dot(flow.change, flow.change)
    coupling = weights[:, None] * flow.change - (flow.to_midstep.T @ energy)[:, None] * flow.approach
    coupling = coupling.reshape(-1, count)
    chain = (coupling @ flow.approach.reshape(-1, count).T).reshape(steps, 3, steps, 3)
    chain = (chain * flow.to_midstep[:, None, :, None]).reshape(3 * steps, -1)
    own = block_diagonal(_outer_sum(flow.approach, 0.25 * energy))
    schur = (coupling / (energy.sum(0) + 1e-300)) @ coupling.T
    # Measuring |c| by the flow it causes, not by its length, keeps noise from favouring
    # motion along the optical axis.
    metric = block_diagonal(_projector_sum(flow.direction, weights))
    metric += np.eye(3 * steps) * (1e-12 * metric.trace() + 1e-300)
    hessian = metric - chain - chain.T - own - schur
    vector = eigh(hessian, metric, subset_by_index=(0, 0), check_finite=False)[1]
    return vector.reshape(steps, 3) / np.linalg.norm(vector)


def fit_depths(flow: Flow, camera_steps: Array, weights: Array, min_variances: Array) -> Structure:
    """The best depth of each feature under `weights`, and new weights from what is left."""
    c = camera_steps[:, None]
    sideways = camera_steps[:, :, None] - flow.direction * (c @ flow.direction)
    sideways *= flow.valid[:, None]
    approached = flow.to_midstep @ (c @ flow.approach)[:, 0]
    lever = sideways - flow.change * approached[:, None]
    inverse_depths = -(weights * _dot(lever, flow.change)).sum(0) / (
        (weights * _dot(lever, lever)).sum(0) + 1e-300
    )
    nearing = 1.0 / np.maximum(1.0 - inverse_depths * approached, 0.2)
    residuals = flow.change + sideways * (inverse_depths * nearing)[:, None]

    squared = _dot(residuals, residuals)
    counts = flow.valid.sum(1).astype(int)
    ordered = np.sort(squared)  # the unseen are zero, and come first
    medians = ordered[np.arange(len(counts)), -1 - counts // 2]
    variances = np.maximum(medians / 1.386, min_variances)
    squared /= variances[:, None]
    # Three kinds of bad track: a noisy one, one that jumps once, and one that slides.
    spread = (T["nu"] + np.minimum(squared, 25.0).sum(0)) / (T["nu"] - 1 + 2.0 * flow.valid.sum(0))
    jump = 1.0 / (1.0 + squared / (T["cauchy"] * spread))
    drift = np.einsum("kin,kn->in", residuals, jump)
    drift = (drift * drift).sum(0) / (variances @ flow.valid + 1e-300)
    trust = 1.0 / (spread * (1.0 + drift / T["drift"]))
    # One that slides along its epipolar line looks very near, and would outvote the rest.
    near = T["lever"] * np.sort(np.abs(inverse_depths))[int(0.75 * len(inverse_depths))]
    trust /= np.maximum((inverse_depths / (near + 1e-300)) ** 2, 1.0)
    weights = flow.valid * jump**2 * trust / variances[:, None]
    return Structure(
        flow,
        camera_steps,
        inverse_depths,
        nearing,
        sideways,
        residuals,
        weights,
        variances,
        trust > 0.1,
    )


def linearize(structure: Structure) -> VisualSystem:
    """A step's rotation error turns its earlier bearings, in the axes of its end."""
    m, w, r = structure.flow.direction, structure.weights, structure.residuals
    steps, _, count = m.shape
    rho = structure.inverse_depths * structure.nearing
    by_depth = structure.sideways * structure.nearing[:, None]

    def transposed_jacobian_times(vectors: Array) -> Array:
        out = np.empty((2, steps, 3, count))
        for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
            out[0, :, i] = vectors[:, j] * m[:, k] - vectors[:, k] * m[:, j]
        np.multiply(vectors, rho[:, None], out=out[1])
        return out.reshape(-1, count)

    weighted = by_depth * w[:, None]
    coupling = transposed_jacobian_times(weighted)
    eliminated = coupling / (_dot(weighted, by_depth).sum(0) + 1e-9)
    gradients = transposed_jacobian_times(r * w[:, None]) - eliminated * _dot(weighted, r).sum(0)

    mixed = block_diagonal(rotations.skew((m @ (w * rho)[:, :, None])[:, :, 0]))
    hessian = -eliminated @ coupling.T
    turn, move = slice(0, 3 * steps), slice(3 * steps, None)
    hessian[turn, turn] += block_diagonal(_projector_sum(m, w))
    hessian[move, move] += block_diagonal(_projector_sum(m, w * rho * rho))
    hessian[turn, move] -= mixed
    hessian[move, turn] += mixed
    return VisualSystem(hessian, gradients.sum(1), gradients)


def block_diagonal(blocks: Array) -> Array:
    count = len(blocks)
    matrix = np.zeros((count, 3, count, 3))
    diagonal = np.arange(count)
    matrix[diagonal, :, diagonal] = blocks
    return matrix.reshape(3 * count, -1)


def _dot(a: Array, b: Array) -> Array:
    return np.einsum("kin,kin->kn", a, b)


def _outer_sum(vectors: Array, weights: Array) -> Array:
    return (vectors * weights[:, None]) @ vectors.transpose(0, 2, 1)


def _projector_sum(directions: Array, weights: Array) -> Array:
    return weights.sum(1)[:, None, None] * rotations.IDENTITY - _outer_sum(directions, weights)
