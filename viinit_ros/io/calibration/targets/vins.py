"""VINS-Fusion's configuration. It takes a missing key for zero, without a word."""

from dataclasses import astuple
from pathlib import Path
from typing import Any

from viinit_ros.geometry.camera import Camera
from viinit_ros.io.calibration.formats.common import is_placed, parts_of, pose_of
from viinit_ros.io.calibration.formats.vins import NOISE_KEYS, USUAL_IMU_RATE_HZ
from viinit_ros.io.calibration.opencv_text import opencv_text
from viinit_ros.io.calibration.targets.common import (
    MARK,
    Conversion,
    has_imu_matrices,
    has_rolling_shutter,
    unused,
    with_lenses_of,
)
from viinit_ros.model.calibration import Calibration

# Our model: its name there, and the keys of its projection and of its coefficients.
_MODELS = {
    "radtan": ("PINHOLE", "fx fy cx cy", "k1 k2 p1 p2"),
    "rational": ("PINHOLE_FULL", "fx fy cx cy", "k1 k2 p1 p2 k3 k4 k5 k6"),
    "equidistant": ("KANNALA_BRANDT", "mu mv u0 v0", "k2 k3 k4 k5"),
    "mei": ("MEI", "gamma1 gamma2 u0 v0", "xi k1 k2 p1 p2"),
}
_FEATURES = 150
_COMMENTS = {
    "estimate_extrinsic": "0 keeps the transforms, 1 refines them, and 2 finds the rotation anew.",
    "body_T_cam0": "Takes camera points to the IMU frame.",
    "td": "t_imu = t_cam + td, in seconds.",
    "gyr_n": f"Per sample: the noise densities, at an assumed {USUAL_IMU_RATE_HZ:g} Hz.",
    "output_path": "The rest is a starting point that suits most rigs, and yours to tune.",
    "max_cnt": "The tracker, in pixels.",
    "max_solver_time": "The optimizer, for each image.",
    "load_previous_pose_graph": "For loop_fusion.",
}


def convert(calibration: Calibration, folder: Path) -> Conversion:
    calibration = with_lenses_of("VINS-Fusion", tuple(_MODELS), calibration)
    parts, camera = parts_of(calibration), calibration.camera
    warnings = unused(
        "VINS-Fusion",
        {
            "a rolling shutter's readout time": has_rolling_shutter(calibration),
            "the IMU's scale and misalignment": has_imu_matrices(calibration),
            "stored biases": calibration.biases is not None,
            "a mask": any(part.mask is not None for part in parts),
            "a second camera while it seeks the first one's rotation": len(parts) > 1
            and not is_placed(calibration),
        },
    )
    parts = parts if is_placed(calibration) else parts[:1]
    config: dict[str, Any] = {
        "imu": 1,
        "imu_topic": calibration.imu_topic,
        "num_of_cam": len(parts),
        "image_width": camera.width,
        "image_height": camera.height,
        "estimate_extrinsic": 0 if is_placed(calibration) else 2,
    }
    cameras = {}
    for index, part in enumerate(parts):
        cameras[name := f"vins_cam{index}.yaml"] = opencv_text(
            _lens(part.camera, index), [MARK], {}
        )
        config[f"image{index}_topic"], config[f"cam{index}_calib"] = part.image_topic, name
        config[f"body_T_cam{index}"] = pose_of(part)
    densities = zip(NOISE_KEYS, astuple(calibration.imu_noise), strict=True)
    config |= {
        "td": float(calibration.time_offset_s),
        "estimate_td": int(not is_placed(calibration)),
        **{key: density * USUAL_IMU_RATE_HZ**0.5 for key, density in densities},
        "g_norm": float(calibration.gravity_m_s2),
        "output_path": str(folder),
        "multiple_thread": 1,
        **dict.fromkeys(("use_gpu", "use_gpu_acc_flow", "use_gpu_ceres"), 0),
        "max_cnt": _FEATURES,
        # So that the features can cover about a third of the image.
        "min_dist": round(0.6 * (camera.width * camera.height / _FEATURES) ** 0.5),
        "F_threshold": 1.0,
        "flow_back": 1,
        "show_track": 0,
        "max_solver_time": 0.04,
        "max_num_iterations": 8,
        "keyframe_parallax": 10.0,
        "load_previous_pose_graph": 0,
        "pose_graph_save_path": f"{folder}/",
        "save_image": 0,
    }
    files: dict[str, str | bytes] = {"vins_config.yaml": opencv_text(config, [MARK], _COMMENTS)}
    return Conversion(files | cameras, "ros2 run vins vins_node {}", warnings)


def _lens(camera: Camera, index: int) -> dict[str, Any]:
    name, projection_keys, lens_keys = _MODELS[camera.model]
    values = map(float, (camera.fx, camera.fy, camera.cx, camera.cy))
    projection = dict(zip(projection_keys.split(), values, strict=True))
    lens = dict(zip(lens_keys.split(), camera.distortion, strict=True))
    entries: dict[str, Any] = {
        "model_type": name,
        "camera_name": f"cam{index}",
        "image_width": camera.width,
        "image_height": camera.height,
    }
    if camera.model == "equidistant":
        return entries | {"projection_parameters": projection | lens}
    if camera.model == "mei":
        entries["mirror_parameters"] = {"xi": lens.pop("xi")}
    return entries | {"projection_parameters": projection, "distortion_parameters": lens}
