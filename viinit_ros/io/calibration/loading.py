"""Loading a calibration from whichever tool wrote it."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from viinit_ros.errors import InputError
from viinit_ros.geometry.camera import Camera
from viinit_ros.io.calibration.doubts import with_doubts
from viinit_ros.io.calibration.formats import basalt, euroc, kalibr, okvis, orbslam, own_keys, vins
from viinit_ros.io.calibration.formats.camera_info import camera_from_file
from viinit_ros.io.calibration.formats.common import (
    NO_SECOND,
    NOISE_KEYS,
    Cameras,
    imu_noise,
    is_placed,
    placed,
    with_second,
)
from viinit_ros.io.calibration.yaml_file import MAX_BYTES, Section, load_yaml
from viinit_ros.io.files import naming, open_text, user_path
from viinit_ros.io.layout import other_camera, shipped_calibration
from viinit_ros.model.calibration import Calibration

MAX_SIBLINGS = 64
NOMINAL_PRESETS = ("realsense_d435i",)  # of a model, not of one unit: any CameraInfo is better

_PRESETS = Path(__file__).parents[2] / "presets"
# A file is of the first kind that it has a key of.
_KINDS = {
    "own": (own_keys.VERSION_KEY,),
    "openvins": ("relative_config_imucam", "relative_config_imu"),
    "camchain": ("cam0",),
    "sensor": ("intrinsics", "camera_model", "camera_id"),
    "imu": ("imu0", "n_gravity", *NOISE_KEYS),
    "vins": ("cam0_calib", "body_T_cam0", "estimate_extrinsic", "extrinsicRotation", "acc_n"),
    "orbslam": ("Camera.type", "Camera.fx", "Camera1.fx", "IMU.T_b_c1", "Tbc"),
    "basalt": ("value0",),
    "okvis": ("cameras",),
    "intrinsics": ("model_type", "projection_parameters", "camera_matrix"),
    "bare_sensor": ("T_BS",),
}
# Files that people take for calibrations, by how they begin.
_OTHER_FORMATS = {
    r"(?m)^(Calibration results\s*=====|Transformation \(cam0\):|Camera-system parameters:)": (
        "this is Kalibr's text report: give the camchain-imucam YAML file that it wrote beside it"
    ),
    r"(?m)^\s*Camera0\s*(;.*\s*)*\{|^\s*qCM_x\s": (
        "this is ROVIO's .info file: give the Kalibr camchain-imucam YAML file that it was made "
        "from, or else the camera's YAML file that it goes with"
    ),
}
_Candidates = list[tuple[Section, Callable[[], Calibration]]]


def load_calibration(
    path: str | Path, camera: Camera | None = None, second_camera: Camera | None = None
) -> Calibration:
    """From a file, a folder or a preset's name. A given camera needs no intrinsics there."""
    return with_doubts(read_calibration(path, (camera, second_camera)))


def read_calibration(path: str | Path, cameras: Cameras) -> Calibration:
    """Without the warnings about its values, for a caller that goes on to change those."""
    presets = {file.stem: file for file in sorted(_PRESETS.glob("*.yaml"))}
    given = user_path(path)
    with naming(given):
        if str(path) in presets and not given.is_file():
            return _read(load_yaml(presets[str(path)]), cameras)
        if not str(path) or not given.exists():
            raise InputError(f"no such calibration file, folder or preset ({', '.join(presets)})")
        if not given.is_dir():
            _refuse_other_formats(given)
            return _read(load_yaml(given), cameras)
        if shipped := shipped_calibration(given):
            return _read(load_yaml(shipped), cameras)
        files = list(filter(_is_main_camera, files_in(given)))
        files = files or list(filter(_is_main_camera, files_in(given, ("*.json",))))
        candidates: _Candidates = [(file, partial(_read, file, cameras)) for file in files]
        return _only(candidates, "this folder has no calibration file with a camera-IMU transform")


