"""Simultaneous localisation and mapping (SLAM) with a 2D laser: the top-level class.

The front end (`Tracker`, or `EkfSlam` if the parameter `backend` is `ekf`) estimates the motion at
every scan, in a frame of its own, and selects some scans as keyframes. The `Mapper` places the
keyframes in the map frame, as the nodes of a pose graph, and closes loops. While the robot's place
in the map is unknown, a `Relocalizer` holds the keyframes back and searches for it.

A pose is (x, y, yaw) in metres and radians. An `offset` is the robot's pose in the frame of the
latest keyframe, and a `view` is a keyframe's scan.
"""

import math
import threading
from collections.abc import Sequence
from concurrent.futures import Executor
from copy import copy
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from percept_ros.core.errors import InputError
from percept_ros.core.measurements import Scan
from percept_ros.geometry.odometry_buffer import PoseHistory
from percept_ros.geometry.poses import between, compose, compose_all, invert
from percept_ros.geometry.transforms import Mounting
from percept_ros.lines import SweepCorrector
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
from percept_ros.slam.filters.ekf_slam import EkfSlam
from percept_ros.slam.graph.closure_timing import ClosureTiming
from percept_ros.slam.graph.mapper import Mapper
from percept_ros.slam.graph.task_queue import GraphQueue
from percept_ros.slam.kernels.gaussians import compose_covariance, rotate_matrix
from percept_ros.slam.parameters import SlamParameters
from percept_ros.slam.preprocessing import ScanPreprocessor
from percept_ros.slam.relocalization.relocalizer import Loss, Relocalization, Relocalizer
from percept_ros.slam.state import SlamState
from percept_ros.slam.stationary_filter import StationaryScanFilter
from percept_ros.slam.tracker import Keyframe, Tracker


