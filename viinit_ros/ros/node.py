"""The node: feeds the initializer from the sensor topics, and offers its seed."""

import time
from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING, Any

import cv2
import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from std_srvs.srv import Trigger

from viinit_ros.errors import InputError
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.samples import ImageSample, Sample
from viinit_ros.model.seed import Seed
from viinit_ros.model.settings import Settings
from viinit_ros.model.status import Finding, Stage, Status
from viinit_ros.ros.inbox import PolledGroup, take_all
from viinit_ros.ros.outputs import Outputs
from viinit_ros.ros.parameters import NodeParameters, declare, follow_settings
from viinit_ros.ros.process import run_node
from viinit_ros.ros.restarts import Restarts
from viinit_ros.ros.saved_files import SavedFiles
from viinit_ros.ros.sensors import Sensors
from viinit_ros.ros.terminal import Terminal

if TYPE_CHECKING:
    from viinit_ros.initializer import Initializer
    from viinit_ros.ros.watching import Watching

_WORKING_TICK_NS, _IDLE_TICK_NS = 250_000_000, 1_000_000_000
# An image that is ahead of the IMU gets a few more looks. After those, the next image serves it.
_IMU_WAIT_S, _IMU_LOOKS = 0.012, 3
_RESUMING = Finding("collecting", "Starting again with the next images and IMU samples.")


