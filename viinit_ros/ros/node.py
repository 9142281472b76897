"""The node: feeds the initializer from the sensor topics, and offers its seed."""

from dataclasses import replace
from typing import Any

import cv2
import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from std_srvs.srv import Trigger

from viinit_ros.calibration import Calibration
from viinit_ros.errors import InputError
from viinit_ros.initializer import Initializer
from viinit_ros.io.seed_file import check_seed_path, write_seed
from viinit_ros.model.settings import Settings
from viinit_ros.model.status import Finding, Stage, Status
from viinit_ros.ros.inbox import PolledGroup, take_all
from viinit_ros.ros.outputs import Outputs
from viinit_ros.ros.parameters import NodeParameters, declare
from viinit_ros.ros.process import run_node
from viinit_ros.ros.sensors import Sensors
from viinit_ros.samples import Sample

_WORKING_TICK_NS, _IDLE_TICK_NS = 250_000_000, 1_000_000_000
# An image that is ahead of the IMU gets a few more looks. After those, the next image serves it.
_IMU_WAIT_S, _IMU_LOOKS = 0.012, 3
_NO_CAMERA = Status(
    stage=Stage.WAITING_FOR_DATA,
    code="no_camera_info",
    reason="Waiting for an image with its CameraInfo.",
)


class InitializerNode:
    """Images wake the node. IMU samples wait in the middleware's queue and come in batches."""

    def __init__(self, node: Node) -> None:
        self._node = node
        self._parameters, self._settings = declare(node, NodeParameters, Settings)
        if self._parameters.export_path:
            check_seed_path(self._parameters.export_path)
        self._sensors = Sensors(node, self._parameters, self._work)
        self._outputs = Outputs(node, self._parameters.world_frame)
        self._initializer: Initializer | None = None
        self._calibration: Calibration | None = None
        self._faults: list[Finding] = []
        self._export_faults: list[Finding] = []
        self._image_reason = ""
        self._reported: tuple[object, ...] = ()
        self._ros_time_ns = self._newest_image_ns = self._looks_left = 0
        self._seed_sources: set[bytes] = set()

        # Simulated time may stand still or be absent, and the status must go on.
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self._ticker = node.create_timer(_WORKING_TICK_NS / 1e9, self._tick, clock=steady)
        self._imu_wait = node.create_timer(_IMU_WAIT_S, self._work, clock=steady)
        if rate_hz := self._parameters.republish_rate_hz:
            node.create_timer(1 / max(rate_hz, 1e-6), self._outputs.repeat, clock=steady)
        node.create_service(Trigger, "~/reset", self._on_reset)
        self._sensors.follow()
        images, imu = self._sensors.images.name, self._sensors.imu.name
        node.get_logger().info(f"Listening to {images} and {imu}.")

    @property
    def _is_idle(self) -> bool:
        return self._outputs.seed is not None and not self._settings.keep_fresh

    def _work(self) -> None:
        self._imu_wait.cancel()
        if self._is_idle:
            return
        imu, images, overload = self._sensors.take()
        calibration = self._sensors.calibration
        if calibration is None:
            return
        if self._initializer is None or calibration is not self._calibration:
            self._outputs.withdraw("the intrinsics have changed")
            self._initializer = Initializer(calibration, self._settings)
            self._calibration = calibration
        initializer = self._initializer
        if overload:
            initializer.report(overload)
        shown = initializer.view
        samples: list[Sample] = [*imu, *images]
        for sample in samples:
            if initializer.add(sample) and not self._settings.keep_fresh:
                break
        self._publish_seed(initializer)
        view = initializer.view
        if view is not None and view is not shown:
            self._image_reason = (status := initializer.status).reason
            self._outputs.show_tracks(view, status, self._sensors.camera_frame)
        if images:
            self._newest_image_ns, self._looks_left = images[-1].stamp_ns, _IMU_LOOKS
        if self._looks_left and (view is None or view.stamp_ns != self._newest_image_ns):
            self._looks_left -= 1
            self._imu_wait.reset()
        if imu and images:
            self._faults = []  # until the next tick looks again
        self._report(only_news=True)

    def _publish_seed(self, initializer: Initializer) -> None:
        seed = initializer.seed
        if seed is None:
            self._outputs.withdraw("the sensors' stamps have jumped back")
            return
        if seed is self._outputs.seed:
            return
        self._outputs.offer(seed, self._sensors.imu_frame)
        if self._parameters.export_path:
            try:
                write_seed(seed, self._parameters.export_path)
                self._export_faults = []
            except InputError as error:
                self._export_faults = [Finding("export_failed", f"{error}.")]
        if self._is_idle:
            self._seed_sources = self._sensors.imu.publisher_ids()
            self._sensors.close()
            self._faults = []
            self._ticker.timer_period_ns = _IDLE_TICK_NS

    def _tick(self) -> None:
        if self._clock_went_back() and self._outputs.seed is not None:
            self._restart("the ROS clock has jumped back")
        elif self._is_idle and self._imu_was_replaced():
            self._restart("the IMU has a new publisher, so a bag or a driver was restarted")
        if not self._is_idle:
            self._work()
        if not self._is_idle:
            self._sensors.follow()
            self._faults = self._sensors.faults()
        if self._outputs.seed is not None:
            self._outputs.show_markers()
        self._report()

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

    def _restart(self, cause: str) -> None:
        self._outputs.withdraw(cause)
        self._initializer, self._faults, self._export_faults = None, [], []
        self._sensors.discard()
        self._sensors.follow()
        self._ticker.timer_period_ns = _WORKING_TICK_NS
        self._ticker.reset()
        self._work()

    def _report(self, only_news: bool = False) -> None:
        status = self._initializer.status if self._initializer else _NO_CAMERA
        if self._faults and self._outputs.seed is None:
            reason = self._faults[0].message
            if status.stamp_ns:
                reason += f" At the last image: {self._image_reason}"
            status = replace(status, code=self._faults[0].code, reason=reason)
        status = replace(status, findings=(*self._faults, *self._export_faults, *status.findings))
        news = (status.stage, status.code, self._outputs.seed is None)
        if not only_news or news != self._reported:
            self._reported = news
            self._outputs.report(status, dict(self._sensors.counts), self._sensors.imu_frame)


def main() -> int:
    cv2.setNumThreads(1)
    return run_node("viinit", _serve)


def _serve(node: Node) -> None:
    InitializerNode(node)
    rclpy.spin(node)
