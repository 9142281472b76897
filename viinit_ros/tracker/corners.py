"""Finding corners, spread over the image and clear of those already tracked."""

import cv2
import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.tracker.pyramid import Pyramid

BORDER_PX = 8
_PEAKS_PER_CORNER = 3.0  # room for this many, so that only the better ones are taken
_MIN_QUALITY = 3e-4  # of the strongest response
# White noise of one grey level peaks at about a third of this response.
_RESPONSE_PER_NOISE_VARIANCE = 1e-5
_NOISE_RANGE = (1.0, 8.0)  # grey levels; what seems noisier is texture


def find_corners(
    pyramid: Pyramid, tracked_px: Array, wanted: int, mask: Array | None = None
) -> Array:
    """(N, 2) pixels, strongest first, spaced for `wanted` in all. The mask is of level 1."""
    image, half = pyramid.plain(0), pyramid.plain(1)
    response, area = cv2.cornerMinEigenVal(half, 3), half.size
    if mask is not None:
        mask = mask[: half.shape[0], : half.shape[1]]
        response *= mask
        area = int(np.count_nonzero(mask))
    floor = max(_MIN_QUALITY * response.max(), _RESPONSE_PER_NOISE_VARIANCE * _noise(image) ** 2)
    reach = max(int(0.5 * np.sqrt(area / (_PEAKS_PER_CORNER * wanted))), 1)
    border = BORDER_PX // 2 + 1
    response[:border] = response[-border:] = response[:, :border] = response[:, -border:] = 0.0
    # A tracked corner outshines its neighbourhood, which keeps new ones away.
    columns, rows = pyramid.to_level(tracked_px, 1).T.astype(int)
    response[rows, columns] = 1e3
    strongest = cv2.dilate(response, np.ones((2 * reach + 1, 2 * reach + 1), np.uint8))
    response[rows, columns] = 0.0
    peaks = np.flatnonzero((response == strongest) & (response > floor))
    # A drawn pattern can tie at neighbouring pixels: keep one in each cell.
    rows, columns = np.divmod(peaks, half.shape[1])
    _, distinct = np.unique(rows // reach * half.shape[1] + columns // reach, return_index=True)
    best = distinct[np.argsort(-response.ravel()[peaks[distinct]], kind="stable")]
    return pyramid.to_camera(np.column_stack([columns, rows])[best], 1)


def _noise(image: Array) -> float:
    """The sensor's noise in grey levels. Without it, a dark image would be full of corners."""
    rows = image[:: max(len(image) // 12, 1)].astype(np.int16)
    curvature = np.abs(rows[:, 2:] - 2 * rows[:, 1:-1] + rows[:, :-2]).ravel()
    median = np.searchsorted(np.bincount(curvature).cumsum(), len(curvature) / 2)
    return float(np.clip(median / 1.65, *_NOISE_RANGE))
