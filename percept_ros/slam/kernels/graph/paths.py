"""Paths through a pose graph, by Dijkstra's algorithm: the least drift, and the least covariance.

A node's pose is (x, y, yaw) in the map frame, in metres and radians, and so is its (3, 3)
covariance. An edge's drift is an estimate of the position error (m) that it adds to a path.
"""

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, cos, sin
from cython.cimports.percept_ros.geometry.kernels.small_matrix import invert_positive_definite
from cython.cimports.percept_ros.slam.kernels.graph.blocks import (
    add_product_transposed,
    multiply,
    relative_pose,
    wrapped,
)
from cython.cimports.percept_ros.slam.kernels.graph.edge_list import EdgeList
from cython.cimports.percept_ros.slam.kernels.graph.node_queue import NodeQueue

# When covariances are compared, a heading error counts as the position error at this distance (m).
# It was chosen as the size of a large room. Any value gives valid bounds.
_HEADING_LEVER_ARM = cython.declare(cython.double, 10)
# Added to an information matrix's diagonal to make it invertible: 1 / (1000 m)^2.
_UNOBSERVED_INFORMATION = cython.declare(cython.double, 1e-6)


def shortest_drifts(
    edges: EdgeList, node_count: cython.int, start: cython.int, limit: cython.double
) -> np.ndarray:
    """Returns each node's smallest sum of drifts (m) along a path from the node `start`.

    It is infinite from `limit` (m) up, where the search stops. Raises ValueError if `start` or a
    node of an edge is not below `node_count`.
    """
    if not 0 <= start < node_count or edges.node_count > node_count:
        raise ValueError("a node index is out of range")
    result = np.empty(node_count)
    drifts: cython.double[::1] = result
    drifts[:] = INFINITY
    drifts[start] = 0
    queue: NodeQueue = NodeQueue(node_count)
    queue.put(start, 0)
    with cython.nogil:
        while queue.size:
            node: cython.int = queue.pop()
            link: cython.int = edges.first_link(node)
            while link >= 0:
                neighbour: cython.int = edges.links[link].neighbour
                if drifts[neighbour] > drifts[node]:
                    drift: cython.double = drifts[node] + max(edges.edges[link >> 1].drift, 0)
                    if drift < drifts[neighbour] and drift < limit:
                        drifts[neighbour] = drift
                        queue.put(neighbour, drift)
                link = edges.links[link].following
    return result


def bound_covariance(
    edges: EdgeList,
    poses: cython.double[:, ::1],
    covariances: cython.double[:, :, ::1],
    node: cython.int,
) -> None:
    """Lowers the covariance of `node` to the smallest that one of its edges propagates to it.

    `poses` is (n, 3) and `covariances` is (n, 3, 3), with infinite variances where they are not
    known yet. Raises ValueError for a wrong shape or index.
    """
    _check_shapes(edges, poses, covariances)
    if not 0 <= node < poses.shape[0]:
        raise ValueError("a node index is out of range")
    link: cython.int = edges.first_link(node)
    while link >= 0:
        _propagate(edges, link ^ 1, poses, covariances)  # The link at the edge's other end.
        link = edges.links[link].following


def bound_covariances(
    edges: EdgeList, poses: cython.double[:, ::1], covariances: cython.double[:, :, ::1]
) -> None:
    """Lowers all `covariances` to those of the most certain paths from the nodes that have one.

    The arguments are those of `bound_covariance`.
    """
    _check_shapes(edges, poses, covariances)
    queue: NodeQueue = NodeQueue(poses.shape[0])
    is_final: cython.uchar[::1] = np.zeros(poses.shape[0], np.uint8)
    node: cython.int
    with cython.nogil:
        for node in range(poses.shape[0]):
            if covariances[node, 0, 0] < INFINITY:
                queue.put(node, _size(cython.address(covariances[node, 0, 0])))
        while queue.size:
            node = queue.pop()
            is_final[node] = True
            link: cython.int = edges.first_link(node)
            while link >= 0:
                neighbour: cython.int = edges.links[link].neighbour
                if not is_final[neighbour] and _propagate(edges, link, poses, covariances):
                    queue.put(neighbour, _size(cython.address(covariances[neighbour, 0, 0])))
                link = edges.links[link].following


@cython.cfunc
def _check_shapes(
    edges: EdgeList, poses: cython.double[:, ::1], covariances: cython.double[:, :, ::1]
) -> cython.int:
    if poses.shape[1] != 3 or covariances.shape[1] != 3 or covariances.shape[2] != 3:
        raise ValueError("wrong shape: a pose has 3 numbers, and a covariance is 3 x 3")
    if not edges.node_count <= poses.shape[0] == covariances.shape[0]:
        raise ValueError("every node needs a pose and a covariance")
    return 0


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _size(covariance: cython.p_double) -> cython.double:
    """One number (m^2) by which 3 x 3 covariances are compared."""
    return covariance[0] + covariance[4] + _HEADING_LEVER_ARM**2 * covariance[8]


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _propagate(
    edges: EdgeList,
    link: cython.int,
    poses: cython.double[:, ::1],
    covariances: cython.double[:, :, ::1],
) -> cython.bint:
    """Propagates a covariance from the node of `link` to its neighbour, if that makes it smaller.

    The edge's residual counts as further error. So an edge that the poses do not follow, because
    they are not optimised yet or it is an outlier, does not make them seem certain.
    Returns whether the neighbour's covariance has changed.
    """
    edge = cython.address(edges.edges[link >> 1])
    source: cython.int = edges.links[link ^ 1].neighbour
    target: cython.int = edges.links[link].neighbour
    residual = cython.declare(cython.double[3])
    noise = cython.declare(cython.double[9])  # The step's error, in the first node's frame.
    jacobian = cython.declare(cython.double[9])
    product = cython.declare(cython.double[9])
    result = cython.declare(cython.double[9])
    i: cython.int
    relative_pose(
        cython.address(poses[edge.first, 0]), cython.address(poses[edge.second, 0]), residual
    )
    for i in range(9):
        noise[i] = edge.information[i] + (_UNOBSERVED_INFORMATION if i % 4 == 0 else 0)
        jacobian[i] = i % 4 == 0
        result[i] = 0
    invert_positive_definite(noise, 3)
    for i in range(3):
        residual[i] -= edge.step[i]
    residual[2] = wrapped(residual[2])
    for i in range(9):
        noise[i] += residual[i // 3] * residual[i % 3]

    # An error in the source's heading swings the target around the source.
    jacobian[2] = poses[source, 1] - poses[target, 1]
    jacobian[5] = poses[target, 0] - poses[source, 0]
    multiply(jacobian, cython.address(covariances[source, 0, 0]), product)
    add_product_transposed(1, product, jacobian, result)
    # An error in the step's heading does so too, if the edge is followed backwards.
    if target == edge.second:
        jacobian[2] = jacobian[5] = 0
    jacobian[0] = jacobian[4] = cos(poses[edge.first, 2])
    jacobian[3] = sin(poses[edge.first, 2])
    jacobian[1] = -jacobian[3]
    multiply(jacobian, noise, product)
    add_product_transposed(1, product, jacobian, result)

    covariance: cython.p_double = cython.address(covariances[target, 0, 0])
    if not _size(result) < _size(covariance):
        return False
    for i in range(9):
        covariance[i] = 0.5 * (result[i] + result[3 * (i % 3) + i // 3])  # Exactly symmetric.
    return True
