"""The SLAM back end: builds a pose graph from the front end's keyframes and decides when to solve.

A keyframe becomes a node, with an edge from the previous one. ICP adds edges to recent nodes and,
where the drift is small, to nodes of earlier visits. Where it is large, `LoopFinder` searches for
a loop closure. The graph is optimised when a new edge disagrees with it.

`old` and `new` are node indices. A pose is (x, y, yaw) in metres and radians, in the map frame
unless stated otherwise. "Drift" is the graph's estimate of the position error (m) between two
nodes. A registration's `pose` is the scan's pose in the frame of the reference it was matched to,
and its `fit` is its inlier ratio: the fraction of the scan that matched.

A submap is the merged scans of consecutive nodes. The local map is the latest `LOCAL_MAP_KEYFRAMES`
keyframes, against which the front end tracks; older nodes count as earlier visits. A keyframe in a
well-mapped place gets no node, and is stored as an *offset*: its pose in an existing node's frame.
"""

from itertools import pairwise

import numpy as np

from percept_ros.core.growing_array import GrowingArray
from percept_ros.geometry.poses import between, compose, compose_jacobians, is_within, rotation
from percept_ros.maps.processed_scan import ProcessedScan
from percept_ros.slam.graph.closure_timing import MAX_STAMP_GAP
from percept_ros.slam.graph.keyframe_trajectory import KeyframeTrajectory
from percept_ros.slam.graph.loops import Loop, LoopFinder
from percept_ros.slam.graph.node_matcher import NodeMatcher
from percept_ros.slam.graph.pose_graph import NEARBY, REVISITED, TRACKED, PoseGraph
from percept_ros.slam.kernels.graph.neighbours import (
    nearest_of_each_visit,
    nodes_within,
    place_distances,
)
from percept_ros.slam.kernels.graph.paths import bound_covariance, bound_covariances
from percept_ros.slam.parameters import SlamParameters
from percept_ros.slam.tracker import LOCAL_MAP_KEYFRAMES, Keyframe

# All values below are empirical. benchmarks/slam.py measures mapping with them on the Intel and
# Freiburg 079 laser logs. A pair of numbers is a translation (m) and a rotation (rad).

# A new node gets edges to the nodes this many indices back. Doubling covers several baselines with
# few registrations.
_NEARBY_NODES_BACK = (1, 2, 4, 8)

# Largest drift (m) that ICP corrects by itself. More than that needs a loop closure search.
_ICP_CONVERGENCE_RADIUS = 0.25
# Largest place distance (m; see `_place_distances`) at which two scans are likely to overlap.
_MAX_REVISIT_DISTANCE = 5.0
# Weight of the distance between the robot's positions in a place distance. It is below 1 because
# overlap depends more on what two scans look at than on where they were taken.
_POSITION_WEIGHT = 0.5
# A new node tries edges to this many earlier nodes, which bounds the work in a much visited place.
_MAX_REVISIT_EDGES = 4
# Nodes within this many indices of one that was tried are skipped, as part of the same visit.
_SAME_VISIT_NODES = 4

# A loop closure search is slow, so it runs at every third node only.
_LOOP_SEARCH_PERIOD = 3
# Nodes that ICP has already tied to an earlier visit are even less likely to need it.
_REVISIT_SEARCH_PERIOD = 12
# Its radius is this multiple of the drift, up to the parameter `loop_radius`. On the longest loops
# of the Killian Court and Almeria logs, the true error is up to 1.2 times the drift.
_RADIUS_PER_DRIFT = 1.3
# An earlier node is a loop candidate if its place distance is below this margin (m) plus this
# multiple of that radius. The multiple is 1 + _POSITION_WEIGHT, as drift enters both terms of a
# place distance.
_LOOP_DISTANCE_MARGIN = 3
_DISTANCE_PER_DRIFT = 1.5
# Candidates with more drift are preferred, since they correct more, by up to this distance (m).
_MAX_DRIFT_BONUS = 2
# A loop edge's information is divided by this. It comes from two submaps, whose points are also
# used in other edges, so ICP overstates it.
_LOOP_INFORMATION_DIVISOR = 4
# After a loop closure, up to this many of the latest nodes look again for earlier visits.
_NODES_TO_RECONNECT = 2 * LOCAL_MAP_KEYFRAMES

