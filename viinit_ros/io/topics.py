"""Choosing a bag's image and IMU topics."""

import re

from viinit_ros.errors import InputError

_FIRST_CAMERA = r"cam_?0|camera_?0|left|infra1|fisheye1|_l\b"
_ANY_CAMERA = r"cam_?\d|camera_?\d|left|right|infra\d|fisheye\d|_[lr]\b"


def choose_topic(kind: str, wanted: str | None, topics: list[str], warnings: list[str]) -> str:
    """The one of `topics` that is `wanted`, or else beyond doubt. `kind` is "image" or "imu"."""
    message_type = {"image": "sensor_msgs/Image or CompressedImage", "imu": "sensor_msgs/Imu"}[kind]
    if not topics:
        raise InputError(f"the bag has no {message_type} messages: record the {kind} topic too")
    if wanted:
        by_name = {topic.strip("/"): topic for topic in topics}
        for name in (wanted.strip("/"), f"{wanted.strip('/')}/compressed"):
            if name in by_name:
                return by_name[name]
        raise InputError(
            f"the bag has no {message_type} messages on {wanted}: "
            f"set the {kind} topic to one of {', '.join(topics)}"
        )
    choices = _cameras(topics) if kind == "image" else topics
    if len(choices) == 1:
        return choices[0]
    first = [topic for topic in choices if re.search(_FIRST_CAMERA, topic)]
    is_one_rig = len({re.sub(_ANY_CAMERA, "", topic) for topic in choices}) == 1
    if kind == "image" and is_one_rig and len(first) == 1:
        warnings.append(
            f"using {first[0]} of the cameras {', '.join(choices)}: "
            "set the image topic if the calibration is of another"
        )
        return first[0]
    raise InputError(
        f"the bag has several {message_type} topics: "
        f"set the {kind} topic to one of {', '.join(topics)}"
    )


def _cameras(topics: list[str]) -> list[str]:
    """Without depth images, and without compressed copies of other topics."""
    return [
        topic
        for topic in topics
        if not re.search(r"\bdepth\b|_depth|depth_|disparity|compressedDepth", topic)
        and not (topic.endswith("/compressed") and topic.removesuffix("/compressed") in topics)
    ] or topics
