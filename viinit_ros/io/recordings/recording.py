"""Opening a recording of any supported kind."""

from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.io.files import naming, user_path
from viinit_ros.io.layout import is_folder_recording
from viinit_ros.io.recordings.bag import BagRecording
from viinit_ros.io.recordings.folder import FolderRecording, read_imu_table
from viinit_ros.io.recordings.topics import Topics
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.samples import Sample


class Recording(Protocol):
    """Can be pickled, and read any number of times."""

    warnings: list[str]

    def samples(self, start_ns: int | None = None) -> Iterator[Sample]:
        """In recorded order: images stamped from `start_ns`, and IMU data from 0.5 s before."""

    def image_stamps_ns(self) -> Array:
        """Of the first camera, in recorded order. Stamps of zero are left out, unless all are."""

    def calibration(self) -> Calibration | None:
        """The one that it ships: a folder's files, or a bag's CameraInfo and TF."""


def open_recording(
    path: str | Path,
    image_topic: str | None = None,
    imu_topic: str | None = None,
    *,
    stereo: bool = False,
    second_image_topic: str | None = None,
    accel_topic: str | None = None,
) -> Recording:
    """An EuRoC or TUM-VI folder, a ROS 1 bag, or a ROS 2 bag's folder or file.

    With `stereo` it also yields the second camera's images. With `accel_topic`, `imu_topic` is the
    gyro's alone.
    """
    wanted = Topics(image_topic, imu_topic, second_image_topic, accel_topic)
    return open_with_hints(path, wanted, None, stereo)


def open_with_hints(
    path: str | Path, wanted: Topics, calibration: Calibration | None, stereo: bool
) -> Recording:
    """Where a bag has the topics that `calibration` names, they stand in for those not `wanted`."""
    path, hints = user_path(path), Topics()
    if calibration:
        second = calibration.second.image_topic if calibration.second else None
        hints = Topics(
            calibration.image_topic, calibration.imu_topic, second, calibration.accel_topic
        )
    with naming(path):
        if not path.exists():
            raise InputError("there is no such file or folder")
        if is_folder_recording(path):
            return FolderRecording(path, wanted.image, stereo, wanted.second_image)
        return BagRecording(path, wanted, hints, stereo)


def load_imu(path: str | Path) -> tuple[Array, Array, Array]:
    """The stamps (ns), gyro and accelerometer samples of a folder, which needs no images."""
    stamps_ns, values, _ = read_imu_table(user_path(path))
    return stamps_ns, values[:, :3], values[:, 3:]
