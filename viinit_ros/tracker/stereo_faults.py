"""Why a stereo pair does not fit its calibration."""

from collections import deque

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.status import Finding
from viinit_ros.streams.pairing import unsynchronized
from viinit_ros.tracker.corners import find_corners
from viinit_ros.tracker.features import Features, find
from viinit_ros.tracker.pyramid import Pyramid
from viinit_ros.tracker.stereo_matcher import StereoMatcher
from viinit_ros.tracker.templates import Templates
from viinit_ros.window.frames import MIN_FEATURES

_PAIRS = 6  # that are judged together: a calibration's error is the same in all, a delay's is not
_MIN_FOUND, _MIN_CORRELATION = 10, 0.8
_MAX_UNEXPLAINED = 0.5  # share of the epipolar errors that a delay may leave

_SWAPPED = Finding(
    "stereo_swapped",
    "The two cameras are swapped: their images match the calibration only when exchanged. Only "
    "one is used, with the other's calibration. Exchange the two topics or folders.",
)
_SIGN = (
    "the stereo baseline has the wrong sign, as it has in the P matrices of some drivers: the "
    "images match only with the second camera on the other side of the first"
)
_MIRRORED = Finding(
    "stereo_baseline_sign",
    f"Only the first camera is used, because {_SIGN}. Correct the second camera's translation.",
)
# Between rectified cameras the two faults give the very same images.
_SWAPPED_OR_MIRRORED = Finding(
    "stereo_swapped",
    f"Either the two cameras are swapped, or {_SIGN}. Only one is used. Cover a lens to see which "
    "image is whose, and then exchange the two topics or folders, or correct the second camera's "
    "translation.",
)
_NO_MATCHES = Finding(
    "stereo_no_matches",
    "The second camera shows little of what the first sees, so only the first is used. Check its "
    "lens cap, exposure and topic, that the calibration is this rig's, and that the scene is not "
    "too near.",
)


class StereoFaults:
    def __init__(self, calibration: Calibration, matcher: StereoMatcher) -> None:
        assert calibration.second is not None
        self._first, self._second = calibration.camera, calibration.second.camera
        self._matcher = matcher
        p_imu_mirrored = 2.0 * calibration.p_imu_cam - calibration.second.p_imu_cam
        self._mirrored = StereoMatcher(calibration, p_imu_mirrored)
        # Per match: its epipolar error in px, its flow that way in px/s, and its ray.
        self._rows: deque[Array] = deque(maxlen=_PAIRS)

    def explain(
        self,
        first: Pyramid,
        second: Pyramid,
        current: tuple[int, Features],
        previous: tuple[int, Features] | None,
    ) -> Finding:
        """The features are the first camera's, each with its image's stamp."""
        is_mirrored = self._mirrored.match(first, second, current[1].bearings).fit
        is_same_size = first.plain(0).shape == second.plain(0).shape
        if not is_same_size or first.reduction != second.reduction:
            return _MIRRORED if is_mirrored else _mismatch("")
        if self._fits_exchanged(first, second, len(current[1].ids)):
            return _SWAPPED_OR_MIRRORED if is_mirrored else _SWAPPED
        if is_mirrored:
            return _MIRRORED
        rows = self._search_freely(first, second, current, previous)
        if len(rows) < _MIN_FOUND:
            return _NO_MATCHES
        self._rows.append(rows[np.isfinite(rows[:, 1])])
        if (delay_s := _delay_s(np.vstack(self._rows))) is not None:
            return unsynchronized(
                f"the second's images show the scene about {delay_s * 1e3:+.0f} ms from the first's"
            )
        return _mismatch(f" ({np.median(np.abs(rows[:, 0])):.1f} px off the epipolar curves)")

    def _fits_exchanged(self, first: Pyramid, second: Pyramid, count: int) -> bool:
        corners = find_corners(second, np.empty((0, 2)), count)[:count]
        bearings = self._first.unproject(corners)
        candidates = self._matcher.match(second, first, bearings)
        return candidates.tried >= MIN_FEATURES and candidates.fit

    def _search_freely(
        self,
        first: Pyramid,
        second: Pyramid,
        current: tuple[int, Features],
        previous: tuple[int, Features] | None,
    ) -> Array:
        """Matches that are not held to the epipolar curves, as rows."""
        (stamp_ns, (ids, pixels, bearings)), matcher = current, self._matcher
        at_infinity_px = np.nan_to_num(matcher.second_pixels(bearings), nan=-1e4)
        looks = Templates.cut(first.plain(0), first.to_level(pixels))
        ends_px, _, correlations = find(first, second, looks, pixels, at_infinity_px, first.depth)
        across = matcher.epipolar_rays(bearings).across * matcher.px_per_rad
        seen = self._second.unproject(ends_px) @ matcher.R_first_second.T
        flow = np.full(bearings.shape, np.nan)
        if previous:
            _, now, before = np.intersect1d(ids, previous[1].ids, True, True)
            interval_s = (stamp_ns - previous[0]) * 1e-9
            flow[now] = (bearings[now] - previous[1].bearings[before]) / interval_s
        rows = np.column_stack([(seen * across).sum(1), (flow * across).sum(1), bearings])
        return rows[(correlations > _MIN_CORRELATION) & np.isfinite(rows[:, 0])]


def _delay_s(rows: Array) -> float | None:
    """The second camera's delay, if that explains the errors better than any calibration would."""
    if len(rows) < _MIN_FOUND:
        return None
    errors_px, (x, y, z) = rows[:, 0], rows[:, 2:].T
    (delay_s,), left_by_delay_px = _robust_fit(rows[:, 1:2], errors_px)
    _, left_by_lens_px = _robust_fit(np.column_stack([x, y, z, x * y, y * z, x * z]), errors_px)
    limit_px = min(left_by_lens_px, _MAX_UNEXPLAINED * float(np.median(np.abs(errors_px))))
    return float(delay_s) if left_by_delay_px < limit_px else None


def _robust_fit(terms: Array, values: Array) -> tuple[Array, float]:
    """The factors that leave the least absolute error, and the median of that error."""
    weights = np.ones(len(values))
    for _ in range(8):
        factors = np.linalg.lstsq(terms * weights[:, None], values * weights, rcond=None)[0]
        left = np.abs(values - terms @ factors)
        weights = (left + 0.1) ** -0.5
    return factors, float(np.median(left))


def _mismatch(figure: str) -> Finding:
    return Finding(
        "stereo_mismatch",
        f"The two cameras' images do not fit their calibration{figure}, so only the first is "
        "used. Calibrate the pair again, and check that raw topics go with a raw calibration and "
        "rectified ones with a rectified one. If it fits at rest, they are not triggered together.",
    )
