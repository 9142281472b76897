"""SO(3) on stacks of rotations. SciPy's `Rotation` costs too much per call for the hot path."""

import math

import numpy as np

from viinit_ros.arrays import Array

IDENTITY = np.eye(3)
_SKEW_BASIS = np.array(
    [[0, 0, 0, 0, 0, -1, 0, 1, 0], [0, 0, 1, 0, 0, 0, -1, 0, 0], [0, -1, 0, 1, 0, 0, 0, 0, 0]],
    dtype=float,
)


def skew(vectors: Array) -> Array:
    """(..., 3) to (..., 3, 3), with `skew(a) @ b = a x b`."""
    return (vectors @ _SKEW_BASIS).reshape(*vectors.shape, 3)


def exp(rotation_vectors: Array) -> Array:
    """(..., 3) to (..., 3, 3)."""
    K = skew(rotation_vectors)
    squared = (rotation_vectors * rotation_vectors).sum(-1)[..., None, None]
    half = 0.5 * np.sqrt(squared) + 1e-300
    sinc = np.sin(half) / half
    return IDENTITY + (sinc * np.cos(half)) * K + (0.5 * sinc * sinc) * (K @ K)


def log(rotations: Array) -> Array:
    """(..., 3, 3) to (..., 3), for angles short of 180 degrees."""
    flat = rotations.reshape(*rotations.shape[:-2], 9)
    sine_axis = 0.5 * (flat @ _SKEW_BASIS.T)
    sine = np.sqrt((sine_axis * sine_axis).sum(-1, keepdims=True)) + 1e-300
    cosine = 0.5 * (flat[..., ::4].sum(-1, keepdims=True) - 1.0)
    return sine_axis * (np.arctan2(sine, cosine) / sine)


def angle_rad(R: Array) -> float:
    return math.acos(np.clip(0.5 * (R.trace() - 1.0), -1.0, 1.0))


def left_jacobian(rotation_vector: Array) -> Array:
    """J with `exp(v + d) = exp(J d) exp(v)`."""
    K, angle = skew(rotation_vector), max(math.sqrt(rotation_vector @ rotation_vector), 1e-4)
    return (
        IDENTITY
        + (1.0 - math.cos(angle)) / angle**2 * K
        + (angle - math.sin(angle)) / angle**3 * K @ K
    )


def rotated(R: Array, vectors: Array) -> Array:
    """Each of (K, 3) vectors by its own rotation."""
    return (R @ vectors[:, :, None])[:, :, 0]


def running_products(rotations: Array) -> Array:
    """`out[k] = rotations[0] @ ... @ rotations[k]`, by doubling instead of a loop over k."""
    products = rotations.copy()
    span = 1
    while span < len(products):
        products[span:] = products[:-span] @ products[span:]
        span *= 2
    return products


def level_orientation_xyzw(gravity: Array) -> Array:
    """The rotation with zero Z-Y-X yaw that turns `gravity` onto the world's -z."""
    x, y, z = -gravity
    half_roll, half_pitch = 0.5 * math.atan2(y, z), 0.5 * math.atan2(-x, math.hypot(y, z))
    sr, cr = math.sin(half_roll), math.cos(half_roll)
    sp, cp = math.sin(half_pitch), math.cos(half_pitch)
    return np.array([sr * cp, cr * sp, -sr * sp, cr * cp])
