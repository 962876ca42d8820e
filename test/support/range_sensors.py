"""3D sensors as robots carry them, and bags of their drives."""

from dataclasses import replace

import numpy as np
from rosbags import rosbag2
from rosbags.typesys import Stores, get_typestore
from scipy.spatial.transform import Rotation

from percept_ros import Cloud, Odometry, Scan
from percept_ros.geometry.transforms import Transform

STORE = get_typestore(Stores.ROS2_HUMBLE)
_DATATYPES = {"u2": 4, "u4": 6, "f4": 7, "f8": 8}


def mounting_transform(frame_id, pose):
    rotation = Rotation.from_matrix(pose[:3, :3]).as_quat()
    return Transform("base_link", frame_id, tuple(pose[:3, 3]), tuple(rotation))


def planar_cloud(scan, keep_missing=False, dtype=np.float32):
    """A scan's returns as a cloud, with NaN for the missing ones or without them."""
    ranges = np.where(scan.returned, scan.ranges, np.nan)
    points = np.column_stack(
        [ranges * np.cos(scan.angles), ranges * np.sin(scan.angles), 0 * ranges]
    )
    kept = scan.returned | keep_missing
    times = (scan.time_increment * np.arange(len(ranges)))[kept] if scan.time_increment else None
    return Cloud(points[kept].astype(dtype), scan.stamp, scan.frame_id, times=times)


def swept_cloud(sensor, world, pose_at, mounting, stamp, start=0.0, period=0.1):
    """A lidar's cloud, whose sweep begins `start` seconds after the stamp and follows `pose_at`."""
    rows, columns, _ = sensor.rays.shape
    times = start + period * np.arange(columns) / columns
    poses = np.array([pose_at(stamp + time) for time in times])
    cloud = sensor.cloud(world, poses, mounting, np.random.default_rng(round(stamp * 10)), stamp)
    return replace(cloud, times=np.tile(times, rows))


def _message(name, *fields):
    return STORE.types[name.replace("/", "/msg/")](*fields)


def _header(stamp, frame_id):
    time = _message("builtin_interfaces/Time", *divmod(round(stamp * 1e9), 10**9))
    return _message("std_msgs/Header", time, frame_id)


def cloud_message(cloud, **extra_fields):
    """A `PointCloud2` of the bag library. The cloud's times become the field `time`."""
    columns = dict(zip("xyz", cloud.points.T, strict=True)) | extra_fields
    if cloud.times is not None:
        columns["time"] = cloud.times.astype(np.float32)
    rows = np.rec.fromarrays(list(columns.values()), names=list(columns))
    fields = [
        _message("sensor_msgs/PointField", name, offset, _DATATYPES[kind.str[1:]], 1)
        for name, (kind, offset) in rows.dtype.fields.items()
    ]
    width, data = len(rows) // cloud.height, np.frombuffer(rows.tobytes(), np.uint8)
    layout = cloud.height, width, fields, False, rows.itemsize, rows.itemsize * width
    return _message(
        "sensor_msgs/PointCloud2", _header(cloud.stamp, cloud.frame_id), *layout, data, False
    )


def scan_message(scan, echoes=None):
    """A `LaserScan` of the bag library, or with each beam's `echoes` a `MultiEchoLaserScan`."""
    angles = scan.angle_min, scan.angles[-1], scan.angle_increment
    head = _header(scan.stamp, scan.frame_id), *angles, scan.time_increment, 0.1
    limits = scan.range_min, scan.range_max
    if echoes is None:
        ranges = scan.ranges.astype(np.float32)
        return _message("sensor_msgs/LaserScan", *head, *limits, ranges, ranges[:0])
    beams = [_message("sensor_msgs/LaserEcho", np.array(beam, np.float32)) for beam in echoes]
    return _message("sensor_msgs/MultiEchoLaserScan", *head, *limits, beams, [])


def _to_message(item):
    if isinstance(item, Cloud):
        return cloud_message(item)
    if isinstance(item, Scan):
        return scan_message(item)
    if isinstance(item, Transform):
        parts = (
            _message("geometry_msgs/Vector3", *item.translation),
            _message("geometry_msgs/Quaternion", *item.rotation),
        )
        pose = _message("geometry_msgs/Transform", *parts)
        stamped = _message(
            "geometry_msgs/TransformStamped", _header(item.stamp, item.parent), item.child, pose
        )
        return _message("tf2_msgs/TFMessage", [stamped])
    if isinstance(item, Odometry):
        position = _message("geometry_msgs/Point", item.x, item.y, 0)
        turn = _message(
            "geometry_msgs/Quaternion", 0, 0, np.sin(item.yaw / 2), np.cos(item.yaw / 2)
        )
        pose, still = (
            _message("geometry_msgs/Pose", position, turn),
            _message("geometry_msgs/Vector3", 0, 0, 0),
        )
        return _message(
            "nav_msgs/Odometry",
            _header(item.stamp, item.frame_id),
            item.child_frame_id,
            _message("geometry_msgs/PoseWithCovariance", pose, np.zeros(36)),
            _message(
                "geometry_msgs/TwistWithCovariance",
                _message("geometry_msgs/Twist", still, still),
                np.zeros(36),
            ),
        )
    return item


def write_timed_bag(path, entries):
    """Writes (time of recording, topic, measurement or transform or message) as a ROS 2 bag."""
    connections = {}
    with rosbag2.Writer(path, version=8) as bag:
        for time, topic, item in sorted(entries, key=lambda entry: entry[0]):
            message = _to_message(item)
            if topic not in connections:
                connections[topic] = bag.add_connection(topic, message.__msgtype__, typestore=STORE)
            data = STORE.serialize_cdr(message, message.__msgtype__)
            bag.write(connections[topic], round(time * 1e9), data)
    return path
