"""The one object behind the node, the command line and the Python API."""

import math
import operator
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from viinit_ros.arrays import Array
from viinit_ros.calibration import Calibration
from viinit_ros.core.machine import StateMachine
from viinit_ros.core.paper_method import PAPER_WARNING
from viinit_ros.diagnosis.monitor import Monitor
from viinit_ros.errors import InputError
from viinit_ros.estimation.frames import Frame
from viinit_ros.geometry import rotations
from viinit_ros.imu.buffer import ImuSegment
from viinit_ros.learned import learned_calibration
from viinit_ros.model.seed import Seed
from viinit_ros.model.settings import Settings
from viinit_ros.model.status import Finding, Stage, Status
from viinit_ros.samples import ImuSample, Sample, SecondImageSample, TrackSample
from viinit_ros.streams.findings import Findings
from viinit_ros.streams.pairing import Pairing
from viinit_ros.streams.synchronizer import Synchronizer
from viinit_ros.tracker.features import Features, FeatureTracker
from viinit_ros.tracker.given import GivenTracks
from viinit_ros.tracker.stereo import NO_SECOND_CAMERA, Stereo, has_baseline
from viinit_ros.tracker.view import ImageView, Trackers, TracksView, View, size_fault

_MAX_WAITING_BYTES = 48 << 20
_DEFAULTS = Settings()
# The findings that say more than a plain reason to wait, and so replace it.
_EXPLANATIONS = {
    "no_images": ("image_size", "bad_image"),
    "no_imu": ("imu_not_finite",),
    "collecting": ("imu_gap", "image_gap"),
}
# Those that make the same motion tell less, so that the motion alone is not to blame.
_DELAYS = ("imu_too_slow", "imu_uneven", "image_uneven")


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


