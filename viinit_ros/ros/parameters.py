"""ROS parameters, declared from the fields of dataclasses."""

import difflib
from dataclasses import Field, dataclass, fields
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.exceptions import NameValidationException
from rclpy.node import Node
from rclpy.validate_topic_name import validate_topic_name

from viinit_ros.calibration import Calibration
from viinit_ros.errors import InputError
from viinit_ros.geometry.camera import Camera
from viinit_ros.io.calibration import load_calibration
from viinit_ros.model.settings import described, in_range, kind_of


@dataclass(frozen=True)
class RigParameters:
    """What the node and the player must agree on."""

    calibration: str = described("", "A calibration file, or the name of a preset.")
    image_topic: str = described(
        "", "Image or CompressedImage. If empty: the calibration's topic, or else `image`."
    )
    imu_topic: str = described("", "Imu. If empty: the calibration's topic, or else `imu`.")

    def topics(self, calibration: Calibration | None) -> tuple[str, str]:
        """The image topic and the IMU topic."""
        image = self.image_topic or (calibration and calibration.image_topic) or "image"
        imu = self.imu_topic or (calibration and calibration.imu_topic) or "imu"
        if image == imu:
            raise InputError(f"image_topic and imu_topic are both {image}: correct one of them")
        return checked_topic("image_topic", image), checked_topic("imu_topic", imu)


@dataclass(frozen=True)
class NodeParameters(RigParameters):
    camera_info_topic: str = described(
        "", "Take the intrinsics from this CameraInfo topic, not from the calibration."
    )
    world_frame: str = described("viinit_world", "The frame of the odometry and the markers.")
    export_path: str = described("", "Write each seed to this .json, .yaml or .csv file.")
    republish_rate_hz: float = described(
        1.0, "Repeat the seed, unchanged, at this rate. 0 turns that off.", range=(0.0, 100.0)
    )
    max_image_backlog: int = described(
        5, "Skip images when more than this many wait to be processed.", range=(1, 100)
    )
    silence_timeout_s: float = described(
        2.0, "Report a topic that has been silent for this long.", range=(0.1, 3600.0)
    )


@dataclass(frozen=True)
class PlayerParameters(RigParameters):
    bag: str = described("", "A EuRoC or TUM-VI folder, a ROS 1 bag or a ROS 2 bag.")
    start_s: float = described(0.0, "Start this long after the first image.", range=(0.0, 1e6))
    rate: float = described(1.0, "Play at this multiple of real time.", range=(0.01, 100.0))


def declare(node: Node, *groups: type) -> list[Any]:
    """Declare the fields of each dataclass as read-only parameters, and fill one of each."""
    overrides = node._parameter_overrides  # Humble has no public way to list them
    filled = []
    for group in groups:
        values = {}
        for item in fields(group):
            given = overrides[item.name].value if item.name in overrides else item.default
            value = _converted(item, given)
            if item.name in overrides:  # the others stay recognizable as defaults
                values[item.name] = value
            node.declare_parameter(item.name, value, _descriptor(item), ignore_override=True)
        filled.append(group(**values))
    known = {item.name for group in groups for item in fields(group)}
    for name in overrides.keys() - known:
        # A shared parameter file holds other nodes' names too, so only near misses are reported.
        for meant in difflib.get_close_matches(name, known, n=1, cutoff=0.75):
            node.get_logger().warning(f"There is no parameter {name}. Did you mean {meant}?")
    return filled


def load_rig(calibration: str) -> Calibration:
    """A calibration that may lack intrinsics. Its camera is a placeholder."""
    return load_calibration(calibration, Camera("radtan", 640, 480, 500.0, 500.0, 320.0, 240.0))


def checked_topic(parameter: str, topic: str) -> str:
    try:
        validate_topic_name(topic)
        if "//" not in topic:
            return topic
    except NameValidationException:
        pass
    raise InputError(f"{topic!r} is not a valid topic name: set {parameter} to one")


def _converted(item: "Field[Any]", value: Any) -> Any:
    """ROS would refuse `2` for a float, and word its other refusals for programmers."""
    if isinstance(item.default, tuple):
        if isinstance(value, str) or not hasattr(value, "__len__"):
            raise InputError(f"{item.name} must be a list of numbers, not {value!r}")
        return [_scalar(item, element, float) for element in value]
    return _scalar(item, value, kind_of(item.default))


def _scalar(item: "Field[Any]", value: Any, kind: type) -> Any:
    if kind is float and isinstance(value, int | float) and not isinstance(value, bool):
        value = float(value)
    if type(value) is not kind:
        expected = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
        raise InputError(f"{item.name} must be {expected[kind]}, not {value!r}")
    return in_range(item, value) if "range" in item.metadata else value


def _descriptor(item: "Field[Any]") -> ParameterDescriptor:
    descriptor = ParameterDescriptor(description=item.metadata["description"], read_only=True)
    if "choices" in item.metadata:
        descriptor.additional_constraints = "One of " + ", ".join(item.metadata["choices"])
    elif "range" in item.metadata:
        low, high = item.metadata["range"]
        if isinstance(item.default, int):
            descriptor.integer_range = [IntegerRange(from_value=low, to_value=high)]
        elif isinstance(item.default, float):
            limits = FloatingPointRange(from_value=float(low), to_value=float(high))
            descriptor.floating_point_range = [limits]
        else:
            descriptor.additional_constraints = f"Three numbers from {low:g} to {high:g}"
    return descriptor
