"""Searches SLAM's own map for a robot that is lost, or whose run has just begun.

The query is what the robot has seen since, in the frame of its base. A pose that the search
proposes is checked against the free space of the keyframes around it, because in a map that is not
complete, the best match may be a place that only looks alike. A pose is (x, y, yaw) in metres and
radians, in the map frame unless stated otherwise.
"""

from enum import Enum, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from percept_ros.slam.kernels.gaussians import add_information, fuse_poses
from percept_ros.slam.kernels.surfels import transform_surfels
from percept_ros.slam.registration.submaps import build_submap
from percept_ros.slam.relocalization.global_localizer import (
    MIN_GLOBAL_INLIER_RATIO,
    GlobalLocalizer,
)
from percept_ros.slam.state import SlamState
from percept_ros.slam.tracking.candidates import CHI2_GATE, Candidate, CandidateRanking
from percept_ros.slam.tracking.local_map import LocalMap, Observation, find_conflict

# The values below are empirical. They were set on the drives of `simulation.faulty_drive`.

# A pose is checked against this many keyframes: every second one of those nearest to it.
_CHECKED_KEYFRAMES = 24
# The largest share of conflicts with free space, in the direction that has most, beyond the usual.
# A map from an earlier run may differ by its furniture, so there the limit is for all directions
# together.
_MAX_CONFLICT = 0.2
_MAX_CONFLICT_WITH_SAVED_MAP = 0.25
# A pose is refuted if as many surfels are in conflict as this fraction of the query.
_MIN_REFUTING_FRACTION = 0.25
# The number of surfels that must agree with the map: with odometry's support, and without.
_MIN_SURFELS_WITH_ODOMETRY = 40
_MIN_SURFELS = 100
# Without odometry's support, the query must also fix the position to this standard deviation (m).
_MAX_POSITION_STD = 0.03
# Other poses are tried this far (m) along the least constrained direction.
_RIVAL_RADIUS = 2.0
# The covariance (from m, m, rad) of a guess that the query alone must confirm.
_NO_PREDICTION = np.diag([30.0, 30.0, 10.0]) ** 2
# The covariance of a found pose is at least this. It is looser than a registration's, so that
# later scan-to-scan edges of the graph can correct it.
_MIN_COVARIANCE = np.diag([0.1, 0.1, 0.03]) ** 2


class Verdict(Enum):
    """What the map says about a pose that it cannot confirm."""

    POSSIBLE = auto()
    """Nothing conflicts."""
    DOUBTFUL = auto()
    """A small part of the query conflicts, as at the edge of the map with a pose that is off."""
    REFUTED = auto()
    """The robot is somewhere else."""


class FoundPose(NamedTuple):
    """A pose of the query, and its (3, 3) covariance relative to the map around it."""

    pose: np.ndarray
    covariance: np.ndarray
    is_guess: bool = False
    """Whether it is only predicted. Then its covariance is relative to the last keyframe."""


