"""Runs the checks on the sensors beside the estimator."""

from viinit_ros.arrays import Array
from viinit_ros.diagnosis.sensor_checks import FreezeCheck, UnitCheck, check_rate
from viinit_ros.estimation.frames import Frame
from viinit_ros.imu.buffer import ImuBuffer
from viinit_ros.model.rig import Rig
from viinit_ros.streams.findings import Findings

_SECOND_NS = 1_000_000_000


class Monitor:
    def __init__(self, rig: Rig, gyro_bias: Array, findings: Findings) -> None:
        self._rig, self._findings = rig, findings
        self._units = UnitCheck(rig.gravity_m_s2, gyro_bias)
        self._freeze = FreezeCheck()
        self._previous: Frame | None = None
        self._due_rate_ns: int | None = None

    def observe(self, frame: Frame, imu: ImuBuffer, is_repeat: bool) -> None:
        now_ns = frame.stamp_ns
        findings = self._units.update(self._previous, frame) if self._previous else []
        findings += self._freeze.update(frame, is_repeat)
        self._previous = frame
        if self._due_rate_ns is None:
            self._due_rate_ns = now_ns + _SECOND_NS // 11
        if now_ns >= self._due_rate_ns:
            self._due_rate_ns = now_ns + _SECOND_NS // 2
            imu_ns = now_ns + round(self._rig.time_offset_s * 1e9)
            if finding := check_rate(imu.stamps_between(imu_ns - _SECOND_NS, imu_ns)):
                self._findings.report(finding, 1.0 if finding.blocking else 3.0)
        for finding in findings:
            self._findings.report(finding, 0.0)
