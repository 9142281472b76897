"""Looks for errors too large for a linear solve, while camera and IMU disagree.

A fit of the camera's turns to the gyro's needs no start. It gives the solve one, or shows a fault
that no correction mends. If it agrees with the calibration, the accelerometer's axes are tried.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from viinit_ros.diagnosis.accel_axes import AxesSearch
from viinit_ros.diagnosis.gyro_findings import (
    GYRO_MISMATCH,
    MAX_UNEXPLAINED,
    gyro_findings,
    may_be_lens,
)
from viinit_ros.diagnosis.rotation_fit import RotationFit
from viinit_ros.diagnosis.turns import TurnWatch
from viinit_ros.geometry import rotations
from viinit_ros.model import causes
from viinit_ros.model.rig import Rig
from viinit_ros.model.status import Finding
from viinit_ros.solve.belief import Belief
from viinit_ros.window.observed import LENS_PARTS, Correction, scalar
from viinit_ros.window.window import NEVER_NS, Window

_TURNS, _AXES_TRIES = (2, 4), (2, 4)  # per image: beside a solve, and without one
_INCONSISTENT_NS = 150_000_000  # spans the gap between two solves
_SUSPICION_NS, _EXCUSE_NS, _AXES_EVERY_NS = 1_000_000_000, 11_000_000_000, 2_000_000_000
# The linear solve converges from this near, and a fit must be this sure to be used.
_REACH_RAD, _REACH_S, _REACH_LOG_SCALE = math.radians(8.0), 0.015, 0.5
_NOISE_UNEXPLAINED = 0.002  # what the noise of two views leaves of a fit
# Parts that could take up some of a wrong axis's effect.
_SCAPEGOATS = frozenset({"rotation", "translation", "accel_scale", "stabilization", "gyro_filter"})
_MAX_FIT_SIGMA_RAD, _MAX_FIT_SIGMA_S = math.radians(12.0), 0.02


class WideSearch:
    def __init__(self, rig: Rig) -> None:
        self.start: Correction = {}  # what the fits have found
        self.is_aligned = rig.sigmas.get("rotation_rad", 0.0) < 2.0 * _REACH_RAD
        self.turns_differ = False  # from the gyro's, under any rotation, offset and scale
        self.suspected_ns = NEVER_NS
        # These stand until better data clears them: a fault does not end when the motion does.
        self.of_gyro: list[Finding] = []
        self.of_accel: list[Finding] = []
        self._turns = TurnWatch()
        self._agreeing_fit: RotationFit | None = None
        self._axes: AxesSearch | None = None
        self._excused_ns = self._axes_ns = self._inconsistent_ns = NEVER_NS

    def note(self, now_ns: int, code: str) -> None:
        """The estimator's reason to wait."""
        if code == causes.INCONSISTENT.code:
            self.suspected_ns = self._inconsistent_ns = now_ns
        if code in (causes.MOVING_OBJECT.code, causes.TWO_MOTIONS.code):
            self._excused_ns = now_ns

    def note_agreement(self, now_ns: int) -> None:
        """The joint solve has fitted the gyro through a turn, which outweighs any two views."""
        self._excused_ns = now_ns
        self.of_gyro = [finding for finding in self.of_gyro if finding is not GYRO_MISMATCH]

    def advance(self, window: Window, belief: Belief, is_idle: bool) -> bool:
        """One image's share of the work, which is larger if it has little else.

        True if it has changed `start`.
        """
        now_ns = window.history.frames[-1].stamp_ns
        if window.history.frames[-1].imu is None:  # the data before may have had a fault
            self._axes = None
        if self._axes:
            if self._axes.advance(_AXES_TRIES[is_idle]):
                findings, self._axes = self._axes.findings(), None
                self.of_accel = self.of_accel if findings is None else findings
            return False
        if belief.certain & LENS_PARTS:  # the camera's turns are measured through the wrong lens
            self.of_gyro = [finding for finding in self.of_gyro if finding.code == "imu_axes"]
            return False
        is_suspect = now_ns - self.suspected_ns < _SUSPICION_NS or self.of_gyro or self.of_accel
        if (is_suspect or not self.is_aligned) and (
            fit := self._turns.update(window.history, _TURNS[is_idle])
        ):
            is_void = belief.faulty & LENS_PARTS and may_be_lens(fit)
            return not is_void and self._use(fit, window, now_ns)
        is_inconsistent = now_ns - self._inconsistent_ns < _INCONSISTENT_NS
        is_due = (is_inconsistent or self.of_accel) and now_ns - self._axes_ns > _AXES_EVERY_NS
        if is_due and self._agreeing_fit:
            kept = belief.faulty - (_SCAPEGOATS - self.start.keys())
            belief = replace(belief, faulty=kept, certain=frozenset())
            self._axes_ns = now_ns
            self._axes = AxesSearch(window, belief, self._agreeing_fit.gyro_bias)
        return False

    def _use(self, fit: RotationFit, window: Window, now_ns: int) -> bool:
        findings = gyro_findings(fit, window.rig, now_ns - self._excused_ns < _EXCUSE_NS)
        is_good = fit.unexplained < MAX_UNEXPLAINED
        if findings or (is_good and fit.rotation_sigma_rad < _MAX_FIT_SIGMA_RAD):
            self.of_gyro = findings
        # If the camera seems to turn more than the gyro, a poor fit is only the two views' noise.
        self.turns_differ = fit.unexplained > _NOISE_UNEXPLAINED and (is_good or fit.scale > 1.0)
        self._agreeing_fit = None
        if findings or not is_good:
            return False
        beyond = self._beyond_reach(fit, window.correction)
        self.is_aligned |= fit.rotation_sigma_rad < _MAX_FIT_SIGMA_RAD
        self.start, self._agreeing_fit = {**self.start, **beyond}, None if beyond else fit
        return bool(beyond)

    def _beyond_reach(self, fit: RotationFit, correction: Correction) -> Correction:
        beyond = {}
        apart_s = abs(fit.offset_s - scalar(correction, "time_offset"))
        if fit.offset_sigma_s < _MAX_FIT_SIGMA_S and apart_s > _REACH_S + 3.0 * fit.offset_sigma_s:
            beyond["time_offset"] = np.array([fit.offset_s])
        if abs(math.log(fit.scale) + scalar(correction, "gyro_scale")) > _REACH_LOG_SCALE:
            beyond["gyro_scale"] = np.array([-math.log(fit.scale)])
        R_now = rotations.exp(correction.get("rotation", np.zeros(3)))
        apart_rad, sigma_rad = rotations.angle_rad(fit.correction @ R_now.T), fit.rotation_sigma_rad
        if (
            sigma_rad < _MAX_FIT_SIGMA_RAD
            and apart_rad > _REACH_RAD + 3.0 * sigma_rad * self.is_aligned
        ):
            beyond["rotation"] = Rotation.from_matrix(fit.correction).as_rotvec()
        return beyond
