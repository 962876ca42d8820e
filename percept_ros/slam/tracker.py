"""The SLAM front end: laser odometry, by registering each scan against a local map.

The local map merges the latest keyframes, which are scans selected at intervals of motion. The
keyframes are also passed on to the back end, which closes loops. Wheel odometry predicts each pose
for as long as the scans agree with it.

A pose is (x, y, yaw) in metres and radians, and an information matrix is an inverse covariance. A
surfel is a row (x, y, nx, ny): a point on a surface and its normal. The inlier ratio, `fit` in a
`Registration`, is the fraction of a scan's surfels that lie on the local map.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from percept_ros.geometry.poses import between, compose, invert, is_within
from percept_ros.maps.processed_scan import ProcessedScan
from percept_ros.slam.kernels.gaussians import (
    add_information,
    compose_covariance,
    fuse_poses,
    rotate_matrix,
)
from percept_ros.slam.kernels.kd_tree import SurfelTree
from percept_ros.slam.kernels.surfels import transform_surfels
from percept_ros.slam.motion import Step
from percept_ros.slam.parameters import SlamParameters
from percept_ros.slam.tracking.candidates import Inertia
from percept_ros.slam.tracking.local_map import LocalMap, Observation, may_be_person
from percept_ros.slam.tracking.prediction import Predictor
from percept_ros.slam.tracking.scan_matcher import ScanMatch, ScanMatcher, discount_for_crowd

# All values below are empirical. benchmarks/slam.py measures mapping with them on the Radish laser
# logs and on simulated drives.

LOCAL_MAP_KEYFRAMES = 24
"""Number of keyframes in the local map: about 10 m of driving at the default spacing.

More would take longer to merge, and would blur the local map with the drift between them.
"""
MIN_SURFELS = 10
"""A scan or map with fewer surfels than this is too sparse for its inlier ratio to mean much."""

# Below this inlier ratio most of the scan is new, and it becomes a keyframe early. The robot must
# have moved by _MIN_EARLY_KEYFRAME_OFFSET (m, rad), or a crowd around it would fill the local map.
_NEW_SCENE_INLIER_RATIO = 0.5
_MIN_EARLY_KEYFRAME_OFFSET = 0.1, 0.1
# Until the local map has this many scans, one that fits less than this joins it without becoming a
# keyframe. So a robot that starts among people learns at once that they move, and what they hide.
_YOUNG_MAP_SCANS = 4
_YOUNG_MAP_RATIO = 0.94
# The local map is given up when this many scans that show enough have not fitted it.
_MAX_MISFITS = 3
# A scan that shares nothing with the map joins it at the predicted pose, if the standard deviations
# of that are below these (m, rad).
_MAX_SEED_STD = 0.15, 0.15
# The fraction of a scan's information that goes into `measured_step`. It is below 1 because the
# filter's update uses the same scan.
_SHARED_INFORMATION_WEIGHT = 0.5
# The weight of each keyframe in the moving average `moving_fraction`.
_MOVING_FRACTION_WEIGHT = 0.15


class Keyframe(NamedTuple):
    """A scan that the front end has selected for the map, with the motion that led to it."""

    view: ProcessedScan
    """The scan, in the robot's base frame."""
    step: np.ndarray
    """This keyframe's pose (x, y, yaw) in the frame of the previous keyframe."""
    covariance: np.ndarray
    """The (3, 3) covariance of `step`, in the same frame."""


