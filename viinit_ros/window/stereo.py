"""Left-right matches, as further measurements of the features' depths.

A match with rays `u` and `w` over the baseline `b` has the disparity `|u x w| = |b x w| / range`.
Arrays are (J stereo pairs, N features).
"""

from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.window.frames import Frame, StereoMatches, TrackTable

MAX_PAIRS = 4  # a feature's errors repeat from pair to pair, so more add little
_MIN_NOISE_PX = 0.1
_MISMATCH_LIMIT = 9.0  # the robust weight halves at this squared error, in variances


class Disparities(NamedTuple):
    valid: Array  # ones and zeros
    angles_rad: Array
    gains: Array  # the angle per inverse range: m, or in units of the scale
    to_pair: Array  # (J, K): how much of each step lies before each pair
    variance: float  # rad^2

    def corrected(self, log_baseline: float, offset_rad: float, scale_m: float) -> "Disparities":
        """With the stereo calibration's errors taken out, and in units of the scale."""
        return self._replace(
            angles_rad=self.angles_rad - offset_rad * self.valid,
            gains=self.gains * (np.exp(log_baseline) / scale_m),
        )

    def mean_rad(self) -> float:
        return float(self.angles_rad.sum() / self.valid.sum())


class StereoFit(NamedTuple):
    matches: Disparities
    nearing: Array  # the first range over the range at each pair
    predicted: Array  # rad
    weights: Array  # 1/rad^2, robust

    @property
    def residuals(self) -> Array:
        return self.predicted - self.matches.angles_rad


def triangles(matches: StereoMatches, p_cam_second: Array) -> tuple[Array, Array, Array]:
    """Each match's disparity, its gain in metres, and its distance from the epipolar plane."""
    u, w = matches.first_rays, matches.second_rays
    normals = np.cross(p_cam_second, w)
    gains_m = np.sqrt((normals * normals).sum(1)) + 1e-12
    normals /= gains_m[:, None]
    return (np.cross(u, w) * normals).sum(1), gains_m, (u * normals).sum(1)


def mean_disparity_rad(frames: list[Frame], p_cam_second: Array | None) -> float:
    """Of the newest pair: the parallax that the baseline gives. Zero without one."""
    matches = next((f.stereo for f in reversed(frames) if f.stereo and len(f.stereo.ids)), None)
    if matches is None or p_cam_second is None:
        return 0.0
    return float(triangles(matches, p_cam_second)[0].mean())


def disparities(
    frames: list[Frame], table: TrackTable, p_cam_second: Array, px_per_rad: float
) -> Disparities | None:
    """Of the `table`'s features, from the pairs among `frames`. None if there are next to none."""
    pairs = [(f.stamp_ns, f.stereo) for f in frames if f.stereo and len(f.stereo.ids)]
    if not pairs:
        return None
    chosen = np.unique(np.linspace(0, len(pairs) - 1, MAX_PAIRS).round().astype(int))
    edges_ns = np.array([frame.stamp_ns for frame in table.frames])
    seen = table.tracks.seen
    valid, angles_rad, gains_m = np.zeros((3, len(chosen), len(table.ids)))
    to_pair, across = np.empty((len(chosen), len(edges_ns) - 1)), []
    for row, (stamp_ns, matches) in enumerate(pairs[i] for i in chosen):
        to_pair[row] = np.clip((stamp_ns - edges_ns[:-1]) / np.diff(edges_ns), 0.0, 1.0)
        _, columns, used = np.intersect1d(table.ids, matches.ids, True, True)
        around = (
            np.searchsorted(edges_ns, stamp_ns),
            np.searchsorted(edges_ns, stamp_ns, "right") - 1,
        )
        valid[row, columns] = seen[around[0], columns] & seen[around[1], columns]
        angles, gains, misses = triangles(matches, p_cam_second)
        angles_rad[row, columns], gains_m[row, columns] = angles[used], gains[used]
        across.append(misses)
    if valid.sum() < 8:
        return None
    # Along the epipolar line a match errs as much as across it.
    misses = np.concatenate(across)
    sigma = max(1.48 * np.median(np.abs(misses - np.median(misses))), _MIN_NOISE_PX / px_per_rad)
    return Disparities(valid, angles_rad * valid, gains_m * valid, to_pair, float(sigma**2))


def fit_stereo(
    matches: Disparities, inverse_depths: Array, approached: Array, trust: Array
) -> StereoFit:
    """`approached` is how far the camera has come towards each feature at each pair."""
    nearing = 1.0 / np.maximum(1.0 - inverse_depths * approached, 0.2)
    predicted = matches.gains * inverse_depths * nearing
    squared = (predicted - matches.angles_rad) ** 2 / matches.variance
    weights = matches.valid * trust / (matches.variance * (1.0 + (squared / _MISMATCH_LIMIT) ** 2))
    return StereoFit(matches, nearing, predicted, weights)
