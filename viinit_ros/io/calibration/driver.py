"""A calibration from what drivers publish, live or in a bag: CameraInfo and fixed transforms."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.geometry.camera import Camera
from viinit_ros.io.calibration.baseline import Source, agreed_pose, side_by_names
from viinit_ros.io.calibration.doubts import with_doubts
from viinit_ros.io.calibration.formats.camera_info import (
    camera_from_message,
    holds_baseline,
    is_rectified,
    pose_from_pair,
    rectifying_rotation,
)
from viinit_ros.io.calibration.formats.common import (
    UNKNOWN_POSE_SIGMAS,
    is_placed,
    parts_of,
    placed,
    pose_of,
    rigid,
    warned,
    with_second,
)
from viinit_ros.io.calibration.loading import NOMINAL_PRESETS, read_calibration
from viinit_ros.io.calibration.transforms import FixedTransforms
from viinit_ros.model.calibration import Calibration, proper_rotation


class PublishedCamera(NamedTuple):
    image_topic: str  # whose name tells whether the images are rectified
    info: Any = None  # its CameraInfo, if the intrinsics are to come from there
    frame: str = ""  # of its images; the CameraInfo's counts first

    @property
    def optical_frame(self) -> str:
        return (self.info.header.frame_id if self.info else "") or self.frame

    @property
    def camera(self) -> Camera | None:
        return camera_from_message(self.info, is_rectified(self.image_topic)) if self.info else None


def calibration_from_driver(
    file: str | Path | None,
    cameras: Sequence[PublishedCamera],
    transforms: FixedTransforms,
    imu_frame: str,
) -> Calibration:
    """For one camera or two. A CameraInfo's lens outranks the `file`, and the file outranks TF.

    If nothing places the camera on the IMU, `is_placed` is false for the result.
    """
    first, other = cameras[0], cameras[1] if len(cameras) > 1 else PublishedCamera("")
    lenses = first.camera, other.camera
    if file:
        base = as_filed = read_calibration(file, lenses)
        with suppress(InputError):  # it need not have intrinsics
            as_filed = read_calibration(file, (None, None))
    elif lenses[0]:
        base = as_filed = placed(lenses[0], None)
    else:
        raise InputError("there are no intrinsics: give a calibration file or a CameraInfo topic")

    def from_tf(target: str, source: str) -> Array | None:
        return transforms.between(target, source) if target and source else None

    def unrectified_pose(index: int, published: PublishedCamera) -> Array:
        part, filed = parts_of(base)[index], parts_of(as_filed)[index:]
        lens = filed[0].camera if filed and as_filed is not base else None
        is_turned = _describes_rectified(lens, part.image_topic, published)
        return pose_of(part) @ _rectification(published, is_turned).T

    # Poses are worked out for the unrectified cameras, and turned at the end.
    T_imu_cam, sigmas, warnings, sources = unrectified_pose(0, first), dict(base.sigmas), [], []
    if base.second and not (file in NOMINAL_PRESETS and _pose_by_p(first, other) is not None):
        T = np.linalg.solve(T_imu_cam, unrectified_pose(1, other))
        sources.append(Source("the calibration file", T, is_optical=True))
    if not is_placed(base) and (T_tf := from_tf(imu_frame, first.optical_frame)) is not None:
        T_imu_cam = T_tf
        sigmas = {name: sigma for name, sigma in sigmas.items() if name not in UNKNOWN_POSE_SIGMAS}
        if "optical" not in first.optical_frame and first.optical_frame.endswith("link"):
            warnings.append(
                f"is {first.optical_frame} an optical frame, with z forward and y down? "
                "The camera's rotation is taken from it as if it were"
            )
    elif not is_placed(base):
        warnings += filter(None, [transforms.motion_between(imu_frame, first.optical_frame)])
    T = T_imu_cam @ _rectification(first, is_rectified(first.image_topic))
    rig = replace(base, R_imu_cam=T[:3, :3], p_imu_cam=T[:3, 3], sigmas=sigmas, second=None)

    def second() -> Calibration:
        known = base.second
        if (camera := known.camera if known else lenses[1]) is None:
            raise InputError("neither a file nor a CameraInfo gives its intrinsics")
        if (T_tf := from_tf(first.optical_frame, other.optical_frame)) is not None:
            sources.append(Source("TF", T_tf))
        side = side_by_names(
            (first.image_topic, other.image_topic),
            (first.optical_frame, other.optical_frame),
            bool(first.info) and holds_baseline(first.info),
        )
        if (T_known := agreed_pose(_pose_by_p(first, other), sources, side, warnings)) is None:
            raise InputError("its CameraInfo's P has no baseline, and no transform gives one")
        T = T_imu_cam @ T_known @ _rectification(other, is_rectified(other.image_topic))
        return placed(camera, T, image_topic=known and known.image_topic, mask=known and known.mask)

    rig = with_second(rig, second) if base.second or len(cameras) > 1 else rig
    return with_doubts(warned(rig, *warnings))


def _pose_by_p(first: PublishedCamera, second: PublishedCamera) -> Array | None:
    return pose_from_pair(first.info, second.info) if first.info and second.info else None


def _describes_rectified(
    lens: Camera | None, topic: str | None, published: PublishedCamera
) -> bool:
    """Whether a file's transform is of the rectified camera, as is one learned from its images.

    The file's lens tells, if it is clearly nearer to one of the CameraInfo's two. Release 0.2 wrote
    no topic, or the raw one. Otherwise the file's topic tells.
    """
    if lens and published.info:
        grid = np.mgrid[0.2:0.9:0.3, 0.2:0.9:0.3].reshape(2, -1).T
        with suppress(InputError):  # a driver of rectified images may leave K empty
            raw, rectified = (camera_from_message(published.info, flag) for flag in (False, True))
            rays, *theirs = (
                each.unproject(grid * (each.width, each.height)) for each in (lens, raw, rectified)
            )
            from_raw, from_rectified = (np.linalg.norm(each - rays) for each in theirs)
            if from_rectified < from_raw / 2 or from_raw < from_rectified / 2:
                return bool(from_rectified < from_raw)
    return is_rectified(topic or "")


def _rectification(published: PublishedCamera, applies: bool) -> Array:
    """T_cam_rect."""
    if not (applies and published.info):
        return np.eye(4)
    return rigid(proper_rotation(rectifying_rotation(published.info)).T, np.zeros(3))