class Tracker:
    """Estimates the robot's motion from scan to scan, and selects keyframes.

    The tracker's frame has the first pose as origin. Like an odometry frame, it drifts, and loop
    closures do not correct it. While the scans do not fit the local map, the pose is only predicted
    and no keyframe is selected. If that lasts, the tracker *restarts* with a new local map.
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
        self.step = Step(np.zeros(3), np.zeros((3, 3)))
        """The motion since the previous scan, with the covariance that its prediction had."""
        self.information = np.zeros((3, 3))
        """The (3, 3) information on the pose from the latest scan alone, in the base frame."""
        self.inlier_ratio = 0.0
        """The fraction of the latest scan that lies on the local map."""
        self.is_lost = False
        """Whether the latest scan did not fit the local map, so that its pose is only predicted."""
        self.is_blind = False
        """Whether it is lost because that scan has too few surfels."""
        self.has_restarted = False
        """Whether the latest scan is the first keyframe of a new local map. Its step is a guess."""
        self.is_bridged = True
        """Whether trusted odometry covers the time since a scan last fitted."""
        self.moving_fraction = 0.0
        """The fraction of the latest keyframes' surfels that lie where others saw free space."""
        self.predictor = Predictor()
        """Predicts each step, and holds the verdict on odometry and on the laser's mounting."""
        self._matcher = ScanMatcher(LocalMap(LOCAL_MAP_KEYFRAMES))
        # The covariance that the pose has gained since a scan last fitted, in the tracker's frame,
        # and the number of scans since then that showed enough and did not fit.
        self._unchecked_covariance = np.zeros((3, 3))
        self._misfits = 0
        self._keyframe_pose = self.pose  # Of the latest keyframe, in the tracker's frame.

    @property
    def local_map(self) -> SurfelTree:
        """The surfels of the latest keyframes, in the tracker's frame."""
        return self._matcher.local_map.tree

    @property
    def is_crowded(self) -> bool:
        """Whether most of the small things near the robot have turned out to move."""
        return self._matcher.local_map.is_crowded

    @property
    def usual_conflict(self) -> float:
        """The share of conflicts with free space that a right pose may have here, from 0 to 1."""
        return self._matcher.usual_conflict

    def track_scan(self, scan: ProcessedScan, odometry: np.ndarray | None) -> Keyframe | None:
        """Updates the pose with `scan`. Returns a keyframe if the scan becomes one.

        `odometry` is the base's pose in the odometry frame, or None if there is none.
        """
        keyframe = self._track(scan, self.predictor.predict(odometry, scan.stamp, self.parameters))
        self.is_blind = self.is_lost and len(scan.surfels) < MIN_SURFELS
        return keyframe

    def measured_step(self) -> Step:
        """Returns the latest step, for a Kalman filter that uses the latest scan too."""
        motion, predicted = self.step
        information = rotate_matrix(self.information, motion[2])
        return Step(motion, add_information(predicted, _SHARED_INFORMATION_WEIGHT * information))

    def local_map_in_base_frame(self) -> np.ndarray:
        """Returns the local map's (n, 4) surfels in the robot's current base frame."""
        return transform_surfels(invert(self.pose), self.local_map.surfels)

    def observation_in_base_frame(self) -> Observation:
        """Returns the local map's surfels and free space in the robot's current base frame."""
        return self._matcher.local_map.observation.seen_from(self.pose)

    def _track(self, scan: ProcessedScan, step: Step) -> Keyframe | None:
        """Updates the pose with the predicted `step` and `scan`, and returns any new keyframe."""
        shows_enough = len(scan.surfels) >= MIN_SURFELS
        self.has_restarted = False
        if not self._matcher.local_map.keyframes:
            self.predictor.record_prediction(self.pose, self.step)
            return self._start_map(scan)
        if len(self.local_map.surfels) < MIN_SURFELS:  # The laser has seen nothing so far.
            self._move(step)
            return self._start_map(scan) if shows_enough else None

        if not self.is_lost:
            self.is_bridged = True
        match = self._update_pose(self._without_people(scan), step)
        if match.fits:
            if self._needs_keyframe(scan):
                return self._add_keyframe(scan)
            local_map = self._matcher.local_map
            if len(local_map.keyframes) < _YOUNG_MAP_SCANS and self.inlier_ratio < _YOUNG_MAP_RATIO:
                local_map.add(scan, self.pose)
            return None
        self.is_bridged &= self.predictor.uses_odometry
        self._misfits += shows_enough
        is_new_scene = not (match.conflicts or match.overrules)
        if shows_enough and self.is_bridged and self._is_sure and is_new_scene:
            return self._start_map(scan)
        if self._misfits < _MAX_MISFITS:
            return None
        self.has_restarted = True
        self._matcher.local_map = LocalMap(LOCAL_MAP_KEYFRAMES)
        return self._start_map(scan)

    @property
    def _is_sure(self) -> bool:
        """Whether the predicted pose is still accurate, although no scan has confirmed it."""
        var_x, var_y, var_yaw = self._unchecked_covariance.diagonal()
        return is_within(np.sqrt([var_x, var_y, var_yaw]), *_MAX_SEED_STD)

    def _without_people(self, scan: ProcessedScan) -> ProcessedScan:
        """In a crowd, leaves out the surfels that are near the robot and on no line."""
        if not self._matcher.local_map.is_crowded:
            return scan
        return replace(scan, surfels=scan.surfels[~may_be_person(scan, min_length=0)])

    def _update_pose(self, scan: ProcessedScan, step: Step) -> ScanMatch:
        """Moves by the predicted `step`, and corrects the pose with `scan` if that fits."""
        previous, predictor = self.pose, self.predictor
        is_continuous, inertia = not (self.is_lost or predictor.gap), None
        if is_continuous and predictor.is_speed_reliable:
            inertia = Inertia(previous, self.step.motion)
        guess, covariance = self._predicted(step)
        match = self._matcher.match(
            scan,
            guess,
            covariance,
            self.parameters.registration,
            lambda: [compose(previous, motion) for motion in predictor.other_motions()],
            is_continuous,
            inertia,
        )
        if self.is_crowded and not predictor.uses_odometry:
            match = discount_for_crowd(match, len(scan.surfels))
        result = match.registration
        self.inlier_ratio = result.fit
        if not match.fits:
            self._move(step)
            return match
        if match.overrules:
            step = predictor.overruled(step, between(previous, result.pose))
            guess, covariance = self._predicted(step)
        self.pose, _ = fuse_poses(guess, covariance, result.pose, result.information)
        self.information = rotate_matrix(result.information, -self.pose[2])
        self.step = Step(between(previous, self.pose), step.covariance)

        keyframe_pose = self._keyframe_pose
        predicted = compose_covariance(self.offset, self.covariance, *step)
        information = rotate_matrix(result.information, -keyframe_pose[2])
        self.covariance = add_information(predicted, information)
        self.offset = between(keyframe_pose, self.pose)
        predictor.record_measurement(self.pose, self.step, self.information, not self.is_lost)
        if self.is_lost:
            self._forget_misfits()
        return match

    def _predicted(self, step: Step) -> tuple[np.ndarray, np.ndarray]:
        """The pose after `step`, and its covariance relative to the last scan that fitted."""
        covariance = compose_covariance(self.pose, self._unchecked_covariance, *step)
        return compose(self.pose, step.motion), covariance

    def _move(self, step: Step) -> None:
        """Moves by `step`, which no scan confirms."""
        self.pose, self._unchecked_covariance = self._predicted(step)
        self.covariance = compose_covariance(self.offset, self.covariance, *step)
        self.offset = compose(self.offset, step.motion)
        self.step, self.information, self.is_lost = step, np.zeros((3, 3)), True
        self.predictor.record_prediction(self.pose, step)

    def _forget_misfits(self) -> None:
        self.is_lost, self._misfits, self._unchecked_covariance = False, 0, np.zeros((3, 3))

    def _needs_keyframe(self, scan: ProcessedScan) -> bool:
        """Whether the robot has moved enough, or the scene is new."""
        p = self.parameters
        if not is_within(self.offset, p.keyframe_distance, p.keyframe_turn):
            return True
        is_new = self.inlier_ratio < _NEW_SCENE_INLIER_RATIO and len(scan.surfels) >= MIN_SURFELS
        return is_new and not is_within(self.offset, *_MIN_EARLY_KEYFRAME_OFFSET)

    def _start_map(self, scan: ProcessedScan) -> Keyframe:
        """Makes a keyframe of a scan that nothing in the local map can be matched with."""
        self._forget_misfits()
        self.is_lost = len(scan.surfels) < MIN_SURFELS
        self.inlier_ratio = float(not self.is_lost)  # From here on, the scan is the map.
        return self._add_keyframe(scan)

    def _add_keyframe(self, scan: ProcessedScan) -> Keyframe:
        """Makes `scan` the latest keyframe, and adds it to the local map."""
        local_map = self._matcher.local_map
        is_moving = local_map.add(scan, self.pose)
        if local_map.is_crowded:  # People must not pull the back end's registrations either.
            scan = replace(scan, surfels=scan.surfels[~(is_moving | may_be_person(scan))])
        keyframe = Keyframe(scan, self.offset, self.covariance)
        fraction = np.count_nonzero(is_moving) / max(len(is_moving), 1)
        self.moving_fraction += _MOVING_FRACTION_WEIGHT * (fraction - self.moving_fraction)
        self._keyframe_pose, self.offset = self.pose, np.zeros(3)
        self.covariance = np.zeros((3, 3))
        return keyframe
