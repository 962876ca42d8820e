"""Simultaneous localisation and mapping (SLAM) with a 2D laser: the top-level class.

The front end (`Tracker`, or `EkfSlam` if the parameter `backend` is `ekf`) estimates the motion at
every scan, in a frame of its own, and selects some scans as keyframes. The `Mapper` places the
keyframes in the map frame, as the nodes of a pose graph, and closes loops. A pose is (x, y, yaw) in
metres and radians. An `offset` is the robot's pose in the frame of the latest keyframe, and a
`view` is a keyframe's scan.
"""

import math
import threading
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, Future
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from percept_ros.core.errors import InputError
from percept_ros.core.measurements import Scan
from percept_ros.geometry.odometry_buffer import PoseHistory
from percept_ros.geometry.poses import between, compose, compose_all, compose_jacobians
from percept_ros.geometry.transforms import Mounting
from percept_ros.lines import SweepCorrector
from percept_ros.maps.processed_scan import ProcessedScan
from percept_ros.slam.estimate import (
    SEARCHING,
    TRACKING,
    UNKNOWN_COVARIANCE,
    Estimate,
    checked_pose,
)
from percept_ros.slam.filters.ekf_slam import EkfSlam
from percept_ros.slam.graph.mapper import Mapper
from percept_ros.slam.parameters import SlamParameters
from percept_ros.slam.preprocessing import ScanPreprocessor
from percept_ros.slam.relocalization.relocalizer import Relocalizer
from percept_ros.slam.state import SlamState
from percept_ros.slam.stationary_filter import StationaryScanFilter
from percept_ros.slam.tracker import Keyframe, Tracker

T = TypeVar("T")

# With more than this many tasks (keyframes and closures) queued, the mapper skips scan matching to
# catch up. The value bounds the map's lag to about 120 m of driving at the default keyframe
# spacing, and is large enough that one slow optimisation does not reach it.
_MAX_BACKLOG = 300


class _Anchor(NamedTuple):
    """One keyframe's pose in the front end's frame and in the map, which links the two frames."""

    front_end_pose: np.ndarray
    map_pose: np.ndarray
    map_covariance: np.ndarray


