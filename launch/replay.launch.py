"""Nodes on a recording: ros2 launch percept_ros replay.launch.py bag:=my_bag rviz:=true"""

from importlib.util import find_spec
from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import (
    DeclareLaunchArgument,
    ExecuteProcess,
    IncludeLaunchDescription,
    OpaqueFunction,
)
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

from percept_ros.ros.launching import common_arguments, existing


def player(context: LaunchContext) -> list[Action]:
    """`ros2 bag play` for a ROS 2 bag where it is installed, and otherwise `percept play`."""
    bag = existing(LaunchConfiguration("bag").perform(context), "bag")
    rate = LaunchConfiguration("rate")
    if find_spec("ros2bag") and Path(bag, "metadata.yaml").exists():
        command = ["ros2", "bag", "play", bag, "--rate", rate, "--delay", "3", "--clock"]
        return [ExecuteProcess(cmd=command, output="screen")]
    return [
        Node(
            package="percept_ros",
            executable="percept",
            namespace=LaunchConfiguration("namespace"),
            arguments=["play", bag, "--rate", rate, "--clock"],
            output="screen",
        )
    ]


def nodes(context: LaunchContext) -> list[Action]:
    path = Path(__file__).with_name(f"{LaunchConfiguration('nodes').perform(context)}.launch.py")
    return [IncludeLaunchDescription(PythonLaunchDescriptionSource(str(path)))]


def generate_launch_description() -> LaunchDescription:
    files = Path(__file__).parent.glob("*.launch.py")
    choices = sorted({path.name.partition(".")[0] for path in files} - {"replay"})
    return LaunchDescription(
        [
            DeclareLaunchArgument("bag", description="A bag, CARMEN log, image folder or video."),
            DeclareLaunchArgument("rate", default_value="1.0", description="Speed of the replay."),
            DeclareLaunchArgument(
                "nodes", default_value="percept", choices=choices, description="What to launch."
            ),
            *common_arguments(use_sim_time=True),
            OpaqueFunction(function=player),
            OpaqueFunction(function=nodes),
        ]
    )
