"""Swapped and flipped axes."""

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry.rotations import angle_rad


def nearest_axes(matrix: Array, tolerance_rad: float) -> Array | None:
    """The signed permutation that an orthogonal matrix is, if it is one."""
    axes = np.round(matrix)
    fits = np.array_equal(axes @ axes.T, np.eye(3)) and angle_rad(axes.T @ matrix) < tolerance_rad
    return axes if fits else None


def axes_text(signed_permutation: Array) -> str:
    """Such as `(y, -x, z)`: the readings to use, as they are named now."""
    picks = ((int(np.abs(row).argmax()), row.sum() < 0) for row in signed_permutation)
    return "(" + ", ".join("-" * int(negative) + "xyz"[axis] for axis, negative in picks) + ")"
