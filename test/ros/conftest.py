import os
from contextlib import ExitStack

import pytest

if not os.environ.get("AMENT_PREFIX_PATH"):
    pytest.skip("needs ROS 2 and the built messages: use ./run test", allow_module_level=True)

from viinit_ros.ros.middleware import confine_to_loopback

confine_to_loopback()  # before any test imports rclpy


@pytest.fixture(scope="package")
def ros_context():
    from viinit_ros.ros.client import loopback_ros

    with loopback_ros():
        yield


@pytest.fixture(scope="session")
def room(tmp_path_factory):
    """The demo's rendered recording."""
    from support.ros_harness import Room

    return Room(tmp_path_factory.mktemp("ros") / "room")


@pytest.fixture
def ros(ros_context, room, tmp_path, capfd):
    from support.ros_harness import Harness

    with ExitStack() as stack:
        yield Harness(stack, room, tmp_path, capfd)
