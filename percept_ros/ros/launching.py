"""The parts that the files in `launch/` are made of."""

from collections.abc import Sequence
from pathlib import Path

from launch import Action, LaunchContext
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue
from launch_ros.substitutions import FindPackageShare

from percept_ros.core.errors import PerceptError

PACKAGE = "percept_ros"


def common_arguments(use_sim_time: bool = False) -> list[Action]:
    return [
        DeclareLaunchArgument("namespace", default_value="", description="Namespace of the nodes."),
        DeclareLaunchArgument(
            "params_file", default_value="", description="Parameters that replace the defaults."
        ),
        DeclareLaunchArgument(
            "use_sim_time",
            default_value=str(use_sim_time).lower(),
            description="Take the time from /clock.",
        ),
    ]


def topic_arguments(*topics: str) -> list[Action]:
    """An argument named after each topic, which remaps it."""
    return [
        DeclareLaunchArgument(topic, default_value=topic, description=f"Topic to use as {topic}.")
        for topic in topics
    ]


def node(executable: str, topics: Sequence[str]) -> Action:
    """One of this package's nodes, with its file from `config/` and then the user's."""

    def start(context: LaunchContext) -> list[Action]:
        files = [_config(f"{executable}.yaml")]
        if params_file := LaunchConfiguration("params_file").perform(context):
            files.append(existing(params_file, "params_file"))
        return [
            Node(
                package=PACKAGE,
                executable=executable,
                name=executable,
                namespace=LaunchConfiguration("namespace"),
                parameters=[*files, _sim_time()],
                remappings=_remappings(topics),
                output="screen",
            )
        ]

    return OpaqueFunction(function=start)


def rviz(layout: str, topics: Sequence[str]) -> list[Action]:
    """RViz, if asked for. The layout's topics are relative, so they follow the nodes'."""
    return [
        DeclareLaunchArgument("rviz", default_value="false", description="Start RViz."),
        DeclareLaunchArgument(
            "fixed_frame",
            default_value="base_link",
            description="RViz's fixed frame. Without tf, give the sensor's frame.",
        ),
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=LaunchConfiguration("namespace"),
            arguments=["-d", _config(layout), "-f", LaunchConfiguration("fixed_frame")],
            parameters=[_sim_time()],
            remappings=_remappings(topics),
            condition=IfCondition(LaunchConfiguration("rviz")),
        ),
    ]


def existing(path: str, argument: str) -> str:
    """The path with `~` expanded. Launch itself would only warn of a file that is missing."""
    expanded = Path(path).expanduser()
    if not expanded.exists():
        raise PerceptError(f"{argument}:={path} does not exist")
    return str(expanded)


def _config(name: str) -> PathJoinSubstitution:
    return PathJoinSubstitution([FindPackageShare(PACKAGE), "config", name])


def _sim_time() -> dict[str, ParameterValue]:
    return {"use_sim_time": ParameterValue(LaunchConfiguration("use_sim_time"), value_type=bool)}


def _remappings(topics: Sequence[str]) -> list[tuple[str, LaunchConfiguration]]:
    return [(topic, LaunchConfiguration(topic)) for topic in topics]
