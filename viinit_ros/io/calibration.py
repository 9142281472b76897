"""Loading a calibration from whichever tool wrote it."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from pathlib import Path

import numpy as np

from viinit_ros.calibration import Calibration
from viinit_ros.errors import InputError
from viinit_ros.geometry.camera import Camera
from viinit_ros.io.files import naming, user_path
from viinit_ros.io.formats import euroc, kalibr, orbslam, vins
from viinit_ros.io.formats.common import NO_SECOND, NOISE_KEYS, lens_model, with_second
from viinit_ros.io.layout import other_camera, shipped_calibration
from viinit_ros.io.yaml_file import Section, load_yaml

MAX_SIBLINGS = 64

_PRESETS = Path(__file__).parents[1] / "presets"
# A file is of the first kind that it has a key of.
_KINDS = {
    "openvins": ("relative_config_imucam", "relative_config_imu"),
    "camchain": ("cam0",),
    "sensor": ("intrinsics", "camera_model", "camera_id"),
    "imu": ("imu0", "n_gravity", *NOISE_KEYS),
    "vins": ("cam0_calib", "body_T_cam0", "estimate_extrinsic", "extrinsicRotation", "acc_n"),
    "orbslam": ("Camera.type", "Camera.fx", "Camera1.fx", "IMU.T_b_c1", "Tbc"),
    "intrinsics": ("model_type", "camera_matrix"),
    "bare_sensor": ("T_BS",),
}
_Candidates = list[tuple[Section, Callable[[], Calibration]]]
# A CameraInfo comes with every image, and building a camera tabulates its lens.
_cached_camera = lru_cache(maxsize=1)(Camera)


def load_calibration(path: str | Path, camera: Camera | None = None) -> Calibration:
    """From a file, a folder or a preset's name. With `camera`, the file needs no intrinsics."""
    presets = {file.stem: file for file in sorted(_PRESETS.glob("*.yaml"))}
    given = user_path(path)
    with naming(given):
        if str(path) in presets and not given.is_file():
            return _read(load_yaml(presets[str(path)]), camera)
        if not str(path) or not given.exists():
            raise InputError(f"no such calibration file, folder or preset ({', '.join(presets)})")
        if not given.is_dir():
            return _read(load_yaml(given), camera)
        if shipped := shipped_calibration(given):
            return _read(load_yaml(shipped), camera)
        files = [file for file in _files_in(given) if _is_main_camera(file)]
        candidates: _Candidates = [(file, partial(_read, file, camera)) for file in files]
        return _only(candidates, "this folder has no calibration file with a camera-IMU transform")


def load_shipped_calibration(
    folder: Path, camera_name: str, second_name: str | None = None
) -> Calibration | None:
    path = shipped_calibration(folder, camera_name)
    return _read(load_yaml(path), None, None, camera_name, second_name) if path else None


def check_stereo(calibration: Calibration, source: str | Path) -> None:
    """Refuses a calibration without a second camera, with the reason if its file had one."""
    if calibration.second is None:
        reasons = [warning for warning in calibration.warnings if warning.startswith(NO_SECOND)]
        advice = "give a calibration of both cameras, or turn stereo off"
        raise InputError(
            f"stereo needs a second camera, but the calibration of {source} has none: "
            f"{reasons[0] if reasons else advice}"
        )


def camera_from_info(
    width: int, height: int, distortion_model: str, k: Sequence[float], d: Sequence[float]
) -> Camera:
    """From the fields of a `sensor_msgs/CameraInfo`, for the unrectified image."""
    K, distortion = np.ravel(k).tolist(), np.ravel(d).tolist()
    if len(K) != 9 or K[0] == 0:
        raise InputError("the CameraInfo has no intrinsics (its K is zero): calibrate the camera")
    model = lens_model(distortion_model)
    # Drivers pad D with zeros, and OpenCV's calibration appends prism and tilt terms.
    count = {"radtan": 5, "rational": 8, "equidistant": 4}[model]
    if not any(distortion[count:]):
        distortion = (distortion + [0.0] * count)[:count]
    if abs(K[1]) > 1e-3 * abs(K[0]):
        raise InputError(f"the CameraInfo's K has a skew of {K[1]:g}: calibrate without skew")
    return _cached_camera(model, width, height, K[0], K[4], K[2], K[5], tuple(distortion))


