"""Known objects: ros2 launch percept_ros object_recognizer.launch.py objects:=pictures"""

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
            *parameter_arguments(
                objects="The folder with a picture of each object.",
                cache="A folder that keeps their features.",
            ),
            node("object_recognizer", ["image"], parameters=["objects", "cache"]),
            *rviz("object_recognizer.rviz", []),
        ]
    )
