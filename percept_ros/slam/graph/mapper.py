"""The SLAM back end: builds a pose graph from the front end's keyframes and decides when to solve.

A keyframe becomes a node, with an edge from the previous one. ICP adds edges to recent nodes and,
where the drift is small, to nodes of earlier visits. Where it is large, `LoopFinder` searches for
a loop closure. The graph is optimised when a new edge disagrees with it.

`old` and `new` are node indices. A pose is (x, y, yaw) in metres and radians, in the map frame
unless stated otherwise. "Drift" is the graph's estimate of the position error (m) between two
nodes. A registration's `pose` is the scan's pose in the frame of the reference it was matched to,
and its `fit` is its inlier ratio: the fraction of the scan that matched.

A surfel is a row (x, y, nx, ny): a point of a scan and its normal. A submap is the merged scans of
consecutive nodes. The local map is the latest `LOCAL_MAP_KEYFRAMES` keyframes, against which the
front end tracks; older nodes count as earlier visits. A keyframe in a well-mapped place gets no
node, and is stored as an *offset*: its pose in the frame of an existing node.
"""

import numpy as np

from percept_ros.core.growing_array import GrowingArray
from percept_ros.geometry.poses import (
    between,
    between_all,
    compose,
    compose_all,
    compose_jacobians,
    is_within,
    rotation,
)
from percept_ros.maps.processed_scan import ProcessedScan
from percept_ros.slam.graph.keyframe_trajectory import KeyframeTrajectory
from percept_ros.slam.graph.loops import Loop, LoopFinder
from percept_ros.slam.graph.pose_graph import NEARBY, REVISITED, TRACKED, PoseGraph
from percept_ros.slam.kernels.kd_tree import SurfelTree
from percept_ros.slam.parameters import SlamParameters
from percept_ros.slam.registration.icp import Registration, register_icp
from percept_ros.slam.registration.submaps import build_submap
from percept_ros.slam.tracker import LOCAL_MAP_KEYFRAMES, Keyframe

# All values below are empirical. benchmarks/slam.py measures mapping with them on the Intel and
# Freiburg 079 laser logs. A pair of numbers is a translation (m) and a rotation (rad).

# A new node gets edges to the nodes this many indices back. Doubling covers several baselines with
# few registrations.
_NEARBY_NODES_BACK = (1, 2, 4, 8)
# An edge's scan-to-scan ICP starts from a pose that is already accurate to about this (m).
_EDGE_INITIAL_ERROR = 0.06
# Its result is rejected if it moves the pose by more than this, or has a lower inlier ratio.
_EDGE_MAX_CORRECTION = 0.16, 0.05
_EDGE_MIN_INLIER_RATIO = 0.3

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

# A scan is located on an earlier visit by ICP against a submap with this many nodes on each side.
_SUBMAP_NODES = 6
# That ICP must bridge the convergence radius, so its initial error (m) is a little larger. Its
# prior, an information matrix for standard deviations of about 0.3 m and 0.3 rad, only keeps it
# from sliding along a corridor.
_SUBMAP_INITIAL_ERROR = 0.3
_SUBMAP_PRIOR = np.diag([10.0, 10.0, 10.0])
# The result is rejected if it moves by twice that radius, or if under half of the scan matches.
_SUBMAP_MAX_CORRECTION = 0.5, 0.15
_SUBMAP_MIN_INLIER_RATIO = 0.5