def load_shipped_calibration(
    folder: Path, camera_name: str, second_name: str | None = None
) -> Calibration | None:
    if (path := shipped_calibration(folder, camera_name)) is None:
        return None
    names = camera_name, second_name or other_camera(camera_name)
    return with_doubts(_read(load_yaml(path), (None, None), None, names))


def check_stereo(calibration: Calibration, source: str | Path) -> None:
    """Refuses a calibration without a second camera, with the reason if its file had one."""
    if calibration.second is None:
        reasons = [warning for warning in calibration.warnings if warning.startswith(NO_SECOND)]
        advice = "give a calibration of both cameras, or turn stereo off"
        raise InputError(
            f"stereo needs a second camera, but the calibration of {source} has none: "
            f"{reasons[0] if reasons else advice}"
        )


def _refuse_other_formats(path: Path) -> None:
    with open_text(path, MAX_BYTES) as file:
        text = file.read()
    for pattern, advice in _OTHER_FORMATS.items():
        if re.search(pattern, text):
            raise InputError(advice)


def kind_of_file(file: Section) -> str | None:
    if file.entries.get("sensor_type") == "imu":
        return "imu"
    return next((kind for kind, keys in _KINDS.items() if any(key in file for key in keys)), None)


def _read(
    file: Section,
    cameras: Cameras,
    imu: Section | None = None,
    names: tuple[str, str] | None = None,
) -> Calibration:
    """`names` are those of the two cameras in a camchain or in a recording's folder."""
    with naming(file.path):
        match kind_of_file(file):
            case "own":
                return kalibr.read(file, file, cameras, names or ("cam0", "cam1"))
            case "openvins":
                return kalibr.read_openvins(file, cameras)
            case "camchain":
                names = names or ("cam0", "cam1")
                if names[0] == "cam0" and (owners := _openvins_owners(file, cameras)):
                    return _only(owners)
                return kalibr.read(file, imu or _imu_beside(file), cameras, names)
            case "sensor" | "bare_sensor":
                imu = imu or _imu_beside(file)
                first = euroc.read(file, imu, cameras[0])
                path = _second_beside(file, names[1] if names else None)
                if path is None or "T_BS" not in file:
                    return first
                return with_second(first, lambda: euroc.read(load_yaml(path), imu, cameras[1]))
            case "vins":
                return vins.read(file, cameras)
            case "orbslam":
                return orbslam.read(file, cameras)
            case "basalt":
                return basalt.read(file, cameras)
            case "okvis":
                return okvis.read(file, cameras)
            case "imu":
                return _only(
                    _openvins_owners(file, cameras) or _cameras_beside(file, cameras),
                    "this describes only an IMU, and lacks the camera's intrinsics and the "
                    "camera-IMU transform (extrinsics): give the camera's file, such as a camchain",
                )
            case "intrinsics":
                if owners := _vins_owners(file, cameras):
                    return _only(owners)
                read = camera_from_file if "camera_matrix" in file else vins.read_camera
                return placed(cameras[0] or read(file), None, **imu_noise(None))
        raise InputError(
            "found neither camera intrinsics nor a camera-IMU transform: expected a file of EuRoC, "
            "Kalibr, OpenVINS, VINS-Mono, VINS-Fusion, ORB-SLAM3, Kimera, Basalt or OKVIS"
        )


def _only(candidates: _Candidates, if_none: str = "") -> Calibration:
    """What all the usable candidates agree on. Those that say more outrank the others."""
    usable, errors = {}, []
    for file, read in candidates:
        try:
            usable[file.path.name] = read()
        except InputError as error:
            errors.append(error)
    whole = {name: each for name, each in usable.items() if is_placed(each)}
    if not whole and (errors or not usable):
        raise errors[0] if errors else InputError(if_none)
    usable = whole or usable
    if len({_essence(calibration) for calibration in usable.values()}) > 1:
        raise InputError(f"{', '.join(usable)} are different calibrations: give one of these files")
    return max(usable.values(), key=lambda calibration: calibration.second is not None)


