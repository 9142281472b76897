"""An image at several sizes, and KLT between two of them."""

import cv2
import numpy as np

from viinit_ros.arrays import Array

_MAX_PIXELS = 600_000  # a larger image is halved: it would cost more and track no better
_COARSEST_WIDTH_PX = 128
_HIGH_PASS = (9, 9)  # in pixels of the level, or for level 0 of the next
FINE_WINDOW, _COARSE_WINDOW = (16, 16), (16, 16)  # multiples of OpenCV's vector width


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
        self._backgrounds: dict[int, Array] = {}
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
            image, background = self.plain(level), self._background(level)
            self._filtered[level] = cv2.addWeighted(image, 1.0, background, -1.0, 128.0)
        return self._filtered[level]

    def _background(self, level: int) -> Array:
        if level == 0:  # it is smooth, so enlarging the next level's will do
            height, width = self._plain[0].shape
            return cv2.resize(self._background(1), None, fx=2.0, fy=2.0)[:height, :width]
        if level not in self._backgrounds:
            self._backgrounds[level] = cv2.blur(self.plain(level), _HIGH_PASS)
        return self._backgrounds[level]


def klt(
    source: Array, target: Array, start: Array, guess: Array, is_fine: bool = True
) -> tuple[Array, Array]:
    """On one level: where each point went, and the mean grey difference left, or infinity."""
    end, status, difference = cv2.calcOpticalFlowPyrLK(
        source,
        target,
        start.astype(np.float32),
        guess.astype(np.float32),
        winSize=FINE_WINDOW if is_fine else _COARSE_WINDOW,
        maxLevel=0,
        criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 10, 0.01 if is_fine else 0.1),
        flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        minEigThreshold=1e-5,
    )
    return end, np.where(status[:, 0], difference[:, 0], np.inf)


def follow(
    source: Pyramid, target: Pyramid, start_px: Array, guess_px: Array, levels: int
) -> tuple[Array, Array]:
    """Where points went, from coarse to fine, and which of them were found."""
    start, guess = source.to_level(start_px), target.to_level(guess_px)
    end = guess
    # One call a level, because OpenCV's Python binding cannot be given a ready pyramid.
    for level in range(levels - 1, 0, -1):
        images, factor = (source.filtered(level), target.filtered(level)), 1 << level
        end = factor * klt(*images, start / factor, end / factor, is_fine=False)[0]
    end, difference = klt(source.filtered(0), target.filtered(0), start, end)
    found = difference < _MAX_DIFFERENCE * _contrast(source.filtered(0), start)
    return target.to_camera(end.astype(float)), found


_MAX_DIFFERENCE = 0.7


def _contrast(filtered: Array, points: Array) -> Array:
    """The mean size of the high-passed image in each point's window."""
    (height, width), (side, _) = filtered.shape, FINE_WINDOW
    shape = (height - side + 1, width - side + 1, side, side)
    windows = np.ndarray(shape, np.uint8, filtered.data, strides=2 * filtered.strides)
    corners = np.minimum(np.maximum(points - 0.5 * side + 1.0, 0), shape[1::-1] - np.ones(2))
    columns, rows = corners.T.astype(int)
    sizes = cv2.absdiff(windows[rows, columns].reshape(len(points), -1), 128.0)  # type: ignore[call-overload]
    return cv2.reduce(sizes, 1, cv2.REDUCE_AVG, dtype=cv2.CV_32F)[:, 0]
