"""ROS 1 and ROS 2 bags, streamed through `rosbags`. Time is that of the message headers."""

import struct
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.io.files import FileError, naming
from viinit_ros.io.images import BitDepth, decode_compressed, decode_raw
from viinit_ros.io.timeline import IMU_LEAD_NS, SECOND_LEAD_NS, Timeline
from viinit_ros.io.topics import choose_second_topic, choose_topic
from viinit_ros.samples import ImageSample, ImuSample, Sample, SecondImageSample

_IMU_TYPES = ("sensor_msgs/msg/Imu",)
_IMAGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
_NEVER_NS = 2**63 - 1
_ROS2_SUFFIXES = (".db3", ".mcap")


class BagRecording:
    """Holds no open file, and of the messages only their stamps."""

    def __init__(
        self,
        path: Path,
        image_topic: str | None,
        imu_topic: str | None,
        stereo: bool = False,
        second_image_topic: str | None = None,
    ) -> None:
        self.warnings: list[str] = []
        self._path = _storage(path, self.warnings)
        self._is_ros1 = self._path.is_file() and self._path.suffix not in _ROS2_SUFFIXES
        with self._open() as reader:
            types = {link.topic: link.msgtype for link in reader.connections if link.msgcount}
        images = sorted(topic for topic in types if types[topic] in _IMAGE_TYPES)
        imus = sorted(topic for topic in types if types[topic] in _IMU_TYPES)
        first = choose_topic("image", image_topic, images, [] if stereo else self.warnings)
        self._leads_ns = {
            first: 0,
            choose_topic("imu", imu_topic, imus, self.warnings): IMU_LEAD_NS,
        }
        self._second = choose_second_topic(first, second_image_topic, images) if stereo else None
        if self._second:
            self._leads_ns[self._second] = SECOND_LEAD_NS

    def calibration(self) -> None:
        return None

    def image_stamps_ns(self) -> Array:
        return self._index[0].image_stamps_ns.copy()

    def samples(self, start_ns: int | None = None) -> Iterator[Sample]:
        # For each topic: the first stamp that is wanted, and when its first wanted message came.
        limits_ns = dict.fromkeys(self._leads_ns, (-(2**63), 0))
        seek_ns = None
        if start_ns is not None:
            timeline, logged = self._index
            pairs = zip(logged, timeline.wanted(start_ns), strict=True)
            firsts_ns = [int(times[wanted].min(initial=_NEVER_NS)) for times, wanted in pairs]
            if (seek_ns := min(firsts_ns)) == _NEVER_NS:
                return
            limits = zip(timeline.first_stamps_ns(int(start_ns)), firsts_ns, strict=True)
            limits_ns = dict(zip(self._leads_ns, limits, strict=True))
        store = get_typestore(Stores.ROS1_NOETIC if self._is_ros1 else Stores.ROS2_HUMBLE)
        deserialize = store.deserialize_ros1 if self._is_ros1 else store.deserialize_cdr
        depths = {topic: BitDepth() for topic in self._leads_ns}
        with self._open() as reader:
            for link, logged_ns, data in reader.messages(self._links(reader), start=seek_ns):
                stamp_ns, topic = self._stamp_ns(data), link.topic
                first_stamp_ns, first_logged_ns = limits_ns[topic]
                if stamp_ns < first_stamp_ns if stamp_ns else logged_ns < first_logged_ns:
                    continue
                message: Any = deserialize(data, link.msgtype)
                if link.msgtype in _IMU_TYPES:
                    w, a = message.angular_velocity, message.linear_acceleration
                    yield ImuSample(stamp_ns, np.array([w.x, w.y, w.z]), np.array([a.x, a.y, a.z]))
                else:
                    load = partial(self._decode, message, topic, stamp_ns, depths[topic])
                    yield (SecondImageSample if topic == self._second else ImageSample)(
                        stamp_ns, load
                    )

    def _decode(self, image: Any, topic: str, stamp_ns: int, depth: BitDepth) -> Array:
        try:
            if hasattr(image, "format"):
                return decode_compressed(image.data, image.format, depth)
            layout = image.width, image.height, image.step, image.encoding, image.is_bigendian
            return decode_raw(image.data, *layout, depth)
        except InputError as error:
            raise FileError(f"{self._path}: {topic} at {stamp_ns} ns: {error}") from None

    @cached_property
    def _index(self) -> tuple[Timeline, list[Array]]:
        """The stamps, and when the recorder got each message, which is what a bag can seek."""
        times = {topic: array("q") for topic in self._leads_ns}
        with self._open() as reader:
            for link, logged_ns, data in reader.messages(self._links(reader)):
                times[link.topic].extend((self._stamp_ns(data), logged_ns))
        stamps = [np.array(pairs[::2]) for pairs in times.values()]
        logged = [np.array(pairs[1::2]) for pairs in times.values()]
        return Timeline(stamps, list(self._leads_ns.values())), logged

    def _links(self, reader: Any) -> list[Any]:
        return [
            link
            for link in reader.connections
            if link.topic in self._leads_ns and link.msgtype in _IMU_TYPES + _IMAGE_TYPES
        ]

    def _stamp_ns(self, data: bytes) -> int:
        """Four bytes lead the stamp: ROS 1's sequence number, or CDR's mark of the byte order."""
        layout = "<II" if self._is_ros1 else "<iI" if data[1] & 1 else ">iI"
        seconds, nanoseconds = struct.unpack_from(layout, data, 4)
        return seconds * 10**9 + nanoseconds

    @contextmanager
    def _open(self) -> Iterator[Any]:
        with naming(self._path):
            try:
                with (rosbag1.Reader if self._is_ros1 else rosbag2.Reader)(self._path) as reader:
                    yield reader
            except (PermissionError, FileNotFoundError):
                raise
            except Exception as error:  # damage surfaces as any error of a parser or decompressor
                repair = "rosbag reindex" if self._is_ros1 else "ros2 bag reindex or mcap recover"
                cause = str(error)[:200] or type(error).__name__
                raise InputError(
                    f"the bag is truncated or corrupt ({cause}): "
                    f"copy it again, or repair it with {repair}"
                ) from error


def _storage(path: Path, warnings: list[str]) -> Path:
    """The file or folder to give to `rosbags`."""
    if path.name == "metadata.yaml":
        return path.parent
    if path.is_dir():
        if (path / "metadata.yaml").is_file():
            return path
        files = sorted(file for file in path.iterdir() if file.suffix in (".bag", *_ROS2_SUFFIXES))
        if len(files) > 1:
            raise InputError(
                f"this folder has {len(files)} bag files and no metadata.yaml: give one, such as "
                f"{files[0].name}, or join the parts of a ROS 2 bag with ros2 bag reindex"
            )
        if files:
            if files[0].suffix != ".bag":
                warnings.append(f"{path} has no metadata.yaml: the recording may be cut short")
            return files[0]
    elif path.is_file() and path.name.endswith((".bag", ".bag.active", *_ROS2_SUFFIXES)):
        return path
    raise InputError(
        "this is not a recording: expected a folder with mav0/cam0 and mav0/imu0, "
        "a ROS 2 bag's folder, or a .bag, .db3 or .mcap file"
    )
