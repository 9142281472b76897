"""The one object behind the node, the command line and the Python API."""

import math
import operator
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from viinit_ros.arrays import Array
from viinit_ros.core.learned import learned_calibration
from viinit_ros.core.machine import StateMachine
from viinit_ros.core.paper_method import PAPER_WARNING
from viinit_ros.diagnosis.input_causes import with_input_faults
from viinit_ros.diagnosis.monitor import Monitor
from viinit_ros.errors import InputError
from viinit_ros.imu.buffer import ImuSegment
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.samples import ImuSample, Sample, SecondImageSample, TrackSample
from viinit_ros.model.seed import Seed
from viinit_ros.model.settings import Settings
from viinit_ros.model.status import Finding, Status
from viinit_ros.streams.findings import Findings
from viinit_ros.streams.image_filter import ImageFilter
from viinit_ros.streams.pairing import Pairing
from viinit_ros.streams.synchronizer import Synchronizer
from viinit_ros.streams.zero_stamps import ZeroStamps
from viinit_ros.tracker.frame_maker import FrameMaker, TrackView
from viinit_ros.tracker.stereo import NO_SECOND_CAMERA, has_baseline
from viinit_ros.tracker.view import ImageView, TracksView, View, are_same, size_fault
from viinit_ros.window.frames import Frame

_MAX_WAITING_BYTES = 48 << 20
_DEFAULTS = Settings()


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
        self._imu_zeros = ZeroStamps("IMU samples", self._findings)
        self._image_zeros = ZeroStamps("images", self._findings)
        self._image_filter: ImageFilter[View] = ImageFilter(are_same, self._findings)
        self._pairing: Pairing[Callable[[], Array]] | None = None
        if self._settings.stereo and has_baseline(self._calibration):
            self._pairing = Pairing(max_waiting, self._findings)
        elif self._settings.stereo:
            self._findings.report(NO_SECOND_CAMERA, math.inf)
        self._start_over()

    def _start_over(self) -> None:
        self._jump_count = self._streams.jump_count
        count, is_stereo = self._settings.feature_count, self._pairing is not None
        self._frames = FrameMaker(self._calibration, count, is_stereo, self._findings)
        self._machine = StateMachine(self._calibration.rig, self._settings)
        self._monitor = Monitor(
            self._calibration.rig, np.array(self._settings.gyro_bias_prior), self._findings
        )
        self._seed: Seed | None = None

    @property
    def seed(self) -> Seed | None:
        """The current seed. A jump back in time withdraws it."""
        return self._seed

    @property
    def calibration(self) -> Calibration:
        """The given one, with what has been learned of it and of the biases."""
        if review := self._machine.calibrator.latest:
            # An estimate that the motion left free may lie beyond what any calibration can hold.
            with suppress(InputError):
                return learned_calibration(self._calibration, review)
        return self._calibration

    @property
    def view(self) -> TrackView | None:
        return self._frames.track_view

    @property
    def all_findings(self) -> tuple[Finding, ...]:
        """Every kind of fault seen since the last reset, also those that have passed."""
        return (*self._findings.ever.values(), *self._machine.status.findings)

    @property
    def status(self) -> Status:
        status, findings = self._machine.status, self._findings.current()
        if not self._is_done:
            stall = self._image_zeros.stall or self._imu_zeros.stall or self._streams.stall()
            status = with_input_faults(status, findings, stall)
        return replace(status, findings=(*findings, *status.findings)) if findings else status

    @property
    def _is_done(self) -> bool:
        return self._seed is not None and not self._settings.keep_fresh

    def add_imu(self, stamp_ns: int, gyro: ArrayLike, accel: ArrayLike) -> Seed | None:
        """Rate in rad/s and specific force in m/s^2. Returns a seed when there is a new one."""
        try:
            gx, gy, gz = map(float, gyro.tolist() if type(gyro) is np.ndarray else gyro)  # type: ignore[arg-type]
            ax, ay, az = map(float, accel.tolist() if type(accel) is np.ndarray else accel)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            raise InputError("gyro and accel must be three numbers each") from None
        if not self._imu_zeros.rejects(stamp_ns := _stamp(stamp_ns)):
            self._streams.add_imu(stamp_ns, (gx, gy, gz, ax, ay, az))
        return self._advance()

    def add_image(self, stamp_ns: int, image: Array) -> Seed | None:
        """An 8-bit grey image, as the camera gave it. Returns a seed when there is a new one."""
        _check_grey(image)
        # The caller may reuse its buffer while the image waits.
        return self._add_image(_stamp(stamp_ns), image.copy)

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
        return self._add_image(_stamp(sample.stamp_ns), sample.load)

    def report(self, finding: Finding) -> None:
        """Show a fault that the caller saw in `status`, for the next seconds of data."""
        self._findings.report(finding)

    def _add_image(self, stamp_ns: int, load: Callable[[], Array]) -> Seed | None:
        if not self._image_filter.wants(stamp_ns):
            return None
        try:
            image = load()
        except InputError as error:
            self.report(Finding("bad_image", str(error)))
            return None
        _check_grey(image)
        if fault := size_fault(image, self._calibration.camera):
            self.report(Finding("image_size", f"The images {fault}"))
            return None
        return self._add_view(stamp_ns, ImageView(image))

    def _add_view(self, stamp_ns: int, view: View) -> Seed | None:
        if self._image_zeros.rejects(stamp_ns):
            return None
        for passed_ns, passed in self._image_filter.add(stamp_ns, view):
            if self._pairing:
                self._pairing.note_first(passed_ns)
            self._streams.add_image(passed_ns, passed)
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
        if not self._streams.has_due_image:
            return None
        new_seed, may_go = None, self._pairing.is_settled if self._pairing else None
        for stamp_ns, view, imu in self._streams.release(may_go):
            if not self._is_done and (seed := self._process(stamp_ns, view, imu)):
                new_seed = self._seed = seed
        return new_seed

    def _process(self, stamp_ns: int, view: View, imu: ImuSegment | None) -> Seed | None:
        partner = self._pairing.partner(stamp_ns) if self._pairing else None
        imu = None if stamp_ns == self._image_filter.restart_ns else imu
        frame = self._frames.make(stamp_ns, view, imu, partner)
        self._findings.advance(float(imu.times_s[-1]) if imu else 0.05)
        stage = self._machine.status.stage
        self._monitor.observe(frame, self._streams.imu, self._frames.is_repeat, stage)
        # Data with a blocking fault must not stay in the window either.
        return self._estimate(frame._replace(imu=None) if self._findings.is_blocked else frame)

    def _estimate(self, frame: Frame) -> Seed | None:
        return self._machine.add_frame(frame)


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