# The graph is optimised only if a new edge disagrees with it by more than this. A smaller error is
# within ICP's convergence radius, so it can wait.
_REOPTIMIZE_THRESHOLD = 0.15, 0.05
# Limits on the Gauss-Newton iterations: more for a loop, whose correction is larger than that of a
# revisit, and most for the final result.
_REVISIT_ITERATIONS = 3
_LOOP_ITERATIONS = 8
_FINAL_ITERATIONS = 20
# The iteration stops at a step below this (m or rad): loose while mapping, to save time.
_ONLINE_TOLERANCE = 0.3
_FINAL_TOLERANCE = 0.002

# Nodes are at the same place if they are within this multiple of the keyframe spacing, the
# parameters `keyframe_distance` and `keyframe_turn`. It is above 1 so that every pass through the
# place has a node within it.
_SAME_PLACE_SPACINGS = 1.5
# Nodes at one place belong to separate visits if they are over this many keyframes apart. Fewer
# can be selected during a single pass.
_VISIT_GAP = 8
# A scan shows nothing new above this inlier ratio. The remainder allows for people and noise.
_UNCHANGED_INLIER_RATIO = 0.7
# Covariance (from m, m, rad) that is added to the offset of a keyframe that got no node, for the
# error of the submap on which it was located.
_SUBMAP_COVARIANCE = np.diag([0.02, 0.02, 0.005]) ** 2

# The covariance of a node to which no path has been followed yet.
_NO_BOUND = np.diag([np.inf] * 3)


