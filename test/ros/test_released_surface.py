"""The part of `test/release` that needs ROS."""

import subprocess
import sys
from dataclasses import fields
from importlib import import_module

import pytest
import yaml
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python
from support import surface
from support.surface import RELEASE, released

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
