"""The extended Kalman filter (EKF) with line measurements that localisation and EKF-SLAM share.

Walls (in the map frame) and observed segments (in the robot's base frame) are both rows
(alpha, r, var_alpha, cov_alpha_r, var_r, x0, y0, x1, y1), for the line
x cos(alpha) + y sin(alpha) = r between two end points. The pose is the base's (x, y, yaw) in the
map. Units are metres and radians.

A match pairs an observed segment with a wall: `matches.seen` and `matches.wall` are their indices.
Its innovation is the observed minus the predicted (alpha, r), and `by_pose` and `by_wall` are the
prediction's Jacobians. *Roughness* is an error across a wall, at each end of a segment.
"""

import numpy as np

from percept_ros.geometry.poses import compose, compose_jacobians, wrap_angle
from percept_ros.slam.filters.association import (
    CHI2_GATE,
    SegmentMatches,
    add_diagonal_blocks,
    candidate_matches,
    diagonal_blocks,
    measurement_noise,
    select_compatible_matches,
    squared_mahalanobis,
)
from percept_ros.slam.motion import Step

# Extra roughness (m) that strongly down-weights a match which disagrees with the others. It is
# empirical: `benchmarks/slam.py methods` measures the filter with it on a real log.
_OUTLIER_ROUGHNESS = 0.03


class LineFilter:
    """An EKF over the robot's pose and, in SLAM, the lines of the walls.

    `pose` is the initial state vector and `covariance` its covariance; see `mean` for the layout.
    `bend` is the value of `wall_roughness`, in metres.
    """

    def __init__(self, pose: np.ndarray, covariance: np.ndarray, bend: float = 0.0) -> None:
        self.mean = np.array(pose, float)
        """The (3 + 2n,) state: the pose, then (alpha, r) of n walls. In localisation n is 0."""
        self.covariance = np.array(covariance, float)
        """The (3 + 2n, 3 + 2n) covariance of `mean`."""
        self.wall_roughness = bend
        """The error (m) of a given map's walls, which is added to the measurement noise.

        The laser's own errors, its bias included, are in the covariances of the observed segments.
        """

    @property
    def pose(self) -> np.ndarray:
        """A copy of the estimated pose (x, y, yaw)."""
        return self.mean[:3].copy()

    def set_pose(self, pose: np.ndarray, covariance: np.ndarray) -> None:
        """Replaces the pose and its (3, 3) covariance, and makes it uncorrelated with the walls."""
        self.covariance[:3] = 0
        self.covariance[:, :3] = 0
        self.mean[:3] = pose
        self.covariance[:3, :3] = covariance

    def predict(self, step: Step) -> None:
        """Runs the EKF prediction: moves the pose by `step` and adds the step's uncertainty."""
        pose_jacobian, step_jacobian = compose_jacobians(self.mean[:3], step.motion)
        self.mean[:3] = compose(self.mean[:3], step.motion)
        self.covariance[:3] = pose_jacobian @ self.covariance[:3]
        self.covariance[:, :3] = self.covariance[:, :3] @ pose_jacobian.T
        self.covariance[:3, :3] += step_jacobian @ step.covariance @ step_jacobian.T

    def match_segments(self, walls: np.ndarray, observed: np.ndarray) -> SegmentMatches:
        """Returns jointly compatible matches of (m, 9) `observed` segments to (n, 9) `walls`.

        If the state includes walls, `walls` must list the same ones in the same order.
        """
        matches = candidate_matches(self.mean[:3], self.covariance, walls, observed)
        if not len(matches.seen):
            return matches
        columns, jacobian = self._measurement_jacobian(matches)
        prediction_covariance = jacobian @ self.covariance[np.ix_(columns, columns)] @ jacobian.T
        return matches.select(
            select_compatible_matches(matches, prediction_covariance, observed, self.wall_roughness)
        )

    def update(self, matches: SegmentMatches, observed: np.ndarray) -> None:
        """Runs one EKF update with all the `matches` that `match_segments` found for `observed`."""
        if not len(matches.seen):
            return
        columns, jacobian = self._measurement_jacobian(matches)
        cross_covariance = self.covariance[:, columns] @ jacobian.T
        innovation_information = self._innovation_information(
            jacobian @ cross_covariance[columns], matches.innovation, observed[matches.seen]
        )
        gain = cross_covariance @ innovation_information
        self.mean += gain @ matches.innovation.ravel()
        self.mean[2] = wrap_angle(self.mean[2])
        self.covariance -= gain @ cross_covariance.T
        self.covariance = (self.covariance + self.covariance.T) / 2

    def _innovation_information(
        self, prediction_covariance: np.ndarray, innovation: np.ndarray, matched: np.ndarray
    ) -> np.ndarray:
        """The (2k, 2k) inverse covariance of the (k, 2) innovations, with outliers down-weighted.

        `matched` holds the k observed segments.
        """
        noise = measurement_noise(matched, self.wall_roughness)
        information = np.linalg.inv(add_diagonal_blocks(prediction_covariance, noise))
        # Leave-one-out test: each match's squared Mahalanobis distance from what all the others
        # predict for it. It is computed as the squared Mahalanobis norm of the match's row of
        # `weighted_innovation`, whose covariance is the match's diagonal block of `information`.
        weighted_innovation = (information @ innovation.ravel()).reshape(-1, 2)
        distances = squared_mahalanobis(weighted_innovation, diagonal_blocks(information))
        if (outliers := distances > CHI2_GATE).any():
            roughness = self.wall_roughness + _OUTLIER_ROUGHNESS
            noise[outliers] = measurement_noise(matched[outliers], roughness)
            information = np.linalg.inv(add_diagonal_blocks(prediction_covariance, noise))
        return information

    def _measurement_jacobian(self, matches: SegmentMatches) -> tuple[np.ndarray, np.ndarray]:
        """Returns the c state indices on which k matches depend, and the (2k, c) Jacobian."""
        pose_jacobian = matches.by_pose.reshape(-1, 3)
        if len(self.mean) == 3:
            return np.arange(3), pose_jacobian
        size = len(pose_jacobian)
        wall_jacobian = add_diagonal_blocks(np.zeros((size, size)), matches.by_wall)
        wall_columns = 3 + 2 * matches.wall[:, None] + np.arange(2)
        return np.append(np.arange(3), wall_columns), np.hstack([pose_jacobian, wall_jacobian])
