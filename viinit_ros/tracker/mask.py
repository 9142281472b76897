"""A calibration's mask: true where features may lie."""

import cv2
import numpy as np

from viinit_ros.arrays import Array


def is_unmasked(mask: Array | None, pixels: Array) -> Array:
    """Which pixels are finite and allowed. One beyond the image counts as on its edge."""
    usable = np.isfinite(pixels[:, 0] + pixels[:, 1])
    if mask is not None:
        limits = np.subtract(mask.shape[::-1], 1)
        columns, rows = np.clip(pixels[usable] + 0.5, 0, limits).astype(int).T
        usable[usable] = mask[rows, columns]
    return usable


def shrunk(mask: Array, margin_px: int) -> Array:
    """So that a feature's whole window is clear of what is masked."""
    square = np.ones((2 * margin_px + 1, 2 * margin_px + 1), np.uint8)
    return cv2.erode(mask.astype(np.uint8), square) > 0
