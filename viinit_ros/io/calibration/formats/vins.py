"""The configurations of VINS-Mono and VINS-Fusion."""

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.geometry.camera import Camera
from viinit_ros.io.calibration.formats.common import (
    Cameras,
    imu_noise,
    is_placed,
    placed,
    referenced,
    rigid,
    transform,
    warned,
    with_second,
)
from viinit_ros.io.calibration.masks import load_mask, optional_mask
from viinit_ros.io.calibration.yaml_file import Section
from viinit_ros.io.files import naming
from viinit_ros.model.calibration import Calibration, proper_rotation

# VINS takes its noise figures per sample, not as densities, and its files give no rate.
USUAL_IMU_RATE_HZ = 200.0
NOISE_KEYS = ("gyr_n", "acc_n", "gyr_w", "acc_w")
_OPTIONAL_KEYS = (
    *("extrinsicRotation", "body_T_cam0", "body_T_cam1", "estimate_extrinsic", "g_norm"),
    *("rolling_shutter", "rolling_shutter_tr", "fisheye", "fisheye_mask", "model_type"),
)


def read(file: Section, cameras: Cameras, index: int = 0) -> Calibration:
    """`index` chooses which of VINS-Fusion's cameras is the first."""
    is_fusion = "cam0_calib" in file or "body_T_cam0" in file
    camera = cameras[0] or read_camera(referenced(file, f"cam{index}_calib") if is_fusion else file)
    fields = imu_noise(file, NOISE_KEYS, USUAL_IMU_RATE_HZ**-0.5)
    warnings = file.near_misses(_OPTIONAL_KEYS)
    if file.flag("rolling_shutter"):  # VINS stamps the middle row too
        fields["readout_s"] = file.number("rolling_shutter_tr", 0.0)
    if file.flag("fisheye"):
        fields["mask"] = optional_mask(lambda: _mask(file, camera), warnings)
    first = placed(
        camera,
        _pose(file, f"body_T_cam{index}" if is_fusion else "extrinsicRotation"),
        time_offset_s=file.number("td", 0.0),
        gravity_m_s2=file.number("g_norm", Calibration.gravity_m_s2),
        image_topic=file.text(f"image{index}_topic" if is_fusion else "image_topic", "") or None,
        imu_topic=file.text("imu_topic", "") or None,
        **fields,
    )
    first, other = warned(first, *warnings), 1 - index

    def second() -> Calibration:
        T_imu_cam = transform(file, f"body_T_cam{other}")
        if not is_placed(first):
            T_imu_cam = np.linalg.solve(transform(file, f"body_T_cam{index}"), T_imu_cam)
        return placed(
            cameras[1] or read_camera(referenced(file, f"cam{other}_calib")),
            T_imu_cam,
            image_topic=file.text(f"image{other}_topic", "") or None,
        )

    return with_second(first, second) if is_fusion and f"body_T_cam{other}" in file else first


def _pose(file: Section, key: str) -> Array | None:
    # VINS ignores the transform if told to find it, and without an IMU the body is another frame.
    if key not in file or file.number("estimate_extrinsic", 0) == 2 or file.number("imu", 1) == 0:
        return None
    if key != "extrinsicRotation":
        return transform(file, key)
    R = proper_rotation(file.numbers(key, 9).reshape(3, 3))
    return rigid(R, file.numbers("extrinsicTranslation", 3))


def _mask(file: Section, camera: Camera) -> Array:
    """VINS-Mono keeps it in `config`, with the configurations in folders below. White is used."""
    if "fisheye_mask" in file:
        return load_mask(file.file("fisheye_mask"), camera)
    for folder in file.path.absolute().parents[:2]:
        if (path := folder / "fisheye_mask.jpg").is_file():
            return load_mask(path, camera)
    raise InputError(f"fisheye_mask.jpg is neither beside {file.path} nor in the folder above")


def read_camera(file: Section) -> Camera:
    def numbers(section: str, keys: str) -> list[float]:
        return [file.section(section).number(key) for key in keys.split()]

    kind = (file.text("model_type", "") or _unnamed_model(file)).upper()
    if kind == "PINHOLE":
        model, projection = "radtan", "fx fy cx cy"
        distortion = numbers("distortion_parameters", "k1 k2 p1 p2")
    elif kind == "PINHOLE_FULL":
        model, projection = "rational", "fx fy cx cy"
        distortion = numbers("distortion_parameters", "k1 k2 p1 p2 k3 k4 k5 k6")
    elif kind == "KANNALA_BRANDT":
        model, projection = "equidistant", "mu mv u0 v0"
        distortion = numbers("projection_parameters", "k2 k3 k4 k5")
    elif kind == "MEI":
        model, projection = "mei", "gamma1 gamma2 u0 v0"
        distortion = numbers("mirror_parameters", "xi")
        distortion += numbers("distortion_parameters", "k1 k2 p1 p2")
    else:
        raise file.refusal(
            "model_type", f"is {kind[:40]!r}: use PINHOLE, PINHOLE_FULL, KANNALA_BRANDT or MEI"
        )
    width, height = file.integer("image_width"), file.integer("image_height")
    fx, fy, cx, cy = numbers("projection_parameters", projection)
    with naming(file.path):
        return Camera(model, width, height, fx, fy, cx, cy, tuple(distortion))


def _unnamed_model(file: Section) -> str:
    """VINS assumes MEI. It could not use a file whose keys are another model's, but we can."""
    projection = file.section("projection_parameters")
    return "PINHOLE" if "fx" in projection else "KANNALA_BRANDT" if "mu" in projection else "MEI"
