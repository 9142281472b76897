"""Small dense matrices. LAPACK is called directly, as the wrappers cost more than the work."""

import numpy as np
from scipy.linalg import lapack

from viinit_ros.arrays import Array


def cholesky_solve(matrix: Array, right: Array) -> Array:
    _, solution, failed = lapack.dposv(matrix, right)
    if failed:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return solution


def inverse_root(matrix: Array) -> Array:
    """W with `W' W` the inverse of `matrix`. It whitens a covariance."""
    factor, failed = lapack.dpotrf(matrix, lower=True)
    if failed:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]


def block_diagonal(blocks: Array) -> Array:
    """(K, 3, 3) to (3K, 3K)."""
    count = len(blocks)
    matrix = np.zeros((count, 3, count, 3))
    np.einsum("kikj->kij", matrix)[...] = blocks
    return matrix.reshape(3 * count, -1)


def per_axis(matrices: Array) -> Array:
    """(J, K, 3) or (J, K, 1) to (3J, 3K): a matrix for each axis, none coupled to another."""
    rows, columns, _ = matrices.shape
    matrix = np.zeros((rows, 3, columns, 3))
    np.einsum("jiki->jki", matrix)[...] = matrices
    return matrix.reshape(3 * rows, -1)
