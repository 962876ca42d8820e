"""Lines in events: ros2 launch percept_ros event_lines.launch.py events:=/dvs/events"""

from launch import LaunchDescription

from percept_ros.ros.launching import common_arguments, node, rviz, topic_arguments


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *common_arguments(),
            *topic_arguments("events", "event_lines"),
            node("event_lines", ["events", "event_lines"]),
            *rviz("event_lines.rviz", []),
        ]
    )
