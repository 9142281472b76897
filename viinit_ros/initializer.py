"""The one object behind the node, the command line and the Python API."""

import math
from contextlib import suppress
from dataclasses import replace

from numpy.typing import ArrayLike

from viinit_ros.arrays import Array
from viinit_ros.core.learned import learned_calibration, seen_parts
from viinit_ros.core.machine import StateMachine
from viinit_ros.core.paper_method import PAPER_WARNING
from viinit_ros.diagnosis.input_causes import with_input_faults
from viinit_ros.errors import InputError
from viinit_ros.front_end import FrontEnd, check_grey
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.samples import Sample
from viinit_ros.model.seed import Seed
from viinit_ros.model.settings import Settings
from viinit_ros.model.status import Finding, Stage, Status
from viinit_ros.tracker.frame_maker import TrackView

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
        self._front = FrontEnd(self._calibration, self._settings)
        if self._settings.method == "paper":
            self._front.findings.report(Finding("paper_method", PAPER_WARNING), math.inf)
        self._start_over()

    def _start_over(self) -> None:
        self._jump_count = self._front.jump_count
        self._machine = StateMachine(self._calibration.rig, self._settings)
        self._seed: Seed | None = None

    @property
    def seed(self) -> Seed | None:
        """The current seed. A jump back in time withdraws it."""
        return self._seed

    @property
    def calibration(self) -> Calibration:
        """The given one, with what has been learned of it and of the biases."""
        if lesson := self._machine.calibrator.lesson:
            # An estimate that the motion left free may lie beyond what any calibration can hold.
            with suppress(InputError):
                return learned_calibration(self._calibration, lesson.posterior, lesson.estimated)
        return self._calibration

    @property
    def seen_parts(self) -> set[str]:
        """The parts of the calibration that the recent data has measured."""
        lesson = self._machine.calibrator.lesson
        return seen_parts(lesson.posterior) if lesson else set()

    @property
    def view(self) -> TrackView | None:
        return self._front.view

    @property
    def all_findings(self) -> tuple[Finding, ...]:
        """Every kind of fault seen since the last reset, also those that have passed."""
        calibrator = self._machine.calibrator
        found = (*self._front.findings.ever.values(), *calibrator.findings, *calibrator.advice)
        return tuple({finding.message: finding for finding in found}.values())

    @property
    def status(self) -> Status:
        status, findings = self._machine.status, self._front.findings.current()
        if not self._is_done:
            status = with_input_faults(status, findings, self._front.stall)
        # Under a fault of the input that blocks, a solve can only find scapegoats.
        solved = () if any(finding.blocking for finding in findings) else status.findings
        return replace(status, findings=(*findings, *solved)) if findings else status

    @property
    def _is_done(self) -> bool:
        return self._seed is not None and not self._settings.keep_fresh

    def add_imu(self, stamp_ns: int, gyro: ArrayLike, accel: ArrayLike) -> Seed | None:
        """Rate in rad/s and specific force in m/s^2. Returns a seed when there is a new one."""
        self._front.add_imu(stamp_ns, gyro, accel)
        return self._advance()

    def add_image(self, stamp_ns: int, image: Array) -> Seed | None:
        """An 8-bit grey image, as the camera gave it. Returns a seed when there is a new one."""
        check_grey(image)
        # The caller may reuse its buffer while the image waits.
        self._front.add_image(stamp_ns, image.copy)
        return self._advance()

    def add_second_image(self, stamp_ns: int, image: Array) -> Seed | None:
        """The second camera's, before or after its partner. Ignored without `Settings.stereo`."""
        check_grey(image)
        if self._settings.stereo:
            self._front.add_second_image(stamp_ns, image.copy().view)
        return self._advance()

    def add_tracks(self, stamp_ns: int, ids: ArrayLike, pixels: ArrayLike) -> Seed | None:
        """Your own tracks in place of an image: N distinct integer ids and (N, 2) raw pixels."""
        self._front.add_tracks(stamp_ns, ids, pixels)
        return self._advance()

    def add(self, sample: Sample) -> Seed | None:
        """Any sample of a recording. An image that cannot be read is reported and skipped."""
        self._front.add(sample)
        return self._advance()

    def report(self, finding: Finding) -> None:
        """Show a fault that the caller saw in `status`, for the next seconds of data."""
        self._front.findings.report(finding)

    def _advance(self) -> Seed | None:
        if self._front.jump_count != self._jump_count:
            self._start_over()
            self._front.stage = Stage.WAITING_FOR_DATA
        new_seed = None
        for frame in self._front.frames(lambda: not self._is_done):
            if seed := self._machine.add_frame(frame):
                new_seed = self._seed = seed
            self._front.stage = self._machine.status.stage
        return new_seed
