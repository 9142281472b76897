"""The node for any rig, with the player if `bag` is given and RViz if `rviz` is true."""

from pathlib import Path

from ament_index_python.packages import get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from launch import LaunchContext, LaunchDescription

CONFIG = Path(get_package_share_directory("viinit_ros")) / "config"
PRESETS = sorted(path.stem for path in CONFIG.glob("*.yaml"))

# An argument that is left empty does not override the parameter files.
TEXT_ARGUMENTS = {
    "calibration": "A calibration file, or the name of a calibration preset.",
    "image_topic": "The Image or CompressedImage topic.",
    "imu_topic": "The Imu topic.",
    "camera_info_topic": "Take the intrinsics from this CameraInfo topic.",
    "method": "The solver.",
    "export_path": "Write the seed to this .json, .yaml or .csv file.",
    "bag": "Play this EuRoC or TUM-VI folder, ROS 1 bag or ROS 2 bag.",
}
YAML_ARGUMENTS = {
    "allow_static": "Give a platform at rest a seed.",
    "keep_fresh": "Keep running after the first seed, and replace it.",
    "use_sim_time": "Follow /clock, to notice when a bag loops.",
    "start_s": "Play from this many seconds after the bag's first image.",
    "rate": "Play at this multiple of real time.",
}
PLAYER_ONLY = {"bag", "start_s", "rate"}
SHARED = {"calibration", "image_topic", "imu_topic"}


def start_nodes(context: LaunchContext) -> list[Node]:
    given = {name: value for name, value in context.launch_configurations.items() if value}
    files = [str(CONFIG / f"{given['preset']}.yaml")] if "preset" in given else []
    if "params_file" in given:
        if not Path(given["params_file"]).is_file():
            raise FileNotFoundError(f"params_file: there is no file {given['params_file']}")
        files.append(given["params_file"])
    values = {name: given[name] for name in TEXT_ARGUMENTS if name in given}
    values |= {name: LaunchConfiguration(name) for name in YAML_ARGUMENTS if name in given}

    def program(executable: str, names: set[str], **options: object) -> Node:
        parameters = [*files, {name: values[name] for name in names & values.keys()}]
        return Node(
            package="viinit_ros",
            executable=executable,
            parameters=parameters,
            output="screen",
            **options,
        )

    def stop_on_failure(event: object, _: LaunchContext) -> Shutdown | None:
        return Shutdown() if event.returncode else None

    nodes = [program("viinit_node", values.keys() - PLAYER_ONLY, on_exit=stop_on_failure)]
    if "bag" in given:
        nodes.append(program("viinit_player", PLAYER_ONLY | SHARED, on_exit=stop_on_failure))
    return nodes


def generate_launch_description() -> LaunchDescription:
    arguments = {"params_file": "A ROS parameter file, applied after the preset."}
    arguments |= TEXT_ARGUMENTS | YAML_ARGUMENTS
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "preset", default_value="", choices=["", *PRESETS], description="A known rig."
            ),
            *(
                DeclareLaunchArgument(name, default_value="", description=description)
                for name, description in arguments.items()
            ),
            DeclareLaunchArgument("rviz", default_value="false", description="Start RViz."),
            OpaqueFunction(function=start_nodes),
            Node(
                package="rviz2",
                executable="rviz2",
                arguments=["-d", str(CONFIG / "viinit.rviz")],
                condition=IfCondition(LaunchConfiguration("rviz")),
            ),
        ]
    )
