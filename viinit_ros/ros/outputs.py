"""Everything that the node publishes and logs."""

import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Image
from visualization_msgs.msg import MarkerArray

from viinit_ros.initializer import TrackView
from viinit_ros.model.seed import Seed, predicted_errors
from viinit_ros.model.status import Status
from viinit_ros.msg import Seed as SeedMessage
from viinit_ros.msg import Status as StatusMessage
from viinit_ros.ros import messages, visuals
from viinit_ros.ros.sensor_messages import image_message, to_header

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_DIAGNOSTICS_PERIOD_S = 0.9  # just under the idle node's tick
_LOG_PERIOD_S = 10.0


class Outputs:
    def __init__(self, node: Node, world_frame: str) -> None:
        self._node, self._world_frame = node, world_frame
        self.seed: Seed | None = None
        self._seed_messages: list[Any] = []
        self._seed_publishers = self._create_seed_publishers()
        self._status = node.create_publisher(StatusMessage, "~/status", LATCHED)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._tracks = node.create_publisher(Image, "~/tracks", 1)
        self._markers = node.create_publisher(MarkerArray, "~/markers", 1)
        self._last_s: dict[tuple[str, str], float] = {}

    def offer(self, seed: Seed, imu_frame: str) -> None:
        is_first, self.seed = self.seed is None, seed
        self._seed_messages = [
            messages.seed_message(seed, imu_frame),
            messages.odometry_message(seed, self._world_frame, imu_frame),
        ]
        self.repeat()
        self.show_markers()
        if is_first:
            velocity_m_s, tilt_deg = predicted_errors(seed.gravity, seed.covariance)
            self._node.get_logger().info(
                f"Seed at {seed.stamp_ns / 1e9:.3f} s, from {seed.image_count} images. "
                f"Predicted errors: {velocity_m_s:.3f} m/s, {tilt_deg:.2f} deg."
            )
            for warning in seed.warnings:
                self._node.get_logger().warning(warning)

    def repeat(self) -> None:
        for publisher, message in zip(self._seed_publishers, self._seed_messages, strict=False):
            publisher.publish(message)

    def withdraw(self, cause: str) -> None:
        """A latched message cannot be taken back, except by replacing its publisher."""
        if self.seed is None:
            return
        for publisher in self._seed_publishers:
            self._node.destroy_publisher(publisher)
        self._seed_publishers = self._create_seed_publishers()
        self.seed, self._seed_messages = None, []
        self.show_markers()
        self._node.get_logger().info(f"The seed is withdrawn: {cause}.")

    def show_markers(self) -> None:
        if self._markers.get_subscription_count():
            self._markers.publish(visuals.seed_markers(self.seed, self._world_frame))

    def show_tracks(self, view: TrackView, status: Status, camera_frame: str) -> None:
        if self._tracks.get_subscription_count():
            canvas = visuals.draw_tracks(view, status)
            self._tracks.publish(image_message(canvas, to_header(view.stamp_ns, camera_frame)))

    def report(self, status: Status, counts: dict[str, int], imu_frame: str) -> None:
        has_seed, log = self.seed is not None, self._node.get_logger()
        self._status.publish(messages.status_message(status, has_seed, counts, imu_frame))
        if self._is_due(("diagnostics", ""), _DIAGNOSTICS_PERIOD_S):
            name = self._node.get_fully_qualified_name().lstrip("/")
            array = DiagnosticArray(status=[messages.diagnostic_message(status, has_seed, name)])
            array.header.stamp = self._node.get_clock().now().to_msg()
            self._diagnostics.publish(array)
        for finding in status.findings:
            # A seed's own findings were logged while it was made, and do not change.
            is_repeat = has_seed and ("log", finding.code) in self._last_s
            if not is_repeat and self._is_due(("log", finding.code), _LOG_PERIOD_S):
                log.warning(finding.message)
        # Until images come, only a lasting silence is worth a line, and that is a finding.
        if not has_seed and counts["images"] and self._is_due(("log", status.code), _LOG_PERIOD_S):
            log.info(status.reason)

    def _is_due(self, key: tuple[str, str], period_s: float) -> bool:
        now_s = time.monotonic()
        if key in self._last_s and now_s - self._last_s[key] < period_s:
            return False
        self._last_s[key] = now_s
        return True

    def _create_seed_publishers(self) -> list[Any]:
        return [
            self._node.create_publisher(SeedMessage, "~/state", LATCHED),
            self._node.create_publisher(Odometry, "~/odometry", LATCHED),
        ]