class Initializer:
    """Stamped samples in; a seed, or the reason for none, out.

    It reads no clock, and an image waits until the IMU has passed its time, so the same data
    gives the same seed however the two streams interleave. Faults in the data show in `status`;
    only arguments of the wrong shape or type raise `InputError`. Use it from one thread.
    """

    def __init__(self, calibration: Calibration, settings: Settings = _DEFAULTS) -> None:
        self._calibration, self._settings = calibration, settings
        self.reset()

    def reset(self) -> None:
        """Forget the seed and all data."""
        camera = self._calibration.camera
        max_waiting = int(np.clip(_MAX_WAITING_BYTES // (camera.width * camera.height), 12, 64))
        self._findings = Findings()
        if self._settings.method == "paper":
            self._findings.report(Finding("paper_method", PAPER_WARNING), math.inf)
        self._streams: Synchronizer[View] = Synchronizer(
            self._calibration.time_offset_s, max_waiting, self._findings
        )
        self._pairing: Pairing[Callable[[], Array]] | None = None
        if self._settings.stereo and has_baseline(self._calibration):
            self._pairing = Pairing(max_waiting, self._findings)
        elif self._settings.stereo:
            self._findings.report(NO_SECOND_CAMERA, math.inf)
        self._start_over()

    def _start_over(self) -> None:
        self._jump_count = self._streams.jump_count
        camera, mask = self._calibration.camera, self._calibration.mask
        count = self._settings.feature_count
        self._trackers = Trackers(
            FeatureTracker(camera, count, mask), GivenTracks(camera, 2 * count, mask)
        )
        self._machine = StateMachine(self._calibration.rig, self._settings)
        self._monitor = Monitor(
            self._calibration.rig, np.array(self._settings.gyro_bias_prior), self._findings
        )
        self._stereo = Stereo(self._calibration, self._findings) if self._pairing else None
        self._seed: Seed | None = None
        self._view: TrackView | None = None

    @property
    def seed(self) -> Seed | None:
        """The current seed. A jump back in time withdraws it."""
        return self._seed

    @property
    def calibration(self) -> Calibration:
        """The given one, with what has been learned of it and of the biases."""
        review = self._machine.calibrator.latest
        return learned_calibration(self._calibration, review) if review else self._calibration

    @property
    def view(self) -> TrackView | None:
        return self._view

    @property
    def all_findings(self) -> tuple[Finding, ...]:
        """Every kind of fault seen since the last reset, also those that have passed."""
        return (*self._findings.ever.values(), *self._machine.status.findings)

    @property
    def status(self) -> Status:
        status, findings = self._machine.status, self._findings.current()
        if not self._is_done and (cause := self._input_cause(status, findings)):
            status = replace(
                status, stage=Stage.WAITING_FOR_DATA, code=cause.code, reason=cause.message
            )
        elif status.stage is Stage.FULL_TEST:
            delays = (f.message for f in findings if f.code in _DELAYS)
            status = replace(status, reason=" ".join([status.reason, *delays]))
        return replace(status, findings=(*findings, *status.findings))

    def _input_cause(self, status: Status, findings: tuple[Finding, ...]) -> Finding | None:
        """The fault in the input that the estimator is waiting on, if any."""
        stall = self._streams.stall()
        explanations = _EXPLANATIONS.get(stall.code if stall else status.code, ())
        faults = (f for f in findings if f.code in explanations or (f.blocking and not stall))
        return next(faults, stall)

    @property
    def _is_done(self) -> bool:
        return self._seed is not None and not self._settings.keep_fresh

    def add_imu(self, stamp_ns: int, gyro: ArrayLike, accel: ArrayLike) -> Seed | None:
        """Rate in rad/s and specific force in m/s^2. Returns a seed when there is a new one."""
        try:
            gx, gy, gz = map(float, gyro)  # type: ignore[arg-type]
            ax, ay, az = map(float, accel)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            raise InputError("gyro and accel must be three numbers each") from None
        self._streams.add_imu(_stamp(stamp_ns), (gx, gy, gz, ax, ay, az))
        return self._advance()

    def add_image(self, stamp_ns: int, image: Array) -> Seed | None:
        """An 8-bit grey image, as the camera gave it. Returns a seed when there is a new one."""
        _check_grey(image)
        if fault := size_fault(image, self._calibration.camera):
            self.report(Finding("image_size", f"The images {fault}"))
            return None
        # The caller may reuse its buffer while the image waits.
        return self._add_view(_stamp(stamp_ns), ImageView(image.copy()))

    def add_second_image(self, stamp_ns: int, image: Array) -> Seed | None:
        """The second camera's, before or after its partner. Ignored without `Settings.stereo`."""
        _check_grey(image)
        return self._add_second(stamp_ns, image.copy().view) if self._pairing else None

    def add_tracks(self, stamp_ns: int, ids: ArrayLike, pixels: ArrayLike) -> Seed | None:
        """Your own tracks in place of an image: N distinct integer ids and (N, 2) raw pixels."""
        try:
            id_array, pixel_array = np.array(ids, np.int64), np.array(pixels, float)
        except (TypeError, ValueError, OverflowError):
            raise InputError("ids must be integers, and pixels numbers") from None
        if id_array.ndim != 1 or (len(id_array) and pixel_array.shape != (len(id_array), 2)):
            raise InputError("tracks must be N ids and N rows of two pixel coordinates")
        if len(np.unique(id_array)) < len(id_array):
            raise InputError("a track id appears twice in one image")
        return self._add_view(_stamp(stamp_ns), TracksView(id_array, pixel_array.reshape(-1, 2)))

    def add(self, sample: Sample) -> Seed | None:
        """Any sample of a recording. An image that cannot be read is reported and skipped."""
        if isinstance(sample, ImuSample):
            return self.add_imu(*sample)
        if isinstance(sample, TrackSample):
            return self.add_tracks(*sample)
        if isinstance(sample, SecondImageSample):
            return self._add_second(*sample)
        try:
            image = sample.load()
        except InputError as error:
            self.report(Finding("bad_image", str(error)))
            return None
        return self.add_image(sample.stamp_ns, image)

    def report(self, finding: Finding) -> None:
        """Show a fault that the caller saw in `status`, for the next seconds of data."""
        self._findings.report(finding)

    def _add_view(self, stamp_ns: int, view: View) -> Seed | None:
        if self._pairing:
            self._pairing.note_first(stamp_ns)
        self._streams.add_image(stamp_ns, view)
        return self._advance()

    def _add_second(self, stamp_ns: int, load: Callable[[], Array]) -> Seed | None:
        """Few of these are matched, and only those are decoded."""
        if self._pairing is None:
            return None
        self._pairing.add_second(_stamp(stamp_ns), load)
        return self._advance()

    def _advance(self) -> Seed | None:
        if self._streams.jump_count != self._jump_count:
            self._start_over()
        new_seed, may_go = None, self._pairing.is_settled if self._pairing else None
        for stamp_ns, view, imu in self._streams.release(may_go):
            if not self._is_done and (seed := self._process(stamp_ns, view, imu)):
                new_seed = self._seed = seed
        return new_seed

    def _process(self, stamp_ns: int, view: View, imu: ImuSegment | None) -> Seed | None:
        R_imu_cam = self._calibration.R_imu_cam
        R_previous_current = rotations.exp(imu.turn() @ R_imu_cam) if imu else None
        features = view.features(self._trackers, R_previous_current)
        is_repeat = self._repeats_view(view.image, features)
        self._findings.advance(float(imu.times_s[-1]) if imu else 0.05)
        frame = Frame(stamp_ns, features.ids, R_imu_cam @ features.bearings.T, imu, features.pixels)
        self._monitor.observe(frame, self._streams.imu, is_repeat)
        if self._pairing and self._stereo:
            partner = self._pairing.partner(stamp_ns)
            if not self._findings.is_blocked:
                is_first = imu is None or self._machine.status.window_s == 0.0
                frame = self._stereo.add_matches(frame, features, view.image, partner, is_first)
        self._update_view(stamp_ns, view.image, features)
        # Data with a blocking fault must not stay in the window either.
        return self._machine.add_frame(
            frame._replace(imu=None) if self._findings.is_blocked else frame
        )

    def _repeats_view(self, image: Array | None, features: Features) -> bool:
        if self._view is None:
            return False
        if image is None or self._view.image is None:
            return np.array_equal(features.pixels, self._view.pixels)
        return np.array_equal(image[::16], self._view.image[::16])

    def _update_view(self, stamp_ns: int, image: Array | None, features: Features) -> None:
        start_pixels = features.pixels.copy()
        if (view := self._view) and len(view.ids):
            old_ids = features.ids[features.ids <= view.ids[-1]]
            start_pixels[: len(old_ids)] = view.start_pixels[np.searchsorted(view.ids, old_ids)]
        matches = self._stereo.lines(features) if self._stereo else None
        self._view = TrackView(
            stamp_ns, image, features.ids, features.pixels, start_pixels, matches
        )


def _check_grey(image: Array) -> None:
    if not isinstance(image, np.ndarray) or image.ndim != 2 or image.dtype != np.uint8:
        raise InputError("an image must be a two-dimensional uint8 array: convert it to grey")


def _stamp(stamp_ns: int) -> int:
    try:
        stamp_ns = operator.index(stamp_ns)
    except TypeError:
        raise InputError(f"a stamp must be integer nanoseconds, not {stamp_ns!r}") from None
    if abs(stamp_ns) >= 1 << 62:
        raise InputError(f"the stamp {stamp_ns} is too large to be nanoseconds")
    return stamp_ns
