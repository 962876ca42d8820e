"""Global localisation: finds the robot in a map by correlative search, refined by ICP.

Localisation and SLAM use it when the robot is lost, and when they start somewhere in a known
map. The query is what the robot sees, in its base frame: usually the merged scans of the last few
metres. It and the map are (n, 4) arrays of surfels, rows (x, y, nx, ny) of a point and its normal.
A pose is (x, y, yaw) in metres and radians. Its inlier ratio, `fit`, is the fraction of the query
that agrees with the map.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from percept_ros.slam.kernels.kd_tree import SurfelTree
from percept_ros.slam.registration.correlative import ScoreGrid
from percept_ros.slam.registration.icp import Registration, register_icp
from percept_ros.slam.relocalization.oriented_grid import OrientedGrid

# All values below are empirical. They are tested on simulated drives in which the robot starts at
# an unknown pose or is carried away.

MIN_GLOBAL_INLIER_RATIO = 0.55
"""Minimum inlier ratio at which callers should accept a pose if the robot may be anywhere.

In a whole building, some wrong pose usually explains a good part of the query.
"""

# Minimum search score and inlier ratio of any hypothesis. The score, from 0 to 1, measures how
# much of the query is close to the map. Both limits are low, so that a pose is found even among
# furniture that is not in the map.
_MIN_SCORE = 0.35
_MIN_INLIER_RATIO = 0.35
# How far the search extends to either side of a guess: along x and y (m), and in yaw (rad). It
# covers the error of a pose that is clicked in RViz.
_NEAR_RADIUS = 1.5
_NEAR_ROTATION = 0.8
# If a search near a guess is ambiguous, the pose that ICP reaches from the guess's position is
# preferred to the best one, unless its inlier ratio is lower by this much or more.
_INLIER_RATIO_TOLERANCE = 0.03
# How far a pose from the search may misplace a point, in cells of its grid.
_SEARCH_ERROR_CELLS = 2
# Information matrix of ICP's starting pose (standard deviations of 1 m and 0.5 rad). It only
# matters in a direction that the scans leave unconstrained.
_WEAK_PRIOR = np.diag([1.0, 1.0, 4.0])
# Covariance (standard deviations in m, m and rad, squared) that is added to ICP's, for errors that
# all points share, such as the map's own. ICP treats points as independent and cannot see those.
_SYSTEMATIC_COVARIANCE = np.diag([0.03, 0.03, 0.01]) ** 2

# After each search, the wait for the next is multiplied by a factor and extended by some scans, up
# to a limit in scans. Thus a robot that stays lost does not spend all its time on searching.
_BACKOFF_FACTOR = 1.5
_BACKOFF_INCREMENT = 10
_MAX_BACKOFF = 200
# A scan after the robot has moved counts as this many, since it brings new evidence.
_MOVED_SCAN_WEIGHT = 10


class PoseHypothesis(NamedTuple):
    """A possible pose of the robot in the map."""

    pose: np.ndarray
    """The (x, y, yaw) of the base."""
    covariance: np.ndarray
    """Its (3, 3) covariance."""
    fit: float
    """The inlier ratio at this pose, from 0 to 1."""
    ambiguous: bool
    """Whether a distinct pose fits almost as well."""


class GlobalLocalizer:
    """Searches for the robot in the map that consists of the (n, 4) `surfels`.

    Searches only read the map, and release the GIL. So one may run on another thread while `tree`
    is in use.
    """

    def __init__(self, surfels: np.ndarray) -> None:
        self.tree = SurfelTree(surfels)
        """The map as a k-d tree, which callers may use for their own ICP."""

    @cached_property
    def _grid(self) -> OrientedGrid:
        """The grid of the whole map. The first search that needs it builds it, on its thread."""
        return OrientedGrid(self.tree.surfels)

    def search_whole_map(
        self, surfels: np.ndarray, min_score: float = 0.0
    ) -> PoseHypothesis | None:
        """Returns the best pose of the query `surfels` anywhere in the map, or None if none fits.

        `min_score`, from 0 to 1, can raise the search's minimum score, which makes it faster.
        """
        if not len(self.tree.surfels):
            return None
        match = self._grid.search(surfels, max(min_score, _MIN_SCORE))
        error = _SEARCH_ERROR_CELLS * self._grid.cell_size
        return match and self._refine(surfels, match.pose, match.ambiguous, error)

    def candidates_in_whole_map(
        self, surfels: np.ndarray, min_score: float, limit: int
    ) -> tuple[list[Registration], bool]:
        """Returns up to `limit` registrations of the query `surfels` that fit about equally well.

        The second result is False if there are more of them. `min_score` is as for
        `search_whole_map`.
        """
        if not len(self.tree.surfels):
            return [], True
        poses, is_complete = self._grid.peaks(surfels, max(min_score, _MIN_SCORE), limit)
        error = _SEARCH_ERROR_CELLS * self._grid.cell_size
        return [self.register(surfels, pose, error) for pose in poses], is_complete

    def register(
        self, surfels: np.ndarray, start: np.ndarray, initial_error: float
    ) -> Registration:
        """Runs ICP from the pose `start`, which may misplace a point by `initial_error` (m)."""
        return register_icp(self.tree, surfels, start, _WEAK_PRIOR, initial_error)

    def search_near(self, surfels: np.ndarray, guess: np.ndarray) -> PoseHypothesis | None:
        """Returns the best pose of the query `surfels` near the pose `guess`, or None if none fits.

        Where several poses fit, as along a corridor, the one closest to `guess` is preferred, so
        the result is never marked as ambiguous.
        """
        # Only the part of the map that the query can reach is drawn into a grid.
        reach = np.hypot(surfels[:, 0], surfels[:, 1]).max(initial=0) + 2 * _NEAR_RADIUS
        points = self.tree.surfels[:, :2]
        points = points[
            (abs(points[:, 0] - guess[0]) < reach) & (abs(points[:, 1] - guess[1]) < reach)
        ]
        if not len(points):
            return None
        grid = ScoreGrid(points, _NEAR_RADIUS)
        match = grid.search(surfels, guess, _NEAR_RADIUS, _NEAR_ROTATION, _MIN_SCORE)
        error = _SEARCH_ERROR_CELLS * grid.cell_size
        best = match and self._refine(surfels, match.pose, ambiguous=False, initial_error=error)
        if match and best and match.ambiguous:
            start = np.append(guess[:2], best.pose[2])  # The guess's position, with the best yaw.
            closest = self._refine(surfels, start, ambiguous=False, initial_error=_NEAR_RADIUS)
            if closest and closest.fit > best.fit - _INLIER_RATIO_TOLERANCE:
                return closest
        return best

    def _refine(
        self,
        surfels: np.ndarray,
        pose: np.ndarray,
        ambiguous: bool,
        initial_error: float,
    ) -> PoseHypothesis | None:
        """Refines `pose` by ICP. Returns None if too little of the query fits."""
        result = self.register(surfels, pose, initial_error)
        covariance = np.linalg.inv(result.information + _WEAK_PRIOR) + _SYSTEMATIC_COVARIANCE
        if result.fit > _MIN_INLIER_RATIO:
            return PoseHypothesis(result.pose, covariance, result.fit, ambiguous)
        return None


class SearchBackoff:
    """Schedules repeated searches at growing intervals, which pass faster while the robot moves."""

    def __init__(self) -> None:
        # Both are in scans. The first search is due at once.
        self._interval = 0.0
        self._waited = math.inf

    def is_due(self, moved: bool) -> bool:
        """Counts one scan and returns whether to search. If so, the next interval starts.

        `moved` is whether the robot has moved enough for this scan to be a keyframe.
        """
        self._waited += _MOVED_SCAN_WEIGHT if moved else 1
        if self._waited < self._interval:
            return False
        self._interval = min(_BACKOFF_FACTOR * self._interval + _BACKOFF_INCREMENT, _MAX_BACKOFF)
        self._waited = 0
        return True
