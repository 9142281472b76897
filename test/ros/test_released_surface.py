"""The part of `test/release` that needs ROS."""

import subprocess
import sys
from dataclasses import fields
from importlib import import_module

import pytest
import yaml
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python
from sensor_msgs.msg import CameraInfo
from support import surface
from support.ros_harness import camera_info
from support.surface import NODE_CODES, RELEASE, released

from viinit_ros.ros.parameters import PlayerParameters


@pytest.mark.parametrize("module", released("modules"))
def test_modules_still_run_with_their_arguments(module):
    now = surface.arguments(import_module(module).main)
    surface.assert_takes_the_same(now, released("modules")[module])
    done = subprocess.run([sys.executable, "-m", module, "-h"], capture_output=True, text=True)
    assert done.returncode == 0 and "--calib" in done.stdout


def test_the_player_keeps_its_parameters():
    assert set(released("player_parameters")) <= {f.name for f in fields(PlayerParameters)}


def test_a_stored_parameter_file_starts_a_node_with_the_released_topics(ros):
    values = yaml.safe_load((RELEASE / "parameters_1.yaml").read_text())["/**"]["ros__parameters"]
    ros.start(**values)
    wanted = {
        (ros.node.resolve_topic_name(name), kind)
        for name, kind in (released("topics") | released("services")).items()
    }

    def offered():
        node = "viinit", ros.namespace
        if node not in ros.node.get_node_names_and_namespaces():
            return set()
        topics = ros.node.get_publisher_names_and_types_by_node(*node)
        services = ros.node.get_service_names_and_types_by_node(*node)
        return {(name, kinds[0]) for name, kinds in topics + services}

    ros.until(lambda: wanted <= offered())
    service = ros.node.create_client(GetParameters, "viinit/get_parameters")
    ros.until(service.service_is_ready)
    reply = service.call_async(GetParameters.Request(names=list(values)))
    ros.until(reply.done)
    assert list(map(parameter_value_to_python, reply.result().values)) == list(values.values())


def test_each_code_of_the_node_occurs(ros, room, tmp_path):
    def seen():
        codes = {finding.code for status in ros.statuses for finding in status.findings}
        return codes | {status.code for status in ros.statuses}

    (folder := tmp_path / "gone").mkdir()
    export = {"export_path": str(folder / "seed.json")}
    ros.host(camera_info_topic="info", silence_timeout_s=0.1, max_image_backlog=4, **export)
    folder.rmdir()
    info = ros.advertise("info", CameraInfo)
    ros.connect()
    ros.until(lambda: seen() >= {"image_silent", "imu_silent", "camera_info_silent"})
    info.publish(CameraInfo(width=752, height=480))
    ros.until(lambda: "camera_info_unusable" in seen())
    info.publish(camera_info(room.calibration.camera))
    ros.until(lambda: "camera_info_unusable" not in {f.code for f in ros.status.findings})
    messages, cuts = room.messages(), [len(room.opening(count)) for count in (2, 8)]
    ros.send(messages[: cuts[0]])
    ros.ticks(1)
    ros.send(messages[cuts[0] : cuts[1]], spin=False)  # faster than the node
    ros.until(lambda: "images_skipped" in seen())
    ros.send(messages[cuts[1] :])
    ros.until(lambda: "export_failed" in seen())
    assert seen() >= NODE_CODES


def test_each_further_topic_has_a_code_for_its_silence(ros):
    topics = {"accel_topic": "accel", "second_image_topic": "right", "camera_info_topic": "info"}
    ros.host(stereo=True, silence_timeout_s=0.1, **topics)
    expected = {"accel_silent", "second_image_silent", "second_camera_info_silent"}
    ros.until(lambda: expected <= {f.code for status in ros.statuses for f in status.findings})
