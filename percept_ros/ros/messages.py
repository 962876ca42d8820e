"""Messages from measurements and pictures."""

import math
from array import array
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from nav_msgs.msg import Odometry as OdometryMessage
from sensor_msgs.msg import Image, LaserScan
from std_msgs.msg import Header

from percept_ros.core.measurements import Frame, Measurement, Odometry, Scan


def time_message(stamp: float) -> Time:
    seconds = math.floor(stamp)
    carry, nanoseconds = divmod(round((stamp - seconds) * 1e9), 10**9)
    return Time(sec=seconds + carry, nanosec=nanoseconds)


def byte_array(values: np.ndarray) -> array:
    """The only type that a message takes without checking every element in Python."""
    return array("B", values.tobytes())


def image_message(header: Header, image: np.ndarray) -> Image:
    """A grey or BGR uint8 picture."""
    return Image(
        header=header,
        height=image.shape[0],
        width=image.shape[1],
        encoding="mono8" if image.ndim == 2 else "bgr8",
        step=image[0].size,
        data=byte_array(image),
    )


def message_from(measurement: Measurement) -> Any:
    header = Header(stamp=time_message(measurement.stamp), frame_id=measurement.frame_id)
    if isinstance(measurement, Frame):
        return image_message(header, measurement.image)
    if isinstance(measurement, Scan):
        return _scan_message(header, measurement)
    return _odometry_message(header, measurement)


def _scan_message(header: Header, scan: Scan) -> LaserScan:
    return LaserScan(
        header=header,
        angle_min=float(scan.angle_min),
        angle_max=float(scan.angle_min + scan.angle_increment * max(len(scan.ranges) - 1, 0)),
        angle_increment=float(scan.angle_increment),
        time_increment=float(scan.time_increment),
        range_min=float(scan.range_min),
        range_max=float(scan.range_max),
        ranges=array("f", scan.ranges.astype(np.float32).tobytes()),
    )


def _odometry_message(header: Header, odometry: Odometry) -> OdometryMessage:
    message = OdometryMessage(header=header, child_frame_id=odometry.child_frame_id)
    pose = message.pose.pose
    pose.position.x, pose.position.y = float(odometry.x), float(odometry.y)
    pose.orientation.z, pose.orientation.w = math.sin(odometry.yaw / 2), math.cos(odometry.yaw / 2)
    return message
