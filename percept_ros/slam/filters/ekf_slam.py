"""EKF-SLAM: the robot's pose and the lines of the walls in one extended Kalman filter.

`LineSlam` uses this in place of a plain `Tracker` when the parameter `backend` is `ekf`. See Smith,
Self and Cheeseman (1990), "Estimating Uncertain Spatial Relationships in Robotics".

The landmarks are walls. Walls and observed segments are both rows (alpha, r, three covariance
entries, x0, y0, x1, y1), for the line x cos(alpha) + y sin(alpha) = r between two end points. A
pose is (x, y, yaw). Units are metres and radians. Walls are in the map frame, and observed segments
in the robot's base frame. Match k pairs segment `matches.seen[k]` with wall `matches.wall[k]`.
"""

import numpy as np

from percept_ros.core.errors import InputError
from percept_ros.geometry.poses import (
    between,
    compose,
    invert,
    is_within,
    transform_points,
)
from percept_ros.maps.lines import segments
from percept_ros.maps.processed_scan import ProcessedScan
from percept_ros.slam.filters.association import (
    SegmentMatches,
    add_diagonal_blocks,
    candidate_matches,
    measurement_noise,
)
from percept_ros.slam.filters.ekf import LineFilter
from percept_ros.slam.kernels.gaussians import compose_covariance
from percept_ros.slam.motion import Step
from percept_ros.slam.parameters import SlamParameters
from percept_ros.slam.tracker import Keyframe, Tracker

MAX_LANDMARKS = 300
"""The most landmarks that are kept, as the cost of an update is quadratic in their number.

Beyond it, the landmarks that were seen longest ago are removed.
"""

# The other values are empirical. `benchmarks/slam.py filters` measures the filter with them on
# simulated drives, and `benchmarks/slam.py methods` on the Freiburg 079 laser log.

# Shortest segment (m) that becomes a landmark. Shorter ones are often clutter, with a noisy angle.
_MIN_LANDMARK_LENGTH = 0.5
# A landmark is confirmed once it has been seen in this many scans. Until then, it is removed if it
# goes unseen for _UNCONFIRMED_TIMEOUT scans, so that passing objects do not fill the state.
_SIGHTINGS_TO_CONFIRM = 4
_UNCONFIRMED_TIMEOUT = 15
# Covariance (from m, m, rad) of a pose found in a saved map. It is wider than the error of the
# registration, so that the saved landmarks fall inside the matching gates.
_RESUMED_POSE_COVARIANCE = np.diag([0.1, 0.1, 0.03]) ** 2

# For each landmark: in how many scans it was seen, and the number of the latest of them.
_HISTORY_DTYPE = np.dtype([("sightings", np.int64), ("last_seen", np.int64)])


