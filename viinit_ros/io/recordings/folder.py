"""Recordings in the folder layout of EuRoC, which TUM-VI shares."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.io.calibration.loading import load_shipped_calibration
from viinit_ros.io.images import read_image
from viinit_ros.io.layout import other_camera, sensors_folder
from viinit_ros.io.recordings.table import Table, read_table
from viinit_ros.io.recordings.timeline import IMU_LEAD_NS, SECOND_LEAD_NS, Timeline
from viinit_ros.io.recordings.tracks import TrackTable
from viinit_ros.io.tones import Tones
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.samples import ImageSample, ImuSample, Sample, SecondImageSample

_IMU_COLUMNS = [
    *(f"(w|g|gyr|gyro|gyroscope|omega|angular_velocity)_?(rs_s_)?{axis}" for axis in "xyz"),
    *(f"(a|acc|accel|accelerometer|alpha|linear_acceleration)_?(rs_s_)?{axis}" for axis in "xyz"),
]


def read_imu_table(path: Path) -> Table:
    return read_table(sensors_folder(path) / "imu0" / "data.csv", _IMU_COLUMNS, required=6)


class _ImageTable:
    def __init__(self, folder: Path, kind: type[ImageSample | SecondImageSample]) -> None:
        table = read_table(folder / "data.csv", ["(file|image).*"], 1, as_text=True)
        self.stamps_ns, self._names, self.warnings = table
        self._folder, self._kind = folder / "data", kind

    def sample(self, row: int, tones: Tones) -> Sample:
        file = self._folder / self._names[row, 0]
        return self._kind(int(self.stamps_ns[row]), partial(read_image, file, tones))


class _ImuTable:
    def __init__(self, path: Path) -> None:
        self.stamps_ns, self._values, self.warnings = read_imu_table(path)

    def sample(self, row: int, _: Tones) -> Sample:
        values = self._values[row].copy()
        return ImuSample(int(self.stamps_ns[row]), values[:3], values[3:])


class FolderRecording:
    """Holds the tables, and reads an image only when it is asked for."""

    def __init__(
        self,
        path: Path,
        image_topic: str | None = None,
        stereo: bool = False,
        second_image_topic: str | None = None,
    ) -> None:
        self._path, self._camera_name = path, _camera_in(image_topic) or "cam0"
        self._second_name = _camera_in(second_image_topic) or other_camera(self._camera_name)
        self._tables: list[_ImageTable | TrackTable | _ImuTable] = [
            self._first_camera(),
            _ImuTable(path),
        ]
        if stereo:
            self._tables.append(self._second_camera())
        self.warnings = [warning for table in self._tables for warning in table.warnings]
        stamps_ns = [table.stamps_ns for table in self._tables]
        count = len(stamps_ns)
        self._timeline = Timeline(stamps_ns, (0, IMU_LEAD_NS, SECOND_LEAD_NS)[:count])
        if imu_clock_ns := self._timeline.clocks_ns[1]:
            self.warnings.append(
                f"the IMU's stamps begin {imu_clock_ns / 1e9:+.3f} s from the camera's and "
                "never overlap them: the two are on different clocks"
            )
        self._order = self._timeline.merged_order(ranks=(1, 0, 2)[:count])
        self._table_of = np.repeat(range(count), [len(stamps) for stamps in stamps_ns])
        self._row_of = np.concatenate([np.arange(len(stamps)) for stamps in stamps_ns])

    def calibration(self) -> Calibration | None:
        return load_shipped_calibration(self._path, self._camera_name, self._second_name)

    def image_stamps_ns(self) -> Array:
        return self._timeline.image_stamps_ns.copy()

    def samples(self, start_ns: int | None = None) -> Iterator[Sample]:
        order, tones = self._order, [Tones() for _ in self._tables]
        if start_ns is not None:
            order = order[np.concatenate(self._timeline.wanted(start_ns))[order]]
        for index in order:
            table = self._table_of[index]
            yield self._tables[table].sample(self._row_of[index], tones[table])

    def _first_camera(self) -> _ImageTable | TrackTable:
        folder = sensors_folder(self._path) / self._camera_name
        has_list = (folder / "data.csv").exists()
        if (folder / "tracks.csv").exists() and not (has_list and (folder / "data").is_dir()):
            return TrackTable(folder / "tracks.csv")
        if not has_list:
            raise InputError(
                f"there are no images: {folder.name}/data.csv is missing, and so is tracks.csv"
            )
        return _ImageTable(folder, ImageSample)

    def _second_camera(self) -> _ImageTable:
        folder = sensors_folder(self._path) / self._second_name
        if self._second_name == self._camera_name:
            raise InputError(f"both cameras are {folder.name}: name another as the second")
        if not (folder / "data.csv").exists():
            raise InputError(
                f"stereo needs a second camera, but {folder.name}/data.csv is missing: "
                "turn stereo off"
            )
        if isinstance(self._tables[0], TrackTable):
            raise InputError(f"stereo needs images, but {self._camera_name} holds only tracks")
        return _ImageTable(folder, SecondImageSample)


def _camera_in(topic: str | None) -> str | None:
    named = re.search(r"\bcam\d+\b", topic or "")
    return named[0] if named else None