class Mapper:
    """Builds and optimises the pose graph. It must be used from one thread at a time.

    If the parameter `backend` is `ekf`, a Kalman filter does the SLAM instead. The mapper then only
    stores the keyframes as a chain and never optimises.
    """

    def __init__(self, parameters: SlamParameters) -> None:
        self.parameters = parameters
        """The settings, which may be replaced between calls."""
        self.graph = PoseGraph()
        """The nodes' poses and the edges between them."""
        self.scans: list[ProcessedScan] = []
        """The scan of each node, in the robot's base frame."""
        self.covariances = GrowingArray(np.float64, 3, 3)
        """Upper bound on each pose's covariance, from its most certain path through the graph.

        A new node gets it from its neighbours. A loop closure or an optimisation renews them all.
        """
        self.skip_registration = False
        """While true, each keyframe becomes a node without ICP, and camera closures are ignored.

        The mapper is then faster than the front end, so it catches up if it has fallen behind.
        """
        self.trajectory = KeyframeTrajectory()
        """All keyframes, including those that did not become nodes."""
        # For each node: the covariance that `add_node` was given, or _NO_BOUND. Paths start there.
        self._given_covariances = GrowingArray(np.float64, 3, 3)
        # For each node: the median (x, y) of its scan's points in the base frame, or NaN if none.
        self._scan_centres = GrowingArray(np.float64, 2)
        # For each node: its index in `trajectory`.
        self._trajectory_indices = GrowingArray(np.int64)
        self._matcher = NodeMatcher(self.scans, self.graph)
        self._loop_finder = LoopFinder(self.scans, self.graph)
        self._nodes_with_revisit_edges: set[int] = set()

    def add_node(self, scan: ProcessedScan, pose: np.ndarray, covariance: np.ndarray) -> int:
        """Adds a node at `pose`, with a (3, 3) `covariance` and no edges, and returns its index."""
        self.scans.append(scan)
        self.covariances.append(covariance)
        self._given_covariances.append(covariance)
        points = np.sort(scan.surfels[:, :2], axis=0)
        self._scan_centres.append(points[len(points) // 2] if len(points) else (np.nan, np.nan))
        self._trajectory_indices.append(len(self.trajectory))
        self.trajectory.add(scan.stamp, len(self.scans) - 1, offset=np.zeros(3))
        return self.graph.add_pose(pose)

    @property
    def latest_estimate(self) -> tuple[np.ndarray, np.ndarray]:
        """The pose of the latest keyframe in the map, and its (3, 3) covariance."""
        node, offset = self.trajectory.latest
        poses, covariances = self.graph.poses, self.covariances.values
        if not offset.any():
            return poses[node].copy(), covariances[node].copy()
        (covariance,) = self.trajectory.covariances(poses, covariances, start=-1)
        return compose(poses[node], offset), covariance

    def keyframe_covariances(self) -> np.ndarray:
        """Returns the (n, 3, 3) covariance in the map frame of each keyframe in `trajectory`."""
        return self.trajectory.covariances(self.graph.poses, self.covariances.values)

    def add_keyframe(self, keyframe: Keyframe, parent: int | None = None) -> None:
        """Adds a keyframe, with its edges and any loop closure that it completes.

        `keyframe.step` is its pose relative to the latest keyframe, or to the node `parent` if one
        is given, and `keyframe.covariance` is the covariance of that step. `keyframe.view` is its
        scan. The first node of a map must come from `add_node`.
        """
        graph, scan = self.graph, keyframe.view
        previous, offset = self.trajectory.latest if parent is None else (parent, np.zeros(3))
        step, step_covariance = keyframe.step, keyframe.covariance
        if offset.any():  # The previous keyframe got no node.
            by_offset, by_step = compose_jacobians(offset, step)
            step_covariance = (
                by_offset @ self.trajectory.latest_covariance @ by_offset.T
                + by_step @ step_covariance @ by_step.T
            )
            step = compose(offset, step)
        pose = compose(graph.poses[previous], step)
        if not self.skip_registration and (
            existing := self._existing_node(scan, previous, pose, step_covariance)
        ):
            self.trajectory.add(scan.stamp, *existing)
            return
        new = self.add_node(scan, pose, _NO_BOUND)
        # TRACKED labels an edge that the front end measured.
        graph.add_edge(previous, new, step, np.linalg.inv(step_covariance), TRACKED)
        if self.parameters.backend == "graph" and not self.skip_registration:
            self._connect(new)
        bound_covariance(graph.edge_list, graph.poses, self.covariances.values, new)

    def add_camera_closure(self, query_stamp: float, match_stamp: float) -> None:
        """Closes a loop that a camera reports, if the laser confirms it.

        The camera saw the same place at `query_stamp` as at the earlier `match_stamp` (s). The
        closure is ignored unless there is a keyframe within `MAX_STAMP_GAP` of each. For images
        between keyframes, `ClosureTiming` finds the keyframes' stamps.
        """
        if self.parameters.backend != "graph" or not self.scans or self.skip_registration:
            return
        stamps = query_stamp, match_stamp
        if all(abs(self.trajectory.stamps - stamp).min() <= MAX_STAMP_GAP for stamp in stamps):
            # A resumed map may hold the same stamps, from an earlier run on a simulated clock.
            new, old = (self.trajectory.index_at(stamp, newest=True) for stamp in stamps)
            self._close_loops(self._loop_finder.verify_camera_closure(old, new))

    def finish(self) -> None:
        """Optimises the graph to convergence. More keyframes may be added afterwards."""
        if self.parameters.backend == "graph":
            self._optimise(_FINAL_ITERATIONS, trusted=0, tolerance=_FINAL_TOLERANCE)

    def _existing_node(
        self, scan: ProcessedScan, previous: int, pose: np.ndarray, covariance: np.ndarray
    ) -> tuple[int, np.ndarray, np.ndarray] | None:
        """Returns (node, offset, the offset's covariance) if a keyframe at `pose` needs no node.

        It needs none if the place has had `max_visits` visits (0 is no limit) and `scan` still fits
        the map. So the graph grows with the mapped area and not with time. `previous` is the last
        keyframe's node, and `covariance` is that of `pose` in the frame of that node.
        """
        p, poses = self.parameters, self.graph.poses
        indices = self._trajectory_indices.values
        window = _SAME_PLACE_SPACINGS * p.keyframe_distance, _SAME_PLACE_SPACINGS * p.keyframe_turn
        this_pass = len(self.trajectory) - _VISIT_GAP
        # The nodes of earlier passes at this place, each with its distance from `pose`.
        at_place = {
            k: far for k, far in nodes_within(poses, pose, *window) if indices[k] < this_pass
        }
        if not p.max_visits or len(at_place) < p.max_visits:
            return None
        if p.backend == "graph":
            drifts = self.graph.drifts_from(previous, _ICP_CONVERGENCE_RADIUS)
            at_place = {k: far for k, far in at_place.items() if drifts[k] < np.inf}
        # The first node starts a visit, and so does each one after a long gap.
        later_visits = sum(indices[b] - indices[a] > _VISIT_GAP for a, b in pairwise(at_place))
        if not at_place or 1 + later_visits < p.max_visits:
            return None
        old = min(at_place, key=at_place.__getitem__)
        if p.backend != "graph":
            return old, between(poses[old], pose), _SUBMAP_COVARIANCE
        match = self._matcher.match_submap(old, scan, pose)
        if match is None or match.result.fit <= _UNCHANGED_INLIER_RATIO:
            return None
        to_map, to_old = rotation(poses[previous, 2]), rotation(-poses[old, 2])
        covariance = to_old @ match.covariance(to_map @ covariance @ to_map.T) @ to_old.T
        return old, between(poses[old], match.pose), covariance + _SUBMAP_COVARIANCE

    def _connect(self, new: int) -> None:
        """Adds the edges that the scan of the latest node, `new`, gives."""
        for nodes_back in _NEARBY_NODES_BACK:
            if nodes_back <= new:
                self._try_edge(new - nodes_back, new, self.graph.poses[new], NEARBY)
        # A loop that needs a large correction is pending until further nodes confirm it.
        self._close_loops(self._loop_finder.confirm_pending())
        # A `loop_radius` of 0 means that the laser proposes no loops.
        if new > LOCAL_MAP_KEYFRAMES and self.parameters.loop_radius:
            self._connect_to_earlier_visits(new)

    def _connect_to_earlier_visits(self, new: int) -> None:
        """Connects node `new` by ICP where the drift is small, and by a loop search elsewhere."""
        loop_radius = self.parameters.loop_radius
        self._add_revisit_edges(new)
        is_revisit = new in self._nodes_with_revisit_edges
        if new % (_REVISIT_SEARCH_PERIOD if is_revisit else _LOOP_SEARCH_PERIOD):
            return
        distances = self._place_distances(
            new, _LOOP_DISTANCE_MARGIN + _DISTANCE_PER_DRIFT * loop_radius
        )
        if distances is None:
            return
        drifts = self.graph.drifts_from(new, max(loop_radius, _ICP_CONVERGENCE_RADIUS))[
            : len(distances)
        ]
        radii = np.minimum(_RADIUS_PER_DRIFT * drifts, loop_radius)
        in_range = distances < _LOOP_DISTANCE_MARGIN + _DISTANCE_PER_DRIFT * radii
        is_candidate = (drifts >= _ICP_CONVERGENCE_RADIUS) & in_range
        if is_candidate.any():
            costs = distances - np.minimum(radii, _MAX_DRIFT_BONUS)
            old = int(np.where(is_candidate, costs, np.inf).argmin())
            self._close_loops(self._loop_finder.search_by_laser(old, new, drift=radii[old]))

    def _place_distances(self, new: int, limit: float) -> np.ndarray | None:
        """The place distance (m) from node `new` to each node that is older than the local map.

        It is the distance between the centres of the two scans, plus a fraction of the distance
        between the two poses. Entry k belongs to node k, and is infinite from `limit` (m) up.
        Returns None if all are.
        """
        poses, centres = self.graph.poses, self._scan_centres.values
        count = new - LOCAL_MAP_KEYFRAMES
        return place_distances(poses, centres, new, count, _POSITION_WEIGHT, limit)

    def _add_revisit_edges(self, new: int) -> None:
        """Adds edges from node `new` to the nearest nodes of earlier visits that ICP can reach."""
        distances = self._place_distances(new, _MAX_REVISIT_DISTANCE)
        if distances is None:
            return
        drifts = self.graph.drifts_from(new, _ICP_CONVERGENCE_RADIUS)
        pose = self.graph.poses[new]
        match, added = None, 0
        for old in nearest_of_each_visit(distances, drifts, _SAME_VISIT_NODES, _MAX_REVISIT_EDGES):
            # The first submap that matches gives the pose from which all the edges' ICP starts.
            if match := match or self._matcher.match_submap(old, self.scans[new], pose):
                added += self._try_edge(old, new, match.pose, REVISITED)
        if match and added:
            self._nodes_with_revisit_edges.add(new)
            if not is_within(between(pose, match.pose), *_REOPTIMIZE_THRESHOLD):
                self._optimise(_REVISIT_ITERATIONS, trusted=added, tolerance=_ONLINE_TOLERANCE)

    def _try_edge(self, old: int, new: int, pose: np.ndarray, kind: int) -> bool:
        """Registers node `new`, at about `pose`, against node `old`, and adds an edge if it fits.

        It uses only the two nodes' own scans, so that no two edges share the error of a submap.
        `kind` labels the edge: NEARBY to a recent node, or REVISITED to one of an earlier visit.
        """
        if result := self._matcher.match_scan(old, self.scans[new], pose):
            self.graph.add_edge(old, new, result.pose, result.information, kind)
        return result is not None

    def _optimise(self, iterations: int, trusted: int, tolerance: float) -> None:
        """Calls `PoseGraph.optimise`, and renews what depends on the poses.

        The last `trusted` edges start at full weight, so that they are not taken for outliers.
        """
        self.graph.optimise(iterations, trusted, tolerance)
        self._matcher.forget_submaps()
        self._renew_covariances()

    def _renew_covariances(self) -> None:
        """Bounds every node's covariance anew, by the most certain path that there is now."""
        covariances = self._given_covariances.values.copy()
        bound_covariances(self.graph.edge_list, self.graph.poses, covariances)
        self.covariances.values[:] = covariances

    def _close_loops(self, loops: list[Loop]) -> None:
        """Adds confirmed loops as edges, optimises if needed, and reconnects the latest nodes."""
        if not loops:
            return
        graph = self.graph
        # How far the last loop would move its `new` node, as (x, y, yaw).
        correction = self._loop_finder.correction(loops[-1])
        for old, new, registration, edge_kind in loops:
            result = registration.with_endpoint_error(self.scans[new].endpoint_std)
            information = result.information / _LOOP_INFORMATION_DIVISOR
            graph.add_edge(old, new, result.pose, information, edge_kind)
        if not is_within(correction, *_REOPTIMIZE_THRESHOLD):
            self._optimise(_LOOP_ITERATIONS, trusted=len(loops), tolerance=_ONLINE_TOLERANCE)
        # The robot was in mapped territory before the loop was confirmed. The loop has reduced the
        # drift, so ICP can reach the earlier visit from those nodes too.
        node_count = len(self.scans)
        stop = max(node_count - _NODES_TO_RECONNECT, LOCAL_MAP_KEYFRAMES)
        for new in range(node_count - 1, stop, -1):
            if new not in self._nodes_with_revisit_edges:
                self._add_revisit_edges(new)
        self._renew_covariances()