class InitializerNode:
    """Images wake the node. IMU samples wait in the middleware's queue and come in batches."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._parameters, self._settings = declare(node, NodeParameters, Settings)
        if self._parameters.recover and not self._parameters.odometry_topic:
            raise InputError("recover needs odometry_topic: the topic of the estimator's poses")
        self._files = SavedFiles(self._parameters, lambda text: node.get_logger().info(text))
        self._sensors = Sensors(node, self._parameters, self._settings.stereo, self._work)
        self._listen()
        self._outputs, self._terminal = Outputs(node, self._parameters), Terminal(node)
        # SciPy is half of the start-up. Meanwhile DDS finds the sensors and queues their data.
        self._new_initializer = import_module("viinit_ros.initializer").Initializer
        self._restarts = Restarts(node, self._parameters.recover_interval_s)
        self._watching: Watching | None = None
        if self._parameters.odometry_topic:
            watching = import_module("viinit_ros.ros.watching")
            self._watching = watching.Watching(node, self._parameters, self._restarts)
        self._initializer: Initializer | None = None
        self._own_seed: Seed | None = None  # the initializer's last, which a watcher's may replace
        self._calibration: Calibration | None = None
        self._faults: list[Finding] = []
        self._image_status: Status | None = None  # as it was after the last processed image
        self._reported: tuple[object, ...] = ()
        self._ros_time_ns = self._newest_image_ns = self._looks_left = 0
        self._seed_sources: set[bytes] = set()
        self._has_ended = False
        self._resuming_until_s = 0.0
        self.exit_status: int | None = None

        # Simulated time may stand still or be absent, and the status must go on.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._ticker = node.create_timer(_WORKING_TICK_NS / 1e9, self._tick, clock=steady)
        self._imu_wait = node.create_timer(_IMU_WAIT_S, self._work, clock=steady)
        if rate_hz := self._parameters.republish_rate_hz:
            node.create_timer(1 / max(rate_hz, 1e-6), self._outputs.repeat, clock=steady)
        node.create_service(Trigger, "~/reset", self._on_reset)
        node.create_service(Trigger, "~/recover", self._on_recover)
        follow_settings(node, self._settings, self._on_settings)

    def _listen(self) -> None:
        self._sensors.follow()
        *others, last = self._sensors.names
        self._node.get_logger().info(f"Listening to {', '.join(others)} and {last}.")

    @property
    def _is_done(self) -> bool:
        return self._outputs.seed is not None and not self._settings.keep_fresh

    @property
    def _is_idle(self) -> bool:
        return self._is_done and not self._watching

    def _work(self) -> None:
        self._imu_wait.cancel()
        if self._is_idle:
            return
        samples, overload = self._sensors.take()
        calibration = self._sensors.rig.calibration
        if calibration is None:
            return
        if self._initializer is None or calibration is not self._calibration:
            self._outputs.withdraw("the calibration has changed")
            self._allow_for_resuming()
            self._initializer = self._new_initializer(calibration, self._settings)
            self._calibration, self._image_status = calibration, None
        if not self._is_done:
            self._initialize(samples, overload)
        if self._watching:
            self._watch(self._watching, samples, calibration)
        self._report(only_news=True)

    def _initialize(self, samples: list[Sample], overload: Finding | None) -> None:
        initializer = self._initializer
        assert initializer is not None
        if overload:
            initializer.report(overload)
        shown = view = initializer.view
        for sample in samples:
            if isinstance(sample, ImageSample):
                self._newest_image_ns, self._looks_left = sample.stamp_ns, _IMU_LOOKS
            initializer.add(sample)
            if initializer.view is not view:
                view, self._image_status = initializer.view, initializer.status
            if initializer.seed and not self._settings.keep_fresh:
                break
        self._publish_seed(initializer)
        if view is not None and view is not shown:
            self._outputs.show_tracks(view, initializer.status, self._sensors.camera_frame)
            self._faults = []  # until the next tick looks again
        if self._looks_left and (view is None or view.stamp_ns != self._newest_image_ns):
            self._looks_left -= 1
            self._imu_wait.reset()

    def _watch(self, watching: "Watching", samples: list[Sample], calibration: Calibration) -> None:
        """The watcher makes seeds only once the node has one: before, it would make the same."""
        watching.prepare(calibration, self._settings, self._sensors.imu_frame)
        jump_count = watching.jump_count
        for sample in samples:
            offered = self._outputs.seed
            if (seed := watching.add(sample, may_attempt=offered is not None)) and offered:
                self._offer(newest := max(seed, offered, key=lambda one: one.stamp_ns))
                self._terminal.show_seed(newest, is_first=False, files=self._files.written)
            if watching.jump_count != jump_count and self._is_done:
                self._restart("the sensors' stamps have jumped back")
                return

    def _offer(self, seed: Seed) -> None:
        extras = self._restarts.extras(seed)
        if self._watching:
            extras |= self._watching.resume_extras(seed)
        self._outputs.offer(seed, self._sensors.imu_frame, extras)
        self._files.save_seed(seed)

    def _publish_seed(self, initializer: "Initializer") -> None:
        seed, is_first = initializer.seed, self._outputs.seed is None
        if seed is None:
            self._outputs.withdraw("the sensors' stamps have jumped back")
            return
        if seed is self._own_seed:
            return
        self._own_seed = seed
        self._offer(seed)
        if is_first:
            self.save_calibration()
        self._terminal.show_seed(seed, is_first, self._files.written)
        if self._is_idle:
            self._seed_sources = self._sensors.imu.publisher_ids()
            self._sensors.close()
            self._faults = []
            self._ticker.timer_period_ns = _IDLE_TICK_NS

    def save_calibration(self) -> None:
        """Only with a seed: what an attempt has not confirmed must not replace a good file."""
        if (initializer := self._initializer) and initializer.seed and initializer.view:
            self._files.save_calibration(lambda: initializer.calibration, initializer.view.stamp_ns)

    def _tick(self) -> None:
        if self._clock_went_back() and self._outputs.seed is not None:
            self._restart("the ROS clock has jumped back")
        elif self._is_idle and self._imu_was_replaced():
            self._restart("the IMU has a new publisher, so a bag or a driver was restarted")
        has_ended = self._sensors.have_ended()  # asked first, so that `_work` takes the last data
        self._work()
        if not self._is_idle:
            self._sensors.follow()
            self._faults = self._sensors.faults()
        if self._watching:
            self._watching.follow(self._faults)
        if self._outputs.seed is not None:
            self._outputs.show_markers()
        if self._files.is_calibration_due:
            self.save_calibration()
        if has_ended and not self._has_ended:
            self._end()
        self._has_ended = has_ended
        self._report()
        if self.exit_status is not None:
            self._outputs.flush()

    def _end(self) -> None:
        self.save_calibration()
        self._terminal.show_outcome(self._outputs.seed, self._final_status(), self._files.written)
        if self._parameters.exit_at_end:
            self.exit_status = 1 if self._outputs.seed is None else 0

    def _final_status(self) -> Status:
        """That the streams have run out is no cause, unless one did so before the other."""
        last, view = self._image_status, self._initializer and self._initializer.view
        if last and view:
            is_blocked = any(finding.blocking for finding in last.findings)
            if view.stamp_ns == self._newest_image_ns or is_blocked:
                return last
        return self._status()

    def _status(self) -> Status:
        lack = self._sensors.rig.lack
        if lack or not self._initializer:
            lack = lack or Finding("no_images", "Waiting for images.")
            return Status(stage=Stage.WAITING_FOR_DATA, code=lack.code, reason=lack.message)
        status = self._initializer.status
        # A new initializer has heard neither sensor yet, which says nothing against them.
        is_resuming = self._image_status is None and time.monotonic() < self._resuming_until_s
        if is_resuming and status.code in ("no_images", "no_imu"):
            return replace(status, code=_RESUMING.code, reason=_RESUMING.message)
        return status

    def _clock_went_back(self) -> bool:
        # Under simulated time rclpy would wake the node for every /clock message.
        subscription: Any
        for subscription in self._node.subscriptions:
            if subscription.msg_type.__name__ == "Clock":
                for entity in (subscription, *subscription.event_handlers):
                    entity.callback_group = PolledGroup()
                for message in take_all(subscription):
                    subscription.callback(message)
        previous_ns, self._ros_time_ns = self._ros_time_ns, self._node.get_clock().now().nanoseconds
        return self._ros_time_ns < previous_ns

    def _imu_was_replaced(self) -> bool:
        publishers = self._sensors.imu.publisher_ids()
        return bool(publishers) and publishers.isdisjoint(self._seed_sources)

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._restart("a reset was requested")
        self._report()
        response.success, response.message = True, "Starting again."
        return response

    def _on_recover(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        if wait_s := self._restarts.wait_s:
            response.message = f"recover_interval_s allows the next restart in {wait_s:.1f} s."
            return response
        self._restarts.request()
        self._restart("a recovery was requested")
        self._report()
        response.success, response.message = True, "The estimator starts again with the next seed."
        return response

    def _on_settings(self, settings: Settings) -> None:
        """Raises InputError before it has changed anything."""
        sensors = self._sensors
        if settings.stereo != self._settings.stereo:
            sensors = Sensors(self._node, self._parameters, settings.stereo, self._work)
        if sensors.rig.calibration:
            self._new_initializer(sensors.rig.calibration, settings)
        if sensors is not self._sensors:
            self._sensors.close()
            self._sensors = sensors
            self._listen()
        self._settings = settings
        self._node.get_logger().info("A parameter has changed: starting a new attempt.")
        self._restart("a parameter has changed")
        self._report()

    def _restart(self, cause: str) -> None:
        self.save_calibration()
        self._outputs.withdraw(cause)
        self._allow_for_resuming()
        self._initializer, self._image_status, self._faults = None, None, []
        self._files.forget()
        self._sensors.discard()
        self._sensors.follow()
        self._ticker.timer_period_ns = _WORKING_TICK_NS
        self._ticker.reset()
        self._work()

    def _allow_for_resuming(self) -> None:
        if self._image_status:
            self._resuming_until_s = time.monotonic() + self._parameters.silence_timeout_s

    def _report(self, only_news: bool = False) -> None:
        status = self._final_status() if self._has_ended else self._status()
        has_seed = self._outputs.seed is not None
        # One camera is enough, so the second one's silence is not why the node waits.
        causes = [fault for fault in self._faults if fault.code != "second_image_silent"]
        if causes and not has_seed and self.exit_status is None:
            reason = causes[0].message
            if self._image_status and self._image_status.stamp_ns:
                reason += f" At the last image: {self._image_status.reason}"
            status = replace(status, code=causes[0].code, reason=reason)
        watched = self._watching.comparison if self._watching else None
        diverged = [watched.finding] if watched and watched.finding else []
        findings = (*diverged, *self._faults, *self._files.faults, *status.findings)
        status = replace(status, findings=findings)
        news = (status.stage, status.code, has_seed, watched and watched.verdict)
        if not only_news or news != self._reported:
            self._reported, counts = news, dict(self._sensors.counts)
            if watched or self._restarts.count:
                counts["restart_requests"] = self._restarts.count
            self._outputs.report(status, counts, self._sensors.imu_frame, watched)
            if not self._has_ended:  # the outcome stays the last line
                self._terminal.show_status(status, has_seed, counts["images"] > 0)


def main() -> int:
    cv2.setNumThreads(1)
    return run_node("viinit", _serve)


def _serve(node: Node) -> int | None:
    initializer, executor = InitializerNode(node), SingleThreadedExecutor()
    executor.add_node(node)
    try:
        while rclpy.ok() and initializer.exit_status is None:
            executor.spin_once()
    finally:
        initializer.save_calibration()
    return initializer.exit_status