class LineSlam:
    """Builds a map from laser scans, and estimates the robot's pose in it at every scan.

    `values` are keyword overrides of `parameters`. Each scan is deskewed: corrected for the robot's
    motion during the sweep. A `history` of odometry poses helps with that.

    With an `executor`, which must have exactly one thread, the mapper and any search of the map run
    there and never delay a pose.

    Raises InputError if the parameter `resume` names a map that is damaged or empty.
    """

    def __init__(
        self,
        parameters: SlamParameters | None = None,
        history: PoseHistory | None = None,
        executor: Executor | None = None,
        **values: object,
    ) -> None:
        self.parameters = p = (parameters or SlamParameters()).updated(values)
        """The settings, which may be replaced between scans."""
        self.problems: dict[str, str] = {}
        """What is wrong with the input at the latest scan: a text for each kind of fault."""
        self._preprocessor = ScanPreprocessor(p, history)
        self._front_end = Tracker(p) if p.backend == "graph" else EkfSlam(p)
        self._stationary_filter = StationaryScanFilter()
        self._mapper = Mapper(p)
        self._queue = GraphQueue(self._mapper, executor)
        self._closure_timing = ClosureTiming()
        self._closure_lock = threading.Lock()
        # The latest keyframe's scan, and the copy of it that belongs to the mapper's thread.
        self._keyframe_scans: tuple[ProcessedScan, ProcessedScan] | None = None
        self._origin = np.zeros(3)  # The pose of the map's first keyframe.
        self._saved_keyframe_count = 0
        self._body_revision = 0  # That of the body filter when the keyframes were last cleaned.
        # Set only while the robot's place in the map is unknown.
        self._relocalizer: Relocalizer | None = None
        if p.resume:
            self._load(SlamState.load(Path(p.resume).expanduser()))

    def process(
        self, scan: Scan, odometry: ArrayLike | None = None, mounting: Mounting | None = None
    ) -> Estimate:
        """Adds a scan, and returns the estimated pose of the robot's base in the map.

        `odometry` is the base's pose in the odometry frame at the scan's stamp, and `mounting` is
        the laser's pose on the base. Raises InputError if `odometry` is not three finite numbers.
        """
        odometry_pose = None if odometry is None else checked_pose(odometry, "odometry")
        front_end = self._relocalizer.tracker if self._relocalizer else self._front_end
        front_end.parameters = self.parameters
        self._preprocessor.parameters = self.parameters
        self._mapper.parameters = self.parameters
        processed = self._preprocessor.process(scan, mounting)
        keyframe = front_end.track_scan(processed, odometry_pose)
        if keyframe:
            self._keyframe_scans = processed, replace(keyframe.view)
            keyframe = keyframe._replace(view=self._keyframe_scans[1])
        tracker = self._tracker
        if tracker.has_restarted and not self._relocalizer:
            loss = Loss(tracker, self._queue.read(self._map_and_last_pose), self._queue.read)
            self._relocalizer = Relocalizer(loss, self.parameters)
        if self._relocalizer:
            if found := self._relocalizer.update(keyframe):
                self._continue_mapping(self._relocalizer, found)
        elif keyframe:
            self._add_keyframe(keyframe, odometry_pose)
        if not tracker.is_lost:
            self._remove_passers_by(processed, front_end.offset, keyframe is not None)
            self._remove_body(tracker.step.motion)
        estimate = self._estimate(processed.stamp)
        if estimate.state == TRACKING:
            with self._closure_lock:
                due = self._closure_timing.add_scan(estimate.stamp, estimate.keyframe)
                self._verify_closures(due)
        self.problems = current_problems(tracker, self._preprocessor, estimate.state == LOST)
        return estimate

    def add_closure(self, query_stamp: float, match_stamp: float) -> None:
        """Proposes a camera's loop closure, which is used only if the laser confirms it.

        The camera saw the same place at `query_stamp` as at the earlier `match_stamp` (s).
        Each needs a scan near it. While the robot is lost, the closure says where to search. Any
        thread may call this. Raises InputError if a stamp is not finite.
        """
        if not math.isfinite(query_stamp + match_stamp):
            raise InputError(f"a closure's stamps must be finite, not {query_stamp}, {match_stamp}")
        if relocalizer := self._relocalizer:
            relocalizer.add_closure(query_stamp, match_stamp)
        with self._closure_lock:
            self._verify_closures(self._closure_timing.add_closure(query_stamp, match_stamp))

    def step_clock(self, seconds: float) -> None:
        """Notes that the clock was set `seconds` ahead since the last scan, which is no gap."""
        self._tracker.predictor.step_clock(seconds)

    def finish(self) -> None:
        """Waits for the mapper, and optimises the graph to convergence. Mapping may continue."""
        self._queue.change(self._mapper.finish)
        self._queue.raise_errors()

    def snapshot(self) -> SlamState:
        """Waits for the mapper, and returns its keyframes and graph, to draw maps or to save."""
        return self._queue.read(self._copy_state).result()

    def keyframe_trajectory(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the (n,) stamps and (n, 3) map poses of all keyframes. Waits for the mapper.

        It includes the keyframes that got no graph node because their area was already mapped.
        """
        # `trajectory` holds each keyframe's pose relative to a graph node.
        trajectory, graph = self._mapper.trajectory, self._mapper.graph
        future = self._queue.read(lambda: (trajectory.stamps.copy(), trajectory.poses(graph.poses)))
        return future.result()

    @property
    def revision(self) -> int:
        """A counter that increases whenever the map changes."""
        return self._queue.revision

    @property
    def sweep_corrector(self) -> SweepCorrector:
        """Deskews the scans and extracts their lines, and learns about the laser meanwhile."""
        return self._preprocessor.sweep_corrector

    @property
    def stored_keyframe_count(self) -> int:
        """The number of keyframes that are stored in the map, as nodes of the graph."""
        return len(self._mapper.scans)

    @property
    def offset_covariance(self) -> np.ndarray:
        """The (3, 3) covariance of the latest estimate's `offset`, for `covariances`."""
        return self._tracker.covariance

    def trajectory(self, estimates: Sequence[Estimate]) -> np.ndarray:
        """Returns the (n, 3) poses of earlier results of `process`, corrected by the latest graph.

        An estimate whose keyframe is not in the map keeps its pose.
        """
        stamps, keyframe_poses = self.keyframe_trajectory()
        poses = np.array([estimate.pose for estimate in estimates]).reshape(-1, 3)
        keyframes = np.array([estimate.keyframe for estimate in estimates], int)
        offsets = np.array([estimate.offset for estimate in estimates]).reshape(-1, 3)
        in_map = keyframes < len(stamps)
        for k in np.flatnonzero(in_map).tolist():
            # If a keyframe that was held back is dropped, a later one takes its index.
            state, stamp = estimates[k].state, estimates[k].stamp
            in_map[k] = state == TRACKING or stamps[keyframes[k]] <= stamp
        poses[in_map] = compose_all(keyframe_poses[keyframes[in_map]], offsets[in_map])
        if (error := self._tracker.predictor.mounting_estimator.error) is not None:
            poses[in_map] = compose_all(poses[in_map], invert(error))
        return poses

    def covariances(
        self, estimates: Sequence[Estimate], offset_covariances: Sequence[np.ndarray]
    ) -> np.ndarray:
        """Returns the (n, 3, 3) covariances of the poses that `trajectory` gives for `estimates`.

        `offset_covariances` has the value that `offset_covariance` had after each of them.
        """
        covariances = np.array([estimate.covariance for estimate in estimates]).reshape(-1, 3, 3)
        if isinstance(self._front_end, EkfSlam):  # A filter never revises a pose.
            return covariances
        _, poses = self.keyframe_trajectory()
        of_keyframes = self._queue.read(self._mapper.keyframe_covariances).result()
        to_true_base = self._tracker.predictor.mounting_estimator.to_true_base
        for k, (estimate, of_offset) in enumerate(zip(estimates, offset_covariances, strict=True)):
            if estimate.state == TRACKING:
                pose, of_keyframe = poses[estimate.keyframe], of_keyframes[estimate.keyframe]
                covariance = compose_covariance(pose, of_keyframe, estimate.offset, of_offset)
                _, covariances[k] = to_true_base(compose(pose, estimate.offset), covariance)
        return covariances

    @property
    def _tracker(self) -> Tracker:
        """The tracker that follows the robot, which is the front end or works for it."""
        if self._relocalizer:
            return self._relocalizer.tracker
        front_end = self._front_end
        return front_end.tracker if isinstance(front_end, EkfSlam) else front_end

    def _estimate(self, stamp: float) -> Estimate:
        """Converts the front end's current pose and covariance to the map frame."""
        tracker, front_end, relocalizer = self._tracker, self._front_end, self._relocalizer
        number, keyframe_pose, keyframe_covariance = self._queue.latest_keyframe()
        state, fit, covariance = LOST, tracker.inlier_ratio, UNKNOWN_COVARIANCE
        offset = tracker.offset if relocalizer else front_end.offset
        pose = compose(keyframe_pose, relocalizer.offset_guess if relocalizer else offset)
        if relocalizer:
            state, fit = SEARCHING if relocalizer.is_resuming else LOST, 0.0
            number += len(relocalizer.keyframes)
        elif not tracker.is_lost:
            state = TRACKING
            if isinstance(front_end, EkfSlam):
                # The robot's pose is the first three entries of the filter's state, whose frame is
                # that of the first keyframe.
                in_filter_frame = front_end.filter.covariance[:3, :3].copy()
                covariance = rotate_matrix(in_filter_frame, self._origin[2])
            else:
                covariance = compose_covariance(
                    keyframe_pose, keyframe_covariance, offset, front_end.covariance
                )
        pose, covariance = tracker.predictor.mounting_estimator.to_true_base(pose, covariance)
        return Estimate(stamp, pose, covariance, state, fit, number - 1, offset)

    def _add_keyframe(self, keyframe: Keyframe, odometry: np.ndarray | None) -> None:
        """Passes a keyframe to the mapper. The first one defines the map frame."""
        if self._queue.keyframe_count:
            self._queue.add_keyframe(keyframe)
            return
        start = self.parameters.first_pose  # The parameter `initial_pose`, if it is set.
        if start is None:
            start = np.zeros(3) if odometry is None else odometry
        self._origin = start
        self._add_node(keyframe.view, start, np.zeros((3, 3)))

    def _verify_closures(self, closures: list[tuple[float, float]]) -> None:
        """Passes a camera's closures to the mapper. Each is the stamps of two keyframes."""
        for stamps in closures:
            self._queue.change(self._mapper.add_camera_closure, *stamps)

    def _add_node(self, scan: ProcessedScan, pose: np.ndarray, covariance: np.ndarray) -> None:
        self._queue.place_keyframe(pose, covariance, self._mapper.add_node, scan, pose, covariance)

    def _remove_passers_by(
        self, scan: ProcessedScan, offset: np.ndarray, is_keyframe: bool
    ) -> None:
        """While the robot stands, removes passing people from the latest keyframe's scan."""
        if self._stationary_filter.update(scan, offset, is_keyframe) and self._keyframe_scans:
            filtered, stored = self._keyframe_scans
            self._queue.change(setattr, stored, "ranges", filtered.ranges)

    def _remove_body(self, motion: np.ndarray) -> None:
        """Learns which returns move with the robot, and removes them from this run's keyframes."""
        body_filter = self._preprocessor.body_filter
        body_filter.add_motion(motion)
        if body_filter.revision == self._body_revision or not self._keyframe_scans:
            return
        self._body_revision = body_filter.revision
        held = (
            [keyframe.view for keyframe in self._relocalizer.keyframes] if self._relocalizer else []
        )
        body_filter.clean(self._keyframe_scans[0])
        frozen = copy(body_filter)  # The filter itself goes on learning.

        def clean() -> None:
            for scan in (*self._mapper.scans[self._saved_keyframe_count :], *held):
                frozen.clean(scan)

        self._queue.change(clean)

    def _copy_state(self) -> SlamState:
        """The mapper's keyframes and graph. It runs on the mapper's thread."""
        mapper, front_end = self._mapper, self._front_end
        landmarks = front_end.landmark_state() if isinstance(front_end, EkfSlam) else {}
        poses, edges = mapper.graph.poses.copy(), mapper.graph.edges.copy()
        covariances = mapper.covariances.values.copy()
        return SlamState(list(mapper.scans), poses, covariances, edges, landmarks)

    def _map_and_last_pose(self) -> tuple[SlamState, np.ndarray]:
        return self._copy_state(), self._mapper.latest_estimate[0]

    def _load(self, state: SlamState) -> None:
        """Restores a saved map, and starts the search for the robot in it."""
        self._relocalizer = Relocalizer(state, self.parameters)
        self._relocalizer.submit = self._queue.read
        if isinstance(self._front_end, EkfSlam):
            self._front_end.restore(state.landmarks)
        self._queue.restore(state)
        self._origin, self._saved_keyframe_count = state.poses[0], len(state.poses)

    def _continue_mapping(self, relocalizer: Relocalizer, found: Relocalization) -> None:
        """Passes the keyframes that were held back to the mapper, now that the robot is found."""
        self._relocalizer = None
        if isinstance(self._front_end, EkfSlam):
            # The landmarks are in the frame of the map's first pose.
            covariance = rotate_matrix(found.covariance, -self._origin[2])
            self._front_end.resume(
                between(self._origin, found.pose), relocalizer.tracker, covariance
            )
        else:
            self._front_end = relocalizer.tracker
        first, *others = relocalizer.keyframes
        state = relocalizer.saved_state
        node = state.poses[found.after], np.ascontiguousarray(state.covariances[found.after])
        self._queue.place_keyframe(
            compose(node[0], first.step),
            compose_covariance(*node, first.step, first.covariance),
            self._mapper.add_keyframe,
            first,
            found.after,
        )
        for keyframe in others:
            self._queue.add_keyframe(keyframe)
