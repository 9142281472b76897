"""`sensor_msgs/CameraInfo`, as a message of ROS 1 or ROS 2 and as a file. Needs no ROS."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.geometry.camera import Camera
from viinit_ros.io.calibration.formats.common import stereo_pose
from viinit_ros.io.calibration.formats.lenses import COUNTS, lens_model, lens_of
from viinit_ros.io.calibration.yaml_file import Section

# A CameraInfo comes with every image of two cameras, and building a camera tabulates its lens.
_cached_camera = lru_cache(maxsize=2)(Camera)


def is_rectified(image_topic: str) -> bool:
    """By its name, such as `image_rect_color` or `left/rectified`: no message says so."""
    return bool(re.search(r"(?<![a-z])rect(ified)?(?![a-z])", image_topic.lower()))


def camera_from_message(info: Any, rectified: bool = False) -> Camera:
    """The camera of the images as they are published: cropped, binned, and perhaps rectified."""
    K, P = _field(info, "k").reshape(3, 3), _field(info, "p").reshape(3, 4)
    model, distortion = info.distortion_model, _field(info, "d")
    if rectified:
        K, model, distortion = P[:, :3] if P[0, 0] else K, "plumb_bob", np.zeros(5)
    roi, binning = info.roi, (max(info.binning_x, 1), max(info.binning_y, 1))
    K[:2, 2] -= roi.x_offset, roi.y_offset
    K[:2] /= np.reshape(binning, (2, 1))
    width, height = (
        (roi.width or info.width) // binning[0],
        (roi.height or info.height) // binning[1],
    )
    return camera_from_info(width, height, model, K.ravel().tolist(), distortion.tolist())


def camera_from_file(file: Section) -> Camera:
    """As ROS's camera calibrator and OpenCV's samples save it."""
    distortion = file.numbers("distortion_coefficients", 0, 1, 4, 5, 8, 12, 14).tolist()
    return camera_from_info(
        file.integer("image_width"),
        file.integer("image_height"),
        file.text("distortion_model", "plumb_bob"),
        file.numbers("camera_matrix", 9).tolist(),
        distortion,
    )


def camera_from_info(
    width: int, height: int, distortion_model: str, k: Sequence[float], d: Sequence[float]
) -> Camera:
    """From single fields, for the whole unrectified image."""
    K, distortion = np.ravel(k).tolist(), np.ravel(d).tolist()
    if len(K) != 9 or K[0] == 0:
        raise InputError("the CameraInfo has no intrinsics (its K is zero): calibrate the camera")
    model, lens = lens_of(lens_model(distortion_model), distortion)
    lens += (0.0,) * (COUNTS[model] - len(lens))
    if abs(K[1]) > 1e-3 * abs(K[0]):
        raise InputError(f"the CameraInfo's K has a skew of {K[1]:g}: calibrate without skew")
    return _cached_camera(model, width, height, K[0], K[4], K[2], K[5], lens)


def rectifying_rotation(info: Any) -> Array:
    """R_rect_cam. The drivers of single cameras may leave it zero."""
    R = _field(info, "r").reshape(3, 3)
    return R if R.any() else np.eye(3)


def holds_baseline(info: Any) -> bool:
    return bool(_field(info, "p")[3])


def pose_from_pair(first: Any, second: Any) -> Array | None:
    """T_first_second of the unrectified cameras, if their P matrices hold a baseline."""
    P_first, P_second = (_field(info, "p").reshape(3, 4) for info in (first, second))
    if not (P_first.diagonal().all() and P_second.diagonal().all()):
        return None
    baseline_m = P_first[:, 3] / P_first.diagonal() - P_second[:, 3] / P_second.diagonal()
    if not baseline_m.any():
        return None
    return stereo_pose(rectifying_rotation(first), rectifying_rotation(second), baseline_m)


def _field(info: Any, name: str) -> Array:
    """A copy. ROS 1 spells the matrices in capitals."""
    return np.array(getattr(info, name if hasattr(info, name) else name.upper()), dtype=float)
