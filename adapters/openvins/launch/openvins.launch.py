"""OpenVINS and the node that seeds it. Also takes the arguments of viinit.launch.py."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription, Shutdown
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchDescription


def generate_launch_description() -> LaunchDescription:
    viinit = Path(get_package_share_directory("viinit_ros")) / "launch" / "viinit.launch.py"
    config = LaunchConfiguration("config")
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "config",
                description="OpenVINS's estimator_config.yaml. Both nodes take their "
                "calibration and topics from it.",
            ),
            DeclareLaunchArgument(
                "max_cameras", default_value="1", description="Cameras that OpenVINS uses."
            ),
            Node(
                package="viinit_openvins",
                executable="openvins_node",
                namespace="ov_msckf",
                parameters=[
                    {"config_path": config, "max_cameras": LaunchConfiguration("max_cameras")}
                ],
                remappings=[("seed", "/viinit/state"), ("reset_seed", "/viinit/reset")],
                output="screen",
                on_exit=Shutdown(),
            ),
            IncludeLaunchDescription(
                PythonLaunchDescriptionSource(str(viinit)),
                launch_arguments={"calibration": config}.items(),
            ),
        ]
    )
