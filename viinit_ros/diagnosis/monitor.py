"""Runs the input checks beside the estimator: the cheap ones always, the rest on suspicion."""

from collections import deque

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.diagnosis.accel_axes import accel_axes_findings
from viinit_ros.diagnosis.rig_findings import MAX_UNEXPLAINED, is_conclusive, rig_findings
from viinit_ros.diagnosis.rotation_fit import MIN_TURNS, RotationFit, Turns, fit_rotation
from viinit_ros.diagnosis.sensor_checks import (
    FreezeCheck,
    UnitCheck,
    check_image_stamps,
    check_rate,
)
from viinit_ros.estimation.bias_prior import BiasPrior
from viinit_ros.estimation.window import MIN_FEATURES, Frame, shared_bearings
from viinit_ros.geometry import rotations
from viinit_ros.geometry.two_view import estimate_rotation
from viinit_ros.imu.buffer import ImuBuffer
from viinit_ros.model import causes
from viinit_ros.model.rig import Rig
from viinit_ros.model.status import Finding
from viinit_ros.streams.findings import Findings

_SECOND_NS = 1_000_000_000
_HISTORY_NS = 11 * _SECOND_NS
_TURN_NS = 145_000_000  # long enough to stand above the noise, short enough to keep detail
_TURN_SPACING_NS = 45_000_000
_TURNS_PER_IMAGE = 3  # while catching up
_FIT_EVERY_NS, _AXES_EVERY_NS = _SECOND_NS // 2, 2 * _SECOND_NS
_PATIENCE_NS = 3 * _SECOND_NS  # of moving without a seed, before the rig is suspected
_BLAMELESS = {"initialized", causes.STANDING_STILL.code, causes.TOO_FEW_FEATURES.code}


class Monitor:
    def __init__(self, rig: Rig, prior: BiasPrior, findings: Findings) -> None:
        self.always_suspicious = False
        self.fit: RotationFit | None = None
        self._rig, self._prior, self._findings = rig, prior, findings
        self._units = UnitCheck(rig.gravity_m_s2, prior.mean[:3])
        self._freeze = FreezeCheck()
        self._frames: deque[Frame] = deque(maxlen=400)
        self._turns: deque[tuple[int, int, Array]] = deque()
        self._turn_start_ns = self._due_rate_ns = self._due_fit_ns = self._due_axes_ns = -(1 << 62)
        self._blameless_ns: int | None = None
        self._disagreed_ns = self._object_ns = -(1 << 62)
        # These stand until better data clears them: a fault does not end when the motion does.
        self._rig_findings: list[Finding] = []
        self._rig_doubt = 0.0
        self._axes_findings: list[Finding] = []

    def observe(self, frame: Frame, imu: ImuBuffer, estimator_code: str, is_repeat: bool) -> None:
        now_ns = frame.stamp_ns
        findings = self._units.update(self._frames[-1], frame) if self._frames else []
        findings += self._freeze.update(frame, is_repeat)
        self._frames.append(frame)
        if frame.imu is None or findings:  # no turn may span a hole in either stream
            self._turns.clear()
            self._turn_start_ns = now_ns
        if now_ns >= self._due_rate_ns and len(self._frames) > 2:
            self._due_rate_ns = now_ns + _FIT_EVERY_NS
            imu_ns = now_ns + round(self._rig.time_offset_s * 1e9)
            if finding := check_rate(imu.stamps_between(imu_ns - _SECOND_NS, imu_ns)):
                self._findings.report(finding, 1.0 if finding.blocking else 3.0)
            if finding := check_image_stamps([f.stamp_ns for f in self._frames][-20:]):
                self._findings.report(finding)

        if self._blameless_ns is None or estimator_code in _BLAMELESS:
            self._blameless_ns = now_ns
        if estimator_code == causes.INCONSISTENT.code:
            self._disagreed_ns = now_ns
        if estimator_code in (causes.MOVING_OBJECT.code, causes.TWO_MOTIONS.code):
            self._object_ns = now_ns
        disagrees = now_ns - self._disagreed_ns < _PATIENCE_NS or bool(self._axes_findings)
        if not findings and (
            disagrees
            or self.always_suspicious
            or self._rig_findings
            or now_ns - self._blameless_ns > _PATIENCE_NS
        ):
            self._measure_turns()
            if now_ns >= self._due_fit_ns and len(self._turns) >= MIN_TURNS:
                self._due_fit_ns = now_ns + _FIT_EVERY_NS
                self._check_rig(imu)
            if disagrees and now_ns >= self._due_axes_ns and not self._rig_findings:
                self._check_accel_axes()
        for finding in findings or self._rig_findings or self._axes_findings:
            self._findings.report(finding, 0.0)

    def _measure_turns(self) -> None:
        """The camera's rotations, found without the gyro's help since it is under suspicion."""
        oldest_ns = self._frames[-1].stamp_ns - _HISTORY_NS
        while self._turns and self._turns[0][0] < oldest_ns:
            self._turns.popleft()
        for _ in range(_TURNS_PER_IMAGE):
            start_ns = max(self._turn_start_ns, oldest_ns)
            later = (frame for frame in self._frames if frame.stamp_ns >= start_ns)
            start = next(later, self._frames[-1])
            end = next((f for f in later if f.stamp_ns >= start.stamp_ns + _TURN_NS), None)
            if end is None:
                return
            self._turn_start_ns = start.stamp_ns + _TURN_SPACING_NS
            older, newer = shared_bearings(start, end)
            if older.shape[1] >= MIN_FEATURES:
                rate = rotations.log(estimate_rotation(older, newer).R_0_1) / (
                    (end.stamp_ns - start.stamp_ns) * 1e-9
                )
                self._turns.append((start.stamp_ns, end.stamp_ns, rate))

    def _check_rig(self, imu: ImuBuffer) -> None:
        now_ns = self._frames[-1].stamp_ns
        imu_ns = now_ns + round(self._rig.time_offset_s * 1e9)
        stamps_ns, readings = imu.around(imu_ns - _HISTORY_NS, imu_ns)
        edges_s = (np.array([turn[:2] for turn in self._turns]).T - now_ns) * 1e-9
        turns = Turns(edges_s[0], edges_s[1], np.array([turn[2] for turn in self._turns]))
        self.fit = fit_rotation(turns, (stamps_ns - imu_ns) * 1e-9, readings[:, :3])
        if self.fit:
            findings = rig_findings(self.fit, self._rig, now_ns - self._object_ns < _HISTORY_NS)
            is_news = [f.code for f in findings] != [f.code for f in self._rig_findings]
            if (findings and (is_news or self.fit.doubt <= self._rig_doubt)) or is_conclusive(
                self.fit
            ):
                self._rig_findings, self._rig_doubt = findings, self.fit.doubt

    def _check_accel_axes(self) -> None:
        now_ns = self._frames[-1].stamp_ns
        frames = [f for f in self._frames if f.stamp_ns > now_ns - 1.5 * _SECOND_NS]
        if (
            self.fit is None
            or self.fit.unexplained > MAX_UNEXPLAINED
            or not all(f.imu for f in frames[1:])
        ):
            return
        self._due_axes_ns = now_ns + _AXES_EVERY_NS
        findings = accel_axes_findings(frames, self.fit.gyro_bias, self._rig, self._prior)
        if findings is not None:
            self._axes_findings = findings
