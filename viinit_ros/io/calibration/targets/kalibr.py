"""Kalibr's camera chain and IMU file, as plain YAML."""

from pathlib import Path
from typing import Any

import numpy as np
import yaml

from viinit_ros.io.calibration.formats import own_keys
from viinit_ros.io.calibration.formats.common import is_placed, parts_of, pose_of, rigid
from viinit_ros.io.calibration.formats.lenses import kalibr_entries
from viinit_ros.io.calibration.formats.vins import USUAL_IMU_RATE_HZ
from viinit_ros.io.calibration.targets.common import (
    MARK,
    Conversion,
    has_imu_matrices,
    imu_factors,
    unused,
    with_lenses_of,
)
from viinit_ros.model.calibration import Calibration

_MODELS = ("radtan", "equidistant", "fov", "mei", "double_sphere", "extended_unified")


def convert(calibration: Calibration, _: Path) -> Conversion:
    calibration = with_lenses_of("Kalibr", _MODELS, calibration)
    parts, chain = parts_of(calibration), {}  # Kalibr counts every key at the top as a camera
    for index, part in enumerate(parts):
        entry = kalibr_entries(part.camera, "distortion_coeffs") | {"rostopic": part.image_topic}
        T_cam_imu = rigid(part.R_imu_cam.T, -part.p_imu_cam @ part.R_imu_cam)
        if is_placed(calibration):
            entry["T_cam_imu"] = T_cam_imu.tolist()
        if index:
            entry["T_cn_cnm1"] = (T_cam_imu @ pose_of(calibration)).tolist()
        entry["timeshift_cam_imu"] = float(calibration.time_offset_s)
        if calibration.readout_s:
            entry["line_delay"] = float(calibration.readout_s) / part.camera.height
        entry["cam_overlaps"] = [other for other in range(len(parts)) if other != index]
        chain[f"cam{index}"] = entry
    files: dict[str, str | bytes] = {
        "camchain-imucam.yaml": _text(chain, "T_cam_imu takes IMU points to the camera's frame."),
        "imu.yaml": _text(_imu(calibration), "update_rate is assumed: set it before Kalibr runs."),
    }
    lost = {
        "a mask": any(part.mask is not None for part in parts),
        "the sigmas": is_placed(calibration) and bool(calibration.sigmas),
    }
    return Conversion(files, "", unused("Kalibr", lost))


def _imu(calibration: Calibration) -> dict[str, Any]:
    """Kalibr passes over the keys for gravity and the biases, which are ours."""
    entries = {
        "rostopic": calibration.imu_topic,
        "update_rate": USUAL_IMU_RATE_HZ,
        "gravity_mag": float(calibration.gravity_m_s2),
        **own_keys.imu_entries(calibration),
    }
    entries = {key: value for key, value in entries.items() if not key.endswith("_matrix")}
    if not has_imu_matrices(calibration):
        return entries | {"model": "calibrated"}
    M, C_gyro_i = imu_factors(calibration.gyro_matrix)
    return entries | {
        "model": "scale-misalignment",
        "gyroscopes": {
            "M": M.tolist(),
            "C_gyro_i": C_gyro_i.tolist(),
            "A": np.zeros((3, 3)).tolist(),
        },
        "accelerometers": {"M": np.linalg.inv(calibration.accel_matrix).tolist()},
    }


def _text(entries: dict[str, Any], comment: str) -> str:
    # PyYAML would put a file without any list on one line.
    style = None if any(isinstance(value, dict) for value in entries.values()) else False
    body = yaml.safe_dump(entries, sort_keys=False, default_flow_style=style, width=1000)
    return f"# {MARK}\n# {comment}\n{body}"
