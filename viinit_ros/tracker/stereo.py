"""Decides when to match the second camera, and whether to trust it."""

from collections.abc import Callable

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.status import Finding
from viinit_ros.streams.findings import Findings
from viinit_ros.tracker.features import Features
from viinit_ros.tracker.mask import is_unmasked
from viinit_ros.tracker.pyramid import Pyramid
from viinit_ros.tracker.stereo_faults import StereoFaults
from viinit_ros.tracker.stereo_matcher import StereoMatcher
from viinit_ros.tracker.view import size_fault
from viinit_ros.window.frames import MIN_FEATURES, Frame, StereoMatches

_INTERVAL_NS = 190_000_000  # matches of nearer images would repeat the same errors
_FAULTY_INTERVAL_NS = 490_000_000
_MIN_BASELINE_M = 0.001
# A pair that fails adds one, and a pair that fits takes some off.
_DOUBT_TO_NAME, _DOUBT_PER_FIT = 2.0, 0.5

NO_SECOND_CAMERA = Finding(
    "no_second_camera",
    "Stereo is asked for, but the calibration has no second camera apart from the first, so only "
    "the first is used. Give a calibration of both.",
)


def has_baseline(calibration: Calibration) -> bool:
    if calibration.second is None:
        return False
    baseline_m = calibration.second.p_imu_cam - calibration.p_imu_cam
    return bool(np.linalg.norm(baseline_m) > _MIN_BASELINE_M)


class Stereo:
    def __init__(self, calibration: Calibration, findings: Findings) -> None:
        assert calibration.second is not None
        self._camera, self._second = calibration.camera, calibration.second
        self._findings = findings
        self._matcher = StereoMatcher(calibration)
        self._faults = StereoFaults(calibration, self._matcher)
        self._fault: Finding | None = None
        self._doubt = 0.0
        self._due_ns = -(1 << 62)
        self._previous: tuple[int, Features] | None = None
        self._has_matched = False
        self._ids, self._disparities_px = np.empty(0, np.int64), np.empty((0, 2))

    def add_matches(
        self,
        frame: Frame,
        features: Features,
        image: Array | None,
        load_second: Callable[[], Array] | None,
    ) -> Frame:
        """Also breaks the window when a fault shows, since earlier matches may have hidden it."""
        previous, self._previous = self._previous, (frame.stamp_ns, features)
        # The ids that both hold come first. If they are too few, a new window starts here.
        last_id = previous[1].ids.max(initial=-1) if previous else -1
        starts_window = (
            frame.imu is None or np.searchsorted(frame.ids, last_id, "right") < MIN_FEATURES
        )
        is_due = frame.stamp_ns >= self._due_ns or (starts_window and not self._fault)
        if not is_due or image is None or load_second is None or len(frame.ids) < MIN_FEATURES:
            return frame
        self._due_ns = frame.stamp_ns + _INTERVAL_NS
        self._ids = self._ids[:0]
        if (second_image := self._load(load_second)) is None:
            return frame
        first, second = Pyramid(image), Pyramid(second_image)
        candidates = self._matcher.match(first, second, features.bearings)
        if candidates.tried < MIN_FEATURES:
            return frame
        if candidates.fit:
            self._doubt = max(self._doubt - _DOUBT_PER_FIT, 0.0)
            self._fault = self._fault if self._doubt else None
            if self._fault:
                return frame
            kept = candidates.allowed
            return self._with_matches(
                frame, features, candidates.indices[kept], candidates.second_rays[kept]
            )

        fault = self._faults.explain(first, second, (frame.stamp_ns, features), previous)
        self._doubt = min(self._doubt + 1.0, _DOUBT_TO_NAME)
        if self._doubt < _DOUBT_TO_NAME and not self._fault:
            self._due_ns = frame.stamp_ns
            return frame
        self._fault, self._due_ns = fault, frame.stamp_ns + _FAULTY_INTERVAL_NS
        self._findings.report(fault)
        has_matched, self._has_matched = self._has_matched, False
        return frame._replace(imu=None) if has_matched else frame

    def lines(self, features: Features) -> Array:
        """See `TrackView.matches`."""
        _, now, then = np.intersect1d(features.ids, self._ids, True, True)
        pixels = features.pixels[now]
        return np.stack([pixels, pixels + self._disparities_px[then]], 1)

    def _load(self, load: Callable[[], Array]) -> Array | None:
        try:
            image = load()
        except InputError as error:
            self._findings.report(Finding("bad_image", str(error)))
            return None
        if fault := size_fault(image, self._second.camera):
            message = f"Only the first camera is used: the second's images {fault}"
            self._findings.report(Finding("second_image_size", message))
            return None
        return image

    def _with_matches(self, frame: Frame, features: Features, indices: Array, rays: Array) -> Frame:
        usable = is_unmasked(self._second.mask, self._matcher.second_pixels(rays))
        indices, rays = indices[usable], rays[usable]
        if not len(indices):
            return frame
        self._has_matched, self._ids = True, features.ids[indices]
        self._disparities_px = np.nan_to_num(self._camera.project(rays) - features.pixels[indices])
        return frame._replace(stereo=StereoMatches(self._ids, features.bearings[indices], rays))
