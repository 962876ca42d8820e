"""Mapping with a laser: ros2 launch percept_ros line_slam.launch.py scan:=/scan rviz:=true"""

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
            *topic_arguments("scan", "odom", "loop_closures", "map", "pose"),
            *parameter_arguments(
                map_folder="Where the service line_slam/save writes.",
                resume="A saved map's folder, from which mapping goes on.",
            ),
            node(
                "line_slam",
                ["scan", "odom", "loop_closures", "map", "pose"],
                parameters=["map_folder", "resume"],
            ),
            *rviz("line_slam.rviz", ["scan", "map", "pose"], fixed_frame="map"),
        ]
    )
