"""Writes a robot's scans, odometry and tf to a bag, in the order given."""

import numpy as np
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from percept_ros import Odometry, Scan
from percept_ros.geometry.transforms import Transform

TF = "tf2_msgs/msg/TFMessage"


def write_robot_bag(path, messages, storage="db3", tf_type=TF):
    """`messages` are (topic, recording time, `Scan`, `Odometry`, `Transform` or bytes of tf)."""
    ros1 = storage == "ros1"
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)
    if tf_type not in store.types:
        store.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", tf_type))
    serialize = store.serialize_ros1 if ros1 else store.serialize_cdr
    plugin = rosbag2.StoragePlugin.MCAP if storage == "mcap" else rosbag2.StoragePlugin.SQLITE3
    connections = {}
    with (
        rosbag1.Writer(path)
        if ros1
        else rosbag2.Writer(path, version=8, storage_plugin=plugin) as bag
    ):
        for topic, time, item in messages:
            message_type, data = tf_type, item
            if not isinstance(item, bytes):
                message = _message(store.types, item, ros1, tf_type)
                message_type = message.__msgtype__
                data = serialize(message, message_type)
            if topic not in connections:
                connections[topic] = bag.add_connection(topic, message_type, typestore=store)
            bag.write(connections[topic], round(time * 1e9), data)
    return path


def _message(types, item, ros1, tf_type):
    def geometry(name, *fields):
        return types[f"geometry_msgs/msg/{name}"](*fields)

    stamp = types["builtin_interfaces/msg/Time"](*divmod(round(item.stamp * 1e9), 10**9))
    frame = item.parent if isinstance(item, Transform) else item.frame_id
    header = types["std_msgs/msg/Header"](*[0] * ros1, stamp, frame)
    if isinstance(item, Scan):
        angles = item.angle_min, item.angles[-1], item.angle_increment
        arrays = item.ranges.astype(np.float32), np.empty(0, np.float32)
        return types["sensor_msgs/msg/LaserScan"](
            header, *angles, item.time_increment, 0.1, item.range_min, item.range_max, *arrays
        )
    if isinstance(item, Odometry):
        rotation = geometry("Quaternion", 0.0, 0.0, np.sin(item.yaw / 2), np.cos(item.yaw / 2))
        pose = geometry("Pose", geometry("Point", item.x, item.y, 0.0), rotation)
        twist = geometry("Twist", *[geometry("Vector3", 0.0, 0.0, 0.0)] * 2)
        return types["nav_msgs/msg/Odometry"](
            header,
            item.child_frame_id,
            geometry("PoseWithCovariance", pose, np.zeros(36)),
            geometry("TwistWithCovariance", twist, np.zeros(36)),
        )
    pose = geometry("Vector3", *item.translation), geometry("Quaternion", *item.rotation)
    stamped = geometry("TransformStamped", header, item.child, geometry("Transform", *pose))
    return types[tf_type]([stamped])
