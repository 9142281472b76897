"""A recording together with the calibration that goes with it."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from viinit_ros.errors import InputError
from viinit_ros.io.calibration.baseline import CONFLICT
from viinit_ros.io.calibration.formats.common import (
    is_placed,
    placed,
    pose_of,
    warned,
    with_second,
    with_topics,
)
from viinit_ros.io.calibration.loading import NOMINAL_PRESETS, check_stereo, load_calibration
from viinit_ros.io.calibration.masks import load_mask
from viinit_ros.io.recordings.bag import BagRecording
from viinit_ros.io.recordings.recording import Recording, open_with_hints
from viinit_ros.io.recordings.topics import Topics
from viinit_ros.model.calibration import Calibration


def open_inputs(
    path: str | Path,
    calibration_file: str | None,
    wanted: Topics,
    stereo: bool = False,
    info_topics: Sequence[str | None] = (),
    mask_files: Sequence[str | None] = (),
) -> tuple[Recording, Calibration]:
    """A bag fills in what the file lacks. `info_topics` and `mask_files` go camera by camera."""
    given, lack = None, None
    try:
        given = load_calibration(calibration_file) if calibration_file else None
    except InputError as error:  # perhaps it only lacks the intrinsics
        lack = error
    try:
        recording = open_with_hints(path, wanted, given, stereo)
    except InputError as error:
        raise lack or error from None
    calibration = given
    if isinstance(recording, BagRecording):
        is_nominal = calibration_file in NOMINAL_PRESETS
        has_info = any(info_topics) or recording.info_topic() is not None
        use_info = has_info and (given is None or is_nominal or any(info_topics))
        if use_info or (given and not is_placed(given)):
            calibration = recording.completed(calibration_file, use_info, info_topics)
        if stereo and given and calibration and not calibration.second and has_info:
            calibration = _with_published_second(calibration, recording.completed(None))
        calibration = calibration and with_topics(calibration, *recording.topics)
    elif any(info_topics):
        raise InputError(f"{path} is a folder, and only a bag has CameraInfo topics")
    elif not calibration_file:
        calibration = recording.calibration()
    if calibration is None:
        raise lack or InputError(
            f"{path} holds no calibration: give --calib a file, or a preset such as euroc"
        )
    if stereo:
        check_stereo(calibration, calibration_file or path)
    return recording, _masked(calibration, *mask_files)


def _with_published_second(calibration: Calibration, published: Calibration) -> Calibration:
    """For a file of the first camera alone."""
    if (second := published.second) is None:
        return calibration
    T_first_second = np.linalg.solve(pose_of(published), pose_of(second))
    calibration = warned(calibration, *(w for w in published.warnings if w.startswith(CONFLICT)))
    return with_second(
        calibration, lambda: placed(second.camera, pose_of(calibration) @ T_first_second)
    )


def _masked(
    calibration: Calibration, first: str | None = None, second: str | None = None
) -> Calibration:
    if first:
        calibration = replace(calibration, mask=load_mask(first, calibration.camera))
    if second and (other := calibration.second):
        calibration = replace(
            calibration, second=replace(other, mask=load_mask(second, other.camera))
        )
    return calibration
