"""Subscriptions that follow their publishers' type and reliability, and are read in batches."""

import time
from collections.abc import Callable
from typing import Any, Literal

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from viinit_ros.model.status import Finding


class PolledGroup(MutuallyExclusiveCallbackGroup):
    """Keeps a subscription from waking the executor, which costs about 1 ms each time.

    Its messages wait in the middleware's queue for `take_all`. Its event handlers must be in such
    a group too, or absent: under Fast DDS they make the executor spin while a message waits.
    """

    def can_execute(self, entity: Any) -> bool:
        return False


def take_all(subscription: Any) -> list[Any]:
    """The messages that are waiting, oldest first. This is the call that executors make."""
    messages = []
    with subscription.handle:
        for _ in range(subscription.qos_profile.depth):
            taken = subscription.handle.take_message(subscription.msg_type, subscription.raw)
            if taken is None:
                break
            messages.append(taken[0])
    return messages


class Inbox:
    """One sensor topic. `on_message`, if given, is called when there is something to take.

    With `latched` it also gets what a publisher has kept for late subscribers.
    """

    def __init__(
        self,
        node: Node,
        role: str,
        topic: str,
        types: tuple[type, ...],
        depth: int,
        on_message: Callable[[], None] | None = None,
        raw: bool = False,
        latched: bool = False,
    ) -> None:
        self._node, self._role, self._topic = node, role, topic
        self._types = {f"{k.__module__.partition('.')[0]}/msg/{k.__name__}": k for k in types}
        self._depth, self._on_message, self._raw = depth, on_message, raw
        self._subscription: Any = None
        self._delivered: list[Any] = []
        self._latched, self._was_published = latched, False
        self._heard_s: float | None = None
        self.name = node.resolve_topic_name(topic)

    def follow(self) -> None:
        """Subscribe, or subscribe anew if the publishers have changed.

        Best effort loses large images over UDP, and reliable hears nothing from a best-effort
        publisher. So it is reliable unless there is such a publisher.
        """
        publishers, current = self._publishers(), self._subscription
        if current and not publishers:
            return
        kinds = [self._types[p.topic_type] for p in publishers] or list(self._types.values())
        kind = current.msg_type if current and current.msg_type in kinds else kinds[0]
        offered = {publisher.qos_profile.reliability for publisher in publishers}
        lossy = ReliabilityPolicy.BEST_EFFORT
        reliability = lossy if lossy in offered else ReliabilityPolicy.RELIABLE
        qos = QoSProfile(depth=self._depth, reliability=reliability)
        kept = DurabilityPolicy.TRANSIENT_LOCAL
        if self._latched and kept in {p.qos_profile.durability for p in publishers}:
            qos.durability = kept
        if not current:
            self._heard_s = None
        elif (current.msg_type, current.qos_profile) == (kind, qos):
            return
        unread = self.take()
        self.close()
        self._delivered = unread
        self._subscription = self._node.create_subscription(
            kind,
            self._topic,
            self._deliver,
            qos,
            callback_group=None if self._on_message else PolledGroup(),
            event_callbacks=_no_qos_warnings(),
            raw=self._raw,
        )

    @property
    def kind(self) -> Any:
        """The type of the messages, while it is subscribed."""
        return self._subscription.msg_type

    def close(self) -> None:
        if self._subscription:
            self._node.destroy_subscription(self._subscription)
        self._subscription, self._delivered = None, []

    def take(self) -> list[Any]:
        if not self._subscription:
            return []
        messages, self._delivered = self._delivered + take_all(self._subscription), []
        if messages:
            self._was_published, self._heard_s = True, time.monotonic()
        return messages

    def publication(self) -> Literal["never", "live", "ended"]:
        if self._publishers():
            self._was_published = True
            return "live"
        return "ended" if self._was_published else "never"

    def publisher_ids(self) -> set[bytes]:
        return {bytes(publisher.endpoint_gid) for publisher in self._publishers()}

    def silence(self, timeout_s: float) -> Finding | None:
        if self._heard_s is None:  # counted from the first look, and not from a slow start-up
            self._heard_s = time.monotonic()
        if not self._subscription or time.monotonic() - self._heard_s < timeout_s:
            return None
        kinds = " or ".join(kind.__name__ for kind in self._types.values())
        if (publication := self.publication()) == "ended":
            cause = "Its publisher has gone: the recording has ended, or the driver has stopped."
        elif publication == "live":
            cause = "It has a publisher: check that the sensor runs and the bag is not paused."
            if self._subscription.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT:
                cause += " Best effort can lose every large message: make the publisher reliable."
        else:
            cause = f"Nothing publishes {kinds} there: start the driver, or set {self._role}_topic."
        others = sorted(
            name
            for name, types in self._node.get_topic_names_and_types()
            if name != self.name
            and self._types.keys() & set(types)
            and any(
                p.node_name != self._node.get_name()  # no robot's track image
                for p in self._node.get_publishers_info_by_topic(name)
            )
        )
        message = f"{self.name} is silent. {cause} Other {kinds} topics: "
        return Finding(f"{self._role}_silent", f"{message}{', '.join(others) or 'none'}.")

    def _publishers(self) -> list[Any]:
        publishers = self._node.get_publishers_info_by_topic(self.name)
        return [publisher for publisher in publishers if publisher.topic_type in self._types]

    def _deliver(self, message: Any) -> None:
        if self._subscription and self._on_message:
            self._delivered.append(message)
            self._on_message()


def _no_qos_warnings() -> Any:
    """rclpy would warn of the mismatch that `Inbox.follow` is about to mend."""
    try:
        from rclpy.event_handler import SubscriptionEventCallbacks
    except ImportError:  # Humble
        from rclpy.qos_event import SubscriptionEventCallbacks  # type: ignore[no-redef]
    return SubscriptionEventCallbacks(use_default_callbacks=False)
