"""The node with EuRoC's topics and calibration. Takes the arguments of viinit.launch.py."""

from pathlib import Path

from launch.actions import GroupAction, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    general = PythonLaunchDescriptionSource(str(Path(__file__).with_name("viinit.launch.py")))
    include = IncludeLaunchDescription(general, launch_arguments={"preset": "euroc"}.items())
    return LaunchDescription([GroupAction([include])])  # so that the preset stays in here
