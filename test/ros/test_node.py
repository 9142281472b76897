"""What the node offers, and when it takes it back."""

import math
import os
import re
import signal
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Image, Imu
from support.calibrations import FORMATS, write
from support.ros_harness import (
    BEST_EFFORT,
    PATIENCE_S,
    as_messages,
    assert_near_truth,
    assert_same_seed,
)
from viinit_ros.msg import Seed
from visualization_msgs.msg import Marker, MarkerArray

from viinit_ros import write_calibration
from viinit_ros.cli import main
from viinit_ros.errors import InputError
from viinit_ros.io.calibration.loading import load_calibration
from viinit_ros.io.recordings.recording import open_recording
from viinit_ros.io.seeds.seed_file import read_seed
from viinit_ros.ros.outputs import LATCHED
from viinit_ros.ros.sensor_messages import to_ns, to_time

SUBSCRIBER = Path(__file__).parents[2] / "examples" / "subscriber.py"


def test_real_images_give_the_seed_of_viinit_run(ros, data_dir, tmp_path, capfd):
    folder = data_dir / "euroc" / "MH_05_flight"
    programs = [
        ros.start(calibration="euroc"),
        ros.start("viinit_player", bag=str(folder), start_s=10.0),
    ]
    ros.until(lambda: ros.seeds)
    for program in programs:
        program.send_signal(signal.SIGINT)
    assert [program.wait(PATIENCE_S) for program in programs] == [0, 0]
    assert "Traceback" not in ros.log
    assert_near_truth(ros.seeds[0], folder)
    main(["run", str(folder), "--calib", "euroc", "--start", "10", "--json"])
    (tmp_path / "seed.json").write_text(capfd.readouterr().out)
    assert_same_seed(ros.seeds[0], read_seed(tmp_path / "seed.json"))


def test_a_standing_platform_gets_no_seed_and_is_told_why(ros, data_dir):
    diagnostics = ros.collect(DiagnosticArray, "/diagnostics", 100)
    ros.host(calibration="euroc", silence_timeout_s=0.5)
    ros.connect()
    samples = open_recording(data_dir / "euroc" / "V1_01_standing").samples()
    ros.send(as_messages(samples))
    ros.disconnect()
    status = ros.until_status(lambda status: "publisher has gone" in status.reason)
    assert status.code == "image_silent" and "stands still" in status.reason
    assert not ros.seeds and ros.counts["images"] == 45
    assert "The input has ended with no seed (standing_still)" in ros.log.splitlines()[-1]
    assert "start the driver" not in ros.log
    ours = [array.status[0] for array in diagnostics if ros.namespace[1:] in array.status[0].name]
    assert {status.level for status in ours} == {DiagnosticStatus.WARN}


def test_the_cause_is_not_that_the_imu_outlasts_the_images(ros, room):
    hosted = ros.host(exit_at_end=True)
    ros.connect()
    messages, cut = room.messages(), len(room.opening(3))
    ros.send([*messages[:cut], *(m for m in messages[cut:] if isinstance(m, Imu))], spin=False)
    ros.disconnect()
    ros.until(lambda: hosted.exit_status is not None)
    assert hosted.exit_status == 1 and "no seed (collecting)" in ros.log


def test_the_terminal_shows_the_seed_and_ends_with_it(ros, tmp_path):
    hosted = ros.latch(exit_at_end=True, export_path=str(tmp_path / "seed.json"))
    assert hosted.exit_status is None
    ros.disconnect()
    ros.until(lambda: hosted.exit_status is not None)
    assert hosted.exit_status == 0
    seed = ros.seeds[0]
    for text in ros.log.split("The input has ended."):
        assert f"Seed on {ros.namespace}/viinit/state" in text
        assert f"Wrote {tmp_path / 'seed.json'}" in text
        velocity = re.search(r"velocity +(\S+) .* \+- (\S+)", text)
        assert float(velocity[1]) == pytest.approx(seed.velocity.x, abs=1e-3)
        assert float(velocity[2]) == pytest.approx(seed.covariance[3 * 13] ** 0.5, abs=1e-3)


def test_the_example_gets_the_latched_seed_in_another_process(ros):
    ros.latch(republish_rate_hz=0)
    ros.until_unsubscribed()
    command = [sys.executable, SUBSCRIBER, "--ros-args", "-r", f"__ns:={ros.namespace}"]
    printed = subprocess.check_output(command, timeout=PATIENCE_S, text=True)
    assert f"velocity {ros.seeds[0].velocity.x} " in printed
    assert len(ros.seeds) == 1


