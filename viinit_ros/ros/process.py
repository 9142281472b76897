"""The life of a ROS process: start, errors without tracebacks, and Ctrl-C."""

import signal
import sys
from collections.abc import Callable

import rclpy
from rclpy.node import Node

from viinit_ros.errors import InputError


def run_node(name: str, work: Callable[[Node], int | None]) -> int:
    """Run `work` on a new node. The exit status is its own, 2 for bad input, or 0 after Ctrl-C."""
    # rclpy's own handler shuts the context down, which ends `work`. A KeyboardInterrupt on top
    # could land anywhere, and under a launch file Ctrl-C arrives twice.
    signal.signal(signal.SIGINT, lambda *_: None)
    try:
        rclpy.init()
    except RuntimeError as error:
        print(f"{name}: check the arguments after --ros-args: {error}", file=sys.stderr)
        return 2
    try:
        node = rclpy.create_node(name)
        try:
            return work(node) or 0
        except InputError as error:
            node.get_logger().fatal(str(error))
            return 2
        finally:
            node.destroy_node()
    except Exception:
        if rclpy.ok():  # otherwise the shutdown interrupted a call
            raise
    finally:
        rclpy.try_shutdown()
    return 0
