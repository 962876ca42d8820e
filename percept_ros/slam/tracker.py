"""The SLAM front end: laser odometry, by registering each scan against a local map.

The local map merges the latest keyframes, which are scans selected at intervals of motion. The
keyframes are also passed on to the back end, which closes loops.

A pose is (x, y, yaw) in metres and radians, and an information matrix is an inverse covariance. A
surfel is a row (x, y, nx, ny): a point on a surface and its normal. The inlier ratio, `fit` in a
`Registration`, is the fraction of a scan's surfels that lie on the local map. A scan's `segments`
are the line segments fitted to its points.
"""

from collections import deque
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from percept_ros.geometry.poses import (
    between,
    compose,
    compose_jacobians,
    invert,
    is_within,
    rotation,
)
from percept_ros.maps.lines import segments
from percept_ros.maps.lines.fusion import fuse
from percept_ros.maps.processed_scan import ProcessedScan
from percept_ros.slam.kernels.icp import compute_inlier_ratio
from percept_ros.slam.kernels.kd_tree import SurfelTree
from percept_ros.slam.kernels.surfels import downsample_surfels, transform_surfels
from percept_ros.slam.motion import MotionModel, Step
from percept_ros.slam.parameters import SlamParameters
from percept_ros.slam.registration.correlative import ScoreGrid
from percept_ros.slam.registration.icp import Registration, prediction_error, register_icp
from percept_ros.slam.registration.lines import (
    MAX_LINE_POSITION_STD,
    MIN_LINE_INLIER_RATIO,
    register_lines,
)
from percept_ros.slam.registration.ndt import NdtReference

# All values below are empirical. benchmarks/slam.py measures mapping with them on the Intel and
# Freiburg 079 laser logs.

LOCAL_MAP_KEYFRAMES = 24
"""Number of keyframes in the local map: about 10 m of driving at the default spacing.

More would take longer to merge, and would blur the local map with the drift between them.
"""
MIN_SURFELS = 10
"""A scan or map with fewer surfels than this is too sparse for its inlier ratio to mean much."""

# Cell size (m) to which the local map is downsampled, so that overlapping scans add no duplicates.
_LOCAL_MAP_CELL_SIZE = 0.08
# Below this inlier ratio most of the scan is new, and it becomes a keyframe early. The robot must
# have moved by _MIN_EARLY_KEYFRAME_OFFSET (m, rad), or a crowd around it would fill the local map.
_NEW_SCENE_INLIER_RATIO = 0.5
_MIN_EARLY_KEYFRAME_OFFSET = 0.1, 0.1

# For `lines` registration, a segment merges with a longer one if it is this near (m) to that one's
# line. It is the default of the parameter `flatness`.
_WALL_MERGE_DISTANCE = 0.03

# An inlier ratio below this fraction of its moving average suggests a wrong prediction, and starts
# a recovery search. The weight of each scan in the average makes it span about five scans.
_RECOVERY_FRACTION = 0.7
_AVERAGE_WEIGHT = 0.2
# The search window (m, rad), to either side of the prediction. It is wide in rotation, where a
# sudden error is most likely.
_RECOVERY_RADIUS = 1.0
_RECOVERY_ROTATION = 1.6
# The search scores each pose from 0 to 1, by how near the scan's points come to the map's. These
# are its minimum score, and the gain in inlier ratio that its result must bring. The gain is large
# because accepting the result overrules odometry.
_MIN_RECOVERY_SCORE = 0.4
_MIN_RECOVERY_GAIN = 0.2


class Keyframe(NamedTuple):
    """A scan that the front end has selected for the map, with the motion that led to it."""

    view: ProcessedScan
    """The scan, in the robot's base frame."""
    step: np.ndarray
    """This keyframe's pose (x, y, yaw) in the frame of the previous keyframe."""
    covariance: np.ndarray
    """The (3, 3) covariance of `step`, in the same frame."""


class _LocalKeyframe(NamedTuple):
    """A keyframe of the local map, with its pose and its surfels in the tracker's frame."""

    scan: ProcessedScan
    pose: np.ndarray
    surfels: np.ndarray