def test_the_seed_is_repeated_and_given_in_standard_forms(ros, room, tmp_path):
    ros.latch(republish_rate_hz=10.0, export_path=str(tmp_path / "seed.json"))
    repeats = ros.collect(Seed, "viinit/state", BEST_EFFORT)
    odometry = ros.collect(Odometry, "viinit/odometry", LATCHED)
    ros.until(lambda: len(repeats) > 2 and odometry)
    for seed in (ros.seeds[0], *repeats):
        assert_same_seed(seed, room.seed)
    assert_same_seed(ros.seeds[0], read_seed(tmp_path / "seed.json"))
    assert ros.seeds[0].header.frame_id == odometry[0].child_frame_id == "imu_link"
    assert odometry[0].header.frame_id == "viinit_world"
    assert odometry[0].twist.twist.linear == ros.seeds[0].velocity
    assert odometry[0].pose.pose.orientation == ros.seeds[0].orientation


def test_a_failed_export_is_reported_and_the_seed_still_given(ros, room, tmp_path):
    (tmp_path / "gone").mkdir()
    ros.host(export_path=str(tmp_path / "gone" / "seed.json"))
    ros.connect()
    (tmp_path / "gone").rmdir()
    ros.send(room.messages())
    status = ros.until_status(lambda status: status.has_seed)
    assert [finding.code for finding in status.findings] == ["export_failed"]


def test_the_calibration_is_saved_with_the_seed_and_not_with_each_image(ros, room, tmp_path):
    path, messages, cut = tmp_path / "rig.yaml", room.messages(), len(room.opening(30))
    hosted = ros.latch(messages[:cut], save_calibration_path=str(path), keep_fresh=True)
    assert f"Wrote {path}" in ros.log
    assert load_calibration(path).camera == room.calibration.camera
    with path.open() as first:  # a later file is a new one, and leaves its readers the old
        hosted._files._saved_s = math.inf
        ros.send(messages[cut:])
        ros.until(lambda: to_ns(ros.seeds[-1].header.stamp) > room.seed.stamp_ns + 2e9)
        assert os.fstat(first.fileno()).st_ino == path.stat().st_ino
    ros.disconnect()
    ros.until(lambda: "The input has ended" in ros.log)
    learned = hosted._initializer.calibration
    np.testing.assert_allclose(load_calibration(path).R_imu_cam, learned.R_imu_cam, atol=1e-12)
    assert load_calibration(path).time_offset_s == learned.time_offset_s


def test_the_mask_reaches_the_initializer(ros, room, tmp_path):
    camera = room.calibration.camera
    mask = np.full((camera.height, camera.width), 255, np.uint8)
    mask[:, :300] = 0
    cv2.imwrite(str(tmp_path / "mask.png"), mask)
    hosted = ros.latch(mask=str(tmp_path / "mask.png"))
    np.testing.assert_array_equal(hosted._initializer.calibration.mask, mask > 0)


def test_reset_withdraws_the_seed_and_starts_again(ros, room):
    ros.latch()
    assert ros.late_seeds()
    ros.reset()
    ros.until_status(lambda status: not status.has_seed)
    assert not ros.late_seeds()
    ros.until_subscribed()
    ros.seeds.clear()
    ros.send(room.messages())
    ros.until(lambda: ros.seeds)
    assert_same_seed(ros.seeds[0], room.seed)


def test_after_a_reset_no_sensor_is_blamed_until_it_has_been_silent(ros, room):
    ros.latch(silence_timeout_s=3600)
    ros.reset()
    statuses = [ros.until_status(lambda status: not status.has_seed)]
    ros.until_subscribed()
    ros.send([next(message for message in room.messages() if not isinstance(message, Imu))])
    ros.ticks(2)
    assert {status.code for status in (*statuses, ros.status)} == {"collecting"}
    assert "No images" not in ros.log


def test_after_a_reset_a_dead_camera_is_named(ros):
    ros.latch(silence_timeout_s=0.1)
    ros.reset()
    ros.until_status(lambda status: not status.has_seed and status.code == "image_silent")


