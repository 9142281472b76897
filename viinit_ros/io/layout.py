"""Where things are in an EuRoC or TUM-VI folder, and which files make up a recording."""

import os
from collections.abc import Iterator
from pathlib import Path

TRUTH_FOLDERS = ("state_groundtruth_estimate0", "mocap0")
_SENSOR_FILES = ("data.csv", "tracks.csv", "sensor.yaml")
_BAG_SUFFIXES = (".bag", ".bag.active", ".db3", ".mcap", ".zstd", ".db3-wal", ".db3-shm")


def sensors_folder(path: Path) -> Path:
    """The folder that holds `cam0` and `imu0`, given it or the one above."""
    return path / "mav0" if (path / "mav0").is_dir() else path


def is_folder_recording(path: Path) -> bool:
    return any((sensors_folder(path) / name).is_dir() for name in ("cam0", "imu0"))


def other_camera(camera_name: str) -> str:
    """Its partner in a stereo pair: cam0 and cam1, cam2 and cam3."""
    return f"cam{int(camera_name.removeprefix('cam')) ^ 1}"


def shipped_calibration(path: Path, camera_name: str = "cam0") -> Path | None:
    sensors = sensors_folder(path)
    files = (sensors / camera_name / "sensor.yaml", sensors.resolve().parent / "dso/camchain.yaml")
    return next((file for file in files if file.is_file()), None)


def is_layout_name(name: str) -> bool:
    return name in (*_SENSOR_FILES, "metadata.yaml", "camchain.yaml") or name.endswith(
        _BAG_SUFFIXES
    )


def recording_files(path: Path) -> Iterator[Path]:
    """With those that would be read if they existed. A path that is no recording has none."""
    if not os.path.isdir(path):
        if path.name == "metadata.yaml" or path.name.endswith(_BAG_SUFFIXES):
            yield path
            if (
                not path.name.endswith(_BAG_SUFFIXES[:2])
                and (path.parent / "metadata.yaml").exists()
            ):
                yield from recording_files(path.parent)
    elif is_folder_recording(path):
        sensors = sensors_folder(path)
        yield from sensors.glob("body.yaml")
        yield from (sensors.resolve().parent / "dso").glob("*")
        for folder in sensors.iterdir():
            if any(os.path.exists(folder / name) for name in _SENSOR_FILES):
                yield from (folder / name for name in _SENSOR_FILES)
                yield from (*folder.glob("*"), *folder.glob("data/*"))
    elif bags := [file for file in path.iterdir() if file.name.endswith(_BAG_SUFFIXES)]:
        yield from (path / "metadata.yaml", *bags)
