"""From what the cameras delivered at one instant to the estimator's frame."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry import rotations
from viinit_ros.imu.buffer import ImuSegment
from viinit_ros.model.calibration import Calibration
from viinit_ros.streams.findings import Findings
from viinit_ros.tracker.features import Features, FeatureTracker
from viinit_ros.tracker.fixed import FIXED_PATTERN, FixedFeatures
from viinit_ros.tracker.given import GivenTracks, pixel_fault
from viinit_ros.tracker.pyramid import reduction
from viinit_ros.tracker.stereo import Stereo
from viinit_ros.tracker.view import Trackers, TracksView, View, are_same
from viinit_ros.window.frames import Frame

_GIVEN_PER_CORNER = 2  # given tracks cost nothing to follow, and may be shorter than ours


class TrackView(NamedTuple):
    """The newest processed image and its features, for drawing."""

    stamp_ns: int
    image: Array | None
    ids: Array
    pixels: Array
    start_pixels: Array  # where each track began
    # (M, 2, 2) of the latest stereo matches that are still tracked: each one's pixel, and that
    # pixel moved by its disparity. None without stereo.
    matches: Array | None = None


class FrameMaker:
    def __init__(
        self, calibration: Calibration, feature_count: int, stereo: bool, findings: Findings
    ) -> None:
        self.track_view: TrackView | None = None
        self.is_repeat = False  # the last view was the same as the one before
        camera, mask = calibration.camera, calibration.mask
        self._camera, self._R_imu_cam, self._findings = camera, calibration.R_imu_cam, findings
        self._trackers = Trackers(
            FeatureTracker(camera, feature_count, mask),
            GivenTracks(camera, _GIVEN_PER_CORNER * feature_count, mask),
        )
        scale = reduction(camera.width, camera.height)
        self._fixed = FixedFeatures(camera.px_per_rad, scale, findings)
        self._stereo = Stereo(calibration, findings) if stereo else None
        self._previous: View | None = None

    def make(
        self,
        stamp_ns: int,
        view: View,
        imu: ImuSegment | None,
        load_second: Callable[[], Array] | None,
    ) -> Frame:
        """The frame has no IMU data if it has shown that the earlier ones are not to be used."""
        if isinstance(view, TracksView) and (fault := pixel_fault(view.pixels, self._camera)):
            self._findings.report(fault)
        turn = imu.turn() if imu else None
        R_previous_current = None if turn is None else rotations.exp(turn @ self._R_imu_cam)
        features = view.features(self._trackers, R_previous_current, self._fixed.count)
        self.is_repeat = self._previous is not None and are_same(self._previous, view)
        self._previous = view
        is_blocked, duration_s = self._findings.is_blocked, float(imu.times_s[-1]) if imu else 0.0
        has_fault = is_blocked and any(
            f.blocking and f is not FIXED_PATTERN for f in self._findings.current()
        )
        trusted_turn = None if has_fault or self.is_repeat else turn
        features = self._fixed.usable(features, trusted_turn, duration_s)
        imu = None if self._fixed.spoils_window else imu
        rays = self._R_imu_cam @ features.bearings.T
        frame = Frame(stamp_ns, features.ids, rays, imu, features.pixels)
        if self._stereo and not is_blocked:
            frame = self._stereo.add_matches(frame, features, view.image, load_second)
        self._show(stamp_ns, view.image, features)
        return frame

    def _show(self, stamp_ns: int, image: Array | None, features: Features) -> None:
        ids, pixels, _ = features
        start_pixels = pixels.copy()
        if (view := self.track_view) and len(view.ids):
            old_ids = ids[ids <= view.ids[-1]]
            start_pixels[: len(old_ids)] = view.start_pixels[np.searchsorted(view.ids, old_ids)]
        matches = self._stereo.lines(features) if self._stereo else None
        self.track_view = TrackView(stamp_ns, image, ids, pixels, start_pixels, matches)
