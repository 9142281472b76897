"""Opens a recording by the topics that the node and the player are given."""

from contextlib import suppress
from itertools import product
from typing import Any

from viinit_ros.errors import InputError
from viinit_ros.io.files import user_path
from viinit_ros.io.recordings.bag import BagRecording
from viinit_ros.io.recordings.recording import Recording, open_with_hints
from viinit_ros.io.recordings.topics import Topics
from viinit_ros.model.calibration import Calibration
from viinit_ros.ros.parameters import RigParameters

_BAG_FILES = ("metadata.yaml", ".bag", ".bag.active", ".db3", ".mcap", ".zstd")


def is_bag(text: str) -> bool:
    path = user_path(text)
    with suppress(OSError):
        files = list(path.iterdir()) if path.is_dir() else [path]
        has_own = any(f.suffix == ".yaml" and f.name != "metadata.yaml" for f in files)
        return not has_own and any(file.name.endswith(_BAG_FILES) for file in files)
    return False


def open_for(
    path: str, parameters: RigParameters, calibration: Calibration | None, stereo: bool
) -> Recording:
    """The parameters say where to publish, so a bag need not have their topics."""
    given = parameters.image_topic, parameters.imu_topic, parameters.second_image_topic
    choices = [(topic, None) if topic else (None,) for topic in given]
    accels = (parameters.accel_topic, None) if parameters.accel_topic else (None,)
    *preferred, last = (Topics(*topics) for topics in product(*choices, accels))
    for topics in preferred:
        with suppress(InputError):
            return open_with_hints(path, topics, calibration, stereo)
    return open_with_hints(path, last, calibration, stereo)


def bag_calibration(parameters: RigParameters, stereo: bool) -> Calibration:
    bag = open_for(parameters.calibration, parameters, None, stereo)
    topics = info_topics(bag, parameters)
    if not (isinstance(bag, BagRecording) and topics[0]):
        raise InputError(
            f"{parameters.calibration} holds no calibration: give one, "
            "as a file or a preset such as euroc"
        )
    return bag.completed(None, info_topics=topics)


def info_topics(recording: Recording, parameters: RigParameters) -> list[str | None]:
    """Of each camera: the one given if the bag has it, or else the one beside its images."""
    if not isinstance(recording, BagRecording):
        return [None, None]

    def chosen(image_topic: str, wanted: str) -> str | None:
        with suppress(InputError):
            return recording.info_topic(image_topic, wanted)
        return recording.info_topic(image_topic)

    images = recording.topics.image, recording.topics.second_image
    given = parameters.camera_info_topic, parameters.second_camera_info_topic
    return [image and chosen(image, wanted) for image, wanted in zip(images, given, strict=True)]


def camera_infos(recording: Recording, parameters: RigParameters) -> list[Any]:
    """Of each camera, as `rosbags` reads it, or None."""
    if not isinstance(recording, BagRecording):
        return [None, None]
    return [topic and recording.camera_info(topic) for topic in info_topics(recording, parameters)]
