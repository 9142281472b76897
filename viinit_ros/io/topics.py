"""Choosing a bag's image and IMU topics."""

import re

from viinit_ros.errors import InputError

_FIRST_CAMERA = r"cam_?0|camera_?0|left|infra1|fisheye1|_l\b"
_ANY_CAMERA = r"cam_?\d|camera_?\d|left|right|infra\d|fisheye\d|_[lr]\b"
_PARTNERS = (
    *(
        (rf"({name}_?){digit}", rf"\g<1>{digit ^ 1}")
        for name in ("cam", "camera", "image")
        for digit in range(4)
    ),
    *((rf"(infra|fisheye){one}", rf"\g<1>{other}") for one, other in ("12", "21")),
    ("left", "right"),
    ("right", "left"),
    (r"_l\b", "_r"),
    (r"_r\b", "_l"),
)


def choose_topic(kind: str, wanted: str | None, topics: list[str], warnings: list[str]) -> str:
    """The one of `topics` that is `wanted`, or else beyond doubt. `kind` names it."""
    message_type = "sensor_msgs/Image or CompressedImage" if "image" in kind else "sensor_msgs/Imu"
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


def choose_second_topic(first: str, wanted: str | None, topics: list[str]) -> str:
    """The image topic that is `wanted`, or else the one named as the partner of `first`."""
    others = [topic for topic in topics if topic != first]
    if wanted:
        second = choose_topic("second image", wanted, topics, [])
        if second == first:
            raise InputError(f"both cameras are {first}: name another topic as the second")
        return second
    partners = {re.sub(*change, first) for change in _PARTNERS}.intersection(others)
    choices = sorted(partners) or [topic for topic in _cameras(topics) if topic in others]
    if len(choices) == 1:
        return choices[0]
    if not choices:
        raise InputError(
            f"stereo needs a second camera, but the bag has only {first}: turn stereo off"
        )
    raise InputError(f"set the second image topic to one of {', '.join(choices)}")


def _cameras(topics: list[str]) -> list[str]:
    """Without depth images, and without compressed copies of other topics."""
    return [
        topic
        for topic in topics
        if not re.search(r"\bdepth\b|_depth|depth_|disparity|compressedDepth", topic)
        and not (topic.endswith("/compressed") and topic.removesuffix("/compressed") in topics)
    ] or topics
