"""An image at several sizes, and coarse KLT between two of them."""

import cv2
import numpy as np

from viinit_ros.arrays import Array

_MAX_PIXELS = 600_000  # a larger image is halved: it would cost more and track no better
_COARSEST_WIDTH_PX = 128
_HIGH_PASS = (9, 9)
_WINDOW = (8, 8)  # OpenCV's vector width: 7 costs twice as much


def reduction(width: int, height: int) -> int:
    """How many of the camera's pixels, each way, make one of level 0."""
    factor = 1
    while width * height > _MAX_PIXELS * factor**2:
        factor *= 2
    return factor


class Pyramid:
    """Levels are made once, and only when needed.

    KLT works on high-passed ones, because it takes a change of exposure for motion.
    """

    def __init__(self, image: Array) -> None:
        height, width = image.shape
        self.reduction = factor = reduction(width, height)
        if factor > 1:
            whole = image[: height - height % factor, : width - width % factor]
            size = (width // factor, height // factor)
            image = cv2.resize(whole, size, interpolation=cv2.INTER_AREA)
        self.depth = 1 + max(((max(image.shape) - 1) // _COARSEST_WIDTH_PX).bit_length(), 1)
        self._plain = [image]
        self._filtered: dict[int, Array] = {}

    def to_level(self, pixels: Array, level: int = 0) -> Array:
        """From the camera's pixels."""
        return (pixels - 0.5 * (self.reduction - 1)) / (self.reduction << level)

    def to_camera(self, points: Array, level: int = 0) -> Array:
        return points * (self.reduction << level) + 0.5 * (self.reduction - 1)

    def plain(self, level: int) -> Array:
        while len(self._plain) <= level:
            self._plain.append(cv2.pyrDown(self._plain[-1]))
        return self._plain[level]

    def filtered(self, level: int) -> Array:
        if level not in self._filtered:
            image = self.plain(level)
            background = cv2.blur(image, _HIGH_PASS)
            self._filtered[level] = cv2.addWeighted(image, 1.0, background, -1.0, 128.0)
        return self._filtered[level]


def follow_coarsely(
    source: Pyramid, target: Pyramid, start: Array, guess: Array, levels: int
) -> Array:
    """Where points of level 0 went, to within about a pixel, if they can be found at all."""
    start, guess = start.astype(np.float32), guess.astype(np.float32)
    # One call a level, because OpenCV's Python binding cannot be given a ready pyramid.
    for level in range(levels - 1, 0, -1):
        factor = np.float32(2**level)
        found, _, _ = cv2.calcOpticalFlowPyrLK(
            source.filtered(level),
            target.filtered(level),
            start / factor,
            guess / factor,
            winSize=_WINDOW,
            maxLevel=0,
            criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.1),
            flags=cv2.OPTFLOW_USE_INITIAL_FLOW | cv2.OPTFLOW_LK_GET_MIN_EIGENVALS,
            minEigThreshold=1e-5,
        )
        guess = found * factor
    return guess
