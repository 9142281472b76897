import importlib.util

import pytest
from sensor_msgs.msg import CameraInfo, Image
from support.ros_harness import PATIENCE_S, assert_same_seed

from viinit_ros.ros.sensor_messages import to_header

HAS_FILTERS = importlib.util.find_spec("message_filters") is not None
needs_filters = pytest.mark.skipif(not HAS_FILTERS, reason="message_filters is not installed")


def with_infos(room, stamp_of=lambda image: image.header, focal_scale=1.0):
    camera = room.calibration.camera
    fx, fy = focal_scale * camera.fx, focal_scale * camera.fy
    for message in room.messages():
        yield message
        if isinstance(message, Image):
            yield CameraInfo(
                header=stamp_of(message),
                width=camera.width,
                height=camera.height,
                distortion_model="plumb_bob",
                d=list(camera.distortion),
                k=[fx, 0.0, camera.cx, 0.0, fy, camera.cy, 0.0, 0.0, 1.0],
            )


@pytest.fixture
def listening(ros, room, tmp_path):
    """A node whose calibration file has no intrinsics."""
    R, p = room.calibration.R_imu_cam.tolist(), room.calibration.p_imu_cam.tolist()
    rows = [[*row, shift] for row, shift in zip(R, p, strict=True)] + [[0, 0, 0, 1]]
    noise = room.calibration.imu_noise
    (tmp_path / "rig.yaml").write_text(
        f"cam0: {{T_imu_cam: {rows}, timeshift_cam_imu: {room.calibration.time_offset_s}}}\n"
        f"imu0: {{gyroscope_noise_density: {noise.gyro_density}, "
        f"accelerometer_noise_density: {noise.accel_density}, "
        f"gyroscope_random_walk: {noise.gyro_random_walk}, "
        f"accelerometer_random_walk: {noise.accel_random_walk}}}\n"
    )
    ros.start(
        calibration=str(tmp_path / "rig.yaml"), camera_info_topic="info", silence_timeout_s=60
    )
    ros.advertise("info", CameraInfo)
    ros.connect()
    return ros


@needs_filters
def test_intrinsics_come_from_camera_info_once_it_is_usable(listening, room):
    listening.send(list(with_infos(room, focal_scale=0.0))[: len(room.opening(3))])
    status = listening.until_status(lambda status: status.code == "camera_info_unusable")
    assert "calibrate the camera" in status.reason
    listening.reset()
    listening.send(with_infos(room))
    listening.until(lambda: listening.seeds)
    assert_same_seed(listening.seeds[0], room.seed)


@needs_filters
def test_stamps_that_never_match_are_named(listening, room):
    listening.send(with_infos(room, stamp_of=lambda _: to_header(0, "optical")))
    listening.until_status(lambda status: status.code == "camera_info_unpaired")
    assert not listening.seeds


@needs_filters
def test_pairing_survives_a_jump_back_with_full_queues():
    from viinit_ros.ros.camera_info import InfoPairing

    def stamped(kind, *seconds):
        return [kind(header=to_header(second * 10**9, "optical")) for second in seconds]

    pairing = InfoPairing(depth=2)
    assert not pairing.pair(stamped(Image, 10, 11), stamped(CameraInfo, 20, 21))
    pairs = pairing.pair(stamped(Image, 1, 2), stamped(CameraInfo, 1, 2))
    assert [image.header.stamp.sec for image, _ in pairs] == [1, 2]


@pytest.mark.skipif(HAS_FILTERS, reason="message_filters is installed")
def test_a_missing_message_filters_is_named(ros):
    assert ros.start(camera_info_topic="info").wait(PATIENCE_S) == 2
    assert "needs the ROS package message_filters" in ros.log
