"""The files behind a calibration's name, and which of them a newer calibration may replace."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from viinit_ros.errors import InputError
from viinit_ros.io.calibration.formats import own_keys
from viinit_ros.io.calibration.loading import files_in, kind_of_file
from viinit_ros.io.calibration.yaml_file import Section, load_yaml
from viinit_ros.io.files import user_path
from viinit_ros.io.layout import is_folder_recording
from viinit_ros.io.writing import Kind, Writer

CALIBRATION = Kind("a calibration", rf"(?m)^{own_keys.VERSION_KEY} *:".encode())

# Keys that tune an estimator: of OpenVINS, VINS, ORB-SLAM and OKVIS.
_TUNING = re.compile(
    r"relative_config_imu.*|cam\d_calib|output_path|max_cnt|max_solver_time|keyframe_parallax"
    r"|(ORBextractor|Viewer|System)\..*"
    r"|numKeyframes|(ceres|detection|publishing)_options|(estimator|frontend|output)_parameters"
)
_CHAIN = re.compile("|".join([r"(cam|imu)\d+", *own_keys.RIG_KEYS, *own_keys.IMU_KEYS]))


def writer_for(
    calibration: str | Path | None,
    recordings: Iterable[str | Path | None] = (),
    inputs: Iterable[str | Path | None] = (),
    force: bool | None = None,
) -> Writer:
    """For a run that reads this calibration, which may itself be a recording or a preset."""
    source = user_path(calibration) if calibration else None
    files = _read(source) if source else []
    named = [path for file in files for path in _named_in(file)]
    chains = [
        chain
        for file in files
        if isinstance(file.entries.get("relative_config_imucam"), str)
        for chain in _read(file.file("relative_config_imucam"))
    ]
    return Writer(
        [*recordings, source],
        [*inputs, source, *(file.path for file in files), *named],
        force,
        [(CALIBRATION, file.path) for file in files + chains if _is_only_calibration(file)],
    )


def is_any_calibration(path: Path) -> bool:
    """Or a configuration that holds one."""
    return os.path.isfile(path) and bool(_read(path))


def _read(source: Path) -> list[Section]:
    """What cannot be read is left out here, and refused where the calibration is loaded."""
    files = []
    with suppress(InputError, OSError):
        is_folder = source.is_dir()
        files = files_in(source, ("*.yaml", "*.yml", "*.json")) if is_folder else []
        files = files if is_folder else [load_yaml(source)]
    return [file for file in files if kind_of_file(file)]


def _named_in(file: Section) -> Iterator[Path]:
    """Other cameras' files and masks."""
    for key, value in file.entries.items():
        if isinstance(value, str) and os.path.isfile(file.file(key)):
            yield file.file(key)
        elif isinstance(value, dict) and not file.prefix:
            yield from _named_in(file.section(key))


def _is_only_calibration(file: Section) -> bool:
    if file.path.name == "sensor.yaml" and is_folder_recording(file.path.resolve().parent.parent):
        return False  # part of a recording
    if kind_of_file(file) == "camchain":
        return all(map(_CHAIN.fullmatch, file.entries))
    return not any(map(_TUNING.fullmatch, file.entries))
