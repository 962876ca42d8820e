"""Localisation in a known map of wall segments, with an extended Kalman filter (EKF).

Each scan's line segments are matched to the walls to correct the pose. The localiser also monitors
the inlier ratio, the fraction of the scan that lies on the map, which result types call `fit`. When
that stays low, it starts recovery: a search of the map for a better pose.

A pose is the (x, y, yaw) of the robot's base in the map, in metres and radians. Surfels are the
scan's points with their normals, as rows (x, y, nx, ny).

The state is SEARCHING until the robot is found, then TRACKING, and LOST while the scans do not fit.
A search result is ambiguous if a distinct pose fits almost as well.
"""

import numpy as np
from numpy.typing import ArrayLike

from percept_ros.core.errors import InputError
from percept_ros.core.measurements import Scan
from percept_ros.geometry.odometry_buffer import PoseHistory
from percept_ros.geometry.poses import between, is_within
from percept_ros.geometry.transforms import Mounting
from percept_ros.lines import SweepCorrector
from percept_ros.maps.lines import segments
from percept_ros.maps.lines.line_map import LineMap
from percept_ros.maps.processed_scan import ProcessedScan
from percept_ros.slam.estimate import (
    LOST,
    SEARCHING,
    TRACKING,
    UNKNOWN_COVARIANCE,
    Estimate,
    checked_pose,
)
from percept_ros.slam.filters.association import SegmentMatches
from percept_ros.slam.filters.ekf import LineFilter
from percept_ros.slam.kernels.icp import compute_inlier_ratio
from percept_ros.slam.motion import MotionModel
from percept_ros.slam.parameters import MotionParameters, SlamParameters
from percept_ros.slam.preprocessing import ScanPreprocessor
from percept_ros.slam.registration.icp import prediction_error, register_icp
from percept_ros.slam.relocalization.global_localizer import (
    MIN_GLOBAL_INLIER_RATIO,
    GlobalLocalizer,
    PoseHypothesis,
    SearchBackoff,
)
from percept_ros.slam.tracker import MIN_SURFELS, Tracker

# All values below are empirical. `benchmarks/slam.py filters` measures tracking with them on
# simulated drives. Recovery is tested on simulated drives in which the robot is carried away.

# Lines fix the position if, in every direction, the matched segments constrain it more than one
# perpendicular wall of this length (m): a little over the default minimum length of a segment.
_MIN_CONSTRAINING_LENGTH = 0.4
# The variance of the map's walls (m^2) times this is added to the reported covariance: half of it
# along each axis, and for the heading as if it acted at a distance of about 6 m.
_MAP_ERROR_FACTORS = np.diag([0.5, 0.5, 0.03])
# The covariance of a pose that the user gave and that no search could refine. The numbers are
# standard deviations (m, m, rad).
_USER_POSE_COVARIANCE = np.diag([0.5, 0.5, 0.25]) ** 2

# How much of a scan fits depends on the clutter, so it is judged against a moving average. This is
# its initial value, and the weight of each scan: it averages over about 50 scans.
_INITIAL_AVERAGE_RATIO = 0.8
_AVERAGE_WEIGHT = 0.02
# A scan is poor below _POOR_FRACTION of that average, and the robot is lost below _LOST_FRACTION.
# Neither threshold falls below _MIN_INLIER_RATIO, which even a wrong pose can reach.
_POOR_FRACTION = 0.75
_LOST_FRACTION = 0.5
_MIN_INLIER_RATIO = 0.3
# Recovery starts after this many poor scans in a row, so that one blocked scan does not start it.
_POOR_SCANS_FOR_RECOVERY = 3
# Searching the whole map is slow. It is done at once if the inlier ratio fell by _SUDDEN_DROP from
# one scan to the next, as when the robot is carried. After a gradual decline, as among furniture,
# it waits for this many poor scans.
_SUDDEN_DROP = 0.3
_POOR_SCANS_FOR_GLOBAL_SEARCH = 40
# Another pose must have an inlier ratio that is higher by this, so that noise causes no jumps.
_MIN_IMPROVEMENT = 0.15
# A nearby pose must also exceed this fraction of the average ratio, or it is merely less wrong.
_RECOVERED_FRACTION = 0.9
# A search result within this (m, rad) of the current pose confirms it: ICP bridges the difference.
_SAME_POSE_TOLERANCE = 0.5, 0.1


