"""Keyframes into a pose graph: ties to their neighbours, loops, and when to optimise."""

import numpy as np

from percept_ros.core.poses import between, compose, compose_all, compose_jacobians, is_small
from percept_ros.core.rows import Rows
from percept_ros.maps.view import View
from percept_ros.slam.icp import register_icp
from percept_ros.slam.kernels.tree import SurfelTree
from percept_ros.slam.loops import Loop, LoopFinder
from percept_ros.slam.parameters import SlamParameters
from percept_ros.slam.places import submap
from percept_ros.slam.pose_graph import NEARBY, REVISITED, TRACKED, PoseGraph
from percept_ros.slam.tracker import WINDOW, Keyframe

_RECENT = (1, 2, 4, 8)  # How many keyframes back lie those that a new one is tied to.
_VISITS = 4  # Ties to earlier visits.
_SURE = 0.25  # m of drift that ICP bridges without a search
_NEAR = 5.0  # m, by `_apart`
_SEARCH_PERIOD = 3  # keyframes
_STRAIN = 0.15, 0.05  # m and rad by which a new edge must disagree for an optimisation


class Mapper:
    """`views[k]` is what the keyframe at `graph.poses[k]` saw."""

    def __init__(self, parameters: SlamParameters) -> None:
        self.parameters = parameters
        self.graph = PoseGraph()
        self.views: list[View] = []
        self.covariances = Rows(np.float64, 3, 3)
        """Of each pose, along the one chain of edges that knows it best: more than is true."""
        self._centres = Rows(np.float64, 3)
        self._loops = LoopFinder(self.views, self.graph)
        self._revisiting: set[int] = set()

    def keep(self, view: View, pose: np.ndarray, covariance: np.ndarray) -> int:
        """Takes a keyframe as it is, with no edge."""
        self.views.append(view)
        self.covariances.append(covariance)
        centre = np.median(view.surfels[:, :2], axis=0) if len(view.surfels) else view.origin
        self._centres.append(np.append(centre, 0))
        return self.graph.add_pose(pose)

    def add(self, keyframe: Keyframe, after: int | None = None) -> None:
        """`keyframe.step` leads from the keyframe `after`, which by default is the latest."""
        graph, before = self.graph, len(self.views) - 1 if after is None else after
        covariance = self._carried(before, keyframe.step, keyframe.covariance)
        new = self.keep(keyframe.view, compose(graph.poses[before], keyframe.step), covariance)
        graph.add_edge(before, new, keyframe.step, np.linalg.inv(keyframe.covariance), TRACKED)
        if self.parameters.backend != "graph":
            return
        for back in _RECENT:
            if back <= new:
                self._tie(new - back, new, graph.poses[new], NEARBY)
        self._close(self._loops.follow_up())
        if new > WINDOW and self.parameters.loop_radius:
            self._look_back(new)

    def propose(self, query_stamp: float, match_stamp: float) -> None:
        """Takes a camera's word that these two moments show the same place."""
        if self.parameters.backend == "graph":
            self._close(self._loops.by_camera(query_stamp, match_stamp))

    def finish(self) -> None:
        if self.parameters.backend == "graph":
            self.graph.optimise(20, tolerance=0.002)

    def _look_back(self, new: int) -> None:
        apart, limit = self._apart(new), self.parameters.loop_radius
        if apart.min() > _NEAR + 1.5 * limit:
            return
        drifts = self.graph.drifts_from(new)[: len(apart)]
        self._revisit(new, np.where((drifts < _SURE) & (apart < _NEAR), apart, np.inf))
        if new % _SEARCH_PERIOD == 0:
            radii = np.minimum(drifts, limit)
            possible = (drifts >= _SURE) & (apart < 3 + 1.5 * radii)
            if possible.any():
                old = int(np.where(possible, apart - np.minimum(radii, 2), np.inf).argmin())
                self._close(self._loops.by_laser(old, new, radii[old]))

    def _apart(self, new: int) -> np.ndarray:
        """How far each earlier keyframe is from this one: by what they look at, and by place."""
        poses, past = self.graph.poses, new - WINDOW
        centres = compose_all(poses, self._centres.values)[:, :2]
        places = np.hypot(*(poses[:past, :2] - poses[new, :2]).T)
        return np.hypot(*(centres[:past] - centres[new]).T) + 0.5 * places

    def _revisit(self, new: int, apart: np.ndarray) -> None:
        """Ties the keyframe to the nearest of each earlier visit."""
        pose, edges = None, len(self.graph.edges)
        for _ in range(_VISITS):
            old = int(apart.argmin())
            if apart[old] == np.inf:
                break
            apart[max(old - 4, 0) : old + 5] = np.inf
            pose = self._placed(old, new) if pose is None else pose
            if pose is not None:
                self._tie(old, new, pose, REVISITED)
        if pose is not None and (added := len(self.graph.edges) - edges):
            self._revisiting.add(new)
            if not is_small(between(self.graph.poses[new], pose), *_STRAIN):
                self.graph.optimise(3, trusted=added, tolerance=0.3)

    def _placed(self, old: int, new: int) -> np.ndarray | None:
        """Where the surroundings of `old` put the keyframe `new`."""
        poses = self.graph.poses
        reference = SurfelTree(submap(self.views, poses, old, range(max(old - 6, 0), old + 7)))
        guess = between(poses[old], poses[new])
        result = register_icp(reference, self.views[new].surfels, guess, doubt=0.3)
        if result.fit < 0.5 or not is_small(between(guess, result.pose), 0.5, 0.15):
            return None
        return compose(poses[old], result.pose)

    def _tie(self, old: int, new: int, pose: np.ndarray, kind: int) -> None:
        """Registers the two keyframes' own scans, so that no two edges share a map's error."""
        guess, reference = between(self.graph.poses[old], pose), SurfelTree(self.views[old].surfels)
        result = register_icp(reference, self.views[new].surfels, guess, doubt=0.06)
        if result.fit < 0.3 or not is_small(between(guess, result.pose), 0.16, 0.05):
            return
        self.graph.add_edge(old, new, result.pose, result.information, kind)
        covariance = self._carried(old, result.pose, result.covariance)
        if np.trace(covariance) < np.trace(self.covariances.values[new]):
            self.covariances.values[new] = covariance

    def _carried(self, index: int, step: np.ndarray, covariance: np.ndarray) -> np.ndarray:
        by_pose, by_step = compose_jacobians(self.graph.poses[index], step)
        known = self.covariances.values[index]
        return by_pose @ known @ by_pose.T + by_step @ covariance @ by_step.T

    def _close(self, loops: list[Loop]) -> None:
        if not loops:
            return
        graph, strained = self.graph, not is_small(self._loops.error(loops[-1]), *_STRAIN)
        for old, new, result, kind in loops:
            # Each of several keyframes' points took part, and they take part in other edges too.
            graph.add_edge(old, new, result.pose, result.information / 4, kind)
        if strained:
            graph.optimise(8, trusted=len(loops), tolerance=0.3)
        # The robot came along known ground before the loop was sure.
        for new in range(len(self.views) - 1, max(len(self.views) - 2 * WINDOW, WINDOW), -1):
            if new not in self._revisiting and (apart := self._apart(new)).min() < _NEAR:
                sure = graph.drifts_from(new)[: len(apart)] < _SURE
                self._revisit(new, np.where(sure & (apart < _NEAR), apart, np.inf))
