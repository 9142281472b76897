from dataclasses import replace

import numpy as np
import pytest
from sensor_msgs.msg import CameraInfo, Image
from support.ros_harness import as_messages, assert_near_truth, assert_same_seed, camera_info

from viinit_ros.io.calibration.formats.common import pose_of
from viinit_ros.io.calibration.own_file import write_calibration
from viinit_ros.io.recordings.recording import open_recording
from viinit_ros.model.settings import Settings
from viinit_ros.ros.outputs import LATCHED
from viinit_ros.runs.attempts import run_attempt


@pytest.fixture(scope="module")
def pairs(room):
    """The messages of both cameras, and the seed that the library finds in them."""
    recording = open_recording(room.folder, stereo=True)
    start_ns = int(recording.image_stamps_ns()[0])
    seed = run_attempt(recording, room.calibration, Settings(stereo=True), start_ns).seed
    return as_messages(recording.samples()), seed


def test_stereo_can_be_switched_on_and_shows_its_matches(ros, pairs):
    messages, expected = pairs
    tracks = ros.collect(Image, "viinit/tracks", 100)
    ros.host(second_image_topic="second_image")
    assert ros.set(stereo=True).successful
    ros.advertise("second_image", Image)
    ros.connect()
    ros.send(messages)
    ros.until(lambda: ros.seeds and tracks and tracks[-1].header.stamp == ros.seeds[0].header.stamp)
    assert_same_seed(ros.seeds[0], expected)
    blue, green, _ = np.reshape(tracks[-1].data, (-1, 3)).astype(int).T
    assert np.count_nonzero(blue > green + 60) > 100


def test_the_player_plays_both_cameras_and_two_imu_topics(ros, room, pairs):
    both = {"stereo": True, "second_image_topic": "right", "accel_topic": "accel"}
    ros.host(**both)
    ros.start("viinit_player", bag=str(room.folder), **both)
    ros.until(lambda: ros.seeds)
    assert_same_seed(ros.seeds[0], pairs[1])


def test_a_camera_info_pair_gives_the_second_camera(ros, room, pairs, tmp_path):
    write_calibration(replace(room.calibration, second=None), tmp_path / "mono.yaml")
    rig = {"calibration": str(tmp_path / "mono.yaml"), "stereo": True}
    first, second = room.calibration, room.calibration.second
    T_first_second = np.linalg.solve(pose_of(first), pose_of(second))
    baseline = T_first_second[:3, 3]
    x = baseline / np.linalg.norm(baseline)
    y = np.cross([0, 0, 1], x) / np.linalg.norm(np.cross([0, 0, 1], x))
    R_rect_first = np.array([x, y, np.cross(x, y)])
    left, right = camera_info(first.camera), camera_info(second.camera)
    left.r, right.r = R_rect_first.ravel(), (R_rect_first @ T_first_second[:3, :3]).ravel()
    right.p = left.p.copy()
    right.p[3] = -left.p[0] * np.linalg.norm(baseline)
    ros.advertise("left/camera_info", CameraInfo, LATCHED).publish(left)
    ros.advertise("camera_info", CameraInfo, LATCHED).publish(right)  # beside `second_image`
    ros.advertise("second_image", Image)
    ros.latch(pairs[0], camera_info_topic="left/camera_info", **rig)
    assert_same_seed(ros.seeds[0], pairs[1])


def test_one_camera_serves_when_the_second_is_silent(ros, room):
    ros.host(stereo=True, second_image_topic="second_image", silence_timeout_s=0.1)
    ros.connect()
    ros.until(lambda: "/second_image is silent" in ros.log)
    ros.send(room.messages())
    ros.until(lambda: ros.seeds)
    assert_near_truth(ros.seeds[0], room.folder)


def test_stereo_without_a_second_camera_is_refused(ros, room, tmp_path):
    write_calibration(replace(room.calibration, second=None), tmp_path / "mono.yaml")
    ros.host(calibration=str(tmp_path / "mono.yaml"))
    result = ros.set(stereo=True)
    assert not result.successful and "stereo needs a second camera" in result.reason
