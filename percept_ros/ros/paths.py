"""Poses and paths as messages."""

from collections.abc import Sequence

import numpy as np
from geometry_msgs.msg import Point, Pose, PoseStamped, Quaternion
from nav_msgs.msg import Path
from std_msgs.msg import Header

from percept_ros.ros.messages import time_message

_MAX_POSES = 1000


def pose_message(position: Sequence[float], quaternion: Sequence[float]) -> Pose:
    """`quaternion` is (x, y, z, w)."""
    x, y, z = map(float, position)
    qx, qy, qz, qw = map(float, quaternion)
    return Pose(position=Point(x=x, y=y, z=z), orientation=Quaternion(x=qx, y=qy, z=qz, w=qw))


def path_message(
    header: Header, stamps: np.ndarray, positions: np.ndarray, quaternions: np.ndarray
) -> Path:
    """A long path is thinned evenly, and keeps its two ends."""
    path = Path(header=header)
    count = len(stamps)
    for i in np.linspace(0, count - 1, min(count, _MAX_POSES)).round().astype(int):
        then = Header(stamp=time_message(float(stamps[i])), frame_id=header.frame_id)
        path.poses.append(PoseStamped(header=then, pose=pose_message(positions[i], quaternions[i])))
    return path