def _kind(file: Section) -> str | None:
    if file.entries.get("sensor_type") == "imu":
        return "imu"
    return next((kind for kind, keys in _KINDS.items() if any(key in file for key in keys)), None)


def _read(
    file: Section,
    camera: Camera | None,
    imu: Section | None = None,
    camera_name: str = "cam0",
    second_name: str | None = None,
) -> Calibration:
    with naming(file.path):
        match _kind(file):
            case "openvins":
                return kalibr.read_openvins(file, camera)
            case "camchain":
                if camera_name == "cam0" and (owners := _openvins_owners(file, camera)):
                    return _only(owners)
                return kalibr.read(file, imu or _imu_beside(file), camera, camera_name, second_name)
            case "sensor" | "bare_sensor":
                imu = imu or _imu_beside(file)
                first = euroc.read(file, imu, camera)
                if (path := _second_beside(file, second_name)) is None:
                    return first
                return with_second(first, lambda: euroc.read(load_yaml(path), imu, None))
            case "vins":
                return vins.read(file, camera)
            case "orbslam":
                return orbslam.read(file, camera)
            case "imu":
                return _only(
                    _openvins_owners(file, camera) or _cameras_beside(file, camera),
                    "this describes only an IMU, and lacks the camera's intrinsics and the "
                    "camera-IMU transform (extrinsics): give the camera's file, such as a camchain",
                )
            case "intrinsics":
                return _only(
                    _vins_owners(file, camera),
                    "this holds only intrinsics, and lacks the camera-IMU transform (extrinsics): "
                    "give a Kalibr camchain, or a VINS configuration that refers to this file",
                )
        raise InputError(
            "found neither camera intrinsics nor a camera-IMU transform: expected the YAML of "
            "EuRoC, Kalibr, OpenVINS, VINS-Mono, VINS-Fusion, ORB-SLAM3 or Kimera"
        )


def _only(candidates: _Candidates, if_none: str = "") -> Calibration:
    """What all the usable candidates agree on."""
    usable, errors = {}, []
    for file, read in candidates:
        try:
            usable[file.path.name] = read()
        except InputError as error:
            errors.append(error)
    if not usable:
        raise errors[0] if errors else InputError(if_none)
    if len({_essence(calibration) for calibration in usable.values()}) > 1:
        raise InputError(f"{', '.join(usable)} are different calibrations: give one of these files")
    return next(iter(usable.values()))


def _essence(calibration: Calibration) -> tuple[object, ...]:
    pose = np.append(calibration.R_imu_cam, calibration.p_imu_cam).round(9)
    return calibration.camera, *pose, calibration.time_offset_s, calibration.imu_noise


def _files_in(folder: Path) -> list[Section]:
    """None of a crowded folder, where being a neighbour means nothing."""
    paths = sorted([*folder.glob("*.yaml"), *folder.glob("*.yml")])
    files = []
    for path in paths if len(paths) <= MAX_SIBLINGS else []:
        with suppress(InputError):
            files.append(load_yaml(path))
    return files


def _siblings(file: Section, *kinds: str) -> list[Section]:
    return [other for other in _files_in(file.path.parent) if _kind(other) in kinds]


def _is_main_camera(file: Section) -> bool:
    is_right = _kind(file) == "sensor" and "right" in file.path.name.lower()
    return _kind(file) not in (None, "imu", "intrinsics", "bare_sensor") and not is_right


def _refers_to(owner: Section, key: str, file: Section) -> bool:
    return owner.entries.get(key) in (file.path.name, f"./{file.path.name}")


def _openvins_owners(file: Section, camera: Camera | None) -> _Candidates:
    return [
        (owner, partial(kalibr.read_openvins, owner, camera))
        for owner in _siblings(file, "openvins")
        if any(_refers_to(owner, key, file) for key in _KINDS["openvins"])
    ]


def _vins_owners(file: Section, camera: Camera | None) -> _Candidates:
    return [
        (owner, partial(vins.read, owner, camera, index))
        for owner in _siblings(file, "vins")
        for index in (0, 1)
        if _refers_to(owner, f"cam{index}_calib", file)
    ]


def _cameras_beside(imu: Section, camera: Camera | None) -> _Candidates:
    files = list(filter(_is_main_camera, _siblings(imu, "camchain", "sensor")))
    if imu.path.name == "sensor.yaml" and (path := shipped_calibration(_above(imu))):
        files = [load_yaml(path)]
    return [(file, partial(_read, file, camera, imu)) for file in files]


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
