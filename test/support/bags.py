"""Writes samples as a ROS 1, sqlite3 or MCAP bag."""

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from viinit_ros.model.samples import ImuSample, SecondImageSample

TF_TYPE = "tf2_msgs/msg/TFMessage"


def write_bag(
    path,
    samples,
    kind="ros1",
    image_topic="/cam0/image_raw",
    imu_topic="/imu0",
    compressed=False,
    log_delay_ns=0,
    second_image_topic="/cam1/image_raw",
    accel_topic=None,
    once=(),
    zstd=None,
    poses=(),
):
    """Logs the samples in the order given. A topic may be a list, to record copies on each.

    `once` maps topics to what they hold from the start: `camera_info(...)` or `transforms(...)`.
    `poses` maps topics of Odometry to stamps, rows of position and quaternion, and their frame.
    """
    pytest.importorskip("rosbags", reason="rosbags is not installed")
    from rosbags import rosbag1, rosbag2
    from rosbags.typesys import Stores, get_types_from_msg, get_typestore

    is_ros1 = kind == "ros1"
    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)
    if TF_TYPE not in store.types:
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", TF_TYPE))
    serialize = store.serialize_ros1 if is_ros1 else store.serialize_cdr
    if is_ros1:
        writer = rosbag1.Writer(path)
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[kind.upper()])
        if zstd:
            writer.set_compression(
                rosbag2.CompressionMode[zstd.upper()], rosbag2.CompressionFormat.ZSTD
            )
    connections, logged_ns = {}, 1

    def log(topics, message):
        kind = message.__msgtype__
        for topic in [topics] if isinstance(topics, str) else topics:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=store)
            writer.write(connections[topic], logged_ns, serialize(message, kind))

    with writer:
        for topic, make in dict(once).items():
            log(topic, make(store.types, is_ros1))
        for topic, (stamps_ns, rows, frame) in dict(poses).items():
            for stamp_ns, row in zip(stamps_ns, rows, strict=True):
                log(topic, _odometry(store.types, is_ros1, stamp_ns, row, frame))
        for sample in samples:
            logged_ns = max(logged_ns + 1, int(sample.stamp_ns) + log_delay_ns)
            if accel_topic and isinstance(sample, ImuSample):
                log(
                    accel_topic,
                    _message(store.types, sample._replace(gyro=np.zeros(3)), is_ros1, False),
                )
                sample = sample._replace(accel=np.zeros(3))
            topics = {ImuSample: imu_topic, SecondImageSample: second_image_topic}
            log(
                topics.get(type(sample), image_topic),
                _message(store.types, sample, is_ros1, compressed),
            )
    return path


def camera_info(camera, R=None, P=None, binning=0, roi=(0, 0, 0, 0), frame="ImageSample"):
    """`roi` is x, y, height, width."""
    K = np.array([[camera.fx, 0, camera.cx], [0, camera.fy, camera.cy], [0, 0, 1.0]])
    matrices = (
        camera.distortion,
        K,
        np.eye(3) if R is None else R,
        K @ np.eye(3, 4) if P is None else P,
    )
    return lambda types, is_ros1: types["sensor_msgs/msg/CameraInfo"](
        _header(types, is_ros1, 0, frame),
        camera.height,
        camera.width,
        "plumb_bob",
        *(np.array(matrix, float).ravel() for matrix in matrices),
        binning,
        binning,
        types["sensor_msgs/msg/RegionOfInterest"](*roi, False),
    )


def transforms(*links):
    """Each is parent, child and T_parent_child. A sample's frame is the name of its class."""

    def link(types, is_ros1, parent, child, T):
        T = np.array(T, float)
        pose = types["geometry_msgs/msg/Transform"](
            types["geometry_msgs/msg/Vector3"](*T[:3, 3]),
            types["geometry_msgs/msg/Quaternion"](*Rotation.from_matrix(T[:3, :3]).as_quat()),
        )
        return types["geometry_msgs/msg/TransformStamped"](
            _header(types, is_ros1, 0, parent), child, pose
        )

    return lambda types, is_ros1: types[TF_TYPE]([link(types, is_ros1, *each) for each in links])


def _odometry(types, is_ros1, stamp_ns, row, frame):
    def make(name, *fields):
        return types[f"geometry_msgs/msg/{name}"](*fields)

    pose = make("Pose", make("Point", *row[:3]), make("Quaternion", *row[3:]))
    twist = make("Twist", *[make("Vector3", 0.0, 0.0, 0.0)] * 2)
    return types["nav_msgs/msg/Odometry"](
        _header(types, is_ros1, stamp_ns, "odom"),
        frame,
        make("PoseWithCovariance", pose, np.zeros(36)),
        make("TwistWithCovariance", twist, np.zeros(36)),
    )


def _header(types, is_ros1, stamp_ns, frame):
    stamp = types["builtin_interfaces/msg/Time"](*divmod(int(stamp_ns), 10**9))
    return types["std_msgs/msg/Header"](*[0] * is_ros1, stamp, frame)


def _message(types, sample, is_ros1, compressed):
    header = _header(types, is_ros1, sample.stamp_ns, type(sample).__name__)
    if isinstance(sample, ImuSample):
        vector, unknown = types["geometry_msgs/msg/Vector3"], np.zeros(9)
        level = types["geometry_msgs/msg/Quaternion"](0.0, 0.0, 0.0, 1.0)
        return types["sensor_msgs/msg/Imu"](
            header, level, unknown, vector(*sample.gyro), unknown, vector(*sample.accel), unknown
        )
    image = sample.load()
    if compressed:
        png = cv2.imencode(".png", image)[1].ravel()
        return types["sensor_msgs/msg/CompressedImage"](header, "png", png)
    (height, width), size = image.shape, image.itemsize
    return types["sensor_msgs/msg/Image"](
        header, height, width, f"mono{8 * size}", 0, width * size, image.ravel().view(np.uint8)
    )
