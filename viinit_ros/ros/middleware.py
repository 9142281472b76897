"""Settings that the middleware reads from the environment. Make them before `rclpy.init`."""

import os
from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from ament_index_python.resources import get_resources

from viinit_ros.errors import InputError

_PROFILES = {2: "FASTRTPS_DEFAULT_PROFILES_FILE", 3: "FASTDDS_DEFAULT_PROFILES_FILE"}  # by version
# Those that obey the loopback setting. Zenoh does not, and finds no peer without a router.
_CONFINABLE = ("rmw_fastrtps_cpp", "rmw_cyclonedds_cpp")
_WAYS_OUT = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "ROS_LOCALHOST_ONLY",
    "ROS2_EASY_MODE",
    "CYCLONEDDS_URI",
    "FASTDDS_BUILTIN_TRANSPORTS",
    "FASTDDS_ENVIRONMENT_FILE",
    *_PROFILES.values(),
)


def resend_quickly() -> None:
    """Fast DDS would resend a lost image only after 3 s. A profile of the user's own stays."""
    has_own = any(name in os.environ for name in _PROFILES.values())
    if has_own or "rmw_fastrtps_cpp" not in get_resources("rmw_typesupport"):
        return
    manifest = Path(get_package_share_directory("rmw_fastrtps_cpp"), "package.xml")
    version = 3 if b">fastdds<" in manifest.read_bytes() else 2  # it was renamed then
    config = Path(get_package_share_directory("viinit_ros"), "config")
    os.environ[_PROFILES[version]] = str(config / f"quick_resend_fastdds{version}.xml")


def confine_to_loopback() -> None:
    """For this process and its children. rclpy may choose its middleware when it is imported."""
    installed = [name for name in _CONFINABLE if name in get_resources("rmw_typesupport")]
    if not installed:
        raise InputError(
            f"only {' or '.join(_CONFINABLE)} can be kept on this machine: install one of them"
        )
    if os.environ.get("RMW_IMPLEMENTATION") not in installed:
        os.environ["RMW_IMPLEMENTATION"] = installed[0]
    for name in _WAYS_OUT:
        os.environ.pop(name, None)
    resend_quickly()
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    if os.environ.get("ROS_DISTRO") == "humble":  # later releases warn about this one
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    os.environ["ROS_DOMAIN_ID"] = str(1 + os.getpid() % 100)