class EkfSlam:
    """Estimates the pose and the walls from each scan, and selects keyframes as `Tracker` does.

    The map frame has the robot's first pose as origin. The prediction uses the motion from an
    internal scan-matching `Tracker` and not raw odometry, because one wheel slip would otherwise
    match segments to the wrong walls, from which an EKF cannot recover.
    """

    def __init__(self, parameters: SlamParameters) -> None:
        self.parameters = parameters
        """The settings, which may be replaced between scans."""
        self.filter = LineFilter(np.zeros(3), np.zeros((3, 3)))
        """The EKF, whose state is the pose followed by each wall's (alpha, r)."""
        self.walls = np.empty((0, 9))
        """The (n, 9) landmarks. Their lines are the filter's, and matches extend their ends."""
        self.offset = np.zeros(3)
        """The current pose in the frame of the latest keyframe."""
        self.inlier_ratio = 0.0
        """The fraction of the latest scan's segments that matched a landmark."""
        self._history = np.empty(0, _HISTORY_DTYPE)
        self._landmark_state: dict[str, np.ndarray] = {}
        self.tracker = Tracker(parameters)
        """The scan matcher that measures the motion for the prediction."""
        self._scan_count = 0
        self._keyframe_pose: np.ndarray | None = None  # In the map. None before the first scan.
        self._offset_covariance = np.zeros((3, 3))

    @property
    def pose(self) -> np.ndarray:
        """The estimated pose (x, y, yaw) of the robot's base."""
        return self.filter.pose

    def landmark_state(self) -> dict[str, np.ndarray]:
        """Returns the landmarks as they were at the latest keyframe. Any thread may call this.

        The keys are `walls`, (n, 9), and `covariance`, the filter's (3 + 2n, 3 + 2n) matrix.
        Before the first keyframe, the dictionary is empty.
        """
        return self._landmark_state

    def restore(self, state: dict[str, np.ndarray]) -> None:
        """Loads a saved `landmark_state`. An empty one, as the graph back end saves, is ignored.

        Raises InputError if an array is missing, has the wrong shape or is not finite.
        """
        if not state:
            return
        walls = state.get("walls", np.empty(0))
        covariance = state.get("covariance", np.empty(0))
        shapes_match = walls.shape[1:] == (9,) and covariance.shape == (3 + 2 * len(walls),) * 2
        if not (shapes_match and np.isfinite(walls).all() and np.isfinite(covariance).all()):
            raise InputError(
                "the saved state's landmarks are damaged: an array has the wrong shape or a value "
                "that is not finite"
            )
        self.walls = walls.astype(float)
        self._landmark_state = state
        # The pose is a placeholder until `resume` sets it.
        self.filter = LineFilter(np.append(np.zeros(3), walls[:, :2]), covariance)
        self._history = np.array([(_SIGHTINGS_TO_CONFIRM, 0)] * len(walls), _HISTORY_DTYPE)

    def resume(
        self, pose: np.ndarray, tracker: Tracker, covariance: np.ndarray | None = None
    ) -> None:
        """Continues from `pose`, at which the robot has been found in the map.

        `tracker` has followed the robot during relocalisation, and becomes the internal tracker.
        `covariance` is that of `pose`.
        """
        self.filter.set_pose(pose, _RESUMED_POSE_COVARIANCE if covariance is None else covariance)
        self._keyframe_pose = compose(pose, invert(tracker.offset))
        self.offset, self._offset_covariance = tracker.offset, tracker.covariance
        self.tracker = tracker

    def track_scan(self, scan: ProcessedScan, odometry: np.ndarray | None) -> Keyframe | None:
        """Updates the pose and the landmarks with `scan`. Returns a keyframe if it becomes one.

        `odometry` is the base's pose in the odometry frame, or None if there is none. While the
        tracker is lost, the pose is only predicted.
        """
        self._scan_count += 1
        self.tracker.parameters = self.parameters
        self.tracker.track_scan(scan, odometry)
        if self._keyframe_pose is not None:
            self._predict(self.tracker.measured_step())
            if self.tracker.is_lost or self.tracker.has_restarted:
                self.offset, self.inlier_ratio = between(self._keyframe_pose, self.pose), 0.0
                keyframe = Keyframe(scan, self.offset, self._offset_covariance)
                return keyframe if self.tracker.has_restarted else None
        matches = self.filter.match_segments(self.walls, scan.segments)
        self.filter.update(matches, scan.segments)
        self.inlier_ratio = len(matches.seen) / max(len(scan.segments), 1)
        self._update_walls(matches, scan.segments)
        self._add_landmarks(np.delete(scan.segments, matches.seen, axis=0))
        self._prune_landmarks()
        return self._select_keyframe(scan)

    def _predict(self, step: Step) -> None:
        """Runs the EKF prediction."""
        self.filter.predict(step)
        self._offset_covariance = compose_covariance(self.offset, self._offset_covariance, *step)

    def _update_walls(self, matches: SegmentMatches, observed: np.ndarray) -> None:
        """Copies the filter's lines to `walls`, extends the matched ones, and counts sightings."""
        self.walls[:, :2] = self.filter.mean[3:].reshape(-1, 2)
        extents = segments.extents(self.walls)  # The coordinates of the ends along each line.
        # Each matched wall's line with its segment's end points, to project those onto the line.
        sighted = self.walls[matches.wall]
        ends = transform_points(self.pose, segments.endpoints(observed[matches.seen]))
        sighted[:, 5:] = ends.reshape(-1, 4)
        start, end = segments.extents(sighted).T
        np.minimum.at(extents[:, 0], matches.wall, start)
        np.maximum.at(extents[:, 1], matches.wall, end)
        self.walls = segments.with_extents(self.walls, extents)
        self._history["sightings"][matches.wall] += 1
        self._history["last_seen"][matches.wall] = self._scan_count

    def _add_landmarks(self, unmatched: np.ndarray) -> None:
        """Augments the state with those of the (n, 9) `unmatched` segments that are new walls."""
        pose, ekf = self.pose, self.filter
        observed = unmatched[segments.lengths(unmatched) >= _MIN_LANDMARK_LENGTH]
        if len(observed):
            # A segment that failed the gate but lies close to a landmark would duplicate it. A
            # pose covariance of zero gives the tightest tolerance for "close".
            duplicates = candidate_matches(pose, np.zeros((3, 3)), self.walls, observed).seen
            observed = np.delete(observed, duplicates, axis=0)
        if not len(observed):
            return
        walls = segments.transform(pose, observed)
        pose_jacobians, line_jacobians = landmark_jacobians(pose, walls)
        pose_jacobian = pose_jacobians.reshape(-1, 3)
        cross_covariance = pose_jacobian @ ekf.covariance[:3]
        # The roughness is the standard deviation of a real wall's distance from its line.
        noise = measurement_noise(observed, ekf.wall_roughness)
        wall_noise = line_jacobians @ noise @ line_jacobians.transpose(0, 2, 1)
        wall_covariance = add_diagonal_blocks(cross_covariance[:, :3] @ pose_jacobian.T, wall_noise)
        ekf.mean = np.append(ekf.mean, walls[:, :2])
        ekf.covariance = np.block(
            [[ekf.covariance, cross_covariance.T], [cross_covariance, wall_covariance]]
        )
        self.walls = np.vstack([self.walls, walls])
        first_sightings = np.array([(1, self._scan_count)] * len(walls), _HISTORY_DTYPE)
        self._history = np.append(self._history, first_sightings)

    def _prune_landmarks(self) -> None:
        """Removes unconfirmed landmarks that have timed out, and any beyond MAX_LANDMARKS."""
        scans_unseen = self._scan_count - self._history["last_seen"]
        confirmed = self._history["sightings"] >= _SIGHTINGS_TO_CONFIRM
        kept = confirmed | (scans_unseen < _UNCONFIRMED_TIMEOUT)
        most_recent_first = np.argsort(np.where(kept, scans_unseen, np.inf), kind="stable")
        kept[most_recent_first[MAX_LANDMARKS:]] = False
        if not kept.all():
            # The state has three entries for the pose and two for each wall.
            entries = np.append([True] * 3, np.repeat(kept, 2))
            self.filter.mean = self.filter.mean[entries]
            self.filter.covariance = self.filter.covariance[entries][:, entries]
            self.walls = self.walls[kept]
            self._history = self._history[kept]

    def _select_keyframe(self, scan: ProcessedScan) -> Keyframe | None:
        """Updates `offset`. Returns a keyframe for the first scan and after enough motion."""
        p = self.parameters
        is_first = self._keyframe_pose is None
        keyframe_pose = self.pose if self._keyframe_pose is None else self._keyframe_pose
        self.offset = between(keyframe_pose, self.pose)
        if not is_first and is_within(self.offset, p.keyframe_distance, p.keyframe_turn):
            return None
        keyframe = Keyframe(scan, step=self.offset, covariance=self._offset_covariance)
        self._landmark_state = {
            "walls": self.walls.copy(),
            "covariance": self.filter.covariance.copy(),
        }
        self._keyframe_pose = self.pose
        self.offset = np.zeros(3)
        self._offset_covariance = np.zeros((3, 3))
        return keyframe


def landmark_jacobians(pose: np.ndarray, walls: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the Jacobians of the inverse measurement model, which makes walls from observations.

    `walls` is (n, 9), already transformed to the map frame from `pose`. The results are the
    derivatives of each wall's (alpha, r): (n, 2, 3) with respect to the pose, and (n, 2, 2) with
    respect to the line that was observed in the base frame.
    """
    cos, sin = segments.normals(walls).T
    dr_dalpha = pose[1] * cos - pose[0] * sin
    pose_jacobians = np.zeros((len(walls), 2, 3))
    pose_jacobians[:, 0, 2] = 1
    pose_jacobians[:, 1, 0] = cos
    pose_jacobians[:, 1, 1] = sin
    pose_jacobians[:, 1, 2] = dr_dalpha
    line_jacobians = np.tile(np.eye(2), (len(walls), 1, 1))
    line_jacobians[:, 1, 0] = dr_dalpha
    return pose_jacobians, line_jacobians
