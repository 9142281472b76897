"""From the sensors' samples to tracked frames, with the faults that the streams show."""

import math
import operator
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from viinit_ros.arrays import Array
from viinit_ros.diagnosis.monitor import Monitor
from viinit_ros.errors import InputError
from viinit_ros.imu.buffer import ImuSegment
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.samples import ImuSample, Sample, SecondImageSample, TrackSample
from viinit_ros.model.settings import Settings
from viinit_ros.model.status import Finding, Stage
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


class FrontEnd:
    """Give it samples, and after each one take `frames()`."""

    def __init__(self, calibration: Calibration, settings: Settings) -> None:
        self._calibration, self._settings = calibration, settings
        camera = calibration.camera
        max_waiting = int(np.clip(_MAX_WAITING_BYTES // (camera.width * camera.height), 12, 64))
        self.findings = Findings()
        self.stage = Stage.WAITING_FOR_DATA  # the estimator's, which some checks take as a hint
        self._streams: Synchronizer[View] = Synchronizer(
            calibration.time_offset_s, max_waiting, self.findings
        )
        self._imu_zeros = ZeroStamps("IMU samples", self.findings)
        self._image_zeros = ZeroStamps("images", self.findings)
        self._image_filter: ImageFilter[View] = ImageFilter(are_same, self.findings)
        self._pairing: Pairing[Callable[[], Array]] | None = None
        if settings.stereo and has_baseline(calibration):
            self._pairing = Pairing(max_waiting, self.findings)
        elif settings.stereo:
            self.findings.report(NO_SECOND_CAMERA, math.inf)
        self._start_over()

    def _start_over(self) -> None:
        self._started_at_jump = self.jump_count
        count, is_stereo = self._settings.feature_count, self._pairing is not None
        self._maker = FrameMaker(self._calibration, count, is_stereo, self.findings)
        self._monitor = Monitor(
            self._calibration.rig, np.array(self._settings.gyro_bias_prior), self.findings
        )

    @property
    def jump_count(self) -> int:
        """How often time has jumped back. Nothing before a jump goes with anything after it."""
        return self._streams.jump_count

    @property
    def view(self) -> TrackView | None:
        return self._maker.track_view

    @property
    def stall(self) -> Finding | None:
        """Why no frames come."""
        return self._image_zeros.stall or self._imu_zeros.stall or self._streams.stall()

    def add(self, sample: Sample) -> None:
        if isinstance(sample, ImuSample):
            self.add_imu(*sample)
        elif isinstance(sample, TrackSample):
            self.add_tracks(*sample)
        elif isinstance(sample, SecondImageSample):
            self.add_second_image(*sample)
        else:
            self.add_image(sample.stamp_ns, sample.load)

    def add_imu(self, stamp_ns: int, gyro: ArrayLike, accel: ArrayLike) -> None:
        try:
            gx, gy, gz = map(float, gyro.tolist() if type(gyro) is np.ndarray else gyro)  # type: ignore[arg-type]
            ax, ay, az = map(float, accel.tolist() if type(accel) is np.ndarray else accel)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            raise InputError("gyro and accel must be three numbers each") from None
        if not self._imu_zeros.rejects(stamp_ns := _stamp(stamp_ns)):
            self._streams.add_imu(stamp_ns, (gx, gy, gz, ax, ay, az))

    def add_image(self, stamp_ns: int, load: Callable[[], Array]) -> None:
        if not self._image_filter.wants(stamp_ns := _stamp(stamp_ns)):
            return
        try:
            image = load()
        except InputError as error:
            self.findings.report(Finding("bad_image", str(error)))
            return
        check_grey(image)
        if fault := size_fault(image, self._calibration.camera):
            self.findings.report(Finding("image_size", f"The images {fault}"))
        else:
            self._add_view(stamp_ns, ImageView(image))

    def add_second_image(self, stamp_ns: int, load: Callable[[], Array]) -> None:
        """Few of these are matched, and only those are decoded."""
        if self._pairing:
            self._pairing.add_second(_stamp(stamp_ns), load)

    def add_tracks(self, stamp_ns: int, ids: ArrayLike, pixels: ArrayLike) -> None:
        try:
            id_array, pixel_array = np.array(ids, np.int64), np.array(pixels, float)
        except (TypeError, ValueError, OverflowError):
            raise InputError("ids must be integers, and pixels numbers") from None
        if id_array.ndim != 1 or (len(id_array) and pixel_array.shape != (len(id_array), 2)):
            raise InputError("tracks must be N ids and N rows of two pixel coordinates")
        if len(np.unique(id_array)) < len(id_array):
            raise InputError("a track id appears twice in one image")
        self._add_view(_stamp(stamp_ns), TracksView(id_array, pixel_array.reshape(-1, 2)))

    def _add_view(self, stamp_ns: int, view: View) -> None:
        if self._image_zeros.rejects(stamp_ns):
            return
        for passed_ns, passed in self._image_filter.add(stamp_ns, view):
            if self._pairing:
                self._pairing.note_first(passed_ns)
            self._streams.add_image(passed_ns, passed)

    def frames(self, is_wanted: Callable[[], bool] = lambda: True) -> Iterator[Frame]:
        """Of the images that the IMU has passed. Unwanted ones are dropped untracked."""
        if self.jump_count != self._started_at_jump:
            self._start_over()
        if self._streams.has_due_image:
            may_go = self._pairing.is_settled if self._pairing else None
            for stamp_ns, view, imu in self._streams.release(may_go):
                if is_wanted():
                    yield self._frame(stamp_ns, view, imu)

    def frames_of(self, samples: Iterable[Sample]) -> Iterator[Frame]:
        for sample in samples:
            self.add(sample)
            yield from self.frames()

    def _frame(self, stamp_ns: int, view: View, imu: ImuSegment | None) -> Frame:
        partner = self._pairing.partner(stamp_ns) if self._pairing else None
        imu = None if stamp_ns == self._image_filter.restart_ns else imu
        frame = self._maker.make(stamp_ns, view, imu, partner)
        self.findings.advance(float(imu.times_s[-1]) if imu else 0.05)
        self._monitor.observe(frame, self._streams.imu, self._maker.is_repeat, self.stage)
        # Data with a blocking fault must not stay in the window either.
        return frame._replace(imu=None) if self.findings.is_blocked else frame


def check_grey(image: Array) -> None:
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
