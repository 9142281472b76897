"""Runs the checks on the sensors beside the estimator."""

from viinit_ros.arrays import Array
from viinit_ros.diagnosis.imu_checks import CHECK_EVERY_NS, check_imu
from viinit_ros.diagnosis.sensor_checks import UnitCheck
from viinit_ros.diagnosis.stuck_sensors import StuckCheck
from viinit_ros.imu.buffer import ImuBuffer
from viinit_ros.model.rig import Rig
from viinit_ros.model.status import Finding, Stage
from viinit_ros.streams.findings import Findings
from viinit_ros.window.frames import Frame

_SECOND_NS = 1_000_000_000
_FIRST_CHECK_NS = 90_000_000  # so that there are two before the earliest seed
_PATIENCE_NS = _SECOND_NS  # vibration that does not hold a seed up is no fault


class Monitor:
    """A blocking verdict is given anew at each image, so it ends with its evidence."""

    def __init__(self, rig: Rig, gyro_bias: Array, findings: Findings) -> None:
        self._offset_ns, self._findings = round(rig.time_offset_s * 1e9), findings
        self._units, self._stuck = UnitCheck(rig.gravity_m_s2, gyro_bias), StuckCheck()
        self._previous: Frame | None = None
        self._of_imu: list[Finding] = []  # from its latest check
        self._due_ns = self._waiting_since_ns = 0

    def observe(self, frame: Frame, imu: ImuBuffer, is_repeat: bool, stage: Stage) -> None:
        now_ns, previous, self._previous = frame.stamp_ns, self._previous, frame
        if previous is None or stage is Stage.INITIALIZED:
            self._waiting_since_ns = now_ns
        if previous is None:
            self._due_ns = now_ns + _FIRST_CHECK_NS
            return
        of_units = self._units.update(previous, frame)
        # The reading of a sensor that is stuck says nothing of its unit.
        findings = self._stuck.update(frame, is_repeat) or of_units
        if now_ns >= self._due_ns:
            self._due_ns, imu_ns = now_ns + CHECK_EVERY_NS, now_ns + self._offset_ns
            is_overdue = now_ns - self._waiting_since_ns > _PATIENCE_NS and not findings
            self._of_imu = check_imu(*imu.around(imu_ns - _SECOND_NS, imu_ns), is_overdue)
        # Nor is a wrong unit's limit the sensor's: the cause comes before its symptoms.
        for finding in findings or self._of_imu:
            self._findings.report(finding, 0.0 if finding.blocking else 3.0)
