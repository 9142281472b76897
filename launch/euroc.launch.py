"""The node with EuRoC's topics and calibration. Takes the arguments of viinit.launch.py."""

from pathlib import Path

from launch.actions import IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    general = PythonLaunchDescriptionSource(str(Path(__file__).with_name("viinit.launch.py")))
    return LaunchDescription(
        [IncludeLaunchDescription(general, launch_arguments={"preset": "euroc"}.items())]
    )
