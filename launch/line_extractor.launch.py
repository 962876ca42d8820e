"""Lines from a laser: ros2 launch percept_ros line_extractor.launch.py scan:=/scan rviz:=true"""

from launch import LaunchDescription

from percept_ros.ros.launching import common_arguments, node, rviz, topic_arguments


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *common_arguments(),
            *topic_arguments("scan", "odom", "lines"),
            node("line_extractor", ["scan", "odom", "lines"]),
            *rviz("percept.rviz", ["scan", "odom"]),
        ]
    )
