"""Starts the node and the player as a user would, beside a `Client` on loopback."""

import signal
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import get_package_prefix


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
