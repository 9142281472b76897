"""Gauss-Newton's terms from the images, with every depth eliminated.

A step's residual is `r = d + rho_k P c`, with `rho_k = rho / (1 - rho A_k)` the inverse range in
mid-step and `A_k` the distance approached by then. A stereo pair's is `gain rho_j - disparity`.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry import rotations
from viinit_ros.solve.structure import Structure, dot, projector_sum


class VisualSystem(NamedTuple):
    """Over Q further unknowns, then each step's gyro bias (3K), then each step's move (3K)."""

    hessian: Array  # (Q + 6K, Q + 6K)
    feature_gradients: Array  # (Q + 6K, N), whose scatter shows the real noise


def with_shared_errors(visual: VisualSystem, covariance: Array) -> VisualSystem:
    """What is left of it once its last unknowns also err by this much, for all features alike."""
    count = len(covariance)
    rows = visual.hessian[-count:]
    gain = rows.T @ np.linalg.solve(np.eye(count) + covariance @ rows[:, -count:], covariance)
    gradients = visual.feature_gradients
    return VisualSystem(visual.hessian - gain @ rows, gradients - gain @ gradients[-count:])


def flow_derivatives(structure: Structure, by_bearings: Array) -> Array:
    """(Q, K, 3, N): the residuals', from the (Q, K + 1, 3, N) derivatives of the bearings.

    Arbitrary where a feature is not seen, and has no weight.
    """
    flow, c = structure.flow, structure.camera_steps[:, None]
    m, rho = flow.direction, (structure.inverse_depths * structure.nearing)[:, None]
    before, after = flow.R_end_start @ by_bearings[:, :-1], by_bearings[:, 1:]
    # The mean direction moves too, by as much as the flow does: both are small differences.
    turn, change = after + before, after - before
    turn -= m * np.einsum("qkin,kin->qkn", turn, m)[:, :, None]
    approached = flow.to_midstep @ (2.0 * flow.inverse_norm**2 * (c @ turn)[:, :, 0])
    turn *= rho * (c @ m) * flow.inverse_norm[:, None]
    change -= turn
    change -= m * np.einsum("qkin,kin->qkn", change, m)[:, :, None]  # none lies along the ray
    change += (structure.sideways * rho * rho) * approached[:, :, None]
    return change


def as_step_changes(structure: Structure, turn_by_bias: Array, turns: Array) -> Array:
    """(6K, P): the steps' biases and moves that change the flow as (P, K + 1, 3) turns of the
    images do."""
    by_step = turns.transpose(1, 2, 0)
    biases = np.linalg.solve(turn_by_bias, structure.flow.R_end_start @ by_step[:-1] - by_step[1:])
    moves = rotations.skew(structure.camera_steps) @ by_step[1:]
    return np.concatenate([biases, moves]).reshape(-1, len(turns))


def linearize(
    structure: Structure, turn_by_bias: Array, by_flow: Array, by_disparity: Array | None
) -> VisualSystem:
    """`turn_by_bias` (K, 3, 3) says how each step's gyro bias turns its earlier bearings.

    `by_flow` (Q, K, 3, N) and `by_disparity` (Q, J, N) are the residuals' further derivatives.
    """
    flow, w, s, stereo = structure.flow, structure.weights, structure.sideways, structure.stereo
    m, further, count = flow.direction, len(by_flow), w.shape[1]
    rho, bias_by_turn = (
        structure.inverse_depths * structure.nearing,
        turn_by_bias.transpose(0, 2, 1),
    )

    # Each feature's derivative by its depth, and its residuals: the Jacobian's transpose is applied
    # to both, feature by feature.
    fields = np.array([s * structure.nearing[:, None] ** 2, structure.residuals])
    weighted = fields * w[:, None]
    by_depth = np.einsum("kin,fkin->fn", fields[0], weighted)
    by_further = np.einsum("qkin,fkin->fqn", by_flow, weighted)
    # A move also brings the feature nearer in all later steps.
    by_approach = s * (w * rho * rho)[:, None]
    nearer = flow.to_midstep.T @ np.einsum("fkin,kin->fkn", fields, by_approach)
    further_nearer = flow.to_midstep.T @ np.einsum("qkin,kin->qkn", by_flow, by_approach)
    pulled = by_flow * w[:, None]
    direct = pulled.reshape(further, m.size) @ by_flow.reshape(further, m.size).T
    energy, to_times = (dot(s, by_approach) * rho * rho).T, flow.to_midstep
    if stereo and by_disparity is not None:
        by_range, to_pair = stereo.matches.gains * stereo.nearing**2, stereo.matches.to_pair
        rows, lever = np.array([by_range, stereo.residuals]), by_range * structure.inverse_depths**2
        by_depth += (rows * (by_range * stereo.weights)).sum(1)
        by_further += np.einsum("qjn,fjn->fqn", by_disparity, rows * stereo.weights)
        nearer += to_pair.T @ (rows * (lever * stereo.weights))
        further_nearer += to_pair.T @ (by_disparity * (lever * stereo.weights))
        direct += np.tensordot(by_disparity * stereo.weights, by_disparity, ((1, 2), (1, 2)))
        energy = np.hstack([energy, (stereo.weights * lever**2).T])
        to_times = np.vstack([to_times, to_pair])
    turns = bias_by_turn @ _cross(weighted, m)
    moves = weighted * rho[:, None] + flow.approach * nearer[:, :, None]
    coupling, gradients = np.concatenate(
        [by_further, turns.reshape(2, -1, count), moves.reshape(2, -1, count)], 1
    )

    hessian = _step_hessian(structure, bias_by_turn, by_approach, energy, to_times)
    if further:
        outer = pulled @ m.transpose(0, 2, 1)
        crossed = (outer - outer.swapaxes(2, 3))[:, :, (1, 2, 0), (2, 0, 1), None]
        moved = pulled @ rho[:, :, None] + flow.approach @ further_nearer[..., None]
        mixed = np.concatenate([bias_by_turn @ crossed, moved], 1).reshape(further, -1)
        hessian = np.vstack([np.hstack([direct, mixed]), np.hstack([mixed.T, hessian])])
    inverse_information = 1.0 / (by_depth[0] + 1e-9)
    hessian -= (coupling * inverse_information) @ coupling.T
    return VisualSystem(hessian, gradients - coupling * (by_depth[1] * inverse_information))


def _step_hessian(
    structure: Structure, bias_by_turn: Array, by_approach: Array, energy: Array, to_times: Array
) -> Array:
    """(6K, 6K), with the depths held.

    `energy` (N, T) is the information on the distance approached at T times, and `to_times` (T, K)
    says how much of each step lies before them.
    """
    flow, w = structure.flow, structure.weights
    m, a, rho = flow.direction, flow.approach, structure.inverse_depths * structure.nearing
    steps, _, count = m.shape
    # Through the ranges, each step's unknowns meet the moves before it.
    later, own = (energy @ to_times).T[:, None] * a, by_approach * rho[:, None]
    rows = np.concatenate([bias_by_turn @ _cross(by_approach, m), own + later])
    half = np.zeros((6 * steps, 6 * steps))
    half[:, 3 * steps :] = rows.reshape(-1, count) @ a.reshape(-1, count).T * _earlier_moves(steps)
    # A step meets itself: half of that goes on either side of the diagonal.
    blocks = np.einsum("akibkj->abkij", half.reshape(2, steps, 3, 2, steps, 3))
    sums = projector_sum(m, np.array([w, w * rho * rho]))
    with_itself = own + (energy @ to_times**2).T[:, None] * a
    blocks[0, 0] = 0.5 * bias_by_turn @ sums[0] @ bias_by_turn.transpose(0, 2, 1)
    blocks[0, 1] -= bias_by_turn @ rotations.skew((m @ (w * rho)[:, :, None])[:, :, 0])
    blocks[1, 1] = 0.5 * (sums[1] + with_itself @ a.transpose(0, 2, 1))
    return half + half.T


@cache
def _earlier_moves(steps: int) -> Array:
    """(6K, 3K): how much of each move lies before the middle of each step."""
    return np.tile(np.kron(np.tri(steps) - 0.5 * np.eye(steps), np.ones((3, 3))), (2, 1))


def _cross(vectors: Array, m: Array) -> Array:
    """Along the axis before the last."""
    crossed = np.empty_like(vectors)
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        crossed[..., i, :] = vectors[..., j, :] * m[:, k] - vectors[..., k, :] * m[:, j]
    return crossed
