"""What the files for other tools share."""

from dataclasses import astuple, replace
from typing import NamedTuple

import numpy as np

from viinit_ros.arrays import Array
from viinit_ros.errors import InputError
from viinit_ros.geometry.camera import Camera
from viinit_ros.io.calibration.formats.common import parts_of
from viinit_ros.io.writing import Kind
from viinit_ros.model.calibration import Calibration
from viinit_ros.model.rig import ImuNoise

MARK = "Written by viinit convert."
CONVERTED = Kind("a converted calibration", rf"(?m)^# {MARK}".encode(), is_sealed=True)
CONVERTED_MASK = Kind("a converted mask", CONVERTED.mark)
_USUAL_TOPICS = ("/cam0/image_raw", "/imu0", "/cam1/image_raw")


class Conversion(NamedTuple):
    files: dict[str, str | bytes]  # by name, the one to start from first
    command: str  # in which {} is that file
    warnings: list[str]


def completed(calibration: Calibration, warnings: list[str]) -> Calibration:
    """With what every other tool needs: a topic of raw images, one IMU topic, and some noise."""
    second = calibration.second
    imu_topic = None if calibration.accel_topic else calibration.imu_topic
    if calibration.accel_topic:
        warnings.append(
            f"the gyro is on {calibration.imu_topic} and the accelerometer on "
            f"{calibration.accel_topic}, but other tools need both on one topic: have the driver "
            "unite them"
        )
    named = [calibration.image_topic, imu_topic, *([second.image_topic] if second else [])]
    topics = []
    for topic, usual, role in zip(
        named, _USUAL_TOPICS, ("image", "imu", "second-image"), strict=False
    ):
        topics.append((topic or usual).removesuffix("/compressed"))
        if not topic:
            warnings.append(f"{usual} is assumed: give --{role}-topic for another")
        elif topic != topics[-1]:
            warnings.append(f"{topics[-1]} stands for {topic}: other tools need raw images")
    figures = zip(astuple(calibration.imu_noise), astuple(ImuNoise()), strict=True)
    return replace(
        calibration,
        image_topic=topics[0],
        imu_topic=topics[1],
        accel_topic=None,
        second=second and replace(second, image_topic=topics[2]),
        imu_noise=ImuNoise(*(figure or usual for figure, usual in figures)),
    )


def plain_model(camera: Camera) -> str:
    """With "radtan" only for four coefficients, as other tools mean it."""
    if camera.model not in ("radtan", "rational"):
        return camera.model
    return "rational" if any(camera.distortion[4:]) else "radtan"


def with_lenses_of(tool: str, models: tuple[str, ...], calibration: Calibration) -> Calibration:
    """Each camera under its plain model, with all of its coefficients. Refuses any other."""

    def spelled(camera: Camera) -> Camera:
        if (model := plain_model(camera)) not in models:
            name = "radtan with k3" if (camera.model, model) == ("radtan", "rational") else model
            raise InputError(
                f"{tool} has no such camera model as {name}, only {', '.join(models)}: "
                "calibrate the camera in one of those"
            )
        count = {"radtan": 4, "rational": 8, "mei": 5}.get(model, len(camera.distortion))
        return replace(camera, model=model, distortion=(*camera.distortion, *[0.0] * 8)[:count])

    first, *others = (spelled(part.camera) for part in parts_of(calibration))
    second = calibration.second and replace(calibration.second, camera=others[0])
    return replace(calibration, camera=first, second=second)


def imu_factors(matrix: Array) -> tuple[Array, Array]:
    """A lower triangle T and a rotation R, such that measured = T @ R @ true."""
    Q, upper = np.linalg.qr(np.linalg.inv(matrix).T)
    signs = np.sign(upper.diagonal())
    signs[2] *= np.sign(np.linalg.det(Q * signs))  # a flipped axis belongs to the triangle
    return upper.T * signs + 0.0, (Q * signs).T + 0.0


def has_imu_matrices(calibration: Calibration) -> bool:
    return calibration.rig.imu_matrices is not None


def has_rolling_shutter(calibration: Calibration) -> bool:
    """Calibrating a global shutter leaves a readout time of some tenths of a millisecond."""
    return abs(calibration.readout_s) > 0.001


def unused(tool: str, parts: dict[str, bool]) -> list[str]:
    """Warnings of the parts that the calibration has."""
    return [f"{tool} has no place for {name}" for name, has in parts.items() if has]