def test_an_idle_node_withdraws_the_seed_when_simulated_time_jumps_back(ros, room):
    clock = ros.node.create_publisher(Clock, "/clock", 1)
    now = Clock(clock=to_time(room.seed.stamp_ns))
    ros.node.create_timer(0.05, lambda: clock.publish(now))
    ros.latch(use_sim_time=True)
    now.clock.sec += 5
    ros.until(lambda: ros.hosted_node.get_clock().now().nanoseconds == to_ns(now.clock))
    ros.ticks(1)
    assert ros.status.has_seed
    now.clock.sec -= 10
    ros.until_status(lambda status: not status.has_seed)
    assert not ros.late_seeds()
    ros.until_subscribed()


def test_an_idle_node_starts_again_when_the_bag_is_restarted(ros, room):
    ros.latch(room.messages()[len(room.opening(20)) :])
    ros.disconnect()
    ros.until(lambda: "The input has ended" in ros.log)
    assert ros.late_seeds(), "the end of a bag alone withdraws nothing"
    ros.connect()
    ros.send(room.messages())
    ros.until(lambda: to_ns(ros.seeds[-1].header.stamp) < to_ns(ros.seeds[0].header.stamp))
    assert_same_seed(ros.seeds[-1], room.seed)
    assert "withdrawn" in ros.log


def test_keep_fresh_replaces_the_seed_and_withdraws_it_when_the_bag_loops(ros, room):
    ros.latch(keep_fresh=True)
    ros.until(lambda: to_ns(ros.seeds[-1].header.stamp) > room.seed.stamp_ns + 2e9)
    assert_near_truth(ros.seeds[-1], room.folder)
    ros.send(room.messages()[: len(room.opening(2))])
    status = ros.until_status(lambda status: not status.has_seed)
    assert "time_jump" in [finding.code for finding in status.findings]
    assert not ros.late_seeds()


def test_tracks_and_markers_reach_their_subscribers(ros, room):
    tracks = ros.collect(Image, "viinit/tracks", 10)
    markers = ros.collect(MarkerArray, "viinit/markers", 10)
    ros.latch(triangulate=True)
    ros.until(lambda: tracks and markers)
    camera = room.calibration.camera
    picture = np.reshape(tracks[-1].data, (camera.height, camera.width, 3))
    assert tracks[-1].header.frame_id == "optical"
    assert np.count_nonzero(picture[30:, :, 0] != picture[30:, :, 1]) > 1000
    shown = {marker.ns: marker for marker in markers[-1].markers}
    assert shown["gravity"].points[1].z == pytest.approx(-1)
    assert len(shown["points"].points) == len(ros.seeds[0].points) > 20
    ros.reset()
    ros.until(lambda: [marker.action for marker in markers[-1].markers] == [Marker.DELETEALL])


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"image_topic": "my camera"}, "not a valid topic name"),
        ({"accel_topic": "imu"}, "imu_topic and accel_topic are both"),
        ({"mask": "absent.png"}, "no such mask image"),
        ({"export_path": "seed.txt"}, "must end in .json"),
        ({"save_calibration_path": "absent/rig.yaml"}, "does not exist"),
    ],
)
def test_bad_input_is_refused_by_name(ros, parameters, cause):
    with pytest.raises(InputError, match=cause):
        ros.host(**parameters)


def test_no_path_replaces_a_file_of_the_user(ros, room, tmp_path):
    config, chain, _ = map(str, write(tmp_path, FORMATS["openvins"][0]))
    for parameters, cause in (
        ({"export_path": str(room.folder / "mav0/imu0/data.csv")}, "a file of the recording"),
        ({"calibration": chain, "export_path": chain}, "export_path: .* is an input"),
        ({"save_calibration_path": config}, "save_calibration_path: .* holds something other"),
        (dict.fromkeys(["export_path", "save_calibration_path"], f"{config}.yaml"), "two outputs"),
    ):
        with pytest.raises(InputError, match=cause):
            ros.host(**parameters)


def test_saving_onto_another_tools_calibration_keeps_the_original(ros, room, tmp_path):
    write_calibration(room.calibration, path := tmp_path / "camchain.yaml")
    path.write_text(original := re.sub(r"viinit_calibration.*", "", path.read_text()))
    ros.latch(calibration=str(path), save_calibration_path=str(path))
    assert load_calibration(path).biases and f"is kept as {path}.orig" in ros.log
    assert path.with_suffix(".yaml.orig").read_text() == original


def test_bad_input_gives_a_message_and_no_traceback(ros):
    assert ros.start(calibration="").wait(PATIENCE_S) == 2
    assert "set the parameter calibration" in ros.log and "Traceback" not in ros.log


def test_the_node_subscribes_before_it_imports_scipy():
    script = "import sys, viinit_ros.ros.node; sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
