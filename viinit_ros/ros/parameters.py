"""ROS parameters, declared from the fields of dataclasses. The launch file reads them too."""

import difflib
import re
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import Field, dataclass
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)
from rclpy.node import Node
from rclpy.parameter import Parameter

from viinit_ros.errors import InputError
from viinit_ros.model.settings import (
    Settings,
    described,
    described_fields,
    in_range,
    kind_of,
    with_values,
)


@dataclass(frozen=True)
class RigParameters:
    """What the node and the player must agree on."""

    calibration: str = described(
        "", "A calibration file, a preset's name or a recording. If empty: CameraInfo and TF."
    )
    image_topic: str = described(
        "", "Image or CompressedImage. If empty: the calibration's topic, or else `image`."
    )
    imu_topic: str = described("", "Imu. If empty: the calibration's topic, or else `imu`.")
    accel_topic: str = described("", "The accelerometer's Imu topic, if it is not the gyro's.")
    camera_info_topic: str = described(
        "", "Take the intrinsics from this CameraInfo topic, not from the calibration."
    )
    second_image_topic: str = described(
        "", "For stereo. If empty: the calibration's topic, or else `second_image`."
    )
    second_camera_info_topic: str = described(
        "", "For stereo with camera_info_topic. If empty: `camera_info` beside the second image."
    )


@dataclass(frozen=True)
class NodeParameters(RigParameters):
    mask: str = described("", "An image of the camera's size, black where no feature may lie.")
    world_frame: str = described("viinit_world", "The frame of the odometry and the markers.")
    publish_tf: bool = described(False, "Publish seed_frame in world_frame on /tf_static.")
    seed_frame: str = described("viinit_seed", "The IMU's frame as it lay at the seed's instant.")
    export_path: str = described("", "Write each seed to this .json, .yaml or .csv file.")
    save_calibration_path: str = described(
        "", "Keep the calibration, with what has been learned of it, in this .yaml file."
    )
    republish_rate_hz: float = described(
        1.0, "Repeat the seed, unchanged, at this rate. 0 turns that off.", range=(0.0, 100.0)
    )
    max_image_backlog: int = described(
        5, "Skip images when more than this many wait to be processed.", range=(1, 100)
    )
    silence_timeout_s: float = described(
        2.0, "Report a topic that has been silent for this long.", range=(0.1, 3600.0)
    )
    exit_at_end: bool = described(
        False, "Exit when the sensors' publishers have gone: with status 0 if there is a seed."
    )
    odometry_topic: str = described("", "Watch the estimator that publishes its poses here.")
    odometry_frame: str = described(
        "", "The frame that those poses are of. If empty: their child frame, or else the IMU's."
    )
    recover: bool = described(False, "Ask a diverged estimator to start again from a fresh seed.")
    recover_interval_s: float = described(
        5.0, "The least time between two such requests.", range=(0.0, 1e6)
    )


@dataclass(frozen=True)
class PlayerParameters(RigParameters):
    bag: str = described("", "A EuRoC or TUM-VI folder, a ROS 1 bag or a ROS 2 bag.")
    start_s: float = described(0.0, "Start this long after the first image.", range=(0.0, 1e6))
    rate: float = described(1.0, "Play at this multiple of real time.", range=(0.01, 100.0))
    stereo: bool = described(False, "Play the second camera too.")


def by_name(*groups: type) -> dict[str, "Field[Any]"]:
    return {item.name: item for group in groups for item in described_fields(group)}


EVERY_PARAMETER = by_name(PlayerParameters, NodeParameters, Settings)
TRUTH_VALUES = {
    **dict.fromkeys(("true", "yes", "on", "1"), True),
    **dict.fromkeys(("false", "no", "off", "0"), False),
}
_ENDING = re.compile(r"_(file|path|yaml|topic|m_s|s|deg|hz|px)$")
_COMMAND_LINE_NAMES = {"calib": "calibration", "recording": "bag"}


def declare(node: Node, *groups: type) -> list[Any]:
    """Declare the fields of each dataclass, and fill one of each. Only `Settings` can change."""
    overrides = node._parameter_overrides  # Humble has no public way to list them
    filled = []
    for group in groups:
        values = {}
        for item in described_fields(group):
            given = overrides[item.name].value if item.name in overrides else item.default
            value = _converted(item, given)
            if item.name in overrides:  # the others stay recognizable as defaults
                values[item.name] = value
            descriptor = _descriptor(item, can_change=group is Settings)
            node.declare_parameter(item.name, value, descriptor, ignore_override=True)
        filled.append(group(**values))
    for sentence in near_misses("parameter", overrides, EVERY_PARAMETER):
        node.get_logger().warning(sentence)
    return filled


def follow_settings(node: Node, settings: Settings, apply: Callable[[Settings], None]) -> None:
    """Calls `apply` with each valid change. It may refuse one by raising `InputError`."""
    known = by_name(Settings)

    def on_set(parameters: list[Parameter]) -> SetParametersResult:
        nonlocal settings
        ours = [parameter for parameter in parameters if parameter.name in known]
        try:
            if changes := {p.name: _converted(known[p.name], p.value) for p in ours}:
                apply(changed := with_values(settings, **changes))
                settings = changed
        except InputError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    node.add_on_set_parameters_callback(on_set)


def near_misses(
    kind: str, given: Iterable[str], known: Iterable[str], settled: Container[str] = ()
) -> Iterator[str]:
    """Shared parameter files and parent launch files hold others' names too: those pass.

    So does a name like one that is `settled`, since the user has found the right one.
    """
    names = sorted({*known, "use_sim_time"})
    for name in sorted(set(given).difference(names)):
        if (meant := _meant(name, names)) and meant not in settled:
            yield f"There is no {kind} {name}, so it is ignored. Did you mean {meant}?"


def _meant(name: str, known: list[str]) -> str | None:
    if any(name.endswith((f"_{other}", f".{other}")) for other in known):
        return None  # someone else's, such as ros_namespace or slam_params_file
    stem = _ENDING.sub("", name.lower().replace("-", "_"))
    stem = _COMMAND_LINE_NAMES.get(stem, stem)
    same = [other for other in known if _ENDING.sub("", other) == stem]
    close = difflib.get_close_matches(name, known, n=1, cutoff=0.75)
    longer = [other for other in known if "_" in name and other.startswith(f"{name}_")]
    return next(iter(same + close + longer), None)


def namespace_to_add(launch_configurations: Mapping[str, str]) -> str:
    """The argument `namespace`, unless an including file has one too and has pushed it already."""
    namespace = launch_configurations.get("namespace") or ""
    pushed = launch_configurations.get("ros_namespace") or ""
    return "" if f"/{namespace.strip('/')}/" in f"{pushed}/" else namespace


def from_text(name: str, text: str) -> Any:
    """A launch argument as its parameter's value."""
    item = EVERY_PARAMETER[name]
    kind = kind_of(item.default)
    value: Any = text
    with suppress(KeyError, ValueError):  # refused below, by name
        if kind is bool:
            value = TRUTH_VALUES[text.lower()]
        elif kind is tuple:
            value = [float(part) for part in text.strip("[]()").split(",")]
        else:
            value = kind(text)
    return _converted(item, value)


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


def _descriptor(item: "Field[Any]", can_change: bool) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(
        description=item.metadata["description"],
        read_only=not can_change,
        # Or else `ros2 param set` could not give 2 for 2.0.
        dynamic_typing=can_change and isinstance(item.default, float | tuple),
    )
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
