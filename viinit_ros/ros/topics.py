"""The sensor topics, on which the node listens and the player publishes."""

import posixpath
from typing import NamedTuple

from rclpy.exceptions import NameValidationException
from rclpy.node import Node
from rclpy.validate_topic_name import validate_topic_name

from viinit_ros.errors import InputError
from viinit_ros.model.calibration import Calibration
from viinit_ros.ros.parameters import RigParameters


class SensorTopics(NamedTuple):
    """Each field's parameter has its name and `_topic`. One that is not in use is empty."""

    image: str = ""
    imu: str = ""
    accel: str = ""
    second_image: str = ""
    camera_info: str = ""
    second_camera_info: str = ""


def _named_by(calibration: Calibration | None) -> SensorTopics:
    if calibration is None:
        return SensorTopics()
    second = calibration.second.image_topic if calibration.second else None
    return SensorTopics(
        calibration.image_topic or "",
        calibration.imu_topic or "",
        calibration.accel_topic or "",
        second or "",
    )


def sensor_topics(
    node: Node, parameters: RigParameters, calibration: Calibration | None, stereo: bool
) -> SensorTopics:
    named = _named_by(calibration)

    def chosen(role: str) -> str:
        given, usual = getattr(parameters, f"{role}_topic"), getattr(named, role)
        is_remapped = node.resolve_topic_name(role) != node.resolve_topic_name(
            role, only_expand=True
        )
        # A preset repeats its calibration's topics, and a remapping replaces both.
        return role if is_remapped and given in ("", usual) else given or usual or role

    second_image, second_info = chosen("second_image") if stereo else "", ""
    if second_image and parameters.camera_info_topic:
        resolved = node.resolve_topic_name(_checked("second_image", second_image))
        beside = posixpath.dirname(resolved.removesuffix("/compressed"))
        second_info = parameters.second_camera_info_topic or posixpath.join(beside, "camera_info")
    topics = SensorTopics(
        chosen("image"),
        chosen("imu"),
        parameters.accel_topic or (named.accel if chosen("imu") == named.imu else ""),
        second_image,
        parameters.camera_info_topic,
        second_info,
    )
    roles: dict[str, str] = {}
    for role, topic in topics._asdict().items():
        if topic:
            name = node.resolve_topic_name(_checked(role, topic))
            if (other := roles.setdefault(name, role)) != role:
                raise InputError(
                    f"{other}_topic and {role}_topic are both {name}: correct one of them"
                )
    return topics


def _checked(role: str, topic: str) -> str:
    try:
        validate_topic_name(topic)
        if "//" not in topic:
            return topic
    except NameValidationException:
        pass
    raise InputError(f"{topic!r} is not a valid topic name: set {role}_topic to one")
