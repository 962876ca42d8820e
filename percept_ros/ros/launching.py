"""The parts that the files in `launch/` are made of."""

from collections.abc import Sequence
from pathlib import Path

from launch import Action, LaunchContext, Substitution
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.conditions import IfCondition
from launch.substitutions import LaunchConfiguration, PathJoinSubstitution, PythonExpression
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
        DeclareLaunchArgument(
            "own_tf", default_value="false", description="Use the namespace's tf, as Nav2 does."
        ),
    ]


def topic_arguments(*topics: str) -> list[Action]:
    """An argument named after each topic, which remaps it."""
    return [
        DeclareLaunchArgument(topic, default_value=topic, description=f"Topic to use as {topic}.")
        for topic in topics
    ]


def parameter_arguments(**descriptions: str) -> list[Action]:
    """An argument named after each text parameter. Left empty, the parameter files decide."""
    return [
        DeclareLaunchArgument(name, default_value="", description=description)
        for name, description in descriptions.items()
    ]


def node(executable: str, topics: Sequence[str], *, parameters: Sequence[str] = ()) -> Action:
    """One of this package's nodes, with its file from `config/`, the user's, and `parameters`."""

    def start(context: LaunchContext) -> list[Action]:
        files = [_config(f"{executable}.yaml")]
        if params_file := LaunchConfiguration("params_file").perform(context):
            files.append(existing(params_file, "params_file"))
        given = {
            name: ParameterValue(text, value_type=str)
            for name in parameters
            if (text := LaunchConfiguration(name).perform(context))
        }
        return [
            Node(
                package=PACKAGE,
                executable=executable,
                name=executable,
                namespace=LaunchConfiguration("namespace"),
                parameters=[*files, _sim_time() | given],
                remappings=_remappings(topics),
                output="screen",
            )
        ]

    return OpaqueFunction(function=start)


def rviz(layout: str, topics: Sequence[str], *, fixed_frame: str = "base_link") -> list[Action]:
    """RViz, if asked for. The layout's topics are relative, so they follow the nodes'."""
    return [
        DeclareLaunchArgument("rviz", default_value="false", description="Start RViz."),
        DeclareLaunchArgument(
            "fixed_frame",
            default_value=fixed_frame,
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


def _remappings(topics: Sequence[str]) -> list[tuple[str, Substitution]]:
    own_tf = ["'", LaunchConfiguration("own_tf"), "'.lower() in ('true', '1')"]
    tf = [
        (f"/{name}", PythonExpression([f"'{name}' if ", *own_tf, f" else '/{name}'"]))
        for name in ("tf", "tf_static")
    ]
    return [*tf, *((topic, LaunchConfiguration(topic)) for topic in topics)]
