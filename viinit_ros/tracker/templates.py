"""Each track's first look, which later images are aligned to.

Matching each image to the one before lets errors add up, fastest where a patch grows or turns.
An affine warp from the first look does not drift. It is fitted by inverse compositional
Gauss-Newton (Baker and Matthews, IJCV 2004), free of gain and offset, for all tracks at once.
"""

from typing import NamedTuple

import cv2
import numpy as np

from viinit_ros.arrays import Array

SIDE = 15
# In px^2: a change of shape weighs as if it also moved the centre by twice as much.
_DAMPING = np.diag([1e-3, 4.0, 4.0, 1e-3, 4.0, 4.0])
_MAX_STEP = np.array([2.0, 0.15, 0.15], np.float32)  # beyond these the linearization says little
_SETTLED_PX = 0.3


def grid(side: int) -> Array:
    """(3, side^2): 1, x and y of a square's samples about its centre."""
    rows, columns = np.indices((side, side), np.float32).reshape(2, -1) - 0.5 * (side - 1)
    return np.array([np.ones_like(rows), columns, rows], np.float32)


def sample(image: Array, warps: Array, samples: Array) -> Array:
    """(N, P) grey levels. A (2, 3) warp is a centre, and the steps for a sample's x and y."""
    x, y = np.ascontiguousarray(warps.transpose(1, 0, 2), np.float32) @ samples
    return cv2.remap(image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)


_WIDER_GRID = grid(SIDE + 2)
# Every other pixel, as on a chessboard: neighbours say much the same, at twice the cost.
_USED = np.flatnonzero(
    (abs(_WIDER_GRID[1:]).max(0) <= SIDE // 2) & (_WIDER_GRID[1:].sum(0) % 2 == 0)
)
_NEIGHBOURS = np.array([[1], [SIDE + 2]])  # along x and y
_GRID = np.ascontiguousarray(_WIDER_GRID[:, _USED])


class Templates(NamedTuple):
    # (N, 8, P). Times a patch, the rows give the warp's six errors, its match, and its sum.
    projections: Array
    shapes: Array  # (N, 2, 2): the latest warp's linear part

    @staticmethod
    def cut(image: Array, points: Array, shapes: Array | None = None) -> "Templates":
        """Around these points, by default upright squares."""
        count = len(points)
        if shapes is None:
            shapes = np.tile(np.eye(2, dtype=np.float32), (count, 1, 1))
        projections = np.empty((count, 8, len(_USED)), np.float32)
        if count == 0:
            return Templates(projections, shapes)
        wide = sample(image, np.dstack([points, shapes]), _WIDER_GRID).astype(np.float32)
        look = wide.take(_USED, 1)[:, None]
        look = look - look.mean(2, keepdims=True)
        size = np.sqrt(look @ look.transpose(0, 2, 1)) + 1e-3
        look /= size
        slopes = (wide.take(_USED + _NEIGHBOURS, 1) - wide.take(_USED - _NEIGHBOURS, 1)) * (
            0.5 / size
        )
        jacobian = (slopes[:, :, None] * _GRID).reshape(count, 6, -1)
        jacobian -= jacobian.mean(2, keepdims=True)
        jacobian -= (jacobian @ look.transpose(0, 2, 1)) * look
        hessian = (jacobian @ jacobian.transpose(0, 2, 1)).astype(float)
        # A corner looks the same at any size, so the shape needs holding where it is.
        strength = hessian[:, 0, 0] + hessian[:, 3, 3] + 1e-6
        hessian += strength[:, None, None] * _DAMPING
        projections[:, :6] = np.linalg.inv(hessian).astype(np.float32) @ jacobian
        projections[:, 6:7], projections[:, 7] = look, len(_USED) ** -0.5
        return Templates(projections, shapes)

    def select(self, which: Array) -> "Templates":
        return Templates(self.projections[which], self.shapes[which])

    def align(
        self, image: Array, guesses: Array, iterations: int = 3
    ) -> tuple[Array, Array, Array]:
        """The points, their shapes, and their correlations: zero where the fit did not settle."""
        warps = np.empty((len(guesses), 2, 3), np.float32)
        warps[:, :, 0], warps[:, :, 1:] = guesses, self.shapes
        for _ in range(iterations):
            patches = sample(image, warps, _GRID).astype(np.float32)
            products = self.projections @ patches[:, :, None]
            errors = (products[:, :6] / np.maximum(products[:, 6:7], 1.0)).reshape(-1, 2, 3)
            warps -= warps[:, :, 1:] @ np.minimum(np.maximum(errors, -_MAX_STEP), _MAX_STEP)
        energy = np.einsum("np,np->n", patches, patches) - products[:, 7, 0] ** 2
        is_settled = np.hypot(errors[:, 0, 0], errors[:, 1, 0]) < _SETTLED_PX
        correlations = is_settled * products[:, 6, 0] / np.sqrt(np.maximum(energy, 1.0))
        return warps[:, :, 0].astype(float), warps[:, :, 1:], correlations
