"""ROS 1 and ROS 2 bags, streamed through `rosbags`. Time is that of the message headers."""

import struct
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.io.files import FileError, naming
from viinit_ros.io.images import BitDepth, decode_compressed, decode_raw
from viinit_ros.io.stamps import IMU_LEAD_NS, clock_offset_ns
from viinit_ros.io.topics import choose_topic
from viinit_ros.samples import ImageSample, ImuSample

_IMU_TYPES = ("sensor_msgs/msg/Imu",)
_IMAGE_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")
_ROS2_SUFFIXES = (".db3", ".mcap")


class _Stream(NamedTuple):
    stamps_ns: Array
    logged_ns: Array  # when the recorder got each message, which is what a bag can seek


class BagRecording:
    """Holds no open file, and of the messages only their stamps."""

    def __init__(self, path: Path, image_topic: str | None, imu_topic: str | None) -> None:
        self.warnings: list[str] = []
        self._path = _storage(path, self.warnings)
        self._is_ros1 = self._path.is_file() and self._path.suffix not in _ROS2_SUFFIXES
        with self._open() as reader:
            types = {link.topic: link.msgtype for link in reader.connections if link.msgcount}
        images = sorted(topic for topic in types if types[topic] in _IMAGE_TYPES)
        imus = sorted(topic for topic in types if types[topic] in _IMU_TYPES)
        self._image_topic = choose_topic("image", image_topic, images, self.warnings)
        self._imu_topic = choose_topic("imu", imu_topic, imus, self.warnings)

    def calibration(self) -> None:
        return None

    def image_stamps_ns(self) -> Array:
        return self._index[1].stamps_ns.copy()

    def samples(self, start_ns: int | None = None) -> Iterator[ImuSample | ImageSample]:
        seek_ns, imu_start_ns, image_start_ns = None, -(2**63), -(2**63)
        if start_ns is not None:
            imu, images = self._index
            image_start_ns = int(start_ns)
            imu_start_ns = image_start_ns - IMU_LEAD_NS
            imu_start_ns += clock_offset_ns(imu.stamps_ns, images.stamps_ns)
            wanted_ns = np.append(
                imu.logged_ns[imu.stamps_ns >= imu_start_ns],
                images.logged_ns[images.stamps_ns >= image_start_ns],
            )
            if not len(wanted_ns):
                return
            seek_ns = int(wanted_ns.min())
        store = get_typestore(Stores.ROS1_NOETIC if self._is_ros1 else Stores.ROS2_HUMBLE)
        deserialize = store.deserialize_ros1 if self._is_ros1 else store.deserialize_cdr
        depth = BitDepth()
        with self._open() as reader:
            for link, _, data in reader.messages(self._links(reader), start=seek_ns):
                stamp_ns = self._stamp_ns(data)
                is_imu = link.msgtype in _IMU_TYPES
                if stamp_ns < (imu_start_ns if is_imu else image_start_ns):
                    continue
                message: Any = deserialize(data, link.msgtype)
                if is_imu:
                    w, a = message.angular_velocity, message.linear_acceleration
                    yield ImuSample(stamp_ns, np.array([w.x, w.y, w.z]), np.array([a.x, a.y, a.z]))
                else:
                    yield ImageSample(stamp_ns, partial(self._decode, message, stamp_ns, depth))

    def _decode(self, image: Any, stamp_ns: int, depth: BitDepth) -> Array:
        try:
            if hasattr(image, "format"):
                return decode_compressed(image.data, image.format, depth)
            layout = image.width, image.height, image.step, image.encoding, image.is_bigendian
            return decode_raw(image.data, *layout, depth)
        except InputError as error:
            raise FileError(
                f"{self._path}: {self._image_topic} at {stamp_ns} ns: {error}"
            ) from None

    @cached_property
    def _index(self) -> tuple[_Stream, _Stream]:
        """The IMU's stamps and the camera's, from one pass over the bag."""
        times = {self._imu_topic: array("q"), self._image_topic: array("q")}
        with self._open() as reader:
            for link, logged_ns, data in reader.messages(self._links(reader)):
                times[link.topic].extend((self._stamp_ns(data), logged_ns))
        imu, images = (_Stream(*np.array(pairs).reshape(-1, 2).T) for pairs in times.values())
        for topic, stream in zip(times, (imu, images), strict=True):
            if not stream.stamps_ns.any():
                raise FileError(
                    f"{self._path}: no message on {topic} has a stamp: "
                    "make its driver fill in header.stamp"
                )
        return imu, images

    def _links(self, reader: Any) -> list[Any]:
        wanted = {self._imu_topic: _IMU_TYPES, self._image_topic: _IMAGE_TYPES}
        return [link for link in reader.connections if link.msgtype in wanted.get(link.topic, ())]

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