class MapSearch:
    """Searches the keyframes of `state`. It may be used on any one thread at a time.

    `usual_conflict` is the share of conflicts with free space that a right pose may have here.
    """

    def __init__(self, state: SlamState, usual_conflict: float = 0.0) -> None:
        self.state = state
        self._max_conflict = _MAX_CONFLICT + usual_conflict

    @cached_property
    def surfels(self) -> np.ndarray:
        """The (n, 4) merged points and normals of all keyframes."""
        scans, poses = self.state.views, self.state.poses
        return transform_surfels(poses[0], build_submap(scans, poses, 0, range(len(scans))))

    def find_in_saved_map(self, query: Observation, guess: np.ndarray | None) -> FoundPose | None:
        """Searches a map from an earlier run: near `guess` if there is one, and then everywhere."""
        found = None if guess is None else self._localizer.search_near(query.surfels, guess)
        if found is None or found.fit < MIN_GLOBAL_INLIER_RATIO:
            found = self._localizer.search_whole_map(query.surfels)
        if found is None or found.fit < MIN_GLOBAL_INLIER_RATIO or found.ambiguous:
            return None
        _, passed, hit = find_conflict(self._map_around(found.pose).observation, query, found.pose)
        if passed > _MAX_CONFLICT_WITH_SAVED_MAP * (passed + hit):
            return None
        return FoundPose(found.pose, _MIN_COVARIANCE)

    def find_by_odometry(
        self, query: Observation, guess: np.ndarray, covariance: np.ndarray
    ) -> FoundPose | None:
        """Searches for a pose that is compatible with `guess` and its (3, 3) `covariance`."""
        best = self._best_near(query, guess, covariance)
        if best is None or best.disagreement > CHI2_GATE:
            return None
        result = best.registration
        if result.fit * len(query.surfels) < _MIN_SURFELS_WITH_ODOMETRY:
            return None
        pose, _ = fuse_poses(guess, covariance, result.pose, result.information)
        return FoundPose(pose, add_information(covariance, result.information) + _MIN_COVARIANCE)

    def find_anywhere(self, query: Observation, guess: np.ndarray) -> FoundPose | None:
        """Searches for a pose that the query alone proves: near `guess`, and then everywhere."""
        if found := self._proven_near(query, guess, self._max_conflict):
            return found
        return self._proven_in(self._localizer, query)

    def find_around_stamp(self, query: Observation, stamp: float) -> FoundPose | None:
        """Searches the place where the robot was at `stamp` (s), which a camera has recognised."""
        nearest = np.abs(self.state.stamps - stamp).argmin()
        surfels = self._map_around(self.state.poses[nearest]).tree.surfels
        return self._proven_in(GlobalLocalizer(surfels), query)

    def judge(self, query: Observation, pose: np.ndarray) -> Verdict:
        """Tests the query at `pose` against the map's free space, and the reverse."""
        share, passed, _ = find_conflict(self._map_around(pose).observation, query, pose)
        if share <= self._max_conflict:
            return Verdict.POSSIBLE
        is_wide = passed > _MIN_REFUTING_FRACTION * query.weights.sum()
        return Verdict.REFUTED if is_wide else Verdict.DOUBTFUL

    @cached_property
    def _localizer(self) -> GlobalLocalizer:
        return GlobalLocalizer(self.surfels)

    def _proven_in(self, localizer: GlobalLocalizer, query: Observation) -> FoundPose | None:
        hypothesis = localizer.search_whole_map(query.surfels)
        if hypothesis is None or hypothesis.ambiguous or hypothesis.fit < MIN_GLOBAL_INLIER_RATIO:
            return None
        # Among many places, some look alike. So an unsteady scene excuses no conflict here.
        return self._proven_near(query, hypothesis.pose, _MAX_CONFLICT)

    def _proven_near(
        self, query: Observation, guess: np.ndarray, max_conflict: float
    ) -> FoundPose | None:
        best = self._best_near(query, guess, _NO_PREDICTION)
        if best is None or best.conflict.share > max_conflict:
            return None
        if not best.conflict.is_slight:
            return None
        result = best.registration
        if result.fit * len(query.surfels) < _MIN_SURFELS or result.weakest_std > _MAX_POSITION_STD:
            return None
        return FoundPose(result.pose, _MIN_COVARIANCE)

    def _best_near(
        self, query: Observation, guess: np.ndarray, covariance: np.ndarray
    ) -> Candidate | None:
        """The best candidate near `guess`, unless it has a rival or conflicts with free space."""
        ranking = CandidateRanking(self._map_around(guess), query, guess, covariance)
        near = self._localizer.search_near(query.surfels, guess)
        ranking.add_from([guess] if near is None else [guess, near.pose])
        ranking.add_along_weakest_direction(_RIVAL_RADIUS)
        best = ranking.best
        return None if best.conflict.share > self._max_conflict or ranking.rivals() else best

    def _map_around(self, pose: np.ndarray) -> LocalMap:
        """The local map of the keyframes that are nearest to `pose`."""
        poses = self.state.poses
        nearest = np.argsort(np.hypot(*(poses[:, :2] - pose[:2]).T))
        stride = 2 if len(poses) > _CHECKED_KEYFRAMES else 1
        nodes = np.sort(nearest[: stride * _CHECKED_KEYFRAMES])[::stride]
        return LocalMap.of_scans([self.state.views[k] for k in nodes], poses[nodes])
