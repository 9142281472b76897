"""Choosing a bag's topics."""

import re
from collections.abc import Callable
from typing import NamedTuple

from viinit_ros.errors import InputError

_FIRST_CAMERA = r"cam_?0|camera_?0|left|infra1|fisheye1|_l\b"
_ANY_CAMERA = r"cam_?\d|camera_?\d|left|right|infra\d|fisheye\d|_[lr]\b"
# Substitutions that turn one camera's topic into its stereo partner's.
_PARTNERS = (
    *((rf"(cam_?|camera_?|image_?){digit}", rf"\g<1>{digit ^ 1}") for digit in range(4)),
    *((rf"(infra|fisheye){one}", rf"\g<1>{other}") for one, other in ("12", "21")),
    ("left", "right"),
    ("right", "left"),
    (r"_l\b", "_r"),
    (r"_r\b", "_l"),
)
# The end of an IMU's topic, after its device's namespace.
_SENSOR_NAME = r"/(imu|gyro|accel)[^/]*/[^/]*$|/[^/]*$"
_IMAGE, _IMU = "sensor_msgs/Image or CompressedImage", "sensor_msgs/Imu"


class Topics(NamedTuple):
    image: str | None = None
    imu: str | None = None  # the gyro's alone, if there is an `accel`
    second_image: str | None = None
    accel: str | None = None


def choose_image_topics(
    topics: list[str], wanted: Topics, hints: Topics, stereo: bool, warnings: list[str]
) -> tuple[str, str | None]:
    """The first camera's, and with `stereo` the second's."""
    first = _given("image", _IMAGE, wanted.image, topics) or _find(hints.image, topics)
    cameras = _cameras(topics)
    if first is None and len(cameras) > 1:
        lefts = [topic for topic in cameras if re.search(_FIRST_CAMERA, topic)]
        is_one_rig = len({re.sub(_ANY_CAMERA, "", topic) for topic in cameras}) == 1
        if stereo:  # other cameras leave no doubt if there is only one pair
            lefts = [topic for topic in lefts if _partners(topic, cameras)]
        if len(lefts) != 1 or not (is_one_rig or stereo):
            raise _doubt("image", _IMAGE, topics)
        first = lefts[0]
        if not (stereo and len(cameras) == 2):
            warnings.append(
                f"using {first} of the cameras {', '.join(cameras)}: "
                "set the image topic if the calibration is of another"
            )
    first = first or cameras[0]
    if not stereo:
        return first, None
    others = [
        topic
        for topic in cameras
        if topic.removesuffix("/compressed") != first.removesuffix("/compressed")
    ]
    second = _given("second image", _IMAGE, wanted.second_image, topics)
    if second == first:
        raise InputError(f"both cameras are {first}: name another topic as the second")
    choices = _partners(first, topics) or others
    if second is None and first == _find(hints.image, topics):
        second = _find(hints.second_image, others)
    if second:
        return first, second
    if not choices:
        raise InputError(
            f"stereo needs a second camera, but the bag has only {first}: turn stereo off"
        )
    if len(choices) > 1:
        raise _doubt("second image", _IMAGE, choices)
    return first, choices[0]


def choose_imu_topics(
    topics: list[str],
    wanted: Topics,
    hints: Topics,
    image_topic: str,
    senses: Callable[[str], tuple[bool, bool]],
    warnings: list[str],
) -> tuple[str, str | None]:
    """The IMU's topic, or the gyro's and the accelerometer's.

    `senses` tells whether a topic has readings of a gyro, and of an accelerometer.
    """
    imu = _given("imu", _IMU, wanted.imu, topics)
    accel = _given("accel", _IMU, wanted.accel, topics)
    if (hinted := _find(hints.imu, topics)) and imu in (None, hinted) and not accel:
        imu, accel = hinted, _find(hints.accel, topics)
    if len(topics) == 1 or (imu and accel):
        return imu or topics[0], accel if accel != (imu or topics[0]) else None
    sensed = {topic: senses(topic) for topic in topics}
    # A simulator's gyro may read zero at rest, so a topic is an accelerometer's only
    # beside a gyro's.
    gyros = [topic for topic in topics if not sensed[topic][1]]
    accels = [topic for topic in topics if gyros and sensed[topic] == (False, True)]
    if not (imu := imu or _find(hints.imu, [topic for topic in topics if topic != accel])):
        choices = [topic for topic in topics if topic not in (accel, *accels)]
        # The camera's own IMU comes first, and a whole one before a half.
        choices = _nearest(image_topic, choices) or choices
        choices = [topic for topic in choices if topic not in gyros] or choices
        if len(choices) != 1:
            raise _doubt("imu", _IMU, topics)
        imu = choices[0]
        if any(topic not in (imu, accel, *gyros, *accels) for topic in topics):
            warnings.append(
                f"using {imu} of the IMUs {', '.join(topics)}: "
                "set the imu topic if the calibration is of another"
            )
    if accel is None and imu in gyros and accels:
        if len(accels := _nearest(imu, accels) or accels) > 1:
            raise _doubt("accel", _IMU, accels)
        accel = accels[0]
    return imu, accel


def choose_info_topic(
    image_topic: str, wanted: str | None, image_topics: list[str], topics: list[str]
) -> str | None:
    """By ROS's rule it stands beside the images. A bag's only camera gets its only CameraInfo."""
    if wanted:
        return _given("camera info", "sensor_msgs/CameraInfo", wanted, topics)
    folder = image_topic.removesuffix("/compressed").rpartition("/")[0]
    is_only = len(topics) == 1 and len({t.removesuffix("/compressed") for t in image_topics}) == 1
    return topics[0] if is_only else _find(f"{folder}/camera_info", topics)


def _given(kind: str, message_type: str, wanted: str | None, topics: list[str]) -> str | None:
    """Refuses a topic that the bag lacks, and a bag without any of the type."""
    if not topics:
        raise InputError(f"the bag has no {message_type} messages: record the {kind} topic too")
    if wanted and not _find(wanted, topics):
        raise InputError(
            f"the bag has no {message_type} messages on {wanted}: "
            f"set the {kind} topic to one of {', '.join(topics)}"
        )
    return _find(wanted, topics)


def _find(name: str | None, topics: list[str]) -> str | None:
    by_name = {topic.strip("/"): topic for topic in topics}
    bare = (name or "").strip("/")
    return by_name.get(bare) or by_name.get(f"{bare}/compressed") if name else None


def _doubt(kind: str, message_type: str, topics: list[str]) -> InputError:
    return InputError(
        f"the bag has several {message_type} topics: "
        f"set the {kind} topic to one of {', '.join(topics)}"
    )


def _partners(topic: str, topics: list[str]) -> list[str]:
    return sorted({re.sub(*change, topic) for change in _PARTNERS}.intersection(topics) - {topic})


def _nearest(anchor: str, topics: list[str]) -> list[str]:
    """Those whose device's namespace is the deepest that holds `anchor`."""
    devices = {topic: re.sub(_SENSOR_NAME, "", f"/{topic.strip('/')}") + "/" for topic in topics}
    above = [topic for topic in topics if f"/{anchor.lstrip('/')}".startswith(devices[topic])]
    deepest = max((len(devices[topic]) for topic in above), default=0)
    return [topic for topic in above if len(devices[topic]) == deepest]


def _cameras(topics: list[str]) -> list[str]:
    """Without depth images, and without compressed copies of other topics."""
    return [
        topic
        for topic in topics
        if not re.search(r"\bdepth\b|_depth|depth_|disparity|compressedDepth", topic)
        and not (topic.endswith("/compressed") and topic.removesuffix("/compressed") in topics)
    ] or topics
