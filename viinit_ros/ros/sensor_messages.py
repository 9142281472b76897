"""Sensor messages to samples, and back."""

import array
import struct
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from cv_bridge import CvBridge
from geometry_msgs.msg import Point, Quaternion, Vector3
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, Imu, RegionOfInterest
from std_msgs.msg import Header

from viinit_ros.arrays import Array
from viinit_ros.io.images import decode_compressed, decode_raw, to_grey
from viinit_ros.io.tones import Tones
from viinit_ros.model.samples import ImuSample

_BRIDGE = CvBridge()
# Bytes per pixel of the encodings that every release of cv_bridge reads correctly.
_BRIDGED = {"mono8": 1, "8UC1": 1, "mono16": 2, "rgb8": 3, "bgr8": 3, "rgba8": 4, "bgra8": 4}


def to_ns(stamp: Time) -> int:
    return stamp.sec * 10**9 + stamp.nanosec


def to_time(stamp_ns: int) -> Time:
    sec, nanosec = divmod(int(stamp_ns), 10**9)
    return Time(sec=sec, nanosec=nanosec)


def to_header(stamp_ns: int, frame: str) -> Header:
    return Header(stamp=to_time(stamp_ns), frame_id=frame)


def to_vector(values: Array, kind: type = Vector3) -> Vector3:
    x, y, z = map(float, values)
    return kind(x=x, y=y, z=z)


def read_imu(serialized: bytes) -> tuple[ImuSample, str]:
    """The sample and frame of an Imu in plain CDR, without the cost of building the message."""
    order = "<" if serialized[1] & 1 else ">"
    sec, nanosec, length = struct.unpack_from(order + "iII", serialized, 4)
    frame = serialized[16 : 15 + length].decode(errors="replace")
    # Doubles are aligned to 8 bytes, counted from the end of the 4-byte preamble. The orientation
    # (4) and each vector (3) are followed by a covariance (9).
    start = 4 + (12 + length + 7) // 8 * 8
    numbers = np.array(struct.unpack_from(order + "104x3d72x3d", serialized, start))
    return ImuSample(sec * 10**9 + nanosec, numbers[:3], numbers[3:]), frame


def read_image(message: Image | CompressedImage, tones: Tones) -> Array:
    """8-bit grey. Raises InputError."""
    if isinstance(message, CompressedImage):
        return decode_compressed(message.data, message.format, tones)
    width, height, step, encoding = message.width, message.height, message.step, message.encoding
    # cv_bridge fails on padded rows, on YUV and, with NumPy 2, on the other byte order.
    is_plain = step == width * _BRIDGED.get(encoding, 0) and not message.is_bigendian
    if is_plain and 0 < len(message.data) == step * height:
        return to_grey(_BRIDGE.imgmsg_to_cv2(message), encoding, tones)
    return decode_raw(message.data, width, height, step, encoding, message.is_bigendian, tones)


def imu_message(sample: ImuSample, frame: str) -> Imu:
    message = Imu(
        header=to_header(sample.stamp_ns, frame),
        angular_velocity=to_vector(sample.gyro),
        linear_acceleration=to_vector(sample.accel),
    )
    message.orientation_covariance[0] = -1.0  # there is no orientation
    return message


def pose_message(stamp_ns: int, row: Array, frame: str = "") -> Odometry:
    """As an estimator sends it, from a row of position and xyzw quaternion."""
    message = Odometry(header=to_header(stamp_ns, "odom"), child_frame_id=frame)
    x, y, z, w = map(float, row[3:])
    message.pose.pose.position = to_vector(row[:3], Point)
    message.pose.pose.orientation = Quaternion(x=x, y=y, z=z, w=w)
    return message


def split_imu(sample: ImuSample, frame: str) -> tuple[Imu, Imu]:
    """The gyro's message and the accelerometer's, as drivers with two topics send them."""
    gyro = imu_message(sample._replace(accel=np.zeros(3)), frame)
    accel = imu_message(sample._replace(gyro=np.zeros(3)), frame)
    gyro.linear_acceleration_covariance[0] = accel.angular_velocity_covariance[0] = -1.0
    return gyro, accel


def info_message(recorded: Any) -> CameraInfo:
    """From a bag's. ROS 1 spells the matrices in capitals."""
    matrices = {
        name: [
            float(x) for x in getattr(recorded, name if hasattr(recorded, "k") else name.upper())
        ]
        for name in "dkrp"
    }
    roi = {
        name: getattr(recorded.roi, name) for name in RegionOfInterest.get_fields_and_field_types()
    }
    layout = ("width", "height", "distortion_model", "binning_x", "binning_y")
    return CameraInfo(
        header=to_header(to_ns(recorded.header.stamp), recorded.header.frame_id),
        roi=RegionOfInterest(**roi),
        **{name: getattr(recorded, name) for name in layout},
        **matrices,
    )


def image_message(pixels: Array, header: Header) -> Image:
    """From 8-bit grey or BGR. `cv2_to_imgmsg` of PyPI's cv_bridge fails with NumPy 2."""
    return Image(
        header=header,
        height=pixels.shape[0],
        width=pixels.shape[1],
        encoding="mono8" if pixels.ndim == 2 else "bgr8",
        step=pixels[0].nbytes,
        data=array.array("B", pixels.tobytes()),
    )
