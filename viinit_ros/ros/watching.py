"""The node's watcher: its verdict, and the restarts that it asks of the estimator."""

from collections.abc import Sequence

from rclpy.node import Node

from viinit_ros.model.calibration import Calibration
from viinit_ros.model.samples import Sample
from viinit_ros.model.seed import Seed
from viinit_ros.model.settings import Settings
from viinit_ros.model.status import Finding
from viinit_ros.ros.messages import numbers_text
from viinit_ros.ros.odometry import OdometryInput
from viinit_ros.ros.parameters import NodeParameters
from viinit_ros.ros.restarts import Restarts
from viinit_ros.watch.judge import NO_POSES
from viinit_ros.watch.resume import resume_place
from viinit_ros.watch.verdict import Cause, Comparison, Verdict
from viinit_ros.watch.watcher import Watcher

_SET_UP_CODES = ("no_transform", "other_frame", "other_clock", "odometry_silent")


class Watching:
    def __init__(self, node: Node, parameters: NodeParameters, restarts: Restarts) -> None:
        self._log, self._parameters, self._restarts = node.get_logger(), parameters, restarts
        self._input = OdometryInput(node, parameters)
        self._watcher: Watcher | None = None
        self._rig: tuple[Calibration, Settings] | None = None
        self._silence: Finding | None = None
        self._has_diverged = False
        self._warned: set[str] = set()
        self._input.follow()
        self._log.info(f"Watching the estimator's poses on {self._input.inbox.name}.")

    @property
    def jump_count(self) -> int:
        return self._watcher.jump_count if self._watcher else 0

    def follow(self, sensor_faults: Sequence[Finding]) -> None:
        """The watcher reads no clock, so only the node can tell that a topic is silent."""
        self._input.follow()
        silences = [fault for fault in sensor_faults if fault.code != "second_image_silent"]
        if not silences and self._watcher and self._watcher.latest.code == NO_POSES.code:
            silence = self._input.inbox.silence(self._parameters.silence_timeout_s + 3.0)
            silences = [silence] if silence else []
        self._silence = silences[0] if silences else None
        if (now := self.comparison).code in _SET_UP_CODES and now.code not in self._warned:
            self._warned.add(now.code)
            self._log.warning(f"The estimator cannot be watched. {now.reason}")

    @property
    def comparison(self) -> Comparison:
        latest = self._watcher.latest if self._watcher else Watcher.UNBEGUN
        cause = self._input.lack or (
            self._silence and Cause(self._silence.code, self._silence.message)
        )
        if cause and latest.verdict is not Verdict.DIVERGED:
            return Comparison(latest.stamp_ns, Verdict.UNKNOWN, *cause)
        return latest

    def prepare(self, calibration: Calibration, settings: Settings, imu_frame: str) -> None:
        """Before each batch of samples."""
        rig = self._rig
        if not (self._watcher and rig and rig[0] is calibration and rig[1] is settings):
            self._watcher, self._rig = Watcher(calibration, settings), (calibration, settings)
        if imu_frame:
            self._input.take_into(self._watcher.poses, imu_frame)

    def add(self, sample: Sample, may_attempt: bool) -> Seed | None:
        """A seed, if it is new or now asks for a restart."""
        watcher = self._watcher
        assert watcher is not None
        before = watcher.seed
        comparison = watcher.add(sample, may_attempt)
        if comparison and self._calls_for_restart(comparison, watcher.seed):
            self._restarts.request()
            watcher.judge.forget()
            return comparison.seed
        return None if watcher.seed is before else watcher.seed

    def _calls_for_restart(self, comparison: Comparison, offered: Seed | None) -> bool:
        if comparison.verdict is Verdict.DIVERGED and not self._has_diverged:
            self._has_diverged = True
            self._log.error(f"The estimator has diverged. {comparison.reason}")
        elif comparison.verdict is Verdict.AGREES and self._has_diverged:
            self._has_diverged = False
            self._log.info(f"The estimator agrees again. {comparison.reason}")
        is_due = self._parameters.recover and not self._restarts.wait_s
        has_seed = offered is not None and comparison.seed is offered
        return is_due and has_seed and comparison.verdict is Verdict.DIVERGED

    def resume_extras(self, seed: Seed) -> dict[str, str]:
        """Where a new run goes on, from a request until that run has agreed."""
        watcher, asked_ns = self._watcher, self._restarts.stamp_ns
        agreed = watcher.judge.agreed if watcher else None
        if not (watcher and agreed) or asked_ns is None or agreed.seed.stamp_ns > asked_ns:
            return {}
        place = resume_place(agreed, seed, watcher.imu)
        return {"resume_position_yaw": numbers_text([*place.position, place.yaw_rad])}
