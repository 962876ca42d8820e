"""The robot's latest keyframes, from which the query for a search of the map is made.

A pose is (x, y, yaw) in metres and radians. The tracker's frame is like an odometry frame.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from percept_ros.geometry.poses import between_all
from percept_ros.maps.processed_scan import ProcessedScan
from percept_ros.slam.kernels.gaussians import rotate_matrix
from percept_ros.slam.tracker import LOCAL_MAP_KEYFRAMES, Keyframe, Tracker
from percept_ros.slam.tracking.local_map import LocalMap, Observation

# The values below are empirical. They were set on the drives of `simulation.faulty_drive`.

# A keyframe is left out if the way from it is less certain than this standard deviation (m), as
# after a bare corridor without odometry. It would put its walls in the wrong place.
_MAX_DRIFT = 0.15
# A surface this near (m) to the robot may be a person, unless it is a line or was seen twice.
_CROWD_RANGE = 2.2


class Query(NamedTuple):
    """Scans that a search merges, each with its pose in the robot's current base frame."""

    scans: list[ProcessedScan]
    poses: np.ndarray
    drift: np.ndarray
    """The (3, 3) covariance of the way from the first to the last, in that frame."""

    def merged(self) -> Observation:
        """The surfaces that the scans show, without those that have moved or may be people."""
        seen = LocalMap.of_scans(self.scans, self.poses).observation
        kept = (seen.weights == 1) | (np.hypot(*seen.surfels[:, :2].T) > _CROWD_RANGE)
        return seen._replace(surfels=seen.surfels[kept], weights=seen.weights[kept])


class RecentScans:
    """Collects the keyframes that the tracker selects."""

    def __init__(self) -> None:
        # Each scan, its pose, and the covariance of the step to it, in the tracker's frame.
        self._keyframes: deque[tuple[ProcessedScan, np.ndarray, np.ndarray]] = deque(
            maxlen=LOCAL_MAP_KEYFRAMES
        )

    def add(self, keyframe: Keyframe, tracker: Tracker) -> None:
        """Adds the keyframe that `tracker` has just selected."""
        covariance = rotate_matrix(keyframe.covariance, tracker.pose[2] - keyframe.step[2])
        self._keyframes.append((keyframe.view, tracker.pose, covariance))

    def clear(self) -> None:
        """Drops the keyframes, because the way from them to the robot's pose may be wrong."""
        self._keyframes.clear()

    def query(self, scan: ProcessedScan, tracker: Tracker) -> Query:
        """Returns the tracker's latest `scan`, and the keyframes that are well tied to it."""
        scans, poses, drift = [scan], [tracker.pose], np.zeros((3, 3))
        to_next = rotate_matrix(tracker.covariance, tracker.pose[2] - tracker.offset[2])
        for view, pose, covariance in reversed(self._keyframes):
            if (drift + to_next)[:2, :2].trace() > _MAX_DRIFT**2:
                break
            drift, to_next = drift + to_next, covariance
            if pose is not tracker.pose:  # Otherwise the latest scan is this keyframe.
                scans.append(view)
                poses.append(pose)
        relative = between_all(tracker.pose, np.array(poses[::-1]))
        return Query(scans[::-1], relative, rotate_matrix(drift, -tracker.pose[2]))
