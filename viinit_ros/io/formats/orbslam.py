"""ORB-SLAM3's settings, in the format of version 1.0 and in the older one."""

from viinit_ros.calibration import Calibration
from viinit_ros.geometry.camera import Camera
from viinit_ros.io.formats.common import imu_noise, transform
from viinit_ros.io.yaml_file import Section


def read(file: Section, camera: Camera | None) -> Calibration:
    is_new = "File.version" in file or "Camera1.fx" in file or "IMU.T_b_c1" in file
    T_imu_cam = transform(file, "IMU.T_b_c1" if is_new else "Tbc")
    return Calibration(
        camera or _camera(file, "Camera1" if is_new else "Camera"),
        T_imu_cam[:3, :3],
        T_imu_cam[:3, 3],
        **imu_noise(file, ("IMU.NoiseGyro", "IMU.NoiseAcc", "IMU.GyroWalk", "IMU.AccWalk")),
    )


def _camera(file: Section, name: str) -> Camera:
    """The camera as it is before ORB-SLAM3 resizes its images to `Camera.newWidth`."""
    if "LEFT.K" in file:
        raise file.refusal(
            "LEFT.K",
            "shows that these intrinsics are of images which ORB-SLAM3 rectifies itself: "
            "give the Monocular-Inertial settings",
        )
    kind = file.text("Camera.type").lower()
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
    width, height = file.integer("Camera.width"), file.integer("Camera.height")
    return Camera(model, width, height, fx, fy, cx, cy, tuple(lens))
