"""A calibration from what drivers publish, live or in a bag: CameraInfo and static transforms."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.io.calibration.doubts import with_doubts
from viinit_ros.io.calibration.formats.camera_info import (
    camera_from_message,
    is_rectified,
    pose_from_pair,
    rectifying_rotation,
)
from viinit_ros.io.calibration.formats.common import (
    UNKNOWN_POSE_SIGMAS,
    is_placed,
    placed,
    pose_of,
    rigid,
    warned,
    with_second,
)
from viinit_ros.io.calibration.loading import read_calibration
from viinit_ros.io.calibration.transforms import StaticTransforms
from viinit_ros.model.calibration import Calibration, SecondCamera, proper_rotation


class PublishedCamera(NamedTuple):
    image_topic: str  # whose name tells whether the images are rectified
    info: Any = None  # its CameraInfo, if the intrinsics are to come from there
    frame: str = ""  # of its images; the CameraInfo's counts first

    @property
    def optical_frame(self) -> str:
        return (self.info.header.frame_id if self.info else "") or self.frame


def calibration_from_driver(
    file: str | Path | None,
    cameras: Sequence[PublishedCamera],
    transforms: StaticTransforms | None = None,
    imu_frame: str = "",
) -> Calibration:
    """For one camera or two. A CameraInfo outranks the `file`, and the file outranks `transforms`.

    If nothing places the camera on the IMU, `is_placed` is false for the result.
    """
    lenses = [
        camera_from_message(each.info, is_rectified(each.image_topic)) if each.info else None
        for each in cameras
    ] + [None]
    if file:
        base = read_calibration(file, (lenses[0], lenses[1]))
    elif lenses[0]:
        base = placed(lenses[0], None)
    else:
        raise InputError("there are no intrinsics: give a calibration file or a CameraInfo topic")

    def from_tf(target: str, source: str) -> Array | None:
        return transforms.between(target, source) if transforms and target and source else None

    # Poses are worked out for the unrectified cameras, and turned at the end.
    first = cameras[0]
    T_imu_cam, sigmas = _unrectified_pose(base, first), dict(base.sigmas)
    T_cam_second = None
    if base.second:
        other = cameras[1] if len(cameras) > 1 else PublishedCamera("")
        T_cam_second = np.linalg.solve(T_imu_cam, _unrectified_pose(base.second, other))
    if not is_placed(base) and (T := from_tf(imu_frame, first.optical_frame)) is not None:
        T_imu_cam = T
        sigmas = {name: sigma for name, sigma in sigmas.items() if name not in UNKNOWN_POSE_SIGMAS}
        if "optical" not in first.optical_frame and first.optical_frame.endswith("link"):
            base = warned(
                base,
                f"is {first.optical_frame} an optical frame, with z forward and y down? "
                "The camera's rotation is taken from it as if it were",
            )
    T = T_imu_cam @ _rectification(first, is_rectified(first.image_topic))
    rig = replace(base, R_imu_cam=T[:3, :3], p_imu_cam=T[:3, 3], sigmas=sigmas, second=None)

    def second() -> Calibration:
        other = cameras[1] if len(cameras) > 1 else PublishedCamera("")
        # P comes before the frames: many drivers give both images the left camera's.
        poses = [
            pose_from_pair(first.info, other.info) if first.info and other.info else None,
            T_cam_second,
            from_tf(first.optical_frame, other.optical_frame),
        ]
        T_known = next((pose for pose in poses if pose is not None), None)
        camera = base.second.camera if base.second else lenses[1]
        if camera is None:
            raise InputError("neither a file nor a CameraInfo gives its intrinsics")
        if T_known is None:
            raise InputError("its CameraInfo's P has no baseline, and no transform gives one")
        T = T_imu_cam @ T_known @ _rectification(other, is_rectified(other.image_topic))
        known = base.second
        return placed(camera, T, image_topic=known and known.image_topic, mask=known and known.mask)

    return with_doubts(with_second(rig, second) if base.second or len(cameras) > 1 else rig)


def _unrectified_pose(part: Calibration | SecondCamera, published: PublishedCamera) -> Array:
    """A file's transform is the unrectified camera's, unless the file names a rectified topic."""
    return pose_of(part) @ _rectification(published, is_rectified(part.image_topic or "")).T


def _rectification(published: PublishedCamera, applies: bool) -> Array:
    """T_cam_rect."""
    if not (applies and published.info):
        return np.eye(4)
    return rigid(proper_rotation(rectifying_rotation(published.info)).T, np.zeros(3))
