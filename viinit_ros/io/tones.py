"""From a stream of 16-bit images to 8 bits, without flicker."""

import cv2
import numpy as np

from viinit_ros.arrays import Array

_COUNTS = 1 << 16
_SAMPLED_SIDE = 128  # pixels each way that stand for an image
_ENOUGH_LEVELS = 32  # of grey in real use: with fewer, rounding takes a visible part of a corner
_MAX_NOISE_LEVELS = 3.0  # any more, and the tracker would take noise for texture
_MIN_NEW_SHARE = 0.02  # of each image in the histogram, which so spans a second or two


class Tones:
    """Keep one for each stream.

    An ordinary camera fills its bits, and the low ones are dropped. The number of bits only
    grows, so a dark image does not change the scale.

    A thermal camera's scene lies within a few hundred counts. Until a stream has filled its bits,
    it is equalized by the histogram of many images. Unlike a stretch from the least count to the
    greatest, that gives a hot object or a dead pixel only the share of the greys that it has of
    the view.
    """

    def __init__(self) -> None:
        self._bits, self._is_ordinary = 8, False
        self._shares: Array | None = None  # of the pixels, for each count
        self._noise_counts = 0.0
        self._sample = self._curve = np.empty(0)

    def to_8_bits(self, image: Array) -> Array:
        used = int(image.max()).bit_length()
        self._bits = max(self._bits, used + used % 2)
        if not self._is_ordinary:
            self._learn(image)
        if self._is_ordinary or self._shares is None:
            return (image >> (self._bits - 8)).astype(np.uint8)
        return self._curve.take(image)

    def _learn(self, image: Array) -> None:
        row_step, column_step = (max(side // _SAMPLED_SIDE, 1) for side in image.shape)
        rows = image[::row_step]
        sample = rows[:, ::column_step].flatten()
        if np.array_equal(sample, self._sample):  # a repeated image must stay recognizable as one
            return
        self._sample = sample
        levels = _levels_in_use(sample >> (self._bits - 8))
        self._is_ordinary = levels >= _ENOUGH_LEVELS
        loses_little = self._shares is None and _levels_in_use(sample) < 2 * levels
        if self._is_ordinary or loses_little or image.shape[1] < 3:
            return
        # The second difference of white noise has a median size of 1.65 standard deviations.
        noise_counts = max(float(np.median(abs(np.diff(rows[::4].astype(int), 2)))) / 1.65, 1.0)
        shares = np.bincount(sample, minlength=_COUNTS) / len(sample)
        # Counts closer than the noise are alike, and a sensor's may come in steps of 4 or 16.
        shares = cv2.blur(shares[None], (2 * int(noise_counts) + 1, 1))[0]
        if self._shares is None:
            self._shares, self._noise_counts = shares, noise_counts
        # A shutter's recalibration can move all counts at once: then the past is of no use.
        new_share = max((0.5 * abs(shares - self._shares).sum()) ** 3, _MIN_NEW_SHARE)
        self._shares = self._shares + new_share * (shares - self._shares)
        self._noise_counts += new_share * (noise_counts - self._noise_counts)
        greys = np.minimum(255.0 * self._shares, _MAX_NOISE_LEVELS / self._noise_counts).cumsum()
        self._curve = np.clip(greys + (256.0 - greys[-1]) / 2, 0, 255).astype(np.uint8)


def _levels_in_use(values: Array) -> float:
    """How many equally common values would tell as much. Rare ones count for little."""
    counts = np.bincount(values)
    shares = counts[counts > 0] / len(values)
    return float(np.exp(-shares @ np.log(shares)))
