"""Relative rotation from two views, in the manner of C2P (Tirado-Garin and Civera, CVPR 2024).

With `l0 f0 = l1 R f1 + t` and `E = [t]x R`, the cost is `e' C e` for the 9x9 matrix `C` of
weighted bearing products. It is minimized on SO(3) x S^2 from several directions of `t` at once,
while the weights reject outliers. No dual certificate is computed, so nothing is certified.
"""

from dataclasses import dataclass

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry import rotations
from viinit_ros.geometry.linear_algebra import cholesky_solve

_MAX_ITERATIONS = 15
_CONVERGED_CHI_SQUARE = 0.5
_CLEAR_PARALLAX_SIGMAS = 30.0
_RIDGE = 1e-6 * np.eye(9)
_GENERATORS = rotations.skew(rotations.IDENTITY)


def _hemisphere(count: int) -> Array:
    z = (np.arange(count) + 0.5) / count
    azimuth = np.arange(count) * np.pi * (3.0 - np.sqrt(5.0))
    radius = np.sqrt(1.0 - z * z)
    return np.column_stack([radius * np.cos(azimuth), radius * np.sin(azimuth), z])


_START_DIRECTIONS = _hemisphere(8)


@dataclass(frozen=True, eq=False)
class TwoView:
    R_0_1: Array
    direction: Array  # from view 0's centre to view 1's, in frame 0; arbitrary in pure rotation
    inliers: Array  # (N,) booleans
    is_pure_rotation: bool


def estimate_rotation(
    bearings_0: Array,
    bearings_1: Array,
    R_guess: Array | None = None,
    guess_sigma_rad: float = 1.0,
) -> TwoView:
    """The rotation between (3, N) unit bearings, at least eight of them.

    The guess, usually the gyro's, also decides between the two solutions that a plane has.
    """
    f0 = bearings_0
    if R_guess is None:
        R_guess = fit_pure_rotation(f0, bearings_1)
    f1 = R_guess @ bearings_1
    R, t = _descend(f0, f1, guess_sigma_rad**-2)

    # Judge every minimum on one scale, with points behind the camera counted against it.
    rotated = R @ f1
    across, along = _epipolar_flow(f0, rotated, t)
    # C2P's second inequality, mean(f0)'t - mean(f1)'R't >= 0, with signs so no outlier decides.
    sign = np.where(np.sign(along).sum(1) < 0, -1.0, 1.0)[:, None]
    t, along = t * sign, along * sign
    misfit = across**2 + np.minimum(along, 0.0) ** 2
    variance = _variance(across**2).min()
    turn = rotations.log(R)
    # Equally good minima differ by about sqrt(N) in this cost; the guess breaks such ties.
    cost = (misfit / (misfit + 6.0 * variance)).sum(1) * (10.0 / np.sqrt(f0.shape[1]))
    best = int(np.argmin(cost + (turn * turn).sum(1) / guess_sigma_rad**2))
    inliers = misfit[best] < 9.0 * variance
    R_best, direction = R[best], t[best]

    # C2P's first inequality: the rays lie on one side of the baseline, unless R is twisted.
    cross = rotations.skew(direction)
    if ((cross @ f0) * (cross @ rotated[best])).sum(0) @ inliers < 0:
        R_best = (2.0 * np.outer(direction, direction) - rotations.IDENTITY) @ R_best

    # Without parallax a rotation alone fits as well, and uses both axes of every match.
    is_pure_rotation = False
    if _median(along[best] ** 2) < _CLEAR_PARALLAX_SIGMAS**2 * variance:
        R_alone = _align(f0, f1, inliers * _flow_weights(f0, R_best @ f1))
        flow = ((f0 - R_alone @ f1) ** 2).sum(0)
        if is_pure_rotation := bool(_median(flow) < 6.0 * _median(across[best] ** 2) + 1e-20):
            inliers = flow < 9.0 * _median(flow) + 1e-20
            R_best = _align(f0, f1, inliers)
    if np.count_nonzero(inliers) < 8:  # exact matches leave no noise to judge by
        inliers = np.ones_like(inliers)
    return TwoView(R_best @ R_guess, direction, inliers, is_pure_rotation)


def fit_pure_rotation(bearings_0: Array, bearings_1: Array) -> Array:
    """The rotation that best explains the matches alone, robustly."""
    R = rotations.IDENTITY
    for _ in range(4):
        R = _align(bearings_0, bearings_1, _flow_weights(bearings_0, R @ bearings_1))
    return R


