"""A sparse graph of planar poses, optimised by Gauss-Newton with a Cauchy loss.

A node is the pose (x, y, yaw) of a keyframe in the map, in metres and radians. An edge is a
measured relative pose between two nodes, with its information matrix (inverse covariance). For the
formulation, see Grisetti, Kümmerle, Stachniss and Burgard (2010), "A Tutorial on Graph-Based SLAM".
"""

import math

import numpy as np

from percept_ros.core.growing_array import GrowingArray
from percept_ros.geometry.poses import between_all
from percept_ros.slam.kernels.graph.edge_list import EdgeList, ordinary_drift
from percept_ros.slam.kernels.graph.gauss_newton import optimise_poses
from percept_ros.slam.kernels.graph.paths import shortest_drifts

# The kinds of edge. The numbers are stored in saved maps, and kinds from REVISITED up are loops.
TRACKED = 0
"""The motion from one keyframe to the next, from tracking the robot scan by scan."""
NEARBY = 1
"""ICP between a node and one shortly before it."""
REVISITED = 2
"""ICP between a node and one from an earlier visit to the same place."""
LASER_LOOP = 3
"""A loop closure found by searching with the laser."""
CAMERA_LOOP = 4
"""A loop closure proposed by a camera and verified with the laser."""

EDGE_DTYPE = np.dtype(
    [
        ("first", np.int64),
        ("second", np.int64),
        ("kind", np.int64),
        ("step", np.float64, 3),
        ("information", np.float64, (3, 3)),
        ("drift", np.float64),
    ]
)
"""An edge from node `first` to the later node `second`.

`step` is the measured pose of `second` in the frame of `first`, and `information` is in that frame
too. `drift` is a generous estimate of the position error (m) that this edge adds to a path.
"""

# Nodes form a rigid group if the drift (m) between them exceeds that of ordinary edges by less than
# this. Empirical: it is less than one keyframe's step by odometry alone adds, at the default noise.
_MAX_RIGID_EXCESS = 0.06


class PoseGraph:
    """The nodes and edges of a pose graph, with its optimiser. The first node is held fixed.

    The robust loss applies to all edges except TRACKED ones, so the graph stays connected.
    """

    def __init__(self) -> None:
        self._poses = GrowingArray(np.float64, 3)
        self.edge_list = EdgeList(np.empty(0, EDGE_DTYPE))
        """The edges, in the form in which the kernels take them."""

    @property
    def poses(self) -> np.ndarray:
        """The (n, 3) poses of the nodes. This is not a copy, and `optimise` changes it in place."""
        return self._poses.values

    @property
    def edges(self) -> np.ndarray:
        """The (m,) edges, of EDGE_DTYPE, in the order in which they were added."""
        return self.edge_list.values

    def add_pose(self, pose: np.ndarray) -> int:
        """Adds a node at `pose` and returns its index."""
        self._poses.append(pose)
        return len(self._poses) - 1

    def add_edge(
        self, first: int, second: int, step: np.ndarray, information: np.ndarray, kind: int
    ) -> None:
        """Adds an edge and estimates its drift. The arguments are the fields of EDGE_DTYPE."""
        self.edge_list.append(
            first, second, np.array(step, float), np.array(information, float), kind
        )

    def restore(self, edges: np.ndarray) -> None:
        """Appends the (m,) `edges` of a saved graph, of EDGE_DTYPE, unchanged."""
        self.edge_list = EdgeList(np.concatenate([self.edges, np.asarray(edges, EDGE_DTYPE)]))

    def drifts_from(self, index: int, limit: float = math.inf) -> np.ndarray:
        """Returns the (n,) estimated position error (m) of every node relative to node `index`.

        It is the smallest sum of the edges' drifts along any path between the two. Errors from
        `limit` (m) up are given as infinite, which saves searching the rest of the graph.
        """
        count = len(self._poses)
        return shortest_drifts(self.edge_list, count, range(count)[index], limit)

    def rigid_group(self, anchor: int, nodes: range) -> list[int]:
        """Returns those of the consecutive `nodes` whose scans can be merged with that of `anchor`.

        `anchor` is one of them. Nodes beyond an uncertain edge are left out, as where the laser saw
        nothing or the robot was lost: their poses relative to `anchor` may be far off.
        """
        if anchor not in nodes:
            return []
        steps = np.diff(self.poses[nodes.start : nodes.stop, :2], axis=0)
        along = np.append(0, np.cumsum(ordinary_drift(np.hypot(steps[:, 0], steps[:, 1]))))
        limits = np.abs(along - along[anchor - nodes.start]) + _MAX_RIGID_EXCESS
        drifts = self.drifts_from(anchor, limits.max())[nodes.start : nodes.stop]
        return (nodes.start + np.flatnonzero(drifts < limits)).tolist()

    def optimise(self, iterations: int = 10, trusted: int = 0, tolerance: float = 0.01) -> None:
        """Optimises `poses` in place, with at most `iterations` Gauss-Newton iterations.

        It stops once no coordinate changes by `tolerance` (m or rad). The last `trusted` edges keep
        their full weight in the first iterations; the loss would otherwise ignore a new loop
        closure because of its large residual.
        """
        if len(self.poses) > 1:
            poses = self.poses.copy()  # Other threads never see an unfinished iteration.
            optimise_poses(self.edge_list, poses, TRACKED, iterations, trusted, tolerance)
            self.poses[:] = poses


def edge_jacobians(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Returns the (n, 3, 6) Jacobians of the poses `second` in the frames of the poses `first`.

    Both are (n, 3). Columns 0-2 are the derivatives with respect to `first`, and 3-5 to `second`.
    """
    cos, sin = np.cos(first[:, 2]), np.sin(first[:, 2])
    steps = between_all(first, second)
    jacobians = np.zeros((len(first), 3, 6))
    jacobians[:, 0, 3], jacobians[:, 0, 4] = cos, sin
    jacobians[:, 1, 3], jacobians[:, 1, 4] = -sin, cos
    jacobians[:, 2, 5] = 1
    # Moving the first pose has the opposite effect, and rotating it also rotates the translation.
    jacobians[:, :, :3] = -jacobians[:, :, 3:]
    jacobians[:, 0, 2], jacobians[:, 1, 2] = steps[:, 1], -steps[:, 0]
    return jacobians
