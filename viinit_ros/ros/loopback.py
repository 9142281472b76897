"""Starts the node and the player as a user would, with DDS kept on this machine."""

import os
import signal
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import get_package_prefix


def confine_to_loopback() -> None:
    """For this process and its children. Call it before `rclpy.init`."""
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_LOCALHOST_ONLY"):
        os.environ.pop(name, None)
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":  # later releases warn about this one
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    os.environ["ROS_DOMAIN_ID"] = str(1 + os.getpid() % 100)


@contextmanager
def running(
    executable: str, namespace: str, parameters: dict[str, Any], **options: Any
) -> Iterator["subprocess.Popen[Any]"]:
    """Runs an installed program, and ends it with Ctrl-C. `options` go to `Popen`."""
    program = Path(get_package_prefix("viinit_ros"), "lib", "viinit_ros", executable)
    with tempfile.NamedTemporaryFile("w", suffix=".yaml") as file:
        values = {"use_sim_time": False, **parameters}
        yaml.safe_dump({"/**": {"ros__parameters": values}}, file, width=2**20)
        file.flush()
        arguments = ["--ros-args", "-r", f"__ns:={namespace}", "--params-file", file.name]
        process = subprocess.Popen([program, *arguments], **options)
        try:
            yield process
        finally:
            process.send_signal(signal.SIGINT)
            try:
                process.wait(10)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()
