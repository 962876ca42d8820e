"""A sensor's planar poses over a short time, for correcting the motion within a laser scan.

A pose is (x, y, yaw) in metres and radians. The yaw is not wrapped, so it can be interpolated.
"""

import math
from typing import NamedTuple

import numpy as np

from percept_ros.geometry.odometry_buffer import PoseHistory
from percept_ros.geometry.transforms import Mounting
from percept_ros.lines.kernels.matching.paths import (
    mounted_path,
    path_extent,
    sample_path,
    sample_relative_path,
)

# The velocity for extrapolation is the mean over this fraction of the trajectory, at its end. It is
# chosen to average a few steps, but still follow a turn that has just begun.
_END_FRACTION = 0.2
# Odometry has jumped, as when its driver restarts, if its velocity varies by more than this (m/s,
# m/s, rad/s) within a trajectory. That is chosen well above what a robot can do in half a second.
_MAX_VELOCITY_CHANGE = np.array([8.0, 8.0, 15.0])


class Trajectory(NamedTuple):
    """The (k, 3) `poses` at k >= 2 evenly spaced, ascending `times` (s)."""

    times: np.ndarray
    poses: np.ndarray

    def at(self, times: np.ndarray) -> np.ndarray:
        """Returns the (n, 3) poses at (n,) times. Beyond its ends, the velocity is constant."""
        return sample_path(self.times, self.poses, times, self._end_steps)

    def relative_at(self, times: np.ndarray, origin: float) -> np.ndarray:
        """Returns the (n, 3) poses at (n,) times, in the frame of the pose at the time `origin`."""
        return sample_relative_path(self.times, self.poses, times, self._end_steps, origin)

    def last_step(self, interval: float) -> np.ndarray:
        """Returns the change of (x, y, yaw) during the last `interval` (s)."""
        earlier, later = self.at(self.times[-1] - np.array([interval, 0]))
        return np.asarray(later - earlier)

    @property
    def _end_steps(self) -> int:
        return math.ceil(_END_FRACTION * (len(self.times) - 1))


def odometry_trajectory(
    odometry: PoseHistory, mounting: Mounting, stamp: float, times: np.ndarray
) -> Trajectory | None:
    """Returns the sensor's trajectory by odometry, at `times` (s) relative to `stamp`.

    `mounting` is the sensor's pose on the robot's base. The times at either end that the odometry
    does not cover are left out. The result is None if it covers only half, or if it jumps.
    """
    needed = len(times) // 2 + 1
    if not odometry.covers(stamp + times[0], stamp + times[-1]):
        middle = stamp + times[needed - 1]
        if not odometry.covers(middle, middle):
            return None
        times = times[[odometry.covers(time, time) for time in stamp + times]]
    base_poses = [odometry.pose_at(time) for time in (stamp + times).tolist()]
    if len(times) < needed or any(pose is None for pose in base_poses):
        return None
    poses = mounted_path(np.array(base_poses, float), *mounting[:3])
    if (path_extent(poses[1:] - poses[:-1]) > _MAX_VELOCITY_CHANGE * (times[1] - times[0])).any():
        return None
    # In the frame of a laser that is upside down, y and yaw change sign.
    return Trajectory(times, poses * [1, -1, -1] if mounting.upside_down else poses)