def _descend(f0: Array, f1: Array, guess_information: float) -> tuple[Array, Array]:
    """Reweighted Gauss-Newton from the identity and each start direction."""
    products = (f0[:, None] * f1).reshape(9, -1)
    outer = (products[:, None] * products).reshape(81, -1).T
    t = _START_DIRECTIONS
    count = len(t)
    R = np.tile(rotations.IDENTITY, (count, 1, 1))
    turn = np.zeros((count, 3))
    basis = np.empty((count, 7, 3, 3))  # E, and its derivatives by R and by t
    flat = basis.reshape(count, 7, 9)
    smoothness = _smoothness_weights(f0, f1)
    for iteration in range(_MAX_ITERATIONS):
        cross = rotations.skew(t)
        basis[:, 0] = cross @ R
        basis[:, 4:] = _GENERATORS @ R[:, None]
        basis[:, 1:4] = cross[:, None] @ basis[:, 4:]
        cosine = t @ f0
        whitening = 1.0 / (1.001 - cosine * cosine)
        squared = (flat[:, 0] @ products) ** 2 * whitening
        variance = _variance(squared)[:, None]
        weights = variance * whitening * smoothness / (variance + 0.25 * squared) ** 2
        normal = flat @ (weights @ outer).reshape(count, 9, 9) @ flat.transpose(0, 2, 1)
        hessian, gradient = normal[:, 1:, 1:], normal[:, 1:, 0]
        # The whitening moves with t. Ignoring that would pull t towards the optical axis.
        gradient[:, 3:] += (weights * squared * cosine) @ f0.T
        gradient[:, :3] += guess_information * turn
        diagonal = np.einsum("hii->hi", hessian)
        size = diagonal[:, 3:].sum(1, keepdims=True) + 1.0
        diagonal[:, :3] += guess_information + 1e-12 / variance
        # t holds still until the rotation is near, and always stays a unit vector.
        diagonal[:, 3:] += size * (1e-6 if iteration else 1e3)
        hessian[:, 3:, 3:] += (1e3 * size * t)[:, :, None] * t[:, None]
        step = np.linalg.solve(hessian, -gradient[:, :, None])[:, :, 0]
        turn += step[:, :3]
        R = rotations.exp(step[:, :3]) @ R
        t = t + step[:, 3:]
        t /= np.sqrt((t * t).sum(1, keepdims=True))
        best = variance.argmin()
        if iteration >= 2 and -step[best] @ gradient[best] < _CONVERGED_CHI_SQUARE:
            break
    return R, t


def _epipolar_flow(f0: Array, rotated: Array, t: Array) -> tuple[Array, Array]:
    """Each match's flow across its epipolar line, and along it away from `t`, per solution."""
    cosine = t @ f0
    scale = (1.001 - cosine * cosine) ** -0.5
    across = ((rotations.skew(t) @ rotated) * f0).sum(1)
    along = cosine * (rotated * f0).sum(1) - (t[:, None] @ rotated)[:, 0]
    return across * scale, along * scale


def _median(values: Array) -> Array:
    middle = values.shape[-1] // 2
    return np.partition(values, middle)[..., middle]


def _variance(squared: Array) -> Array:
    """Of Gaussian residuals, from a quantile of their squares that 30% of outliers hardly move."""
    rank = max(int(0.4 * squared.shape[-1]), 5)
    return np.partition(squared, rank)[..., rank] / 0.275 + 1e-16


def _flow_weights(f0: Array, f1: Array) -> Array:
    flow = ((f0 - f1) ** 2).sum(0)
    return (1.0 + flow / (4.0 * _median(flow) + 1e-20)) ** -2


def _smoothness_weights(f0: Array, f1: Array) -> Array:
    """Low where a match strays from a smooth flow field.

    The epipolar constraint tests only one axis of a match, and on a plane it does that loosely.
    """
    terms = np.concatenate([f1, f1[[0, 1, 2, 0, 1, 2]] * f1[[0, 1, 2, 1, 2, 0]]])
    flow, weights = f0 - f1, _flow_weights(f0, f1)
    for _ in range(2):
        weighted = terms * weights
        fit = cholesky_solve(weighted @ terms.T + _RIDGE, weighted @ flow.T)
        weights = _flow_weights(flow, fit.T @ terms)
    return weights


def _align(f0: Array, f1: Array, weights: Array) -> Array:
    """The rotation that best takes `f1` to `f0`."""
    u, _, vt = np.linalg.svd((f0 * weights) @ f1.T)
    u[:, 2] *= np.linalg.det(u @ vt)
    return u @ vt
