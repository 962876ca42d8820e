"""What localisation and mapping answer to each scan."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from percept_ros.core.errors import InputError

SEARCHING, TRACKING, LOST = "searching", "tracking", "lost"
UNKNOWN = np.diag([100.0, 100.0, math.pi**2])
"""The covariance of a pose that is only a guess."""


class Estimate(NamedTuple):
    """The (x, y, yaw) of the robot's base in the map, and its covariance."""

    stamp: float
    pose: np.ndarray
    covariance: np.ndarray
    state: str
    fit: float
    """The share of the scan that agrees with the map."""
    keyframe: int = 0
    offset: np.ndarray = np.zeros(3)
    """In mapping: the pose as seen from that keyframe, with which later optimisation moves it."""


def checked_pose(pose: ArrayLike, name: str) -> np.ndarray:
    values = np.array(pose, float)
    if values.shape != (3,) or not np.abs(values).max() < 1e8:
        raise InputError(f"{name} must be three finite numbers, x, y and yaw, not {values}")
    return values
