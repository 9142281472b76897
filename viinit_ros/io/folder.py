"""Recordings in the folder layout of EuRoC, which TUM-VI shares."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.calibration import Calibration
from viinit_ros.errors import InputError
from viinit_ros.io.calibration import load_shipped_calibration
from viinit_ros.io.images import BitDepth, read_image
from viinit_ros.io.layout import sensors_folder
from viinit_ros.io.stamps import IMU_LEAD_NS, clock_offset_ns
from viinit_ros.io.table import Table, read_table
from viinit_ros.samples import ImageSample, ImuSample

_IMU_COLUMNS = [
    *(f"(w|g|gyr|gyro|gyroscope|omega|angular_velocity)_?(rs_s_)?{axis}" for axis in "xyz"),
    *(f"(a|acc|accel|accelerometer|alpha|linear_acceleration)_?(rs_s_)?{axis}" for axis in "xyz"),
]
_RESTART_NS = 10**9  # a longer step back is a restart, a shorter one a swap


def read_imu_table(path: Path) -> Table:
    return read_table(sensors_folder(path) / "imu0" / "data.csv", _IMU_COLUMNS, required=6)


class FolderRecording:
    """Holds the tables, and reads an image only when it is asked for."""

    def __init__(self, path: Path, image_topic: str | None = None) -> None:
        named = re.search(r"\bcam\d+\b", image_topic or "")
        self._path, self._camera_name = path, named[0] if named else "cam0"
        camera_folder = sensors_folder(path) / self._camera_name
        if not (camera_folder / "data.csv").exists():
            raise InputError(f"there are no images: {self._camera_name}/data.csv is missing")
        self._image_folder = camera_folder / "data"
        self._images = read_table(camera_folder / "data.csv", ["(file|image).*"], 1, as_text=True)
        self._imu = read_imu_table(path)
        self.warnings = self._images.warnings + self._imu.warnings
        image_ns, imu_ns = (
            _without_spikes(self._images.stamps_ns),
            _without_spikes(self._imu.stamps_ns),
        )
        # Streams on different clocks are interleaved as they would arrive live.
        self._imu_clock_ns = clock_offset_ns(imu_ns, image_ns)
        if self._imu_clock_ns:
            self.warnings.append(
                f"the IMU's stamps begin {self._imu_clock_ns / 1e9:+.3f} s from the camera's and "
                "never overlap them: the two are on different clocks"
            )
        self._order = _merged_order(imu_ns - self._imu_clock_ns, image_ns)

    def calibration(self) -> Calibration | None:
        return load_shipped_calibration(self._path, self._camera_name)

    def image_stamps_ns(self) -> Array:
        return self._images.stamps_ns.copy()

    def samples(self, start_ns: int | None = None) -> Iterator[ImuSample | ImageSample]:
        imu, images, order, depth = self._imu, self._images, self._order, BitDepth()
        if start_ns is not None:
            imu_wanted = imu.stamps_ns - self._imu_clock_ns >= start_ns - IMU_LEAD_NS
            order = order[np.concatenate([imu_wanted, images.stamps_ns >= start_ns])[order]]
        for index in map(int, order):
            if index < len(imu.stamps_ns):
                values = imu.values[index].copy()
                yield ImuSample(int(imu.stamps_ns[index]), values[:3], values[3:])
            else:
                index -= len(imu.stamps_ns)
                file = self._image_folder / images.values[index, 0]
                yield ImageSample(int(images.stamps_ns[index]), partial(read_image, file, depth))


def _without_spikes(stamps_ns: Array) -> Array:
    """A running median of three, so that one wild stamp does not hold up its stream."""
    if len(stamps_ns) < 3:
        return stamps_ns
    padded = np.concatenate([stamps_ns[1:2], stamps_ns, stamps_ns[-2:-1]])
    median = np.sort([padded[:-2], padded[1:-1], padded[2:]], axis=0)[1]
    return np.where(np.abs(stamps_ns - median) > _RESTART_NS, median, stamps_ns)


def _merged_order(*streams_ns: Array) -> Array:
    """Indices into the joined streams, by time as far as each stream's own order allows."""
    restarts = [np.flatnonzero(np.diff(stamps) < -_RESTART_NS) + 1 for stamps in streams_ns]
    if len({len(indices) for indices in restarts}) > 1:
        restarts = [indices[:0] for indices in restarts]
    laps, times = [], []
    for stamps, indices in zip(streams_ns, restarts, strict=True):
        for lap, part in enumerate(np.split(stamps, indices)):
            laps.append(np.full(len(part), lap))
            times.append(np.maximum.accumulate(part))
    return np.lexsort((np.concatenate(times), np.concatenate(laps)))
