"""The edges of a pose graph, with a list of each node's edges that is extended along with them.

So a search for paths needs no adjacency matrix to be built. The C types are in edge_list.pxd.
"""

import cython
import numpy as np
from cython.cimports.libc.math import hypot, sqrt
from cython.cimports.percept_ros.geometry.kernels.small_matrix import invert_positive_definite
from cython.cimports.percept_ros.slam.kernels.graph.records import Edge, Link

# The values below are empirical. benchmarks/slam.py measures mapping with them on the Intel and
# Freiburg 079 laser logs.

# The drift sets the size of the area that is searched for loop closures: too little misses loops,
# and too much costs time and admits false matches. An edge's drift is a constant (m), which makes
# even a turn on the spot count, plus a fraction of its length, plus a term for an edge that is
# unusually uncertain.
_DRIFT_PER_EDGE = cython.declare(cython.double, 0.002)
_DRIFT_PER_METRE = cython.declare(cython.double, 0.015)
# That term is the part of the edge's standard deviation above a normal level (m), divided by
# _EXCESS_STD_DIVISOR, because a path adds drifts linearly although random errors partly cancel.
_NORMAL_EDGE_STD = cython.declare(cython.double, 0.05)
_EXCESS_STD_DIVISOR = cython.declare(cython.double, 4)
# In that standard deviation, a heading error counts as the position error at this distance (m).
_HEADING_LEVER_ARM = cython.declare(cython.double, 10)
# Added to the information's diagonal, which caps an unobserved direction's standard deviation at
# 100 (m or rad).
_MIN_INFORMATION = cython.declare(cython.double, 1e-4)


def ordinary_drift(lengths: np.ndarray) -> np.ndarray:
    """The drift (m) of edges of these `lengths` (m) that are not unusually uncertain."""
    return _DRIFT_PER_EDGE + _DRIFT_PER_METRE * lengths


class EdgeList:
    """A growing array of edges, which starts as a copy of the (m,) `edges`.

    Their dtype is `slam.graph.pose_graph.EDGE_DTYPE`. Raises ValueError for a dtype of another
    size, or a negative node index.
    """

    def __init__(self, edges: np.ndarray) -> None:
        if edges.ndim != 1 or edges.itemsize != cython.sizeof(Edge):
            raise ValueError("the edges must be an array of EDGE_DTYPE")
        nodes = np.append(edges["first"], edges["second"])
        if nodes.min(initial=0) < 0:
            raise ValueError("an edge has a negative node index")
        self.count = self.node_count = 0
        self.edge_array = edges[:0]
        self.link_array = np.empty((0, 4), np.intc)
        self.first_links = np.empty(0, np.intc)
        self._reserve(len(edges) + 1, int(nodes.max(initial=0)) + 1)
        self.edge_array[: len(edges)] = edges
        for _ in range(len(edges)):
            self._link_next_edge()

    def __reduce__(self) -> tuple:
        return EdgeList, (self.values,)

    @property
    def values(self) -> np.ndarray:
        """A view of the edges so far. It may go stale when more are added."""
        return self.edge_array[: self.count]

    def append(
        self,
        first: cython.int,
        second: cython.int,
        step: cython.double[:],
        information: cython.double[:, :],
        kind: cython.int,
    ) -> None:
        """Adds an edge with these fields, and estimates its drift.

        Raises ValueError for a wrong shape or a negative node index.
        """
        if step.shape[0] != 3 or information.shape[0] != 3 or information.shape[1] != 3:
            raise ValueError("wrong shape: a step has 3 numbers, and its information is 3 x 3")
        if first < 0 or second < 0:
            raise ValueError("an edge has a negative node index")
        self._reserve(self.count + 1, max(first, second) + 1)
        edge = cython.address(self.edges[self.count])
        edge.first, edge.second, edge.kind = first, second, kind
        covariance = cython.declare(cython.double[9])
        i: cython.int
        k: cython.int
        for i in range(3):
            edge.step[i] = step[i]
            for k in range(3):
                edge.information[3 * i + k] = covariance[3 * i + k] = information[i, k]
            covariance[4 * i] += _MIN_INFORMATION
        invert_positive_definite(covariance, 3)
        std: cython.double = sqrt(
            covariance[0] + covariance[4] + _HEADING_LEVER_ARM**2 * covariance[8]
        )
        excess: cython.double = max(std - _NORMAL_EDGE_STD, 0) / _EXCESS_STD_DIVISOR
        edge.drift = _DRIFT_PER_EDGE + _DRIFT_PER_METRE * hypot(step[0], step[1]) + excess
        self._link_next_edge()

    def first_link(self, node: cython.int) -> cython.int:
        """The index of the first of the node's links, or -1 if it has no edges."""
        return self.first_links[node] if node < self.node_count else -1

    def _reserve(self, edge_count: cython.int, node_count: cython.int) -> cython.void:
        """Makes room for this many edges and nodes in all, and half as many again if it must."""
        if node_count > self.first_links.shape[0]:
            self.first_links = np.append(
                self.first_links, np.full(node_count // 2 + 1, -1, np.intc)
            )
            self._reserve(edge_count, node_count)
        if edge_count > len(self.edge_array):
            self.edge_array = np.resize(self.edge_array, edge_count + edge_count // 2)
            self.link_array = np.resize(self.link_array, (len(self.edge_array), 4))
            edge_bytes: cython.uchar[::1] = self.edge_array.view(np.uint8)
            link_rows: cython.int[:, ::1] = self.link_array
            self.edges = cython.cast(cython.pointer(Edge), cython.address(edge_bytes[0]))
            self.links = cython.cast(cython.pointer(Link), cython.address(link_rows[0, 0]))

    def _link_next_edge(self) -> cython.void:
        """Enters the edge at index `count` in the lists of its two nodes, and counts it."""
        first: cython.int = self.edges[self.count].first
        second: cython.int = self.edges[self.count].second
        link: cython.int = 2 * self.count
        self.links[link].neighbour, self.links[link].following = second, self.first_links[first]
        self.first_links[first] = link
        link += 1
        self.links[link].neighbour, self.links[link].following = first, self.first_links[second]
        self.first_links[second] = link
        self.count += 1
        self.node_count = max(self.node_count, first + 1, second + 1)
