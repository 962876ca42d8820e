"""ICP of a scan against the nodes of a pose graph: against one node's scan, or a submap.

A submap is the merged scans of consecutive nodes. `old` is the index of the node that is matched
against. A pose is (x, y, yaw) in metres and radians. A registration's `fit` is its inlier ratio:
the fraction of the scan that matched.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from percept_ros.geometry.poses import between, compose, is_within, rotation
from percept_ros.maps.processed_scan import ProcessedScan
from percept_ros.slam.graph.pose_graph import PoseGraph
from percept_ros.slam.kernels.kd_tree import SurfelTree
from percept_ros.slam.registration.icp import Registration, register_icp
from percept_ros.slam.registration.submaps import build_submap

# All values below are empirical. benchmarks/slam.py measures mapping with them on the Intel and
# Freiburg 079 laser logs. A pair of numbers is a translation (m) and a rotation (rad).

# An edge's scan-to-scan ICP starts from a pose that is already accurate to about this (m).
_EDGE_INITIAL_ERROR = 0.06
# Its result is rejected if it moves the pose by more than this, or has a lower inlier ratio.
_EDGE_MAX_CORRECTION = 0.16, 0.05
_EDGE_MIN_INLIER_RATIO = 0.3

# Each group of this many consecutive nodes shares a submap, so that a robot that passes them builds
# it once. It includes _SUBMAP_MARGIN more nodes on each side.
_SUBMAP_GROUP = 6
_SUBMAP_MARGIN = 8
# ICP against it must bridge a drift of up to 0.25 m, so its initial error (m) is a little larger.
# Its prior, an information matrix for standard deviations of about 0.3 m and 0.3 rad, only keeps it
# from sliding along a corridor.
_SUBMAP_INITIAL_ERROR = 0.3
_SUBMAP_PRIOR = np.diag([10.0, 10.0, 10.0])
# The result is rejected if it moves by twice that drift, or if under half of the scan matches.
_SUBMAP_MAX_CORRECTION = 0.5, 0.15
_SUBMAP_MIN_INLIER_RATIO = 0.5

# The numbers of k-d trees of scans and of submaps that are kept. They cover the nodes that
# consecutive keyframes are matched against, in a few megabytes.
_KEPT_SCANS = 64
_KEPT_SUBMAPS = 16


class SubmapMatch(NamedTuple):
    """The result of registering a scan against a submap."""

    pose: np.ndarray
    """The scan's pose in the map."""
    result: Registration
    """The registration, in the frame of the node `anchor`."""
    anchor: np.ndarray
    """That node's pose in the map."""

    def covariance(self, guess_covariance: np.ndarray) -> np.ndarray:
        """The (3, 3) covariance of `pose`, given that of ICP's guess. Both are in the map frame.

        In a direction that the scan does not fix, as along a corridor, the guess's error remains.
        """
        to_map = rotation(self.anchor[2])
        information = to_map @ self.result.information @ to_map.T
        gain = np.linalg.inv(information + _SUBMAP_PRIOR)
        return gain @ (information + _SUBMAP_PRIOR @ guess_covariance @ _SUBMAP_PRIOR) @ gain


class _Reference(NamedTuple):
    """A k-d tree of the merged scans of some nodes, in the frame of the first."""

    tree: SurfelTree
    sources: dict[int, np.ndarray]
    """By node, the array of surfels that it was built from, which a scan may later replace."""


class NodeMatcher:
    """Registers scans against nodes, and keeps the latest k-d trees. It never changes the graph.

    `scans` is the list of the nodes' scans, which the caller extends along with `graph`.
    """

    def __init__(self, scans: Sequence[ProcessedScan], graph: PoseGraph) -> None:
        self._scans = scans
        self._graph = graph
        # The latest trees: of single scans by node, and of submaps by the range of their nodes.
        self._scan_trees: dict[int, _Reference] = {}
        self._submap_trees: dict[range, _Reference] = {}

    def forget_submaps(self) -> None:
        """Drops the submaps. Call this when the nodes have moved."""
        self._submap_trees.clear()

    def match_scan(self, old: int, scan: ProcessedScan, pose: np.ndarray) -> Registration | None:
        """Registers `scan`, taken at about `pose` in the map, against the scan of node `old`.

        The result is in that node's frame. Returns None if the match is poor.
        """
        tree = self._scan_tree(old)
        guess = between(self._graph.poses[old], pose)
        result = register_icp(tree, scan.surfels, guess, initial_error=_EDGE_INITIAL_ERROR)
        if result.fit < _EDGE_MIN_INLIER_RATIO:
            return None
        if not is_within(between(guess, result.pose), *_EDGE_MAX_CORRECTION):
            return None
        return result.with_endpoint_error(scan.endpoint_std)

    def match_submap(self, old: int, scan: ProcessedScan, pose: np.ndarray) -> SubmapMatch | None:
        """Registers `scan`, taken at about `pose` in the map, against the submap around node `old`.

        Returns None if the match is poor.
        """
        tree, anchor = self._submap(old)
        guess = between(anchor, pose)
        result = register_icp(tree, scan.surfels, guess, _SUBMAP_PRIOR, _SUBMAP_INITIAL_ERROR)
        if result.fit < _SUBMAP_MIN_INLIER_RATIO:
            return None
        if not is_within(between(guess, result.pose), *_SUBMAP_MAX_CORRECTION):
            return None
        return SubmapMatch(compose(anchor, result.pose), result, anchor)

    def _scan_tree(self, old: int) -> SurfelTree:
        """The tree of the scan of node `old`."""
        surfels = self._scans[old].surfels
        reference = self._scan_trees.pop(old, None)
        if reference is None or reference.sources[old] is not surfels:
            reference = _Reference(SurfelTree(surfels), {old: surfels})
        _keep(self._scan_trees, old, reference, _KEPT_SCANS)
        return reference.tree

    def _submap(self, old: int) -> tuple[SurfelTree, np.ndarray]:
        """The submap around node `old`, and the pose in the map of the frame that it is in."""
        poses = self._graph.poses
        first = old - old % _SUBMAP_GROUP
        stop = min(first + _SUBMAP_GROUP + _SUBMAP_MARGIN, len(poses))
        around = range(max(first - _SUBMAP_MARGIN, 0), stop)
        reference = self._submap_trees.pop(around, None)
        if reference is None or reference.sources.get(old) is not self._scans[old].surfels:
            nodes = self._graph.rigid_group(old, around)
            tree = SurfelTree(build_submap(self._scans, poses, nodes[0], nodes))
            reference = _Reference(tree, {k: self._scans[k].surfels for k in nodes})
        _keep(self._submap_trees, around, reference, _KEPT_SUBMAPS)
        return reference.tree, poses[min(reference.sources)].copy()


def _keep(cache: dict, key: object, value: object, size: int) -> None:
    """Appends an entry to `cache`, and drops the first one if there are more than `size`."""
    cache[key] = value
    if len(cache) > size:
        del cache[next(iter(cache))]
