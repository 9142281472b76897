"""Gauss-Newton's terms from the images, with every depth eliminated.

A step's residual is `r = d + rho_k P c`, with `rho_k = rho / (1 - rho A_k)` the inverse range in
mid-step and `A_k` the distance approached by then. A stereo pair's is `gain rho_j - disparity`.
"""

from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.estimation.structure import Structure, dot, projector_sum
from viinit_ros.geometry import rotations


class VisualSystem(NamedTuple):
    """Over Q further unknowns, then each step's gyro bias (3K), then each step's move (3K)."""

    hessian: Array  # (Q + 6K, Q + 6K)
    feature_gradients: Array  # (Q + 6K, N), whose scatter shows the real noise


def flow_derivatives(structure: Structure, by_bearings: Array) -> Array:
    """(Q, K, 3, N): the residuals', from the (Q, K + 1, 3, N) derivatives of the bearings."""
    flow, c = structure.flow, structure.camera_steps[:, None]
    m, rho = flow.direction, (structure.inverse_depths * structure.nearing)[:, None]
    before, after = flow.R_end_start @ by_bearings[:, :-1], by_bearings[:, 1:]
    # The mean direction moves too, by as much as the flow does: both are small differences.
    turn = (after + before) * flow.inverse_norm[:, None]
    turn -= m * (m * turn).sum(2, keepdims=True)
    along = c @ turn
    approached = flow.to_midstep @ (2.0 * flow.inverse_norm * along[:, :, 0])
    change = after - before - rho * turn * (c @ m)
    change -= m * (m * change).sum(2, keepdims=True)  # no residual lies along the ray
    return (change + structure.sideways * (rho * rho * approached[:, :, None])) * flow.valid[
        :, None
    ]


def linearize(
    structure: Structure, turn_by_bias: Array, by_flow: Array, by_disparity: Array | None
) -> VisualSystem:
    """`turn_by_bias` (K, 3, 3) says how each step's gyro bias turns its earlier bearings.

    `by_flow` (Q, K, 3, N) and `by_disparity` (Q, J, N) are the residuals' further derivatives.
    """
    flow, w, s, stereo = structure.flow, structure.weights, structure.sideways, structure.stereo
    m, a, further = flow.direction, flow.approach, len(by_flow)
    steps, _, count = m.shape
    rho, bias_by_turn = (
        structure.inverse_depths * structure.nearing,
        turn_by_bias.transpose(0, 2, 1),
    )

    # The Jacobian's transpose is applied to each of these, for each feature apart.
    by_depth = s * structure.nearing[:, None] ** 2
    fields = np.concatenate([[by_depth, structure.residuals], by_flow])
    weighted = fields * w[:, None]
    # Per feature: each field's product with the depth's, and with the residuals.
    products = np.einsum("fkin,gkin->gfn", fields, weighted[:2])
    direct = weighted[2:].reshape(further, m.size) @ by_flow.reshape(further, m.size).T
    # A move also brings the feature nearer in all later steps.
    nearer = flow.to_midstep.T @ (np.einsum("fkin,kin->fkn", weighted, s) * (rho * rho))
    energy = (w * dot(s, s) * rho**4).T
    to_times = flow.to_midstep
    if stereo and by_disparity is not None:
        by_range = stereo.matches.gains * stereo.nearing**2
        rows = np.concatenate([[by_range, stereo.residuals], by_disparity])
        pulled = rows * stereo.weights
        products += np.einsum("fjn,gjn->gfn", rows, pulled[:2])
        direct += np.tensordot(pulled[2:], by_disparity, ((1, 2), (1, 2)))
        by_approach = by_range * structure.inverse_depths**2
        nearer += stereo.matches.to_pair.T @ (pulled * by_approach)
        energy = np.hstack([energy, (stereo.weights * by_approach**2).T])
        to_times = np.vstack([to_times, stereo.matches.to_pair])
    by_steps = np.empty((len(fields), 2, steps, 3, count))
    by_steps[:, 0] = bias_by_turn @ _cross(weighted, m)
    by_steps[:, 1] = weighted * rho[:, None] + a * nearer[:, :, None]
    by_steps = by_steps.reshape(len(fields), -1, count)
    coupling, gradients = np.concatenate([products[:, 2:], by_steps[:2]], 1)

    hessian = np.zeros((further + 6 * steps,) * 2)
    hessian[:further, :further], hessian[:further, further:] = direct, by_steps[2:].sum(2)
    hessian[further:, :further] = hessian[:further, further:].T
    hessian[further:, further:] = _step_hessian(structure, bias_by_turn, energy, to_times)
    inverse_information = 1.0 / (products[0, 0] + 1e-9)
    hessian -= (coupling * inverse_information) @ coupling.T
    return VisualSystem(hessian, gradients - coupling * (products[0, 1] * inverse_information))


def _step_hessian(
    structure: Structure, bias_by_turn: Array, energy: Array, to_times: Array
) -> Array:
    """(6K, 6K), with the depths held.

    `energy` (N, T) is the information on the distance approached at T times, and `to_times` (T, K)
    says how much of each step lies before them.
    """
    flow, w, s = structure.flow, structure.weights, structure.sideways
    m, a, rho = flow.direction, flow.approach, structure.inverse_depths * structure.nearing
    steps, _, count = m.shape
    hessian = np.zeros((2, steps, 3, 2, steps, 3))
    # Through the ranges, each step's unknowns meet those of the moves before it.
    pulled = s * (w * rho * rho)[:, None]
    own = np.array([bias_by_turn @ _cross(pulled, m), pulled * rho[:, None]])
    chain = (own.reshape(-1, count) @ a.reshape(-1, count).T).reshape(2, steps, 3, steps, 3)
    hessian[:, :, :, 1] = chain * flow.to_midstep[:, None, :, None]
    hessian += hessian.transpose(3, 4, 5, 0, 1, 2).copy()
    # Two moves share the times after the later one; a move meets itself in part.
    later = ((energy @ to_times).T[:, None] * a).reshape(-1, count) @ a.reshape(-1, count).T
    later = later.reshape(steps, 3, steps, 3) * np.tri(steps, k=-1)[:, None, :, None]
    hessian[1, :, :, 1] += later + later.transpose(2, 3, 0, 1)
    blocks = np.einsum("akibkj->abkij", hessian)
    blocks[1, 1] += ((energy @ to_times**2).T[:, None] * a) @ a.transpose(0, 2, 1)

    mixed = bias_by_turn @ rotations.skew((m @ (w * rho)[:, :, None])[:, :, 0])
    blocks[0, 0] += bias_by_turn @ projector_sum(m, w) @ bias_by_turn.transpose(0, 2, 1)
    blocks[0, 1] -= mixed
    blocks[1, 0] -= mixed.transpose(0, 2, 1)
    blocks[1, 1] += projector_sum(m, w * rho * rho)
    return hessian.reshape(6 * steps, -1)


def _cross(vectors: Array, m: Array) -> Array:
    """Along the axis before the last."""
    crossed = np.empty_like(vectors)
    for i, j, k in ((0, 1, 2), (1, 2, 0), (2, 0, 1)):
        crossed[..., i, :] = vectors[..., j, :] * m[:, k] - vectors[..., k, :] * m[:, j]
    return crossed
