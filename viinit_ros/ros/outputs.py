"""Everything that the node publishes."""

import math
import time
from typing import TYPE_CHECKING, Any

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Image
from visualization_msgs.msg import MarkerArray

from viinit_ros.model.seed import Seed
from viinit_ros.model.status import Status
from viinit_ros.msg import Seed as SeedMessage
from viinit_ros.msg import Status as StatusMessage
from viinit_ros.ros import messages, visuals
from viinit_ros.ros.parameters import NodeParameters
from viinit_ros.ros.sensor_messages import image_message, to_header
from viinit_ros.ros.transforms import tf_message_type
from viinit_ros.watch.verdict import Comparison, Verdict

if TYPE_CHECKING:
    from viinit_ros.initializer import TrackView

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_DIAGNOSTICS_PERIOD_S = 0.9  # just under the idle node's tick


class Outputs:
    def __init__(self, node: Node, parameters: NodeParameters) -> None:
        self._node, self._world_frame = node, parameters.world_frame
        self._seed_frame = parameters.seed_frame
        self._tf_type = tf_message_type("publish_tf") if parameters.publish_tf else None
        self.seed: Seed | None = None
        self._seed_messages: list[Any] = []
        self._seed_publishers = self._create_seed_publishers()
        self._status = node.create_publisher(StatusMessage, "~/status", LATCHED)
        self._diagnostics = node.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._tracks = node.create_publisher(Image, "~/tracks", 1)
        self._markers = node.create_publisher(MarkerArray, "~/markers", 1)
        self._diagnosed_s = -math.inf
        self._diagnosed_verdict: Verdict | None = None

    def offer(self, seed: Seed, imu_frame: str, extras: dict[str, str]) -> None:
        self.seed = seed
        self._seed_messages = [
            messages.seed_message(seed, imu_frame, extras),
            messages.odometry_message(seed, self._world_frame, imu_frame),
        ]
        self.repeat()
        if self._tf_type:
            transform = messages.transform_message(seed, self._world_frame, self._seed_frame)
            self._seed_publishers[-1].publish(self._tf_type(transforms=[transform]))
        self.show_markers()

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

    def flush(self) -> None:
        for publisher in (*self._seed_publishers, self._status):
            publisher.wait_for_all_acked(Duration(seconds=5))

    def show_markers(self) -> None:
        if self._markers.get_subscription_count():
            self._markers.publish(visuals.seed_markers(self.seed, self._world_frame))

    def show_tracks(self, view: "TrackView", status: Status, camera_frame: str) -> None:
        if self._tracks.get_subscription_count():
            canvas = visuals.draw_tracks(view, status)
            self._tracks.publish(image_message(canvas, to_header(view.stamp_ns, camera_frame)))

    def report(
        self, status: Status, counts: dict[str, int], imu_frame: str, watched: Comparison | None
    ) -> None:
        has_seed, verdict = self.seed is not None, watched.verdict if watched else None
        extras = {**counts, **(messages.verdict_extras(watched) if watched else {})}
        self._status.publish(messages.status_message(status, has_seed, extras, imu_frame))
        is_due = time.monotonic() - self._diagnosed_s >= _DIAGNOSTICS_PERIOD_S
        if is_due or verdict != self._diagnosed_verdict:
            self._diagnosed_s, self._diagnosed_verdict = time.monotonic(), verdict
            name = self._node.get_fully_qualified_name().lstrip("/")
            array = DiagnosticArray(status=[messages.diagnostic_message(status, has_seed, name)])
            if watched:
                array.status.append(messages.estimator_diagnostic(watched, name))
            array.header.stamp = self._node.get_clock().now().to_msg()
            self._diagnostics.publish(array)

    def _create_seed_publishers(self) -> list[Any]:
        kinds = {"~/state": SeedMessage, "~/odometry": Odometry, "/tf_static": self._tf_type}
        return [
            self._node.create_publisher(kind, name, LATCHED) for name, kind in kinds.items() if kind
        ]
