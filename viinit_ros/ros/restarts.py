"""Asking the estimator to start again, and how often that may be.

A request stands in every later seed, as the stamp before which a run must have begun to be meant.
So it is not lost with a message, and is never obeyed twice.
"""

import math
import time

from rclpy.node import Node

from viinit_ros.model.seed import Seed


class Restarts:
    def __init__(self, node: Node, min_interval_s: float) -> None:
        self._log, self._min_interval_s = node.get_logger(), min_interval_s
        self.count = 0
        self.stamp_ns: int | None = None  # of the first seed that carried the last request
        self._asked_s, self._is_open = -math.inf, False

    @property
    def wait_s(self) -> float:
        """Until the next request may be made."""
        return max(self._asked_s + self._min_interval_s - time.monotonic(), 0.0)

    def request(self) -> None:
        """With the next seed that is offered."""
        self._asked_s, self._is_open = time.monotonic(), True

    def extras(self, seed: Seed) -> dict[str, str]:
        """For each seed, as it is offered."""
        if self._is_open:
            self.count, self.stamp_ns = self.count + 1, seed.stamp_ns
            self._asked_s, self._is_open = time.monotonic(), False
            self._log.warning(
                f"Asking the estimator to start again from the seed of {seed.stamp_ns / 1e9:.3f} s."
            )
        elif self.stamp_ns is not None and seed.stamp_ns < self.stamp_ns:
            self.stamp_ns = None  # the stamps have jumped back
        return {} if self.stamp_ns is None else {"restart_s": f"{self.stamp_ns / 1e9:.6f}"}
