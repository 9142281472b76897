"""Camera motion up to scale, from the tracks and known rotations.

A tracker's error is a random walk, so what is independent is each feature's flow over each step
between keyframes. For a step that moves the camera by `c`, with `d` the change of a bearing,
`m` its mean direction and `P = I - m m'`, the paper's constraint becomes `P c + depth d = 0`.
A feature has one unknown depth; its later ones follow linearly from the steps.

Arrays are (K steps, 3, N features), and each step is in the IMU's axes at its own end.
"""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry import rotations
from viinit_ros.geometry.linear_algebra import block_diagonal, cholesky_solve
from viinit_ros.window.frames import Tracks
from viinit_ros.window.stereo import Disparities, StereoFit, fit_stereo

# Robust weights halve at these squared errors, in variances.
_JUMP_LIMIT, _DRIFT_LIMIT = 8.0, 6.0
_PRIOR_FREEDOM = 10.0  # how much the image's noise level counts towards a track's own
_NEAR_LIMIT = 3.0  # times the upper quartile of inverse depth


@cache
def _to_midstep(count: int) -> Array:
    """Sums the earlier steps and half of a step's own."""
    return np.tri(count) - 0.5 * np.eye(count)


class Flow:
    """The bearings' change over each step, once its rotation is removed."""

    def __init__(self, tracks: Tracks, R_start_end: Array) -> None:
        self.valid = (tracks.seen[1:] & tracks.seen[:-1]).astype(float)
        self.R_end_start = R_start_end.transpose(0, 2, 1)
        before = self.R_end_start @ tracks.bearings[:-1]
        total = tracks.bearings[1:] + before
        self.inverse_norm = inverse_norm = self.valid / np.sqrt(dot(total, total) + 1e-12)
        self.change = (tracks.bearings[1:] - before) * self.valid[:, None]
        self.direction = total * inverse_norm[:, None]
        # A step c shortens the range to a feature by exactly `approach . c`.
        self.approach = self.direction * (2.0 * inverse_norm)[:, None]
        self.to_midstep = _to_midstep(len(self.valid))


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
    stereo: StereoFit | None

    def depth_information(self) -> Array:
        """(N,) inverse variances of the inverse depths, were the steps exact."""
        return (self.weights * self.nearing**2 * dot(self.sideways, self.sideways)).sum(0)

    def inlier_share(self) -> float:
        """Of the observations."""
        lengths = self.flow.valid.sum(0)
        return float(lengths @ self.inliers / lengths.sum())


