"""Planes: ros2 launch percept_ros plane_extractor.launch.py points:=/camera/depth/points"""

from launch import LaunchDescription

from percept_ros.ros.launching import (
    common_arguments,
    node,
    parameter_arguments,
    rviz,
    topic_arguments,
)


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *common_arguments(),
            *topic_arguments("points", "planes"),
            *parameter_arguments(up="Up in the cloud's frame, such as -y."),
            node("plane_extractor", ["points", "planes"], parameters=["up"]),
            *rviz("plane_extractor.rviz", ["points"]),
        ]
    )