class LineLocalizer:
    """Tracks the robot in `line_map`, and searches the map when the scans stop fitting it.

    `values` are keyword overrides of `parameters`. Each scan is deskewed: corrected for the robot's
    motion during the sweep. A `history` of odometry poses helps with that. Raises InputError for an
    empty map.
    """

    def __init__(
        self,
        line_map: LineMap,
        parameters: MotionParameters | None = None,
        history: PoseHistory | None = None,
        **values: object,
    ) -> None:
        if not len(line_map.segments):
            raise InputError("the map has no walls")
        self.parameters = (parameters or MotionParameters()).updated(values)
        """The settings, which may be replaced between scans."""
        self.line_map = line_map
        """The map in which the robot is localised."""
        self.latest_scan: ProcessedScan | None = None
        """The latest scan, in the base frame, or None before the first."""
        self._preprocessor = ScanPreprocessor(self.parameters, history)
        self._global_localizer = GlobalLocalizer(line_map.surfels())
        self._map_std = line_map.position_std  # The typical error (m) of a wall along its normal.
        self.reset()

    @property
    def sweep_corrector(self) -> SweepCorrector:
        """Deskews the scans and extracts their lines, and learns about the laser meanwhile."""
        return self._preprocessor.sweep_corrector

    def reset(self) -> None:
        """Restarts from the parameter `initial_pose`, or from an unknown pose if it is empty."""
        # `bend` is the error of the map's walls. That of the scans is in their segments.
        self._filter = LineFilter(pose=np.zeros(3), covariance=np.eye(3), bend=self._map_std)
        self._motion = MotionModel()
        self._state = SEARCHING
        # A pose from the user, which the next scan will refine. `first_pose` is `initial_pose` as
        # an array, or None.
        self._user_pose = self.parameters.first_pose
        # The moving average of the inlier ratio, and the previous scan's own inlier ratio.
        self._average_ratio = _INITIAL_AVERAGE_RATIO
        self._previous_ratio = 1.0
        # The number of poor scans in a row, and whether the ratio dropped suddenly during them.
        self._poor_scans = 0
        self._dropped_suddenly = False
        # During recovery: a tracker that merges scans into a local map, and the search schedule.
        self._recovery: tuple[Tracker, SearchBackoff] | None = None

    def set_pose(self, pose: ArrayLike) -> None:
        """Sets an approximate pose, as from RViz's 2D Pose Estimate, for the next scan to refine.

        Raises InputError unless it is three finite numbers.
        """
        self._user_pose = checked_pose(pose, "a pose")

    def process(
        self, scan: Scan, odometry: ArrayLike | None = None, mounting: Mounting | None = None
    ) -> Estimate:
        """Returns the estimated pose of the robot's base in the map at this scan.

        `odometry` is the base's pose in the odometry frame at the scan's stamp, and `mounting` is
        the laser's pose on the base. Raises InputError if `odometry` is not three finite numbers.
        """
        odometry_pose = None if odometry is None else checked_pose(odometry, "odometry")
        self._preprocessor.parameters = self.parameters
        self.latest_scan = processed = self._preprocessor.process(scan, mounting)
        motion_since_last_scan = self._motion.predict(odometry_pose, scan.stamp, self.parameters)
        self._filter.predict(motion_since_last_scan)
        if self._user_pose is not None:
            self._start_from_user_pose(processed, self._user_pose)
        else:
            self._correct(processed)
        inlier_ratio = self._inlier_ratio(processed.surfels)
        if len(processed.surfels) >= MIN_SURFELS:
            pose_before = self._filter.pose
            self._monitor(processed, odometry_pose, inlier_ratio)
            if (pose_before != self._filter.pose).any():
                inlier_ratio = self._inlier_ratio(processed.surfels)
        self._motion.record_pose(self._filter.pose)  # To predict motion if odometry is missing.

        # Every scan is matched to the same map, so the map's error does not average out.
        covariance = self._filter.covariance + self._map_std**2 * _MAP_ERROR_FACTORS
        covariance = covariance if self._state == TRACKING else UNKNOWN_COVARIANCE
        return Estimate(scan.stamp, self._filter.pose, covariance, self._state, inlier_ratio)

    def _inlier_ratio(self, surfels: np.ndarray) -> float:
        """The fraction of the base-frame `surfels` that lie on the map at the current pose."""
        map_kd_tree = self._global_localizer.tree
        return compute_inlier_ratio(map_kd_tree, surfels, self._filter.pose)

    def _start_from_user_pose(self, scan: ProcessedScan, pose: np.ndarray) -> None:
        """Starts tracking at the best match near `pose`, or at `pose` itself if there is none."""
        hypothesis = self._global_localizer.search_near(scan.surfels, pose)
        # The 0.0 is a placeholder for the inlier ratio, whose average is reset below.
        self._adopt(hypothesis or PoseHypothesis(pose, _USER_POSE_COVARIANCE, 0.0, ambiguous=False))
        self._user_pose = None
        self._average_ratio = _INITIAL_AVERAGE_RATIO
        self._previous_ratio = 1.0

    def _correct(self, scan: ProcessedScan) -> None:
        """Corrects the predicted pose with the scan's lines, or by ICP if they are not enough."""
        ekf = self._filter
        matches = ekf.match_segments(self.line_map.segments, scan.segments)
        if _constrains_position(matches, scan.segments) or len(scan.surfels) < MIN_SURFELS:
            ekf.update(matches, scan.segments)
            return
        # Door frames and furniture may fix the direction that the lines leave unconstrained.
        prior_information = np.linalg.inv(ekf.covariance)
        var_x, var_y, var_yaw = ekf.covariance.diagonal()
        initial_error = prediction_error(var_x + var_y, var_yaw)
        map_kd_tree = self._global_localizer.tree
        result = register_icp(map_kd_tree, scan.surfels, ekf.pose, prior_information, initial_error)
        if result.fit > _MIN_INLIER_RATIO:
            scan_information = result.with_endpoint_error(scan.endpoint_std).information
            ekf.set_pose(result.pose, np.linalg.inv(prior_information + scan_information))

    def _monitor(
        self, scan: ProcessedScan, odometry: np.ndarray | None, inlier_ratio: float
    ) -> None:
        """Updates the tracking state from the scan's inlier ratio, and runs recovery if needed."""
        poor = inlier_ratio < max(_POOR_FRACTION * self._average_ratio, _MIN_INLIER_RATIO)
        self._poor_scans = self._poor_scans + 1 if poor else 0
        dropped = inlier_ratio < self._previous_ratio - _SUDDEN_DROP
        self._dropped_suddenly = poor and (self._dropped_suddenly or dropped)
        self._previous_ratio = inlier_ratio
        if self._state == LOST and not poor:
            self._state = TRACKING
        if self._state == TRACKING and self._poor_scans < _POOR_SCANS_FOR_RECOVERY:
            self._recovery = None
            if not poor:
                self._average_ratio += _AVERAGE_WEIGHT * (inlier_ratio - self._average_ratio)
            return

        lost_ratio = max(_LOST_FRACTION * self._average_ratio, _MIN_INLIER_RATIO)
        if self._state == TRACKING and inlier_ratio < lost_ratio:
            self._state = LOST
        if self._recovery is None:
            tracker_parameters = SlamParameters().updated(_noise_parameters(self.parameters))
            self._recovery = Tracker(tracker_parameters), SearchBackoff()
        tracker, backoff = self._recovery
        is_keyframe = tracker.track_scan(scan, odometry) is not None
        # Each call counts a scan towards the next search. A keyframe counts as several.
        if backoff.is_due(moved=is_keyframe):
            self._search_for_better_pose(tracker.local_map_in_base_frame())

    def _search_for_better_pose(self, surfels: np.ndarray) -> None:
        """Searches for the base-frame `surfels` near the current pose, then in the whole map."""
        pose = self._filter.pose
        current_ratio = self._inlier_ratio(surfels)
        better_ratio = current_ratio + _MIN_IMPROVEMENT
        if self._state != SEARCHING:
            nearby = self._global_localizer.search_near(surfels, pose)
            if nearby and nearby.fit > max(better_ratio, _RECOVERED_FRACTION * self._average_ratio):
                self._adopt(nearby)
                return
        if (
            self._state == TRACKING
            and not self._dropped_suddenly
            and self._poor_scans < _POOR_SCANS_FOR_GLOBAL_SEARCH
        ):
            return

        # The search scores a pose from 0 to 1 by how near the surfels come to the map. That only
        # approximates the inlier ratio, so half the improvement is required.
        min_score = 0 if self._state == SEARCHING else current_ratio + _MIN_IMPROVEMENT / 2
        best = self._global_localizer.search_whole_map(surfels, min_score)
        if best is None:
            return
        if self._state == SEARCHING:
            # Any result is better than no pose, but a weak one does not end the search.
            uncertain = best.ambiguous or best.fit < MIN_GLOBAL_INLIER_RATIO
            self._adopt(best._replace(ambiguous=uncertain))
        elif not best.ambiguous:
            confirms_pose = is_within(between(pose, best.pose), *_SAME_POSE_TOLERANCE)
            if confirms_pose or best.fit > max(better_ratio, MIN_GLOBAL_INLIER_RATIO):
                self._adopt(best)
        elif best.fit > current_ratio + 2 * _MIN_IMPROVEMENT:
            # Several poses fit far better than the current one, and none can be chosen.
            self._state = LOST

    def _adopt(self, hypothesis: PoseHypothesis) -> None:
        """Moves the filter to `hypothesis`, and starts tracking unless that is ambiguous."""
        self._filter.set_pose(hypothesis.pose, hypothesis.covariance)
        self._motion.forget_pose()  # So that the jump is not mistaken for motion.
        self._state = SEARCHING if hypothesis.ambiguous else TRACKING
        if not hypothesis.ambiguous:
            self._average_ratio = hypothesis.fit
            self._poor_scans = 0
            self._recovery = None


def _noise_parameters(parameters: MotionParameters) -> dict[str, object]:
    """The standard deviations of the laser and of odometry, by parameter name."""
    return {name: value for name, value in vars(parameters).items() if name.endswith("_std")}


def _constrains_position(matches: SegmentMatches, observed: np.ndarray) -> bool:
    """Whether the matched ones of the `observed` segments fix the position in every direction."""
    matched = observed[matches.seen]  # `seen` has each match's index into `observed`.
    normals = segments.normals(matched)
    # The smaller eigenvalue is the length of wall that faces the least constrained direction.
    scatter = normals.T * segments.lengths(matched) @ normals
    return bool(np.linalg.eigvalsh(scatter)[0] > _MIN_CONSTRAINING_LENGTH)
