"""Localisation in a known map of wall segments, with an extended Kalman filter (EKF).

As in SLAM, a `Tracker` measures the motion from scan to scan, and weighs odometry against that. The
filter predicts the pose with this motion, and corrects it by matching the scan to the map's walls.
If the tracker loses the thread, or the scans stop fitting the map, the map is searched.

A pose is the (x, y, yaw) of the robot's base in the map, in metres and radians. Surfels are the
scan's points with their normals, as rows (x, y, nx, ny). The inlier ratio, which result types call
`fit`, is the fraction of them that lies on the map.
"""

import math
from collections import deque
from concurrent.futures import Executor
from dataclasses import fields, replace

import numpy as np
from numpy.typing import ArrayLike

from percept_ros.core.errors import InputError
from percept_ros.core.measurements import Scan
from percept_ros.geometry.odometry_buffer import PoseHistory
from percept_ros.geometry.poses import between, compose, is_within
from percept_ros.geometry.transforms import Mounting
from percept_ros.lines import SweepCorrector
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
from percept_ros.slam.faults.problems import current_problems
from percept_ros.slam.kernels.icp import compute_inlier_ratio
from percept_ros.slam.localization.fit_monitor import Fit, FitMeter, FitMonitor
from percept_ros.slam.localization.map_filter import Belief, MapFilter
from percept_ros.slam.localization.pose_search import Verdict
from percept_ros.slam.localization.recent_scans import RecentScans
from percept_ros.slam.localization.recovery import Recovery
from percept_ros.slam.parameters import MotionParameters, SlamParameters
from percept_ros.slam.preprocessing import ScanPreprocessor
from percept_ros.slam.relocalization.global_localizer import GlobalLocalizer
from percept_ros.slam.tracker import MIN_SURFELS, Tracker
from percept_ros.slam.tracking.local_map import Observation, may_be_person

# The values below are empirical. `benchmarks/slam.py filters` and `sweep` measure with them.

# The variance of the map's walls (m^2) times this is added to the reported covariance: half of it
# along each axis, and for the heading as if it acted at a distance of about 6 m.
_MAP_ERROR_FACTORS = np.diag([0.5, 0.5, 0.03])
# The covariance (from m, m, rad) of a pose that the user gives. It covers a click in RViz.
_USER_POSE_COVARIANCE = np.diag([0.55, 0.55, 0.3]) ** 2
# It is reported as wrong if the robot is found farther than this (m) from it.
_MAX_USER_POSE_ERROR = 2.0
# A scan may be matched to the wrong walls if the predicted position has a standard deviation above
# this (m). A search must then confirm an update that shrinks it to less than this fraction.
_MAX_SAFE_STD = 0.3
_MAX_UNCONFIRMED_SHRINKAGE = 0.7
# A scan that fits unusually badly is matched again, with this (from m, m, rad) added to the
# prediction's covariance. That result is taken if its misfit is lower by _MIN_GAIN. If the fit
# stays unusual, it is also added to the reported covariance.
_LOOSENESS = np.diag([0.15, 0.15, 0.1]) ** 2
_MIN_GAIN = 0.15
# A search result within this (m, rad) of the tracked pose confirms it.
_SAME_POSE = 0.2, 0.1

_AMBIGUOUS = (
    "the robot is not found yet, because the scans fit several places of the map: drive on, or "
    "give an initial pose that singles one out"
)
_NOT_FOUND = (
    "the robot is not found yet, because no place of the map fits the scans well: check that the "
    "map is of this building and up to date, or give an initial pose"
)


