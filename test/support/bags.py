"""Writes samples as a ROS 1, sqlite3 or MCAP bag."""

import cv2
import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from viinit_ros.samples import ImuSample, SecondImageSample


def write_bag(
    path,
    samples,
    kind="ros1",
    image_topic="/cam0/image_raw",
    imu_topic="/imu0",
    compressed=False,
    log_delay_ns=0,
    second_image_topic="/cam1/image_raw",
):
    """Logs the samples in the order given. A topic may be a list, to record copies on each."""
    is_ros1 = kind == "ros1"
    store = get_typestore(Stores.ROS1_NOETIC if is_ros1 else Stores.ROS2_HUMBLE)
    serialize = store.serialize_ros1 if is_ros1 else store.serialize_cdr
    if is_ros1:
        writer = rosbag1.Writer(path)
    else:
        writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[kind.upper()])
    connections, logged_ns = {}, 0
    with writer:
        for sample in samples:
            message = _message(store.types, sample, is_ros1, compressed)
            topics = {ImuSample: imu_topic, SecondImageSample: second_image_topic}.get(
                type(sample), image_topic
            )
            logged_ns = max(logged_ns + 1, int(sample.stamp_ns) + log_delay_ns)
            for topic in [topics] if isinstance(topics, str) else topics:
                if topic not in connections:
                    connections[topic] = writer.add_connection(
                        topic, message.__msgtype__, typestore=store
                    )
                writer.write(connections[topic], logged_ns, serialize(message, message.__msgtype__))
    return path


def _message(types, sample, is_ros1, compressed):
    stamp = types["builtin_interfaces/msg/Time"](*divmod(int(sample.stamp_ns), 10**9))
    header = types["std_msgs/msg/Header"](*[0] * is_ros1, stamp, "sensor")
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