def _essence(calibration: Calibration) -> tuple[object, ...]:
    pose = np.append(calibration.R_imu_cam, calibration.p_imu_cam).round(9)
    return calibration.camera, *pose, calibration.time_offset_s, calibration.imu_noise


def files_in(folder: Path, patterns: Sequence[str] = ("*.yaml", "*.yml")) -> list[Section]:
    """None of a crowded folder, where being a neighbour means nothing."""
    paths = sorted(path for pattern in patterns for path in folder.glob(pattern))
    files = []
    for path in paths if len(paths) <= MAX_SIBLINGS else []:
        with suppress(InputError):
            files.append(load_yaml(path))
    return files


def _siblings(file: Section, *kinds: str) -> list[Section]:
    return [other for other in files_in(file.path.parent) if kind_of_file(other) in kinds]


def _is_main_camera(file: Section) -> bool:
    is_right = kind_of_file(file) == "sensor" and "right" in file.path.name.lower()
    return kind_of_file(file) not in (None, "imu", "intrinsics", "bare_sensor") and not is_right


def _refers_to(owner: Section, key: str, file: Section) -> bool:
    return owner.entries.get(key) in (file.path.name, f"./{file.path.name}")


def _openvins_owners(file: Section, cameras: Cameras) -> _Candidates:
    return [
        (owner, partial(kalibr.read_openvins, owner, cameras))
        for owner in _siblings(file, "openvins")
        if any(_refers_to(owner, key, file) for key in _KINDS["openvins"])
    ]


def _vins_owners(file: Section, cameras: Cameras) -> _Candidates:
    return [
        (owner, partial(vins.read, owner, cameras, index))
        for owner in _siblings(file, "vins")
        for index in (0, 1)
        if _refers_to(owner, f"cam{index}_calib", file)
    ]


def _cameras_beside(imu: Section, cameras: Cameras) -> _Candidates:
    files = list(filter(_is_main_camera, _siblings(imu, "camchain", "sensor")))
    if imu.path.name == "sensor.yaml" and (path := shipped_calibration(_above(imu))):
        files = [load_yaml(path)]
    return [(file, partial(_read, file, cameras, imu)) for file in files]


def _above(file: Section) -> Path:
    return file.path.absolute().parent.parent


def _second_beside(file: Section, second_name: str | None) -> Path | None:
    """The other camera's file, in EuRoC's layout or by Kimera's names."""
    folder = file.path.absolute().parent
    if file.path.name == "sensor.yaml" and re.fullmatch(r"cam\d+", folder.name):
        path = folder.parent / (second_name or other_camera(folder.name)) / "sensor.yaml"
    else:
        path = folder / file.path.name.replace("Left", "Right").replace("left", "right")
    return path if path != file.path.absolute() and path.is_file() else None


def _imu_beside(file: Section) -> Section | None:
    """The IMU file that goes with a camera's, unless several differ."""
    if "imu0" in file or NOISE_KEYS[0] in file:
        return file
    in_layout = _above(file) / "imu0" / "sensor.yaml"
    if file.path.name == "sensor.yaml" and in_layout.exists():
        return load_yaml(in_layout)
    imus = _siblings(file, "imu")
    for path in [] if imus else file.path.parent.glob("[Ii][Mm][Uu]*.yaml"):
        load_yaml(path)  # a broken IMU file must not pass for an absent one
    # Kalibr names its results camchain-imucam-BAG and imu-BAG, or BAG-camchain-imucam and BAG-imu.
    twin = file.path.name.replace("camchain-imucam", "imu")
    imus = [imu for imu in imus if imu.path.name == twin] or imus
    if len(imus) > 1:
        parts = [imu.section("imu0") if "imu0" in imu else imu for imu in imus]
        if len({tuple(part.number(key, 0.0) for key in NOISE_KEYS) for part in parts}) > 1:
            return None
    return imus[0] if imus else None