# A loop closure search is slow, so it runs at every third node only.
_LOOP_SEARCH_PERIOD = 3
# An earlier node is a loop candidate if its place distance is below this margin (m) plus this
# multiple of the drift. The multiple is 1 + _POSITION_WEIGHT, as drift enters both terms of a place
# distance. Drift is capped at the parameter `loop_radius`, the most that the search covers.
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
# Covariance (from m, m, rad) of the offset of a keyframe that got no node: one registration's
# error.
_OFFSET_COVARIANCE = np.diag([0.02, 0.02, 0.005]) ** 2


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
        """Upper bound on each pose's covariance, from its most certain path through the graph."""
        self.skip_registration = False
        """While true, each keyframe becomes a node without ICP, and camera closures are ignored.

        The mapper is then faster than the front end, so it catches up if it has fallen behind.
        """
        self.trajectory = KeyframeTrajectory()
        """All keyframes, including those that did not become nodes."""
        # For each node: the median of its scan's points, as a pose (x, y, 0) in the base frame.
        self._scan_centres = GrowingArray(np.float64, 3)
        # For each node: its index in `trajectory`.
        self._trajectory_indices = GrowingArray(np.int64)
        self._loop_finder = LoopFinder(self.scans, self.graph)
        self._nodes_with_revisit_edges: set[int] = set()

    def add_node(self, scan: ProcessedScan, pose: np.ndarray, covariance: np.ndarray) -> int:
        """Adds a node at `pose`, with a (3, 3) `covariance` and no edges, and returns its index."""
        self.scans.append(scan)
        self.covariances.append(covariance)
        # `scan.origin` is the position of the laser.
        centre = np.median(scan.surfels[:, :2], axis=0) if len(scan.surfels) else scan.origin
        self._scan_centres.append(np.append(centre, 0))
        self._trajectory_indices.append(len(self.trajectory))
        self.trajectory.add(scan.stamp, len(self.scans) - 1, offset=np.zeros(3))
        return self.graph.add_pose(pose)

    @property
    def latest_estimate(self) -> tuple[np.ndarray, np.ndarray]:
        """The pose of the latest keyframe in the map, and its (3, 3) covariance."""
        node, offset = self.trajectory.latest
        return compose(self.graph.poses[node], offset), self.covariances.values[node].copy()

    def add_keyframe(self, keyframe: Keyframe, parent: int | None = None) -> None:
        """Adds a keyframe, with its edges and any loop closure that it completes.

        `keyframe.step` is its pose relative to the latest keyframe, or to the node `parent` if one
        is given, and `keyframe.covariance` is the covariance of that step. `keyframe.view` is its
        scan. The first node of a map must come from `add_node`.
        """
        graph, scan = self.graph, keyframe.view
        previous, offset = self.trajectory.latest if parent is None else (parent, np.zeros(3))
        step = compose(offset, keyframe.step)
        pose = compose(graph.poses[previous], step)
        if not self.skip_registration and (existing := self._existing_node(scan, previous, pose)):
            self.trajectory.add(scan.stamp, *existing)
            return
        # The offset is zero, and adds no error, if the previous keyframe is itself a node.
        to_node_frame = rotation(offset[2])
        step_covariance = to_node_frame @ keyframe.covariance @ to_node_frame.T
        step_covariance = step_covariance + _OFFSET_COVARIANCE * offset.any()
        new = self.add_node(scan, pose, self._propagate_covariance(previous, step, step_covariance))
        # TRACKED labels an edge that the front end measured.
        graph.add_edge(previous, new, step, np.linalg.inv(step_covariance), TRACKED)
        if self.parameters.backend != "graph" or self.skip_registration:
            return
        for nodes_back in _NEARBY_NODES_BACK:
            if nodes_back <= new:
                self._try_edge(new - nodes_back, new, graph.poses[new], NEARBY)
        # A loop that needs a large correction is pending until further nodes confirm it.
        self._close_loops(self._loop_finder.confirm_pending())
        # A `loop_radius` of 0 means that the laser proposes no loops.
        if new > LOCAL_MAP_KEYFRAMES and self.parameters.loop_radius:
            self._connect_to_earlier_visits(new)

    def add_camera_closure(self, query_stamp: float, match_stamp: float) -> None:
        """Closes a loop that a camera reports, if the laser confirms it.

        The camera saw the same place at `query_stamp` as at the earlier `match_stamp` (s).
        """
        if self.parameters.backend == "graph" and self.scans and not self.skip_registration:
            # The nodes of the keyframes closest in time. `newest` takes the last of a tie.
            old = self.trajectory.index_at(match_stamp, newest=False)
            new = self.trajectory.index_at(query_stamp, newest=True)
            self._close_loops(self._loop_finder.verify_camera_closure(old, new))

    def finish(self) -> None:
        """Optimises the graph to convergence. More keyframes may be added afterwards."""
        if self.parameters.backend == "graph":
            self.graph.optimise(_FINAL_ITERATIONS, tolerance=_FINAL_TOLERANCE)

    def _existing_node(
        self, scan: ProcessedScan, previous: int, pose: np.ndarray
    ) -> tuple[int, np.ndarray] | None:
        """Returns (node, pose in that node's frame) if a keyframe at `pose` needs no new node.

        It needs none if the place has had `max_visits` visits (0 is no limit) and `scan` still fits
        the map. So the graph grows with the mapped area and not with time. `previous` is the last
        keyframe's node.
        """
        p = self.parameters
        trajectory_indices = self._trajectory_indices.values
        offsets = between_all(self.graph.poses, pose)
        # The distance to each node, in multiples of the keyframe spacing.
        spacings = np.maximum(
            np.hypot(offsets[:, 0], offsets[:, 1]) / p.keyframe_distance,
            np.abs(offsets[:, 2]) / p.keyframe_turn,
        )
        before_this_pass = trajectory_indices < len(self.trajectory) - _VISIT_GAP
        at_place = np.flatnonzero((spacings < _SAME_PLACE_SPACINGS) & before_this_pass)
        if not p.max_visits or len(at_place) < p.max_visits:
            return None
        if p.backend == "graph":
            drifts = self.graph.drifts_from(previous)[at_place]
            at_place = at_place[drifts < _ICP_CONVERGENCE_RADIUS]
        # Each long gap starts a visit. The prepended value makes the first node start one too.
        gaps = np.diff(trajectory_indices[at_place], prepend=-_VISIT_GAP - 1)
        if np.count_nonzero(gaps > _VISIT_GAP) < p.max_visits:
            return None
        old = int(at_place[spacings[at_place].argmin()])
        if p.backend != "graph":
            return old, offsets[old]
        result = self._register_on_submap(old, scan, pose)
        return (old, result.pose) if result and result.fit > _UNCHANGED_INLIER_RATIO else None

    def _connect_to_earlier_visits(self, new: int) -> None:
        """Connects node `new` by ICP where the drift is small, and by a loop search elsewhere."""
        loop_radius = self.parameters.loop_radius
        distances = self._place_distances(new)
        if distances.min() > _MAX_REVISIT_DISTANCE + _DISTANCE_PER_DRIFT * loop_radius:
            return
        drifts = self.graph.drifts_from(new)[: len(distances)]
        self._add_revisit_edges(new, distances, drifts)
        if new % _LOOP_SEARCH_PERIOD == 0:
            radii = np.minimum(drifts, loop_radius)
            in_range = distances < _LOOP_DISTANCE_MARGIN + _DISTANCE_PER_DRIFT * radii
            is_candidate = (drifts >= _ICP_CONVERGENCE_RADIUS) & in_range
            if is_candidate.any():
                costs = distances - np.minimum(radii, _MAX_DRIFT_BONUS)
                old = int(np.where(is_candidate, costs, np.inf).argmin())
                self._close_loops(self._loop_finder.search_by_laser(old, new, drift=radii[old]))

    def _place_distances(self, new: int) -> np.ndarray:
        """The place distance (m) from node `new` to each node that is older than the local map.

        It is the distance between the centres of the two scans, plus a fraction of the distance
        between the two poses. Entry k belongs to node k.
        """
        poses = self.graph.poses
        count = new - LOCAL_MAP_KEYFRAMES
        centres = compose_all(poses, self._scan_centres.values)[:, :2]
        centre_distances = np.hypot(*(centres[:count] - centres[new]).T)
        position_distances = np.hypot(*(poses[:count, :2] - poses[new, :2]).T)
        return centre_distances + _POSITION_WEIGHT * position_distances

    def _add_revisit_edges(self, new: int, distances: np.ndarray, drifts: np.ndarray) -> None:
        """Adds edges from node `new` to the nearest nodes of earlier visits that ICP can reach.

        `distances` and `drifts` give the place distance and the drift to each earlier node.
        """
        reachable = (drifts < _ICP_CONVERGENCE_RADIUS) & (distances < _MAX_REVISIT_DISTANCE)
        distances = np.where(reachable, distances, np.inf)
        edge_count = len(self.graph.edges)
        # The first submap that matches gives the pose from which all the edges' ICP starts.
        corrected_pose = None
        for _ in range(_MAX_REVISIT_EDGES):
            old = int(distances.argmin())
            if distances[old] == np.inf:
                break
            distances[max(old - _SAME_VISIT_NODES, 0) : old + _SAME_VISIT_NODES + 1] = np.inf
            if corrected_pose is None and (
                result := self._register_on_submap(old, self.scans[new], self.graph.poses[new])
            ):
                corrected_pose = compose(self.graph.poses[old], result.pose)
            if corrected_pose is not None:
                self._try_edge(old, new, corrected_pose, REVISITED)
        if corrected_pose is not None and (added := len(self.graph.edges) - edge_count):
            self._nodes_with_revisit_edges.add(new)
            correction = between(self.graph.poses[new], corrected_pose)
            if not is_within(correction, *_REOPTIMIZE_THRESHOLD):
                # The last `trusted` edges start at full weight, so they are not taken for outliers.
                self.graph.optimise(_REVISIT_ITERATIONS, trusted=added, tolerance=_ONLINE_TOLERANCE)

    def _register_on_submap(
        self, old: int, scan: ProcessedScan, pose: np.ndarray
    ) -> Registration | None:
        """Registers `scan`, taken at about `pose`, against the merged scans around node `old`.

        The result is in the frame of `old`. Returns None if the match is poor.
        """
        poses = self.graph.poses
        nodes = range(max(old - _SUBMAP_NODES, 0), min(old + _SUBMAP_NODES + 1, len(poses)))
        submap_in_old_frame = build_submap(self.scans, poses, old, nodes)
        reference = SurfelTree(submap_in_old_frame)
        guess = between(poses[old], pose)
        result = register_icp(reference, scan.surfels, guess, _SUBMAP_PRIOR, _SUBMAP_INITIAL_ERROR)
        if result.fit < _SUBMAP_MIN_INLIER_RATIO:
            return None
        return result if is_within(between(guess, result.pose), *_SUBMAP_MAX_CORRECTION) else None

    def _try_edge(self, old: int, new: int, pose: np.ndarray, kind: int) -> None:
        """Registers node `new`, at about `pose`, against node `old`, and adds an edge if it fits.

        It uses only the two nodes' own scans, so that no two edges share the error of a submap.
        `kind` labels the edge: NEARBY to a recent node, or REVISITED to one of an earlier visit.
        """
        guess = between(self.graph.poses[old], pose)
        reference = SurfelTree(self.scans[old].surfels)
        surfels = self.scans[new].surfels
        result = register_icp(reference, surfels, guess, initial_error=_EDGE_INITIAL_ERROR)
        if result.fit < _EDGE_MIN_INLIER_RATIO:
            return
        if not is_within(between(guess, result.pose), *_EDGE_MAX_CORRECTION):
            return
        result = result.with_endpoint_error(self.scans[new].endpoint_std)
        self.graph.add_edge(old, new, result.pose, result.information, kind)
        covariance = self._propagate_covariance(old, result.pose, result.covariance)
        if np.trace(covariance) < np.trace(self.covariances.values[new]):
            self.covariances.values[new] = covariance

    def _propagate_covariance(
        self, node: int, step: np.ndarray, step_covariance: np.ndarray
    ) -> np.ndarray:
        """The (3, 3) covariance of the pose that is reached from `node` by the motion `step`."""
        pose_jacobian, step_jacobian = compose_jacobians(self.graph.poses[node], step)
        return (
            pose_jacobian @ self.covariances.values[node] @ pose_jacobian.T
            + step_jacobian @ step_covariance @ step_jacobian.T
        )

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
            graph.optimise(_LOOP_ITERATIONS, trusted=len(loops), tolerance=_ONLINE_TOLERANCE)
        # The robot was in mapped territory before the loop was confirmed. The loop has reduced the
        # drift, so ICP can reach the earlier visit from those nodes too.
        node_count = len(self.scans)
        stop = max(node_count - _NODES_TO_RECONNECT, LOCAL_MAP_KEYFRAMES)
        for new in range(node_count - 1, stop, -1):
            if new in self._nodes_with_revisit_edges:
                continue
            distances = self._place_distances(new)
            if distances.min() < _MAX_REVISIT_DISTANCE:
                self._add_revisit_edges(new, distances, graph.drifts_from(new)[: len(distances)])
