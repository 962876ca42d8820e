"""Loop closure for the pose graph: verifies proposed loops and waits for their confirmation.

A node is a keyframe: a pose of the robot with its laser scan. A loop is proposed by the mapper,
which builds the graph, when two nodes are close given the drift, or by a camera that recognises a
place. It is verified by matching the submaps (merged laser scans) around the two nodes. A loop that
would move the robot far stays pending until nodes just before or after its later node confirm it.

`old` and `new` are the indices of a loop's earlier and later node. A pose is (x, y, yaw) in metres
and radians. "Drift" is the graph's estimate of the position error (m) between two nodes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from percept_ros.geometry.poses import between, between_all, compose, is_within
from percept_ros.maps.processed_scan import ProcessedScan
from percept_ros.slam.graph.pose_graph import CAMERA_LOOP, LASER_LOOP, PoseGraph
from percept_ros.slam.registration.icp import Registration
from percept_ros.slam.registration.submaps import match_submaps
from percept_ros.slam.tracker import LOCAL_MAP_KEYFRAMES, MIN_SURFELS

# The values below are empirical. benchmarks/slam.py measures laser loop closure with them on the
# Intel and Freiburg 079 logs. Camera closures are tested on simulated drives. A pair of numbers is
# a translation (m) and a rotation (rad).

# The larger a loop's correction, the more harm a false one does. Within the first limit one match
# is enough, within the second two must agree, and beyond that three.
_SMALL_CORRECTION = 0.4, 0.08
_MEDIUM_CORRECTION = 2.0, 0.3
# The nodes that may confirm a loop, as index offsets from its new node, in the order of trial.
# They are several nodes apart, so that their submaps differ.
_CONFIRMING_OFFSETS = (3, -4, 6, 9, -8, 12, 15)
# The window that is searched around the pose that a pending loop predicts for such a node, and the
# smaller one in which the match must lie. A match outside the smaller one does not confirm.
_CONFIRMATION_WINDOW = 1.0, 0.1
_CONFIRMATION_TOLERANCE = 0.3, 0.06
# Limit on the number of pending loops, each of which costs submap matches. The oldest is dropped.
_MAX_PENDING = 4

# The laser searches within the drift plus this margin (m), in case the drift is underestimated.
_SEARCH_MARGIN = 0.5
# It searches this rotation (rad) to either side, plus one radian for every _SEARCH_LEVER_ARM metres
# of search radius, since heading drifts along with position. The upper limit (rad) bounds the time.
_MIN_SEARCH_ROTATION = 0.08
_SEARCH_LEVER_ARM = 12
_MAX_SEARCH_ROTATION = 0.6

# Largest distance (m) between two positions that a camera recognises as one place: about a room.
_CAMERA_RADIUS = 4.0
# Below this drift (m) the mapper connects two close nodes by ICP, so a camera closure adds nothing.
_NEGLIGIBLE_DRIFT = 0.25
# A camera closure may correct the position by a margin (m) plus this multiple of the drift, and
# the heading by a margin (rad) plus one radian per metre of drift. That is generous, because the
# camera is most useful after a failure, such as wheel slip, that the drift does not include.
_CAMERA_DRIFT_FACTOR = 10.0
_CAMERA_TRANSLATION_MARGIN = 1
_CAMERA_ROTATION_MARGIN = 0.3


class Loop(NamedTuple):
    """A verified match between two nodes, which can become an edge of the pose graph."""

    old: int
    """The index of the earlier node."""
    new: int
    """The index of the later node."""
    result: Registration
    """The pose of `new` in the frame of `old`, with its information matrix."""
    kind: int
    """The edge kind: LASER_LOOP or CAMERA_LOOP."""


@dataclass
class _PendingLoop:
    """A loop that is waiting for confirmation."""

    loops: list[Loop]
    """The proposed loop, followed by the matches that have confirmed it."""
    required_count: int
    """The length that `loops` must reach."""
    untried_nodes: list[int]
    """The nodes that may still confirm it. Some of them may not exist yet."""


class LoopFinder:
    """Verifies and confirms loop closures. It reads the graph and never changes it.

    `views` is the list of the nodes' scans, which the caller extends along with `graph`. Methods
    that return a list give the loops that have just been confirmed, for the caller to add as edges.
    """

    def __init__(self, views: Sequence[ProcessedScan], graph: PoseGraph) -> None:
        self._scans = views
        self._graph = graph
        self._pending: list[_PendingLoop] = []

    def search_by_laser(self, old: int, new: int, drift: float) -> list[Loop]:
        """Searches for a loop between two nodes, within `drift` (m) of their relative pose.

        Nothing is searched while another loop is pending.
        """
        if self._pending:
            return []
        poses = self._graph.poses
        guess = between(poses[old], poses[new])
        radius = _SEARCH_MARGIN + drift
        max_rotation = min(_MIN_SEARCH_ROTATION + radius / _SEARCH_LEVER_ARM, _MAX_SEARCH_ROTATION)
        result = self._match(old, new, guess, radius, max_rotation)
        return self._accept_or_defer(Loop(old, new, result, LASER_LOOP)) if result else []

    def verify_camera_closure(self, old: int, new: int) -> list[Loop]:
        """Checks with the laser a camera's claim that two nodes are at the same place.

        The camera's direction on the robot is not known, so all headings are searched.
        """
        poses = self._graph.poses
        drift = self._graph.drifts_from(new)[old]
        already_connected = drift < _NEGLIGIBLE_DRIFT and is_within(
            between(poses[old], poses[new]), _CAMERA_RADIUS, math.inf
        )
        # Each scan is already matched to a local map of the last LOCAL_MAP_KEYFRAMES nodes.
        if new - old < LOCAL_MAP_KEYFRAMES or already_connected:
            return []
        result = self._match(old, new, np.zeros(3), _CAMERA_RADIUS, math.pi)
        if result is None:
            return []
        loop = Loop(old, new, result, CAMERA_LOOP)
        # Two places can look alike to both sensors, so the drift must explain the correction.
        max_translation = _CAMERA_TRANSLATION_MARGIN + _CAMERA_DRIFT_FACTOR * drift
        max_rotation = _CAMERA_ROTATION_MARGIN + drift
        plausible = is_within(self.correction(loop), max_translation, max_rotation)
        return self._accept_or_defer(loop) if plausible else []

    def confirm_pending(self) -> list[Loop]:
        """Tries to confirm the pending loops with the nodes that exist and have not been tried.

        The first loop to be confirmed is returned with its confirming matches, and all others are
        dropped. A loop is also dropped when it has no node left to try.
        """
        for pending in self._pending:
            for new in [k for k in pending.untried_nodes if k < len(self._scans)]:
                pending.untried_nodes.remove(new)
                if confirmation := self._confirming_match(pending.loops[0], new):
                    pending.loops.append(confirmation)
                if len(pending.loops) >= pending.required_count:
                    self._pending = []
                    return pending.loops
        self._pending = [pending for pending in self._pending if pending.untried_nodes]
        return []

    def correction(self, loop: Loop) -> np.ndarray:
        """Returns the (x, y, yaw) by which `loop` would move its new node, in that node's frame."""
        poses = self._graph.poses
        return between(poses[loop.new], compose(poses[loop.old], loop.result.pose))

    def _match(
        self, old: int, new: int, guess: np.ndarray, radius: float, max_rotation: float
    ) -> Registration | None:
        """Runs `match_submaps` on the nodes that are rigidly connected to `old` and to `new`."""
        scans, graph = self._scans, self._graph
        # The match would say nothing about the pose of a node that has no part in it.
        if min(len(scans[old].surfels), len(scans[new].surfels)) < MIN_SURFELS:
            return None
        window = guess, radius, max_rotation
        return match_submaps(scans, graph.poses, old, new, *window, select=graph.rigid_group)

    def _accept_or_defer(self, loop: Loop) -> list[Loop]:
        """Accepts a loop with a small correction at once, and starts confirming any other."""
        correction = self.correction(loop)
        if is_within(correction, *_SMALL_CORRECTION):
            return [loop]
        required_count = 2 if is_within(correction, *_MEDIUM_CORRECTION) else 3
        nodes = [loop.new + offset for offset in _CONFIRMING_OFFSETS]
        self._pending = [*self._pending, _PendingLoop([loop], required_count, nodes)][
            -_MAX_PENDING:
        ]
        return self.confirm_pending()

    def _confirming_match(self, loop: Loop, new: int) -> Loop | None:
        """Returns a loop for node `new`, if it matches an earlier submap where `loop` predicts."""
        poses = self._graph.poses
        corrected_loop_pose = compose(poses[loop.old], loop.result.pose)
        predicted_pose = compose(corrected_loop_pose, between(poses[loop.new], poses[new]))
        # Match against the nearest of the nodes around the loop's old one. The nodes just before
        # `new` are left out, since they belong to the same visit.
        start = max(loop.old - LOCAL_MAP_KEYFRAMES, 0)
        stop = min(loop.old + LOCAL_MAP_KEYFRAMES, new - LOCAL_MAP_KEYFRAMES // 2)
        predicted_in_nodes = between_all(poses[start:stop], predicted_pose)  # In each one's frame.
        if not len(predicted_in_nodes):
            return None
        nearest = int(np.hypot(predicted_in_nodes[:, 0], predicted_in_nodes[:, 1]).argmin())
        old = start + nearest
        guess = predicted_in_nodes[nearest]
        result = self._match(old, new, guess, *_CONFIRMATION_WINDOW)
        if result is None or not is_within(between(guess, result.pose), *_CONFIRMATION_TOLERANCE):
            return None
        return Loop(old, new, result, loop.kind)