class Tracker:
    """Estimates the robot's motion from scan to scan, and selects keyframes.

    The tracker's frame has the first pose as origin. Like an odometry frame, it drifts, and loop
    closures do not correct it.
    """

    def __init__(self, parameters: SlamParameters) -> None:
        self.parameters = parameters
        """The settings, which may be replaced between scans."""
        self.pose = np.zeros(3)
        """The current pose of the robot's base in the tracker's frame."""
        self.offset = np.zeros(3)
        """The current pose in the frame of the latest keyframe."""
        self.covariance = np.zeros((3, 3))
        """The (3, 3) covariance of `offset`, in the same frame."""
        self.information = np.zeros((3, 3))
        """The (3, 3) information on the pose from the latest scan alone, in the base frame."""
        self.inlier_ratio = 0.0
        """The fraction of the latest scan that lies on the local map."""
        self.local_map = SurfelTree(np.empty((0, 4)))
        """The surfels of the latest keyframes, in the tracker's frame."""
        self._motion = MotionModel()
        self._keyframes: deque[_LocalKeyframe] = deque(maxlen=LOCAL_MAP_KEYFRAMES)
        # Other forms of the local map, each built when it is first needed: "lines" (merged walls),
        # "ndt" (for the normal distributions transform) and "grid" (for the recovery search).
        self._map_cache: dict[str, Any] = {}
        self._average_inlier_ratio = 1.0

    def track_scan(self, scan: ProcessedScan, odometry: np.ndarray | None) -> Keyframe | None:
        """Updates the pose with `scan`. Returns a keyframe if the scan becomes one.

        `odometry` is the base's pose in the odometry frame, or None if there is none.
        """
        step = self._motion.predict(odometry, scan.stamp, self.parameters)
        if self._keyframes:
            self._update_pose(scan, step)
        self._motion.record_pose(self.pose)  # For predicting steps when odometry is missing.
        return self._add_keyframe(scan) if self._needs_keyframe(scan) else None

    def local_map_in_base_frame(self) -> np.ndarray:
        """Returns the local map's (n, 4) surfels in the robot's current base frame."""
        return transform_surfels(invert(self.pose), self.local_map.surfels)

    def _needs_keyframe(self, scan: ProcessedScan) -> bool:
        """Whether this is the first scan, the robot has moved enough, or the scene is new."""
        p = self.parameters
        if not self._keyframes or not is_within(self.offset, p.keyframe_distance, p.keyframe_turn):
            return True
        # Add a changed scene at once, and likewise the first scan after the laser saw nothing.
        is_new = self.inlier_ratio < _NEW_SCENE_INLIER_RATIO and len(scan.surfels) >= MIN_SURFELS
        map_is_empty = len(self.local_map.surfels) < MIN_SURFELS
        return is_new and (map_is_empty or not is_within(self.offset, *_MIN_EARLY_KEYFRAME_OFFSET))

    def _add_keyframe(self, scan: ProcessedScan) -> Keyframe:
        """Makes `scan` the latest keyframe, and rebuilds the local map."""
        keyframe = Keyframe(scan, self.offset, self.covariance)
        surfels = transform_surfels(self.pose, scan.surfels)
        self._keyframes.append(_LocalKeyframe(scan, self.pose, surfels))
        merged = np.concatenate([local.surfels for local in self._keyframes])
        self.local_map = SurfelTree(downsample_surfels(merged, _LOCAL_MAP_CELL_SIZE))
        self._map_cache = {}
        self.offset = np.zeros(3)
        self.covariance = np.zeros((3, 3))
        return keyframe

    def _update_pose(self, scan: ProcessedScan, step: Step) -> None:
        """Registers `scan` with the predicted `step` as prior, and updates pose and covariance.

        `step.motion` and its covariance are in the base frame at the previous scan.
        """
        keyframe_pose = self._keyframes[-1].pose
        # Covariances here are in the keyframe's frame, and registration works in the tracker's.
        keyframe_to_tracker = rotation(keyframe_pose[2])
        offset_jacobian, step_jacobian = compose_jacobians(self.offset, step.motion)
        step_covariance = step_jacobian @ step.covariance @ step_jacobian.T
        # The information matrix of the predicted pose.
        prior = keyframe_to_tracker @ np.linalg.inv(step_covariance) @ keyframe_to_tracker.T
        result = self._register(scan, compose(self.pose, step.motion), prior, step)
        self.pose = result.pose
        self.offset = between(keyframe_pose, result.pose)
        self.inlier_ratio = result.fit

        # A Kalman update of the offset's covariance, in information form.
        predicted = offset_jacobian @ self.covariance @ offset_jacobian.T + step_covariance
        scan_information = keyframe_to_tracker.T @ result.information @ keyframe_to_tracker
        self.covariance = np.linalg.inv(np.linalg.inv(predicted) + scan_information)
        base_to_tracker = rotation(result.pose[2])
        self.information = base_to_tracker.T @ result.information @ base_to_tracker

    def _register(
        self, scan: ProcessedScan, guess: np.ndarray, prior: np.ndarray, step: Step
    ) -> Registration:
        """Registers `scan` against the local map, and searches wider if the result is poor.

        `guess` is the pose that `step` predicts, and `prior` is its information matrix.
        """
        var_x, _, var_yaw = step.covariance.diagonal()
        initial_error = prediction_error(var_x, var_yaw)
        result = self._register_by_lines_or_ndt(scan, guess, prior)
        if result is None:
            result = register_icp(self.local_map, scan.surfels, guess, prior, initial_error)
            result = result.with_endpoint_error(scan.endpoint_std)
        if min(len(scan.surfels), len(self.local_map.surfels)) < MIN_SURFELS:
            return result
        if result.fit < _RECOVERY_FRACTION * self._average_inlier_ratio:
            result = self._recover(scan, guess, result)
        self._average_inlier_ratio += _AVERAGE_WEIGHT * (result.fit - self._average_inlier_ratio)
        return result

    def _register_by_lines_or_ndt(
        self, scan: ProcessedScan, guess: np.ndarray, prior: np.ndarray
    ) -> Registration | None:
        """Registers `scan` by lines or NDT, if the parameter `registration` selects one of them.

        Returns None if ICP is to be used, either by choice or because the lines are not enough.
        """
        method = self.parameters.registration
        cache = self._map_cache
        if method == "lines":
            if method not in cache:
                cache[method] = self._merged_walls()
            result = register_lines(cache[method], scan.segments, guess, prior)
            if result.fit < MIN_LINE_INLIER_RATIO or result.weakest_std > MAX_LINE_POSITION_STD:
                return None
        elif method == "ndt":
            if method not in cache:
                cache[method] = NdtReference(self.local_map.surfels)
            result = cache[method].register(scan.surfels[:, :2], guess, prior)
            result = result.with_endpoint_error(scan.endpoint_std)
        else:
            return None
        # Each method defines its `fit` differently, and the tracker's thresholds assume ICP's.
        return replace(result, fit=compute_inlier_ratio(self.local_map, scan.surfels, result.pose))

    def _merged_walls(self) -> np.ndarray:
        """The line segments of the local map's keyframes, merged in the tracker's frame."""
        walls = np.concatenate(
            [segments.transform(local.pose, local.scan.segments) for local in self._keyframes]
        )
        return fuse(walls, _WALL_MERGE_DISTANCE)

    def _recover(
        self, scan: ProcessedScan, guess: np.ndarray, result: Registration
    ) -> Registration:
        """Searches a window around `guess`. Returns a clearly better match, or else `result`.

        This recovers from wheel slip, a jump in odometry, or a sudden move without odometry.
        """
        if "grid" not in self._map_cache:
            map_points = self.local_map.surfels[:, :2]
            self._map_cache["grid"] = ScoreGrid(map_points, _RECOVERY_RADIUS)
        # Of poses that score almost equally, one near `guess` wins.
        match = self._map_cache["grid"].search_preferring_guess(
            scan.surfels, guess, _RECOVERY_RADIUS, _RECOVERY_ROTATION, _MIN_RECOVERY_SCORE
        )
        if match is None:
            return result
        recovered = register_icp(self.local_map, scan.surfels, guess=match.pose)
        recovered = recovered.with_endpoint_error(scan.endpoint_std)
        return recovered if recovered.fit > result.fit + _MIN_RECOVERY_GAIN else result
