"""Loop closures from a camera: ros2 launch percept_ros loop_detector.launch.py image:=/image_raw"""

from launch import LaunchDescription

from percept_ros.ros.launching import common_arguments, node, rviz, topic_arguments


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *common_arguments(),
            *topic_arguments("image", "camera_info", "odom", "landmarks", "loop_closures"),
            node("loop_detector", ["image", "camera_info", "odom", "landmarks", "loop_closures"]),
            *rviz("percept.rviz", ["odom"]),
        ]
    )
