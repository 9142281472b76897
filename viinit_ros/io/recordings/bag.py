"""ROS 1 and ROS 2 bags as recordings. Time is that of the message headers."""

from array import array
from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.io.calibration.driver import PublishedCamera, calibration_from_driver
from viinit_ros.io.calibration.formats.common import with_topics
from viinit_ros.io.calibration.transforms import FixedTransforms
from viinit_ros.io.files import FileError, naming
from viinit_ros.io.images import decode_compressed, decode_raw
from viinit_ros.io.recordings.bag_storage import TF_TYPE, BagStorage
from viinit_ros.io.recordings.timeline import IMU_LEAD_NS, SECOND_LEAD_NS, Timeline
from viinit_ros.io.recordings.topics import (
    Topics,
    choose_image_topics,
    choose_imu_topics,
    choose_info_topic,
)
from viinit_ros.io.tones import Tones
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.samples import ImageSample, ImuSample, Sample, SecondImageSample
from viinit_ros.streams.imu_merger import ImuMerger

_IMU_TYPES = ("sensor_msgs/msg/Imu",)
_IMAGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
_INFO_TYPES = ("sensor_msgs/msg/CameraInfo",)
_NEVER_NS = 2**63 - 1
_START_UP_MESSAGES = 20  # a driver's first few may be empty
_TF_WATCH_NS = 10 * 10**9  # of /tf from the IMU's start: all of it would cost as much as a seed