class LineSlam:
    """Builds a map from laser scans, and estimates the robot's pose in it at every scan.

    `values` are keyword overrides of `parameters`. Each scan is deskewed: corrected for the robot's
    motion during the sweep. A `history` of odometry poses helps with that.

    With an `executor`, which must have exactly one thread, the mapper runs there and never delays a
    pose. The front end does not read the graph, so the map is the same as without an executor,
    unless the mapper falls far behind.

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
        self.revision = 0
        """A counter that increases whenever the map changes."""
        self._preprocessor = ScanPreprocessor(p, history)
        self._front_end = Tracker(p) if p.backend == "graph" else EkfSlam(p)
        self._stationary_filter = StationaryScanFilter()
        self._keyframe_count = 0  # Includes those that are queued, or that got no graph node.
        self._mapper = Mapper(p)
        self._executor = executor
        self._tasks: deque[Future] = deque()
        self._tasks_lock = threading.Lock()
        # The mapper's thread replaces the anchor as a whole, so it can be read without a lock.
        self._anchor: _Anchor | None = None
        # The front end's pose at the latest keyframe that the mapper has processed.
        self._mapped_front_end_pose: np.ndarray | None = None
        # Set only while the robot has yet to be found in a resumed map.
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
        front_end = self._front_end
        front_end.parameters = self.parameters
        self._preprocessor.parameters = self.parameters
        self._mapper.parameters = self.parameters
        processed = self._preprocessor.process(scan, mounting)
        if self._relocalizer:
            return self._relocalize(self._relocalizer, processed, odometry_pose)
        if keyframe := front_end.track_scan(processed, odometry_pose):
            self._add_keyframe(keyframe, odometry_pose)
        # While the robot stands still, this removes passing people from the latest keyframe's scan.
        keyframe_scan_changed = self._stationary_filter.update(
            processed, front_end.offset, is_keyframe=keyframe is not None
        )
        if keyframe_scan_changed:
            self.revision += 1
        return self._estimate(processed.stamp)

    def add_closure(self, query_stamp: float, match_stamp: float) -> None:
        """Proposes a camera's loop closure, which is used only if the laser confirms it.

        The camera saw the same place at `query_stamp` as at the earlier `match_stamp` (s).
        Raises InputError if a stamp is not finite.
        """
        if not math.isfinite(query_stamp + match_stamp):
            raise InputError(f"a closure's stamps must be finite, not {query_stamp}, {match_stamp}")
        if not self._relocalizer:
            self._submit(self._mapper.add_camera_closure, query_stamp, match_stamp)

    def finish(self) -> None:
        """Waits for the mapper, and optimises the graph to convergence. Mapping may continue."""
        self._call_and_wait(lambda: self._run_task(self._mapper.finish))

    def snapshot(self) -> SlamState:
        """Waits for the mapper, and returns its keyframes and graph, to draw maps or to save."""
        mapper, front_end = self._mapper, self._front_end
        landmarks = front_end.landmark_state() if isinstance(front_end, EkfSlam) else {}

        def copy_state() -> SlamState:
            poses, edges = mapper.graph.poses.copy(), mapper.graph.edges.copy()
            pose_covariances = mapper.covariances.values.copy()
            return SlamState(list(mapper.scans), poses, pose_covariances, edges, landmarks)

        return self._call_and_wait(copy_state)

    def keyframe_trajectory(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns the (n,) stamps and (n, 3) map poses of all keyframes. Waits for the mapper.

        It includes the keyframes that got no graph node because their area was already mapped.
        """
        # `trajectory` holds each keyframe's pose relative to a graph node.
        trajectory, graph = self._mapper.trajectory, self._mapper.graph
        return self._call_and_wait(
            lambda: (trajectory.stamps.copy(), trajectory.poses(graph.poses))
        )

    @property
    def sweep_corrector(self) -> SweepCorrector:
        """Deskews the scans and extracts their lines, and learns about the laser meanwhile."""
        return self._preprocessor.sweep_corrector

    @property
    def stored_keyframe_count(self) -> int:
        """The number of keyframes that are stored in the map, as nodes of the graph."""
        return len(self._mapper.scans)

    def trajectory(self, estimates: Sequence[Estimate]) -> np.ndarray:
        """Returns the (n, 3) poses of earlier results of `process`, corrected by the latest graph.

        An estimate whose keyframe is not in the map yet keeps its pose.
        """
        _, keyframe_poses = self.keyframe_trajectory()
        poses = np.array([estimate.pose for estimate in estimates]).reshape(-1, 3)
        keyframe_indices = np.array([estimate.keyframe for estimate in estimates], int)
        offsets = np.array([estimate.offset for estimate in estimates]).reshape(-1, 3)
        in_map = keyframe_indices < len(keyframe_poses)
        poses[in_map] = compose_all(keyframe_poses[keyframe_indices[in_map]], offsets[in_map])
        return poses

    def _add_keyframe(self, keyframe: Keyframe, odometry: np.ndarray | None) -> None:
        """Passes a keyframe to the mapper. The first one defines the map frame."""
        self._keyframe_count += 1
        if self._anchor is not None:
            self._submit(self._mapper.add_keyframe, keyframe, front_end_pose=self._front_end.pose)
            return
        start = self.parameters.first_pose  # The parameter `initial_pose`, if it is set.
        if start is None:
            start = np.zeros(3) if odometry is None else odometry
        self._anchor = _Anchor(np.zeros(3), start, map_covariance=np.zeros((3, 3)))
        start_covariance = np.zeros((3, 3))
        self._submit(self._mapper.add_node, keyframe.view, start, start_covariance)

    def _estimate(self, stamp: float) -> Estimate:
        """Converts the front end's current pose and covariance to the map frame."""
        assert self._anchor is not None
        front_end, anchor = self._front_end, self._anchor
        motion = between(anchor.front_end_pose, front_end.pose)
        if isinstance(front_end, EkfSlam):
            # The filter's covariance is already global, and only needs rotating to the map frame.
            # `to_map` is the rotation by the difference of the anchor's two yaws. The robot's pose
            # is the first three entries of the filter's state.
            _, to_map = compose_jacobians(anchor.map_pose - anchor.front_end_pose, motion)
            covariance = to_map @ front_end.filter.covariance[:3, :3] @ to_map.T
        else:
            # The tracker's covariance is that of its motion since the latest keyframe.
            anchor_jacobian, motion_jacobian = compose_jacobians(anchor.map_pose, motion)
            covariance = (
                anchor_jacobian @ anchor.map_covariance @ anchor_jacobian.T
                + motion_jacobian @ front_end.covariance @ motion_jacobian.T
            )
        return Estimate(
            stamp,
            compose(anchor.map_pose, motion),
            covariance,
            TRACKING,
            fit=front_end.inlier_ratio,
            keyframe=self._keyframe_count - 1,
            offset=front_end.offset,
        )

    def _load(self, state: SlamState) -> None:
        """Restores a saved map, and starts the search for the robot in it."""
        for scan, pose, covariance in zip(state.views, state.poses, state.covariances, strict=True):
            self._mapper.add_node(scan, pose, covariance)
        self._mapper.graph.restore(state.edges)
        if isinstance(self._front_end, EkfSlam):
            self._front_end.restore(state.landmarks)
        self._keyframe_count = len(state.views)
        self.revision = 1  # Loading is the first change of the map.
        self._relocalizer = Relocalizer(state, self.parameters)

    def _relocalize(
        self, relocalizer: Relocalizer, scan: ProcessedScan, odometry: np.ndarray | None
    ) -> Estimate:
        """Processes a scan while the robot's pose in a resumed map is unknown.

        Until the robot is found, the relocalizer follows it with a tracker of its own, and holds
        that tracker's keyframes back. They are then passed to the mapper.
        """
        found = relocalizer.process(scan, odometry)
        tracker = relocalizer.tracker
        keyframe_index = self._keyframe_count + len(relocalizer.keyframes) - 1
        if found is None:
            return Estimate(
                scan.stamp,
                relocalizer.pose_guess(),
                UNKNOWN_COVARIANCE,
                SEARCHING,
                fit=0.0,  # The fraction of the scan that agrees with the map.
                keyframe=keyframe_index,
                offset=tracker.offset,
            )
        self._keyframe_count = keyframe_index + 1
        self._relocalizer = None
        if isinstance(self._front_end, EkfSlam):
            # The saved landmarks are in the frame of the saved map's first pose.
            origin = relocalizer.saved_state.poses[0]
            # The filter continues from the robot's pose in that frame, and takes over the tracker.
            self._front_end.resume(between(origin, found.pose), tracker)
            self._anchor = _Anchor(np.zeros(3), origin, np.zeros((3, 3)))
        else:
            self._front_end = tracker
            self._anchor = _Anchor(tracker.pose, found.pose, found.covariance)
        for k, keyframe in enumerate(relocalizer.keyframes):
            # The first is attached to the nearest saved keyframe, whose index is `found.after`.
            # With no parent, a keyframe is attached to the one before it.
            parent = found.after if k == 0 else None
            self._submit(self._mapper.add_keyframe, keyframe, parent)
        return self._estimate(scan.stamp)

    def _submit(
        self, task: Callable[..., object], *arguments: Any, front_end_pose: np.ndarray | None = None
    ) -> None:
        """Queues a mapper task on the executor, or runs it at once if there is no executor.

        If given, `front_end_pose` is the front end's pose at the keyframe that the task adds. That
        keyframe then becomes the anchor.
        """
        if self._executor is None:
            self._run_task(task, *arguments, front_end_pose=front_end_pose)
            return
        with self._tasks_lock:
            self._tasks.append(
                self._executor.submit(
                    self._run_task, task, *arguments, front_end_pose=front_end_pose
                )
            )
            while self._tasks and self._tasks[0].done():
                self._tasks.popleft().result()  # Re-raises an exception from the mapper's thread.
            self._mapper.skip_registration = len(self._tasks) > _MAX_BACKLOG

    def _run_task(
        self, task: Callable[..., object], *arguments: Any, front_end_pose: np.ndarray | None = None
    ) -> None:
        """Runs a mapper task, and updates the anchor, which the task may have moved."""
        task(*arguments)
        self.revision += 1
        if front_end_pose is not None:
            self._mapped_front_end_pose = front_end_pose
        if self._mapped_front_end_pose is not None:
            map_pose, map_covariance = self._mapper.latest_estimate  # Of its latest keyframe.
            self._anchor = _Anchor(self._mapped_front_end_pose, map_pose, map_covariance)

    def _call_and_wait(self, function: Callable[[], T]) -> T:
        """Calls `function` on the mapper's thread after the queued tasks; returns its result."""
        return self._executor.submit(function).result() if self._executor else function()
