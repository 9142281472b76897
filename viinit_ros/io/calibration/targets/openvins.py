"""OpenVINS's configuration. It exits if any of these keys is missing."""

from dataclasses import astuple
from pathlib import Path
from typing import Any

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.io.calibration.formats.common import NOISE_KEYS, is_placed, parts_of
from viinit_ros.io.calibration.opencv_text import opencv_text
from viinit_ros.io.calibration.own_file import calibration_text
from viinit_ros.io.calibration.targets.common import (
    MARK,
    Conversion,
    has_rolling_shutter,
    imu_factors,
    unused,
    with_lenses_of,
)
from viinit_ros.model.calibration import Calibration

_CHAIN, _IMU_CHAIN = "kalibr_imucam_chain.yaml", "kalibr_imu_chain.yaml"
_TUNING = {
    "verbosity": "INFO",
    "calib_cam_extrinsics": True,
    "calib_cam_intrinsics": True,
    "calib_cam_timeoffset": True,
    "calib_imu_intrinsics": False,
    "calib_imu_g_sensitivity": False,
    "use_klt": True,
    "track_frequency": 40.0,
    "num_pts": 200,
    "grid_x": 5,
    "grid_y": 5,
    "min_px_dist": 12,
    "fast_threshold": 20,
    "knn_ratio": 0.7,
    "histogram_method": "HISTOGRAM",
    "downsample_cameras": False,
    "num_opencv_threads": 2,
    "use_fej": True,
    "integration": "rk4",
    "max_clones": 11,
    "max_msckf_in_update": 40,
    "max_slam": 50,
    "max_slam_in_update": 25,
    "dt_slam_delay": 1.0,
    "feat_rep_msckf": "GLOBAL_3D",
    "feat_rep_slam": "ANCHORED_MSCKF_INVERSE_DEPTH",
    "feat_rep_aruco": "ANCHORED_MSCKF_INVERSE_DEPTH",
    **{
        f"up_{kind}_{name}": 1.0
        for kind in ("msckf", "slam", "aruco")
        for name in ("sigma_px", "chi2_multipler")  # OpenVINS's spelling
    },
    "init_window_time": 2.0,
    "init_imu_thresh": 1.0,
    "init_max_disparity": 10.0,
    "init_max_features": 100,
    "init_dyn_use": True,
    "init_dyn_num_pose": 6,
    "init_dyn_min_deg": 10.0,
    "init_dyn_min_rec_cond": 1e-15,
    "init_dyn_mle_opt_calib": False,
    "init_dyn_mle_max_iter": 50,
    "init_dyn_mle_max_time": 0.2,
    "init_dyn_mle_max_threads": 2,
    "init_dyn_inflation_ori": 10.0,
    "init_dyn_inflation_vel": 100.0,
    "init_dyn_inflation_bg": 10.0,
    "init_dyn_inflation_ba": 100.0,
    "try_zupt": False,
    "zupt_only_at_beginning": True,
    "zupt_max_disparity": 0.5,
    "zupt_max_velocity": 0.1,
    "zupt_noise_multiplier": 10.0,
    "zupt_chi2_multipler": 0.0,
    "use_aruco": False,
    "num_aruco": 0,
    "downsize_aruco": True,
    "record_timing_information": False,
    "record_timing_filepath": "openvins_timing.txt",
}
_COMMENTS = {
    "relative_config_imucam": "The rig. viinit reads its calibration from this file alone.",
    "init_dyn_bias_g": "Where a start in motion begins its search: the stored biases, if any.",
    "use_mask": "White is left out.",
    "verbosity": "The rest is a starting point that suits most rigs, and yours to tune.",
    "calib_cam_extrinsics": "What the filter goes on refining.",
    "use_klt": "The tracker. Images that come faster than track_frequency are dropped.",
    "use_fej": "The filter.",
    "init_window_time": "Its own start, from rest or in motion.",
    "try_zupt": "Turn this on for a platform that often stands still.",
    "use_aruco": "Not in use, but required.",
    "Tw": "measured = T * R_IMUto... * true + bias",
}


def convert(calibration: Calibration, _: Path) -> Conversion:
    calibration = with_lenses_of("OpenVINS", ("radtan", "equidistant"), calibration)
    if not is_placed(calibration):
        raise InputError(
            "OpenVINS needs the camera-IMU transform, and this calibration has none: "
            "find it with viinit calibrate"
        )
    parts, biases = parts_of(calibration), calibration.biases
    masks = {}
    if any(part.mask is not None for part in parts):  # it wants one for each camera, or none
        for index, part in enumerate(parts):
            size = part.camera.height, part.camera.width
            masks[f"mask{index}"] = _pgm(np.zeros(size, bool) if part.mask is None else ~part.mask)
    config = {
        "relative_config_imucam": _CHAIN,
        "relative_config_imu": _IMU_CHAIN,
        "max_cameras": len(parts),
        "use_stereo": True,
        "gravity_mag": float(calibration.gravity_m_s2),
        "init_dyn_bias_g": biases.gyro.tolist() if biases else [0.0] * 3,
        "init_dyn_bias_a": biases.accel.tolist() if biases else [0.0] * 3,
        "use_mask": bool(masks),
        **{key: f"{key}.pgm" for key in masks},
        **_TUNING,
    }
    files: dict[str, str | bytes] = {
        "estimator_config.yaml": opencv_text(config, [MARK], _COMMENTS),
        _CHAIN: calibration_text(calibration, MARK),
        _IMU_CHAIN: opencv_text({"imu0": _imu(calibration)}, [MARK], _COMMENTS),
        **{f"{key}.pgm": image for key, image in masks.items()},
    }
    return Conversion(
        files,
        "ros2 run ov_msckf run_subscribe_msckf {}",
        unused("OpenVINS", {"a rolling shutter's readout time": has_rolling_shutter(calibration)}),
    )


def _imu(calibration: Calibration) -> dict[str, Any]:
    """Its `kalibr` model reads only the lower triangles, so the rest goes into the rotations."""
    matrices = (
        *imu_factors(calibration.gyro_matrix),
        *imu_factors(calibration.accel_matrix),
        np.zeros((3, 3)),
    )
    keys = "Tw", "R_IMUtoGYRO", "Ta", "R_IMUtoACC", "Tg"
    return {
        "rostopic": calibration.imu_topic,
        **dict(zip(NOISE_KEYS, map(float, astuple(calibration.imu_noise)), strict=True)),
        "model": "kalibr",
        **{key: matrix.tolist() for key, matrix in zip(keys, matrices, strict=True)},
    }


def _pgm(is_white: Array) -> bytes:
    """An image format with room for our mark."""
    height, width = is_white.shape
    return f"P5\n# {MARK}\n{width} {height}\n255\n".encode() + (is_white * np.uint8(255)).tobytes()
