"""The Kalman filter of localisation, which corrects a predicted pose with a scan and the map.

A pose is the (x, y, yaw) of the robot's base in the map, in metres and radians. Surfels are points
with their normals, as rows (x, y, nx, ny).
"""

import math
from typing import NamedTuple

import numpy as np

from percept_ros.geometry.poses import compose
from percept_ros.maps.lines import segments
from percept_ros.maps.lines.line_map import LineMap
from percept_ros.maps.processed_scan import ProcessedScan
from percept_ros.slam.filters.association import SegmentMatches
from percept_ros.slam.filters.ekf import LineFilter
from percept_ros.slam.kernels.gaussians import (
    add_information,
    compose_covariance,
    fuse_poses,
    invert_matrix,
)
from percept_ros.slam.kernels.kd_tree import SurfelTree
from percept_ros.slam.motion import Step
from percept_ros.slam.registration.icp import prediction_error, register_icp

# The values below are empirical. `benchmarks/slam.py filters` measures tracking with them.

# Lines fix the position if, in every direction, the matched segments constrain it more than one
# perpendicular wall of this length (m): a little over the default minimum length of a segment.
_MIN_CONSTRAINING_LENGTH = 0.4
# ICP is used if its inlier ratio exceeds this, a little less than is left in a refurnished room.
_MIN_INLIER_RATIO = 0.2
# In a crowd, a direction in which ICP's standard deviation (m) is above the first value rests on
# three surfels or fewer. It is then taken to have an error (m) of the second.
_CHANCE_STD = 0.023
_CHANCE_ERROR = 0.3

# Beyond this standard deviation (m) of the prediction, rounding ruins a Kalman update with lines.
_MAX_STD_FOR_LINES = 5.0


class Belief(NamedTuple):
    """A pose and its (3, 3) covariance."""

    pose: np.ndarray
    covariance: np.ndarray

    @property
    def position_std(self) -> float:
        """The standard deviation (m) of the position in its least certain direction."""
        (xx, xy, _), (_, yy, _), _ = self.covariance.tolist()
        return math.sqrt((xx + yy) / 2 + math.hypot((xx - yy) / 2, xy))

    @property
    def is_valid(self) -> bool:
        """Whether the covariance is positive definite.

        Rounding can spoil that if a very vague prediction is updated with precise measurements.
        """
        (xx, xy, xa), (_, yy, ya), (_, _, aa) = self.covariance.tolist()
        minor = xx * yy - xy * xy
        determinant = aa * minor - xx * ya * ya - yy * xa * xa + 2 * xy * xa * ya
        return bool(xx > 0 and minor > 0 and determinant > 0)

    def disagreement(self, pose: np.ndarray) -> float:
        """The squared Mahalanobis distance of `pose`."""
        offset = pose - self.pose
        offset[2] = math.remainder(offset[2], math.tau)
        return float(offset @ invert_matrix(self.covariance) @ offset)

    def moved(self, step: Step) -> "Belief":
        """The belief after `step`, which is independent of it."""
        return Belief(compose(self.pose, step.motion), compose_covariance(*self, *step))


class MapFilter:
    """Matches scans to `line_map`, whose surfels are in `tree`."""

    def __init__(self, line_map: LineMap, tree: SurfelTree) -> None:
        self.map_std = line_map.position_std
        """The typical error (m) of a wall along its normal."""
        self._walls, self._tree = line_map.segments, tree

    def corrected(self, prediction: Belief, scan: ProcessedScan, is_crowded: bool) -> Belief:
        """Corrects `prediction` with the scan's lines, or by ICP if they are not enough.

        `is_crowded` says that people are around, who may by chance match a bit of a wall.
        """
        lines = scan.segments
        ekf = LineFilter(*prediction, bend=self.map_std)
        matches = ekf.match_segments(self._walls, lines)
        if prediction.position_std < _MAX_STD_FOR_LINES and _constrains_position(matches, lines):
            ekf.update(matches, lines)
            if (belief := Belief(ekf.mean, ekf.covariance)).is_valid:
                return belief
        belief = self._corrected_by_icp(prediction, scan, is_crowded)
        return belief if belief.is_valid else prediction

    def _corrected_by_icp(
        self, prediction: Belief, scan: ProcessedScan, is_crowded: bool
    ) -> Belief:
        """Door frames and furniture may fix the direction that the lines leave unconstrained."""
        pose, covariance = prediction
        var_x, var_y, var_yaw = covariance.diagonal().tolist()
        initial_error = prediction_error(var_x + var_y, var_yaw)
        result = register_icp(
            self._tree, scan.surfels, pose, invert_matrix(covariance), initial_error
        )
        if result.fit <= _MIN_INLIER_RATIO:
            return prediction
        information = result.with_endpoint_error(scan.endpoint_std).information
        if not is_crowded:
            return Belief(result.pose, add_information(covariance, information))
        information = _without_chance_matches(information)
        fused, _ = fuse_poses(pose, covariance, result.pose, information)
        return Belief(fused, add_information(covariance, information))


def _without_chance_matches(information: np.ndarray) -> np.ndarray:
    """Weakens a (3, 3) `information` along a direction that only a few surfels constrain."""
    (weakest, _), directions = np.linalg.eigh(information[:2, :2])
    if weakest * _CHANCE_STD**2 > 1:
        return information
    # This adds a variance along that direction, by the Sherman-Morrison formula.
    column = information[:, :2] @ directions[:, 0]
    return information - np.outer(column, column) / (weakest + _CHANCE_ERROR**-2)


def _constrains_position(matches: SegmentMatches, observed: np.ndarray) -> bool:
    """Whether the matched ones of the `observed` segments fix the position in every direction."""
    matched = observed[matches.seen]  # `seen` has each match's index into `observed`.
    normals = segments.normals(matched)
    # The smaller eigenvalue is the length of wall that faces the least constrained direction.
    (xx, xy), (_, yy) = (normals.T * segments.lengths(matched) @ normals).tolist()
    return (xx + yy) / 2 - math.hypot((xx - yy) / 2, xy) > _MIN_CONSTRAINING_LENGTH