class LineLocalizer:
    """Tracks the robot in `line_map`, and searches the map when the scans stop fitting it.

    `values` are keyword overrides of `parameters`. Each scan is deskewed: corrected for the robot's
    motion during the sweep. A `history` of odometry poses helps with that.

    With an `executor`, searches of the whole map run there and never delay a pose. Without one,
    the results depend on the input alone. Raises InputError for an empty map.
    """

    def __init__(
        self,
        line_map: LineMap,
        parameters: MotionParameters | None = None,
        history: PoseHistory | None = None,
        executor: Executor | None = None,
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
        self.problems: dict[str, str] = {}
        """What is wrong with the input at the latest scan: a text for each kind of fault."""
        self._preprocessor = ScanPreprocessor(self.parameters, history)
        global_localizer = GlobalLocalizer(line_map.surfels())
        self._map_tree = global_localizer.tree
        self._filter = MapFilter(line_map, self._map_tree)
        self._meter = FitMeter(self._map_tree)
        self._recovery = Recovery(global_localizer, executor)
        # A pose from the user, for the next scan. Appending and popping are atomic.
        self._user_poses: deque[np.ndarray] = deque(maxlen=1)
        self.reset()

    @property
    def sweep_corrector(self) -> SweepCorrector:
        """Deskews the scans and extracts their lines, and learns about the laser meanwhile."""
        return self._preprocessor.sweep_corrector

    def reset(self) -> None:
        """Restarts from the parameter `initial_pose`, or from an unknown pose if it is empty.

        A pose from `set_pose` that no scan has used yet is kept.
        """
        self._tracker = Tracker(_tracker_parameters(self.parameters))
        self._recent_scans = RecentScans()
        self._monitor = FitMonitor()
        self._recovery.cancel()
        self._first_pose = self.parameters.first_pose  # None once a scan has used it.
        self._state = SEARCHING
        self._belief = Belief(np.zeros(3), UNKNOWN_COVARIANCE)
        # Until a search confirms the belief, it is only the best guess and no scan corrects it.
        # Meanwhile the prior says where the robot is expected, or is None if it may be anywhere.
        self._is_confirmed = False
        self._prior: Belief | None = None
        # Until the robot is found: the user's pose, with the tracker's at the same scan.
        self._given: tuple[np.ndarray, np.ndarray] | None = None
        self._search_problem = ""  # Why the latest search has not found the robot.

    def set_pose(self, pose: ArrayLike) -> None:
        """Sets an approximate pose, as from RViz's 2D Pose Estimate, for the next scan to refine.

        Any thread may call this. Raises InputError unless it is three finite numbers.
        """
        self._user_poses.append(checked_pose(pose, "a pose"))

    def step_clock(self, seconds: float) -> None:
        """Notes that the clock was set `seconds` ahead since the last scan, which is no gap."""
        self._tracker.predictor.step_clock(seconds)

    def process(
        self, scan: Scan, odometry: ArrayLike | None = None, mounting: Mounting | None = None
    ) -> Estimate:
        """Returns the estimated pose of the robot's base in the map at this scan.

        `odometry` is the base's pose in the odometry frame at the scan's stamp, and `mounting` is
        the laser's pose on the base. Raises InputError if `odometry` is not three finite numbers.
        """
        odometry_pose = None if odometry is None else checked_pose(odometry, "odometry")
        tracker = self._tracker
        if self._preprocessor.parameters is not self.parameters:
            self._preprocessor.parameters = self.parameters
            tracker.parameters = _tracker_parameters(self.parameters)
        self.latest_scan = processed = self._preprocessor.process(scan, mounting)
        is_keyframe = self._predict(processed, odometry_pose)
        self._take_user_pose()
        if tracker.is_lost or tracker.predictor.mounting_estimator.is_mirrored:
            self._lose()
        else:
            self._preprocessor.body_filter.add_motion(tracker.step.motion)
            if self._is_confirmed:
                self._correct(processed)
            self._recover(processed, is_keyframe)
        problems = current_problems(tracker, self._preprocessor, self._state == LOST)
        self.problems = problems | self._search_problems()
        return self._estimate(processed)

    def _predict(self, scan: ProcessedScan, odometry: np.ndarray | None) -> bool:
        """Moves the belief by the tracker's step to `scan`. Returns whether that is a keyframe."""
        tracker = self._tracker
        keyframe = tracker.track_scan(scan, odometry)
        # After a poor prediction, the tracker may have matched a place that only looks alike.
        is_unsafe = Belief(*tracker.step).position_std > _MAX_SAFE_STD
        step = tracker.step if is_unsafe else tracker.measured_step()
        self._belief = self._belief.moved(step)
        self._prior = self._prior and self._prior.moved(step)
        self._recovery.add_step(step)
        if is_unsafe or tracker.has_restarted:
            self._recent_scans.clear()
        if tracker.has_restarted:
            self._given = None
            self._unconfirm()
            self._recovery.cancel()
        if keyframe:
            self._recent_scans.add(keyframe, tracker)
        return keyframe is not None

    def _take_user_pose(self) -> None:
        """Makes a pose that the user has given the prior, which a search has yet to confirm."""
        pose = self._user_poses.pop() if self._user_poses else self._first_pose
        self._first_pose = None
        if pose is None:
            return
        if (error := self._tracker.predictor.mounting_estimator.error) is not None:
            pose = compose(pose, error)
        self._belief = self._prior = Belief(pose, _USER_POSE_COVARIANCE)
        self._is_confirmed, self._state, self._monitor = False, SEARCHING, FitMonitor()
        self._given, self._search_problem = (pose, self._tracker.pose), ""
        self._recovery.cancel()

    def _correct(self, scan: ProcessedScan) -> None:
        """Corrects the confirmed belief with `scan` if that fits the map, and updates the state."""
        monitor, std = self._monitor, self._belief.position_std
        corrected, fit = self._match(scan)
        had_doubt, is_sudden = monitor.has_doubt, monitor.is_sudden(fit)
        monitor.add(fit)
        if is_sudden or (monitor.has_doubt and not had_doubt):
            self._recent_scans.clear()  # They would only vouch for where the robot has been.
        if std > _MAX_SAFE_STD and corrected.position_std < _MAX_UNCONFIRMED_SHRINKAGE * std:
            self._unconfirm()
            self._recovery.cancel()
        elif monitor.is_usual(fit) or (
            self._state == TRACKING and not (is_sudden or monitor.is_bad(fit))
        ):
            self._belief, self._state = corrected, TRACKING
        elif self._state == TRACKING:
            self._state = LOST
            self._recovery.cancel()

    def _match(self, scan: ProcessedScan) -> tuple[Belief, Fit]:
        """Returns the belief as `scan` would correct it, and the fit there without any people."""
        surfels = scan.surfels[~may_be_person(scan, min_length=0)]
        still = replace(scan, surfels=surfels) if len(surfels) >= MIN_SURFELS else scan
        is_crowded = self._tracker.is_crowded
        seen, used = Observation.of_scan(still), still if is_crowded else scan
        belief = self._filter.corrected(self._belief, used, is_crowded)
        fit = self._meter.measure(seen, belief.pose)
        if self._monitor.is_usual(fit):
            return belief, fit
        # The map may overrule the prediction, as the scans may overrule odometry.
        loose = self._belief._replace(covariance=self._belief.covariance + _LOOSENESS)
        other = self._filter.corrected(loose, used, is_crowded)
        other_fit = self._meter.measure(seen, other.pose)
        return (other, other_fit) if other_fit.misfit < fit.misfit - _MIN_GAIN else (belief, fit)

    def _recover(self, scan: ProcessedScan, is_keyframe: bool) -> None:
        """Searches the map if the pose is unknown or in doubt, and applies any result."""
        recovery = self._recovery
        if self._state == TRACKING and not self._monitor.has_doubt:
            recovery.cancel()
            return
        if recovery.is_due(is_keyframe):
            query = self._recent_scans.query(scan, self._tracker)
            prior = self._belief if self._is_confirmed else self._prior
            nearby = recovery.search(query, prior, self._monitor.is_usual)
            if not recovery.is_running:
                self._apply(nearby, scan)
            elif nearby.questions_prior:
                self._unconfirm()
            elif nearby.belief and nearby.is_expected and not self._is_confirmed:
                self._belief = nearby.belief  # The best guess while the whole map is searched.
        if verdict := recovery.finished():
            self._apply(verdict, scan)

    def _apply(self, verdict: Verdict, scan: ProcessedScan) -> None:
        """Applies the final verdict of a search."""
        if verdict.is_certain:
            self._adopt(verdict, scan)
            return
        self._search_problem = _AMBIGUOUS if verdict.has_rival else _NOT_FOUND
        if verdict.questions_prior or verdict.is_expected:
            self._unconfirm()
        if not verdict.is_expected and (self._is_confirmed or self._prior):
            self._state = LOST
        if verdict.refutes_prior:
            self._prior = None
        if verdict.belief and not self._is_confirmed and (verdict.is_expected or not self._prior):
            self._belief = verdict.belief

    def _adopt(self, verdict: Verdict, scan: ProcessedScan) -> None:
        """Continues from the pose that a search has found, if the latest `scan` agrees."""
        assert verdict.belief is not None
        is_same = is_within(between(self._belief.pose, verdict.belief.pose), *_SAME_POSE)
        if self._state == TRACKING and is_same:
            if not verdict.has_rival:  # So the fit is lower only because the place is cluttered.
                self._monitor = FitMonitor(verdict.fit)
            return
        self._unconfirm()
        self._belief = verdict.belief
        corrected, fit = self._match(scan)
        monitor = FitMonitor(verdict.fit)
        if monitor.is_poor(fit):  # The robot is no longer where the earlier scans were taken.
            self._recent_scans.clear()
            return
        if self._belief.position_std < _MAX_SAFE_STD:
            self._belief = corrected
        if self._state == SEARCHING or not verdict.has_rival:
            self._monitor = monitor
        self._is_confirmed, self._prior, self._state = True, None, TRACKING
        self._recovery.cancel()

    def _unconfirm(self) -> None:
        """Stops tracking until a search finds the robot. It is expected where the belief has it."""
        if self._is_confirmed:
            self._is_confirmed, self._prior = False, self._belief
        self._lose()

    def _lose(self) -> None:
        """Stops tracking. A robot that has not been found yet goes on searching."""
        if self._state == TRACKING:
            self._state = LOST

    def _search_problems(self) -> dict[str, str]:
        """Says why the robot is not found yet, or that it was just found far from a given pose."""
        if self._state == SEARCHING and self._search_problem:
            return {"searching": self._search_problem}
        if self._state != TRACKING or self._given is None:
            return {}
        (given, tracker_pose), self._given = self._given, None
        found = compose(self._belief.pose, between(self._tracker.pose, tracker_pose))
        distance = math.dist(given[:2], found[:2])
        if distance < _MAX_USER_POSE_ERROR:
            return {}
        x, y, yaw = found.round(2) + 0.0  # Turns -0.0 into 0.0.
        return {
            "initial pose": f"the initial pose is wrong by {distance:.1f} m: the scans fit the map "
            f"clearly better at '{x:.2f} {y:.2f} {yaw:.2f}', which is used in its place"
        }

    def _estimate(self, scan: ProcessedScan) -> Estimate:
        """The result for `scan`."""
        pose, covariance = self._belief
        fit = compute_inlier_ratio(self._map_tree, scan.surfels, pose)
        # Every scan is matched to the same map, so the map's error does not average out.
        covariance = covariance + self._filter.map_std**2 * _MAP_ERROR_FACTORS
        if self._monitor.is_unsettled:
            covariance = covariance + _LOOSENESS
        estimator = self._tracker.predictor.mounting_estimator
        pose, covariance = estimator.to_true_base(pose.copy(), covariance)
        covariance = covariance if self._state == TRACKING else UNKNOWN_COVARIANCE
        return Estimate(scan.stamp, pose, covariance, self._state, fit)


def _tracker_parameters(parameters: MotionParameters) -> SlamParameters:
    """The defaults of SLAM, with the values that localisation shares with it."""
    names = (field.name for field in fields(MotionParameters))
    return SlamParameters(**{name: getattr(parameters, name) for name in names})
