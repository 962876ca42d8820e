"""Shapes in images: ros2 launch percept_ros shape_detector.launch.py shapes:=lanes"""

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
            *topic_arguments("image"),
            *parameter_arguments(shapes="What to find: lines, circles, ellipses, lanes, doors."),
            node("shape_detector", ["image"], parameters=["shapes"]),
            *rviz("shape_detector.rviz", []),
        ]
    )
