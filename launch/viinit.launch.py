"""The node for any rig, with the player if `bag` is given and RViz if `rviz` is true."""

from collections.abc import Collection
from pathlib import Path

from ament_index_python.packages import get_package_share_directory, get_packages_with_prefixes
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    OpaqueFunction,
    RegisterEventHandler,
    Shutdown,
)
from launch.event_handlers import OnProcessExit
from launch.logging import get_logger
from launch_ros.actions import Node

from launch import Action, LaunchContext, LaunchDescription
from viinit_ros.errors import InputError
from viinit_ros.model.settings import Settings
from viinit_ros.ros.parameters import (
    EVERY_PARAMETER,
    TRUTH_VALUES,
    NodeParameters,
    PlayerParameters,
    by_name,
    from_text,
    namespace_to_add,
    near_misses,
)

CONFIG = Path(get_package_share_directory("viinit_ros")) / "config"
PRESETS = sorted(path.stem for path in CONFIG.glob("*.yaml"))
LOG_LEVELS = ("debug", "info", "warn", "error", "fatal")
RVIZ_TOPICS = ("tracks", "markers", "odometry")
# An argument that is left empty is not passed on, so it overrides no file and no default.
ARGUMENTS = {
    "preset": f"A known rig: {', '.join(PRESETS)}.",
    "params_file": "A ROS parameter file, applied after the preset.",
    "namespace": "The namespace of the node and the player.",
    "log_level": f"One of {', '.join(LOG_LEVELS)}.",
    "rviz": "Start RViz.",
    "use_sim_time": "Follow /clock, to notice when a bag loops.",
    **{name: item.metadata["description"] for name, item in EVERY_PARAMETER.items()},
}


def start(context: LaunchContext) -> list[Action]:
    """All that can fail comes before the first process, which launch would leave running."""
    given = {name: text for name in ARGUMENTS if (text := context.launch_configurations[name])}
    for sentence in near_misses("argument", context.launch_configurations, ARGUMENTS, given):
        get_logger("viinit").warning(sentence)
    values = {name: from_text(name, given[name]) for name in given.keys() & EVERY_PARAMETER}
    files = parameter_files(given)
    namespace = namespace_to_add(context.launch_configurations) or None
    level = one_of(LOG_LEVELS, "log_level", given.get("log_level", "info").lower())

    def program(executable: str, *groups: type, before: dict, after: dict) -> Node:
        own = {name: values[name] for name in values.keys() & by_name(*groups)} | after
        return Node(
            package="viinit_ros",
            executable=executable,
            parameters=[layer for layer in (before, *files, own) if layer],
            ros_arguments=["--log-level", level] if "log_level" in given else None,
            namespace=namespace,
            output="screen",
        )

    # The player may take seconds to start, and its end is noticed without a timeout.
    playing = {"calibration": given["bag"], "silence_timeout_s": 10.0} if "bag" in given else {}
    clock = {"use_sim_time": is_true(given, "use_sim_time")} if "use_sim_time" in given else {}
    programs = [program("viinit_node", NodeParameters, Settings, before=playing, after=clock)]
    if "bag" in given:
        programs.append(program("viinit_player", PlayerParameters, before=playing, after={}))
    viewers = []
    if is_true(given, "rviz"):
        if "rviz2" not in get_packages_with_prefixes():
            raise InputError("rviz:=true needs RViz: install the ROS package rviz2")
        viewers = [rviz(namespace)]

    def on_exit(event: object, context: LaunchContext) -> Action | None:
        if event.returncode and not context.is_shutdown:
            # Only an exception gives `ros2 launch` an exit status other than zero.
            raise RuntimeError(f"{event.process_name} has failed, for the reason above")
        return Shutdown() if event.action is programs[0] and not context.is_shutdown else None

    watch = OnProcessExit(target_action=lambda action: action in programs, on_exit=on_exit)
    return [RegisterEventHandler(watch), *programs, *viewers]


def parameter_files(given: dict[str, str]) -> list[str]:
    files = []
    if "preset" in given:
        files.append(CONFIG / f"{one_of(PRESETS, 'preset', given['preset'])}.yaml")
    if "params_file" in given:
        files.append(Path(given["params_file"]).expanduser())
        if not files[-1].is_file():
            raise InputError(f"params_file: there is no file {given['params_file']}")
    return [str(file) for file in files]


def rviz(namespace: str | None) -> Node:
    return Node(
        package="rviz2",
        executable="rviz2",
        namespace=namespace,
        arguments=["-d", str(CONFIG / "viinit.rviz")],
        remappings=[(f"/viinit/{name}", f"viinit/{name}") for name in RVIZ_TOPICS],
    )


def is_true(given: dict[str, str], name: str) -> bool:
    return TRUTH_VALUES[one_of(TRUTH_VALUES, name, given.get(name, "false").lower())]


def one_of(choices: Collection[str], name: str, text: str) -> str:
    if text not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {text!r}")
    return text


def generate_launch_description() -> LaunchDescription:
    declarations = [
        DeclareLaunchArgument(name, default_value="", description=description)
        for name, description in ARGUMENTS.items()
    ]
    # In a group, or the empty values would replace the defaults of files that are included later.
    return LaunchDescription([GroupAction([*declarations, OpaqueFunction(function=start)])])
