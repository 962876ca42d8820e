"""The result that localisation and SLAM return for each scan, and the check of an input pose.

A pose is an array (x, y, yaw) in metres and radians.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from percept_ros.core.errors import InputError

# The values of `Estimate.state`.
SEARCHING = "searching"
"""The robot has not been found in the map yet."""
TRACKING = "tracking"
"""The pose is valid."""
LOST = "lost"
"""The robot was being tracked, but its scans have stopped fitting the map."""

UNKNOWN_COVARIANCE = np.diag([100.0, 100.0, math.pi**2])
"""The covariance of a guessed pose: by convention, standard deviations of 10 m and half a turn."""

MAX_POSE_VALUE = 1e8
"""Design limit (m or rad) on the values of a pose: beyond any map, and far from overflow."""


class Estimate(NamedTuple):
    """The estimated pose of the robot at one scan."""

    stamp: float
    """The scan's time, in seconds."""
    pose: np.ndarray
    """The (x, y, yaw) of the robot's base in the map."""
    covariance: np.ndarray
    """The (3, 3) covariance of `pose`."""
    state: str
    """SEARCHING, TRACKING or LOST. Unless it is TRACKING, `pose` is only a guess."""
    fit: float
    """The inlier ratio: the fraction of the scan that agrees with the map, from 0 to 1."""
    keyframe: int = 0
    """In SLAM only: the index of the latest keyframe, in `LineSlam.keyframe_trajectory`."""
    offset: np.ndarray = np.zeros(3)
    """In SLAM only: the pose in that keyframe's frame.

    With it, `LineSlam.trajectory` corrects the pose after optimisation has moved the keyframe.
    """


def checked_pose(pose: ArrayLike, name: str) -> np.ndarray:
    """Returns `pose` as a new (3,) float array.

    Raises InputError, which calls it `name`, unless it is three finite numbers of a sane size.
    """
    values = np.array(pose, float)
    if values.shape != (3,) or not all(abs(v) < MAX_POSE_VALUE for v in values.tolist()):
        raise InputError(f"{name} must be three finite numbers, x, y and yaw, not {values}")
    return values
