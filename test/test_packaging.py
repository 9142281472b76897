"""./run, and the two descriptions of the package."""

import configparser
import os
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

from viinit_ros.cli import main

ROOT = Path(__file__).parents[1]
needs_run = pytest.mark.skipif(
    str(ROOT / "scripts") not in os.environ["PATH"], reason="needs the set-up of ./run test"
)


def test_pip_and_rosdep_describe_the_same_package():
    pip = configparser.ConfigParser()
    pip.read(ROOT / "setup.cfg")
    ros = ElementTree.parse(ROOT / "package.xml")
    renamed = {"opencv-python-headless": "opencv", "PyYAML": "yaml"}
    names = {line.partition(">")[0] for line in pip["options"]["install_requires"].split()}
    keys = {key.text for key in ros.iter("exec_depend") if key.text.startswith("python3-")}
    assert keys == {f"python3-{renamed.get(name, name)}" for name in names - {"rosbags"}}


def test_the_command_gives_the_version_of_the_ros_package(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    version = ElementTree.parse(ROOT / "package.xml").findtext("version")
    assert capsys.readouterr().out == f"viinit {version}\n"


@needs_run
def test_run_keeps_the_folder_the_streams_and_the_exit_status(tmp_path):
    script = (
        "import os, viinit_ros.msg; print(os.getcwd(), input(), viinit_ros.__file__); os._exit(7)"
    )
    command = [ROOT / "run", "python", "-uc", script]
    done = subprocess.run(command, cwd=tmp_path, input="typed", capture_output=True, text=True)
    assert done.stdout == f"{tmp_path} typed {ROOT / 'viinit_ros' / '__init__.py'}\n"
    assert done.returncode == 7


def test_run_names_a_missing_compiler_before_it_installs_anything(tmp_path):
    shutil.copy(ROOT / "run", tmp_path)
    env = os.environ | {"CXX": "no-such-compiler"}
    done = subprocess.run([tmp_path / "run", "demo"], env=env, capture_output=True, text=True)
    assert done.returncode == 2 and not done.stdout
    assert "'no-such-compiler' is missing" in done.stderr and "apt install" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["run"]


@pytest.mark.parametrize(
    ("release", "sourced", "cause"),
    [("foxy", "", "none of 'foxy'"), ("jazzy", "humble", "humble is sourced")],
)
def test_run_refuses_wheels_that_it_cannot_use(tmp_path, release, sourced, cause):
    shutil.copy(ROOT / "run", tmp_path)
    env = os.environ | {"AMENT_PREFIX_PATH": str(tmp_path), "ROS_DISTRO": sourced}
    command = [tmp_path / "run", "--ros", release, "demo"]
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.returncode == 2 and cause in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["run"]
