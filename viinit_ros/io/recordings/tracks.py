"""A folder's `tracks.csv`: rows of stamp, feature id, and the pixel as seen."""

from pathlib import Path

import numpy as np

from viinit_ros.errors import InputError
from viinit_ros.io.files import naming
from viinit_ros.io.recordings.table import read_table
from viinit_ros.model.samples import TrackSample
from viinit_ros.tracker.given import NORMALIZED, are_normalized

_COLUMNS = [
    r"((feature|track|landmark|point)_?)?id",
    r"(pixel_?|px_?)?[ux]",
    r"(pixel_?|px_?)?[vy]",
]


class TrackTable:
    """Neighbouring rows with the same stamp are one image. If most have none, all are sorted."""

    def __init__(self, path: Path) -> None:
        stamps_ns, values, self.warnings = read_table(path, _COLUMNS, 3, shared_stamps=True)
        ids = values[:, 0]
        with naming(path):
            if (bad := ~(np.abs(ids) < 2**53) | (ids != np.round(ids))).any():
                raise InputError(
                    f"the id {ids[bad][0]:g} at {stamps_ns[bad][0]} ns is not a whole number "
                    "under 2^53: the columns are stamp, id, u, v"
                )
            if are_normalized(values[:, 1:]):
                raise InputError(f"the tracks {NORMALIZED}")
        if 2 * np.count_nonzero(np.diff(stamps_ns)) >= len(stamps_ns):  # not image by image
            order = np.argsort(stamps_ns, kind="stable")
            stamps_ns, values = stamps_ns[order], values[order]
        self._ids, self._pixels = values[:, 0].astype(np.int64), values[:, 1:]
        # Without any stamps, images can only be told apart by their ids starting again.
        ends = np.diff(stamps_ns) != 0 if stamps_ns.any() else np.diff(self._ids) <= 0
        self._bounds = np.r_[0, np.flatnonzero(ends) + 1, len(stamps_ns)]
        self.stamps_ns = stamps_ns[self._bounds[:-1]]

    def sample(self, image: int, _: object = None) -> TrackSample:
        rows = slice(*self._bounds[image : image + 2])
        stamp_ns = int(self.stamps_ns[image])
        return TrackSample(stamp_ns, self._ids[rows].copy(), self._pixels[rows].copy())
