"""OpenVINS and the node that seeds it. Also takes the arguments of viinit.launch.py."""

from pathlib import Path, PurePosixPath

from ament_index_python.packages import get_package_share_directory
from launch.actions import (
    DeclareLaunchArgument,
    GroupAction,
    IncludeLaunchDescription,
    OpaqueFunction,
    Shutdown,
    UnsetLaunchConfiguration,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import Node

from launch import Action, LaunchContext, LaunchDescription
from viinit_ros.errors import InputError
from viinit_ros.ros.parameters import TRUTH_VALUES, namespace_to_add

VIINIT = Path(get_package_share_directory("viinit_ros")) / "launch" / "viinit.launch.py"
# An argument that is left empty is not passed on.
OWN_ARGUMENTS = {
    "max_cameras": (int, "Cameras that OpenVINS uses. If empty: 2 with stereo, else 1."),
    "seed_max_age_s": (float, "The oldest seed to take, against the newest IMU sample."),
    "seed_covariance_scale": (float, "Multiplies the seed's variances."),
    "seed_take_calibration": (bool, "Replace OpenVINS's calibration by the seed's."),
}
TOPICS = {
    "image_topic": "cam0_rostopic",
    "second_image_topic": "cam1_rostopic",
    "imu_topic": "imu0_rostopic",
}


def start(context: LaunchContext) -> list[Action]:
    """All that can fail comes before the first process, which launch would leave running."""
    given = {name: text for name, text in context.launch_configurations.items() if text}
    if "accel_topic" in given:
        raise InputError("accel_topic: OpenVINS needs the gyro and the accelerometer on one topic")
    config = Path(given.get("config", "")).expanduser()
    if not config.is_file():
        raise InputError(f"config: there is no file {config}")
    # OpenVINS runs one namespace further down, where a relative topic would be another one.
    namespace = PurePosixPath("/", given.get("ros_namespace", ""), namespace_to_add(given))
    kinds = {name: kind for name, (kind, _) in OWN_ARGUMENTS.items()} | {"use_sim_time": bool}
    parameters = {
        "config_path": str(config),
        "max_cameras": 2 if parsed("stereo", bool, given.get("stereo", "false")) else 1,
        **{name: parsed(name, kind, given[name]) for name, kind in kinds.items() if name in given},
        **{key: str(namespace / given[name]) for name, key in TOPICS.items() if name in given},
    }
    defaults = {"calibration": str(config)}
    if parsed("recover", bool, given.get("recover", "false")):
        defaults["odometry_topic"] = str(namespace / "ov_msckf/poseimu")
    viinit = IncludeLaunchDescription(
        PythonLaunchDescriptionSource(str(VIINIT)),
        launch_arguments=[(name, given.get(name, text)) for name, text in defaults.items()],
    )
    return [
        # It would take our arguments for mistyped ones of its own.
        GroupAction([*map(UnsetLaunchConfiguration, OWN_ARGUMENTS), viinit]),
        Node(
            package="viinit_openvins",
            executable="openvins_node",
            namespace=str(namespace / "ov_msckf"),
            parameters=[parameters],
            remappings=[
                ("seed", str(namespace / "viinit/state")),
                ("reset_seed", str(namespace / "viinit/reset")),
            ],
            output="screen",
            on_exit=on_exit,
        ),
    ]


def parsed(name: str, kind: type, text: str) -> object:
    try:
        return TRUTH_VALUES[text.lower()] if kind is bool else kind(text)
    except (KeyError, ValueError):
        expected = {bool: "true or false", int: "a whole number", float: "a number"}[kind]
        raise InputError(f"{name} must be {expected}, not {text!r}") from None


def on_exit(event: object, context: LaunchContext) -> Action | None:
    if context.is_shutdown:
        return None
    if event.returncode:  # only an exception gives `ros2 launch` an exit status other than zero
        raise RuntimeError("OpenVINS has failed, for the reason above")
    return Shutdown()


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "config",
                description="OpenVINS's estimator_config.yaml. Both nodes take their "
                "calibration and topics from it.",
            ),
            *(
                DeclareLaunchArgument(name, default_value="", description=description)
                for name, (_, description) in OWN_ARGUMENTS.items()
            ),
            OpaqueFunction(function=start),
        ]
    )
