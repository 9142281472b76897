"""The other side of the node's topics, for the demo, the benchmark and the tests."""

import os
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import get_rmw_implementation_identifier

from viinit_ros.errors import InputError
from viinit_ros.msg import Seed, Status
from viinit_ros.ros.middleware import confine_to_loopback
from viinit_ros.ros.outputs import LATCHED


@contextmanager
def loopback_ros() -> Iterator[None]:
    confine_to_loopback()
    if (loaded := get_rmw_implementation_identifier()) != os.environ["RMW_IMPLEMENTATION"]:
        raise InputError(f"{loaded} cannot be kept on this machine: unset RMW_IMPLEMENTATION")
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    try:
        yield
    finally:
        rclpy.shutdown()


class Client:
    """Collects the seeds and statuses of a node in `namespace`, which no other run shares."""

    def __init__(self) -> None:
        self.namespace = f"/run_{uuid.uuid4().hex[:8]}"
        self.node = rclpy.create_node("client", namespace=self.namespace)
        self.executor = SingleThreadedExecutor()
        self.executor.add_node(self.node)
        self.seeds = self.collect(Seed, "viinit/state", LATCHED)
        self.statuses = self.collect(Status, "viinit/status", LATCHED)

    def collect(self, kind: type, topic: str, qos: Any) -> list[Any]:
        messages: list[Any] = []
        self.node.create_subscription(kind, topic, lambda message: messages.append(message), qos)
        return messages

    def wait(self, is_done: Callable[[], object], timeout_s: float) -> bool:
        deadline_s = time.monotonic() + timeout_s
        while not is_done():
            if time.monotonic() > deadline_s:
                return False
            self.executor.spin_once(timeout_sec=0.05)
        return True

    def close(self) -> None:
        self.executor.shutdown()
        self.node.destroy_node()
