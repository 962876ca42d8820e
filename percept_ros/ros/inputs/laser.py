"""The inputs that all laser nodes share: `scan` in any of its types, `odom`, and tf."""

from collections.abc import Sequence
from functools import partial
from typing import Any, TypeAlias

from nav_msgs.msg import Odometry
from sensor_msgs.msg import LaserScan, MultiEchoLaserScan, PointCloud2
from std_msgs.msg import Header

from percept_ros.conversions.clouds import cloud_from_message
from percept_ros.conversions.echoes import scan_from_echoes
from percept_ros.conversions.laser_input import planar_scan
from percept_ros.conversions.measurements import (
    odometry_from_message,
    scan_from_message,
    stamp_of,
    transforms_from_message,
)
from percept_ros.core.measurements import Cloud, Scan
from percept_ros.geometry.odometry_source import OdometrySource
from percept_ros.lines.laser_status import LaserStatus
from percept_ros.ros.messages import time_message
from percept_ros.ros.node.base import RESULT_QOS_DEPTH, PerceptNode
from percept_ros.ros.tf import TFMessage

SCAN_TYPES = [("", LaserScan), ("", MultiEchoLaserScan), ("", PointCloud2)]
"""The (topic suffix, message type) pairs that `scan` accepts, in order of preference."""

# Seconds between two warnings about the sensor. A fault of its set-up affects every scan, and they
# are still used, so an occasional reminder is enough.
_WARNING_PERIOD = 60

ScanMessage: TypeAlias = LaserScan | MultiEchoLaserScan | PointCloud2


def measurement_from(message: ScanMessage) -> Scan | Cloud:
    """Converts a message of `scan`. Raises InputError if it is malformed."""
    if isinstance(message, PointCloud2):
        return cloud_from_message(message)
    if isinstance(message, MultiEchoLaserScan):
        return scan_from_echoes(message)
    return scan_from_message(message)


def scan_from(node: PerceptNode, measurement: Scan | Cloud, source: OdometrySource) -> Scan:
    """Cuts a cloud to a scan by the node's `LaserInputParameters`. A scan is returned as it is."""
    warn = partial(node.warn, period=_WARNING_PERIOD)
    return planar_scan(measurement, source, node.parameters.heights, warn)


def result_header(message: ScanMessage, scan: Scan, frame_id: str) -> Header:
    """The header of a result in `frame_id`, at the time of the scan that was made of `message`."""
    # The message's own stamp is exact to the nanosecond, which a float is not.
    stamp = message.header.stamp if scan.stamp == stamp_of(message) else time_message(scan.stamp)
    return Header(stamp=stamp, frame_id=frame_id)


def subscribe_odometry_and_tf(node: PerceptNode, source: OdometrySource) -> None:
    """Lets the node's executor thread fill `source` from `odom`, `/tf` and `/tf_static`."""

    def on_odometry(message: Odometry) -> None:
        source.add_odometry(odometry_from_message(message))

    def on_tf(message: Any) -> None:
        source.add_transforms(transforms_from_message(message), static=False)

    def on_static_tf(message: Any) -> None:
        source.add_transforms(transforms_from_message(message), static=True)

    node.subscribe_unqueued("odom", Odometry, on_odometry, node.odometry_depth)
    if TFMessage:  # It is None where `tf2_msgs` is not installed.
        node.subscribe_unqueued("/tf", TFMessage, on_tf, node.odometry_depth)
        node.subscribe_unqueued(
            "/tf_static", TFMessage, on_static_tf, RESULT_QOS_DEPTH, latched=True
        )


def diagnostic_values(
    node: PerceptNode, laser: LaserStatus, other_problems: Sequence[str] = ()
) -> dict[str, object]:
    """Returns the laser's values for `/diagnostics`, and logs its problems now and then."""
    problems = list(laser.problems)
    if not TFMessage and (publisher_count(node, "/tf") or publisher_count(node, "/tf_static")):
        problems.append("tf is published, but cannot be read: install the ROS package tf2_msgs")
    for problem in problems:
        node.warn(problem, period=_WARNING_PERIOD)
    return {**laser.facts, "problem": "; ".join([*other_problems, *problems])}


def publisher_count(node: PerceptNode, topic: str) -> int:
    """The number of publishers of `topic` after remapping, including the node's own."""
    return int(node.count_publishers(node.resolve_topic_name(topic)))