def solve_camera_steps(flow: Flow, min_variances: Array) -> Structure:
    """The closed form: a smallest eigenvector, reweighted to bearing errors."""
    # Equal weights on metric residuals bound what any outlier can do to the first pass.
    steps = _smallest_eigenvector(flow, flow.valid)
    structure = fit_depths(flow, steps, flow.valid, min_variances)
    to_bearing = (structure.inverse_depths * structure.nearing) ** 2
    steps = _smallest_eigenvector(flow, structure.weights * to_bearing)
    structure = fit_depths(flow, steps, structure.weights, min_variances)
    # Positive depths fix the sign, and a typical depth of one fixes the unit.
    rho = structure.inverse_depths
    unit = np.sort(np.abs(rho))[len(rho) // 2] + 1e-12
    unit *= 1.0 if np.sign(rho) @ structure.inliers >= 0 else -1.0
    return replace(
        structure,
        camera_steps=steps * unit,
        inverse_depths=rho / unit,
        sideways=structure.sideways * unit,
    )


def _smallest_eigenvector(flow: Flow, weights: Array) -> Array:
    steps, _, count = flow.change.shape
    energy = weights * dot(flow.change, flow.change)
    coupling = (
        weights[:, None] * flow.change - (flow.to_midstep.T @ energy)[:, None] * flow.approach
    )
    coupling = coupling.reshape(-1, count)
    chain = (coupling @ flow.approach.reshape(-1, count).T).reshape(steps, 3, steps, 3)
    chain = (chain * flow.to_midstep[:, None, :, None]).reshape(3 * steps, -1)
    own = block_diagonal(_outer_sum(flow.approach, 0.25 * energy))
    schur = (coupling / (energy.sum(0) + 1e-300)) @ coupling.T
    # Measuring |c| by the flow it causes, not by its length, keeps noise from favouring
    # motion along the optical axis.
    metric = block_diagonal(projector_sum(flow.direction, weights))
    hessian = (1.0 + 1e-9) * metric - chain - chain.T - own - schur
    # Inverse iteration by repeated squaring: only one eigenvector is needed.
    power = cholesky_solve(hessian, metric)
    for _ in range(2):
        power /= power.trace()
        for _ in range(3):
            power = power @ power
    vector = power[:, power.diagonal().argmax()]
    return vector.reshape(steps, 3) / np.sqrt(vector @ vector)


def solve_with_baseline(flow: Flow, matches: Disparities, min_variances: Array) -> Structure:
    """The closed form with a second camera: depths from the disparities, then each step."""
    steps, trust = np.zeros((len(flow.valid), 3)), flow.valid * matches.valid.any(0)
    for _ in range(3):
        approach = (steps[:, None] @ flow.approach)[:, 0]
        levers = matches.gains + matches.angles_rad * (matches.to_pair @ approach)
        first = (levers * matches.angles_rad).sum(0) / ((levers * levers).sum(0) + 1e-300)
        rho = first / np.maximum(1.0 - first * (flow.to_midstep @ approach), 0.2)
        # A step's own rotation is fitted too, so that an error of the gyro's bends nothing.
        design = np.concatenate([_projectors(flow) * rho[:, None, None], _turns(flow)], 1)
        weighted = (design * trust[:, None, None]).reshape(len(steps), 6, -1)
        normal = weighted @ design.reshape(len(steps), 6, -1).transpose(0, 2, 1) + 1e-9 * np.eye(6)
        fit = -np.linalg.solve(normal, weighted @ flow.change.reshape(len(steps), -1, 1))[:, :, 0]
        left = flow.change + np.einsum("kp,kpin->kin", fit, design)
        steps, squared = fit[:, :3], dot(left, left)
        typical = np.median(squared[trust > 0.0]) + min_variances[:, None]
        trust = (trust > 0.0) / (1.0 + (squared / (4.0 * typical)) ** 2)
    weights = flow.valid / typical
    return fit_depths(flow, steps, weights, min_variances, matches)


def _projectors(flow: Flow) -> Array:
    """(K, 3, 3, N): P."""
    return rotations.IDENTITY[:, :, None] - flow.direction[:, :, None] * flow.direction[:, None]


def _turns(flow: Flow) -> Array:
    """(K, 3, 3, N): each bearing's change under a turn about each axis."""
    return rotations.skew(rotations.IDENTITY) @ flow.direction[:, None]


def fit_depths(
    flow: Flow,
    camera_steps: Array,
    weights: Array,
    min_variances: Array,
    matches: Disparities | None = None,
    match_weights: Array | None = None,
) -> Structure:
    """The best depth of each feature under `weights`, and new weights from what is left."""
    c = camera_steps[:, None]
    sideways = camera_steps[:, :, None] * flow.valid[:, None] - flow.direction * (
        c @ flow.direction
    )
    approach = (c @ flow.approach)[:, 0]
    approached = flow.to_midstep @ approach
    lever = sideways - flow.change * approached[:, None]
    pull = -(weights * dot(lever, flow.change)).sum(0)
    information = (weights * dot(lever, lever)).sum(0) + 1e-300
    if matches:
        levers = matches.gains + matches.angles_rad * (matches.to_pair @ approach)
        weighted = levers * (1.0 / matches.variance if match_weights is None else match_weights)
        pull += (weighted * matches.angles_rad).sum(0)
        information += (weighted * levers).sum(0)
    inverse_depths = pull / information
    nearing = 1.0 / np.maximum(1.0 - inverse_depths * approached, 0.2)
    residuals = flow.change + sideways * (inverse_depths * nearing)[:, None]

    squared = dot(residuals, residuals)
    counts = flow.valid.sum(1).astype(int)
    ordered = np.sort(squared)  # the unseen are zero, and come first
    medians = ordered[np.arange(len(counts)), -1 - counts // 2]
    variances = np.maximum(medians / 1.386, min_variances)
    squared /= variances[:, None]
    # Three kinds of bad track: a noisy one, one that jumps once, and one that slides.
    spread = (_PRIOR_FREEDOM + np.minimum(squared, 25.0).sum(0)) / (
        _PRIOR_FREEDOM - 1.0 + 2.0 * flow.valid.sum(0)
    )
    jump = flow.valid / (1.0 + (squared / (_JUMP_LIMIT * spread)) ** 2)
    drift = np.einsum("kin,kn->in", residuals, jump)
    drift = (drift * drift).sum(0) / (variances @ flow.valid + 1e-30)
    trust = 1.0 / (spread * (1.0 + (drift / _DRIFT_LIMIT) ** 2))
    # One that slides along its epipolar line looks very near, and would outvote the rest.
    near = _NEAR_LIMIT * np.sort(np.abs(inverse_depths))[int(0.75 * len(inverse_depths))]
    trust /= np.maximum((inverse_depths / (near + 1e-12)) ** 2, 1.0)
    weights = jump * trust / variances[:, None]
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
        matches and fit_stereo(matches, inverse_depths, matches.to_pair @ approach, trust),
    )


def dot(a: Array, b: Array) -> Array:
    return np.einsum("kin,kin->kn", a, b)


def _outer_sum(vectors: Array, weights: Array) -> Array:
    return (vectors * weights[..., None, :]) @ vectors.transpose(0, 2, 1)


def projector_sum(directions: Array, weights: Array) -> Array:
    return weights.sum(-1)[..., None, None] * rotations.IDENTITY - _outer_sum(directions, weights)
