"""Writing a whole calibration: a Kalibr camera chain with our own keys, in OpenCV's YAML."""

from pathlib import Path
from typing import Any

from viinit_ros.errors import InputError
from viinit_ros.geometry.camera import Camera
from viinit_ros.io.calibration.formats import own_keys
from viinit_ros.io.calibration.formats.common import parts_of, pose_of
from viinit_ros.io.calibration.formats.lenses import kalibr_entries
from viinit_ros.io.calibration.opencv_text import opencv_text
from viinit_ros.io.calibration.sources import CALIBRATION, is_any_calibration
from viinit_ros.io.calibration.yaml_file import MAX_BYTES
from viinit_ros.io.files import naming, user_path
from viinit_ros.io.writing import Output, Target, as_output
from viinit_ros.model.calibration import Calibration, SecondCamera

_COMMENTS = {
    "T_imu_cam": "takes camera points to the IMU frame",
    "timeshift_cam_imu": "t_imu = t_cam + this, in seconds",
    "readout_s": "from the top row to the bottom one; t_cam is the middle row's",
    "mask_png": "white where features may lie",
    "gyro_matrix": "true = matrix * (measured - bias)",
    "accel_matrix": "true = matrix * (measured - bias)",
    "biases": "at an earlier power-up, in rad/s and m/s^2",
    "sigmas": "standard deviations; a value without one is taken as good",
}


def write_calibration(calibration: Calibration, path: Target) -> Path | None:
    """`load_calibration` reads it back exactly. A reader sees the old file or the new.

    Another tool's calibration at `path` is kept beside it, and its new name returned.
    """
    is_renewed = not isinstance(path, Output) and is_any_calibration(user_path(path))
    output = as_output(path, CALIBRATION, is_renewed)
    with naming(output.path):
        text = calibration_text(calibration)
    return output.write(text)


def calibration_text(calibration: Calibration, *heading: str) -> str:
    parts = parts_of(calibration)
    document = {
        own_keys.VERSION_KEY: own_keys.VERSION,
        "gravity_mag": float(calibration.gravity_m_s2),
        **{f"cam{index}": _camera(calibration, part) for index, part in enumerate(parts)},
        "imu0": {
            **_topic(calibration.imu_topic),
            **_topic(calibration.accel_topic, own_keys.ACCEL_TOPIC_KEY),
            **own_keys.imu_entries(calibration),
        },
        **own_keys.sigma_entries(calibration),
    }
    if all(_suits_openvins(part.camera) for part in parts):
        note = "OpenVINS can take this file as its relative_config_imucam."
    else:
        note = "Do not give this file to OpenVINS: it lacks this lens model, and would not say so."
    if len(text := opencv_text(document, [*heading, note], _COMMENTS)) > MAX_BYTES:
        raise InputError("the mask is too intricate to be stored: mask whole regions")
    return text


def _camera(calibration: Calibration, part: Calibration | SecondCamera) -> dict[str, Any]:
    return {
        **kalibr_entries(part.camera, "distortion_coeffs"),
        "T_imu_cam": pose_of(part).tolist(),
        **_topic(part.image_topic),
        **own_keys.camera_entries(calibration, part),
    }


def _topic(topic: str | None, key: str = "rostopic") -> dict[str, str]:
    return {key: topic} if topic else {}


def _suits_openvins(camera: Camera) -> bool:
    return camera.model in ("radtan", "rational", "equidistant") and not any(camera.distortion[4:])
