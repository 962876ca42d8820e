"""A camera's path: ros2 launch percept_ros visual_odometry.launch.py image:=/image_raw"""

from launch import LaunchDescription

from percept_ros.ros.launching import common_arguments, node, rviz, topic_arguments


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            *common_arguments(),
            *topic_arguments("image", "camera_info", "odom", "visual_odom", "path", "landmarks"),
            node(
                "visual_odometry",
                ["image", "camera_info", "odom", "visual_odom", "path", "landmarks"],
            ),
            *rviz(
                "visual_odometry.rviz",
                ["visual_odom", "path", "landmarks"],
                fixed_frame="visual_odom",
            ),
        ]
    )
