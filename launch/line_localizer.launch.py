"""Localisation: ros2 launch percept_ros line_localizer.launch.py map:=map.yaml rviz:=true"""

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
            *topic_arguments("scan", "odom", "initialpose", "pose"),
            *parameter_arguments(
                map="A line_map.yaml, a Nav2 map.yaml, or a saved map's folder.",
                initial_pose="A rough first pose, as 'x y yaw'.",
            ),
            node(
                "line_localizer",
                ["scan", "odom", "initialpose", "pose"],
                parameters=["map", "initial_pose"],
            ),
            *rviz("line_localizer.rviz", ["scan", "initialpose", "pose"], fixed_frame="map"),
        ]
    )
