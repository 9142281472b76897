"""ORB-SLAM3's settings in the format of version 1.0, and in the older one of ORB-SLAM2."""

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.geometry.camera import Camera
from viinit_ros.io.calibration.formats.common import (
    Cameras,
    imu_noise,
    placed,
    pose_of,
    rigid,
    stereo_pose,
    transform,
    warned,
    with_second,
)
from viinit_ros.io.calibration.yaml_file import Section
from viinit_ros.model.calibration import Calibration

_NOISE_KEYS = ("IMU.NoiseGyro", "IMU.NoiseAcc", "IMU.GyroWalk", "IMU.AccWalk")
_POSE_KEYS = ("Stereo.T_c1_c2", "Tlr")


def read(file: Section, cameras: Cameras) -> Calibration:
    is_new = "File.version" in file or "Camera1.fx" in file or "IMU.T_b_c1" in file
    name, key = ("Camera1", "IMU.T_b_c1") if is_new else ("Camera", "Tbc")
    is_raw_pair = "LEFT.K" in file  # the other intrinsics are then of images that it rectifies
    first = placed(
        cameras[0] or (_raw_camera(file, "LEFT") if is_raw_pair else _camera(file, name)),
        transform(file, key) if key in file else None,
        **imu_noise(file, _NOISE_KEYS),
    )
    first = warned(first, *file.near_misses([key]) if key not in file else ())
    if is_raw_pair:
        first = warned(
            first,
            "LEFT.K and LEFT.D are used, so give the unrectified images; Tbc is taken to be of "
            "that camera, as it is in ORB-SLAM3's own example",
        )

    def second() -> Calibration:
        if is_raw_pair:
            camera, T_first_second = cameras[1] or _raw_camera(file, "RIGHT"), _raw_pose(file)
        elif pose_key := next((key for key in _POSE_KEYS if key in file), None):
            camera = cameras[1] or _camera(file, "Camera2")
            T_first_second = transform(file, pose_key)
        else:  # a rectified pair
            camera = cameras[1] or first.camera
            bf = "Stereo.b" not in file
            b_m = (
                file.number("Camera.bf") / _camera(file, name).fx if bf else file.number("Stereo.b")
            )
            T_first_second = rigid(np.eye(3), (b_m, 0.0, 0.0))
        return placed(camera, pose_of(first) @ T_first_second)

    is_depth_camera = "DepthMapFactor" in file or "RGBD.DepthMapFactor" in file
    has_baseline = ("Stereo.b" in file or "Camera.bf" in file) and not is_depth_camera
    is_rectified = (
        has_baseline and first.camera.model == "radtan" and not any(first.camera.distortion)
    )
    is_pair = is_raw_pair or is_rectified or any(key in file for key in _POSE_KEYS)
    return with_second(first, second) if is_pair else first


def _raw_camera(file: Section, side: str) -> Camera:
    fx, _, cx, _, fy, cy, *_ = file.numbers(f"{side}.K", 9).tolist()
    lens = tuple(file.numbers(f"{side}.D", 4, 5, 8))
    width, height = file.integer(f"{side}.width"), file.integer(f"{side}.height")
    return Camera("rational" if len(lens) == 8 else "radtan", width, height, fx, fy, cx, cy, lens)


def _raw_pose(file: Section) -> Array:
    R_left, R_right = (file.numbers(f"{side}.R", 9).reshape(3, 3) for side in ("LEFT", "RIGHT"))
    P = file.numbers("RIGHT.P", 12).reshape(3, 4)
    if not P[0, 0]:
        raise file.refusal("RIGHT.P", "has no focal length")
    return stereo_pose(R_left, R_right, -P[:, 3] / P[0, 0])


def _camera(file: Section, name: str) -> Camera:
    """The camera as it is before ORB-SLAM3 resizes its images to `Camera.newWidth`."""
    kind = file.text("Camera.type", "PinHole").lower()  # ORB-SLAM2 has no other
    if kind == "pinhole":
        model, keys = "radtan", ["k1", "k2", "p1", "p2", "k3"]
        if not any(f"{name}.{key}" in file for key in keys):
            keys = []
        elif f"{name}.k3" not in file:
            keys.pop()
    elif kind == "rectified":
        model, keys = "radtan", []
    elif kind == "kannalabrandt8":
        model, keys = "equidistant", ["k1", "k2", "k3", "k4"]
    else:
        raise file.refusal(
            "Camera.type", f"is {kind[:40]!r}: use PinHole, Rectified or KannalaBrandt8"
        )
    fx, fy, cx, cy, *lens = (
        file.number(f"{name}.{key}") for key in ["fx", "fy", "cx", "cy", *keys]
    )
    if "Camera.width" not in file:  # ORB-SLAM2 needs it only for stereo
        raise file.missing("Camera.width", "add it and `Camera.height`, the images' size in pixels")
    width, height = file.integer("Camera.width"), file.integer("Camera.height")
    return Camera(model, width, height, fx, fy, cx, cy, tuple(lens))
