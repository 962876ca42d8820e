"""Both nodes: ros2 launch percept_ros percept.launch.py scan:=/scan image:=/image_raw"""

from launch import LaunchDescription

from percept_ros.ros.launching import common_arguments, node, rviz, topic_arguments


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *common_arguments(),
            *topic_arguments("scan", "image", "camera_info", "odom", "lines", "loop_closures"),
            node("line_extractor", ["scan", "odom", "lines"]),
            node("loop_detector", ["image", "camera_info", "odom", "loop_closures"]),
            *rviz("percept.rviz", ["scan", "odom"]),
        ]
    )