class BagRecording:
    """Of the messages it holds only their stamps.

    `topics` are those in use. The `hints` are taken where none is `wanted` and the bag has them.
    """

    def __init__(self, path: Path, wanted: Topics, hints: Topics, stereo: bool) -> None:
        self.warnings: list[str] = []
        self._storage = BagStorage(path, self.warnings)
        image, second = choose_image_topics(
            self.topics_of(_IMAGE_TYPES), wanted, hints, stereo, self.warnings
        )
        imu, accel = choose_imu_topics(
            self.topics_of(_IMU_TYPES), wanted, hints, image, self._senses, self.warnings
        )
        self.topics = Topics(image, imu, second, accel)
        leads = ((image, 0), (imu, IMU_LEAD_NS), (second, SECOND_LEAD_NS), (accel, IMU_LEAD_NS))
        self._leads_ns = {topic: lead_ns for topic, lead_ns in leads if topic}
        self._image_topics, self._imu_topic = [image, second] if second else [image], imu

    def calibration(self) -> Calibration | None:
        return self.completed(None) if self.info_topic() else None

    def completed(
        self, file: str | Path | None, use_info: bool = True, info_topics: Sequence[str | None] = ()
    ) -> Calibration:
        """The calibration `file`, if any, with the bag's CameraInfo and fixed transforms."""
        with naming(self._storage.path):
            cameras = []
            for topic, named in zip(self._image_topics, (*info_topics, None, None), strict=False):
                info_topic = self.info_topic(topic, named) if use_info else None
                info = self.camera_info(info_topic) if info_topic else None
                cameras.append(PublishedCamera(topic, info, self._frame(topic)))
            rig = calibration_from_driver(file, cameras, self.transforms(), self.imu_frame())
            return with_topics(rig, *self.topics)

    def info_topic(self, image_topic: str | None = None, wanted: str | None = None) -> str | None:
        """Of the CameraInfo that goes with a camera, by default the first."""
        cameras, infos = self.topics_of(_IMAGE_TYPES), self.topics_of(_INFO_TYPES)
        return choose_info_topic(image_topic or self._image_topics[0], wanted, cameras, infos)

    def imu_frame(self) -> str:
        return self._frame(self._imu_topic)

    def transforms(self) -> FixedTransforms:
        transforms, topics = FixedTransforms(), self.topics_of((TF_TYPE,))
        for topic in (topic for topic in topics if topic.rpartition("/")[2] == "tf_static"):
            for message in self.messages(topic):
                transforms.add(message)
        if topics := [topic for topic in topics if topic.rpartition("/")[2] == "tf"]:
            start_ns = next((at for _, at, _ in self._storage.messages([self._imu_topic])), 0)
            for topic, logged_ns, data in self._storage.messages(topics):
                if logged_ns > start_ns + _TF_WATCH_NS:
                    break
                transforms.add(self._storage.parse(topic, data), is_static=False)
        return transforms

    def messages(self, topic: str) -> Iterator[Any]:
        return (self._storage.parse(topic, data) for *_, data in self._storage.messages([topic]))

    def image_stamps_ns(self) -> Array:
        return self._index[0].image_stamps_ns.copy()

    def samples(self, start_ns: int | None = None) -> Iterator[Sample]:
        topics, merger = self.topics, ImuMerger()
        tones = {topic: Tones() for topic in self._image_topics}
        for topic, stamp_ns, data in self._messages_from(start_ns):
            if topic in tones:
                kind = ImageSample if topic == topics.image else SecondImageSample
                yield kind(stamp_ns, partial(self._decode, topic, data, tones[topic]))
                continue
            gyro, accel = _readings(self._storage.parse(topic, data))
            if topics.accel is None:
                yield ImuSample(stamp_ns, gyro, accel)
            elif topic == topics.accel:
                yield from merger.add_accel(stamp_ns, accel)
            elif stamp_ns:
                yield from merger.add_gyro(stamp_ns, gyro)
            else:  # it can be joined with nothing, but must be seen to be named
                yield ImuSample(0, gyro, accel)

    def _messages_from(self, start_ns: int | None) -> Iterator[tuple[str, int, bytes]]:
        # For each topic: the first stamp that is wanted, and when its first wanted message came.
        limits_ns = dict.fromkeys(self._leads_ns, (-_NEVER_NS, -_NEVER_NS))
        seek_ns = None
        if start_ns is not None:
            timeline, logged = self._index
            pairs = zip(logged, timeline.wanted(start_ns), strict=True)
            firsts_ns = [int(times[wanted].min(initial=_NEVER_NS)) for times, wanted in pairs]
            if (seek_ns := min(firsts_ns)) == _NEVER_NS:
                return
            limits = zip(timeline.first_stamps_ns(int(start_ns)), firsts_ns, strict=True)
            limits_ns = dict(zip(self._leads_ns, limits, strict=True))
        for topic, logged_ns, data in self._storage.messages(self._leads_ns, seek_ns):
            stamp_ns, (first_stamp_ns, first_logged_ns) = (
                self._storage.stamp_ns(data),
                limits_ns[topic],
            )
            if stamp_ns >= first_stamp_ns if stamp_ns else logged_ns >= first_logged_ns:
                yield topic, stamp_ns, data

    def _decode(self, topic: str, data: bytes, tones: Tones) -> Array:
        image = self._storage.parse(topic, data)
        try:
            if hasattr(image, "format"):
                return decode_compressed(image.data, image.format, tones)
            layout = image.width, image.height, image.step, image.encoding, image.is_bigendian
            return decode_raw(image.data, *layout, tones)
        except InputError as error:
            where = f"{self._storage.path}: {topic} at {self._storage.stamp_ns(data)} ns"
            raise FileError(f"{where}: {error}") from None

    @cached_property
    def _index(self) -> tuple[Timeline, list[Array]]:
        """The stamps, and when the recorder got each message, which is what a bag can seek."""
        times = {topic: array("q") for topic in self._leads_ns}
        for topic, logged_ns, data in self._storage.messages(self._leads_ns):
            times[topic].extend((self._storage.stamp_ns(data), logged_ns))
        for topic, pairs in times.items():
            if not pairs:
                raise FileError(f"{self._storage.path}: the messages on {topic} cannot be found")
        stamps = [np.array(pairs[::2]) for pairs in times.values()]
        logged = [np.array(pairs[1::2]) for pairs in times.values()]
        return Timeline(stamps, list(self._leads_ns.values())), logged

    def topics_of(self, types: Sequence[str]) -> list[str]:
        return sorted(topic for topic, kind in self._storage.types.items() if kind in types)

    def _senses(self, topic: str) -> tuple[bool, bool]:
        """Whether an IMU topic carries a gyro, and an accelerometer."""
        readings = list(map(_readings, islice(self.messages(topic), _START_UP_MESSAGES)))
        return any(gyro.any() for gyro, _ in readings), any(accel.any() for _, accel in readings)

    def _frame(self, topic: str) -> str:
        return next((message.header.frame_id for message in self.messages(topic)), "")

    def camera_info(self, topic: str) -> Any:
        infos = list(islice(self.messages(topic), _START_UP_MESSAGES))
        return infos[-1] if infos else None


def _readings(message: Any) -> tuple[Array, Array]:
    w, a = message.angular_velocity, message.linear_acceleration
    return np.array([w.x, w.y, w.z]), np.array([a.x, a.y, a.z])
