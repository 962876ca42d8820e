"""Finds the nodes of a pose graph that are near a place.

`poses` is the (n, 3) array of the nodes' poses (x, y, yaw) in the map, in metres and radians. All
functions raise ValueError for a wrong shape or index.
"""

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, cos, fabs, sin, sqrt
from cython.cimports.percept_ros.slam.kernels.graph.blocks import wrapped


def nodes_within(
    poses: cython.double[:, ::1],
    pose: cython.double[::1],
    distance: cython.double,
    angle: cython.double,
) -> list[tuple[int, float]]:
    """Returns the nodes that are closer to `pose` than both `distance` (m) and `angle` (rad).

    They are in ascending order. Each comes with the larger of its two differences, as a fraction of
    the limit.
    """
    if poses.shape[1] != 3 or pose.shape[0] != 3:
        raise ValueError("wrong shape: a pose has 3 numbers")
    nodes = []
    i: cython.Py_ssize_t
    for i in range(poses.shape[0]):
        squared: cython.double = (poses[i, 0] - pose[0]) ** 2 + (poses[i, 1] - pose[1]) ** 2
        if squared < distance * distance:
            turn: cython.double = fabs(wrapped(poses[i, 2] - pose[2]))
            if turn < angle:
                nodes.append((i, max(sqrt(squared) / distance, turn / angle)))
    return nodes


def place_distances(
    poses: cython.double[:, ::1],
    centres: cython.double[:, ::1],
    node: cython.Py_ssize_t,
    count: cython.Py_ssize_t,
    position_weight: cython.double,
    limit: cython.double,
) -> np.ndarray | None:
    """Returns the (count,) place distances (m) from `node` to the first `count` nodes.

    A place distance is the distance between the centres of two scans, plus `position_weight` times
    that between the two poses. `centres` is (n, 2), each in its node's frame. Distances from
    `limit` up are given as infinite, as are those of a centre that is NaN. If all are, the result
    is None.
    """
    if poses.shape[1] != 3 or centres.shape[1] != 2 or centres.shape[0] != poses.shape[0]:
        raise ValueError("wrong shape: each node needs a pose of 3 numbers and a centre of 2")
    if not (0 <= node < poses.shape[0] and 0 <= count <= poses.shape[0]):
        raise ValueError("a node index is out of range")
    result = np.empty(count)
    distances: cython.double[::1] = result
    cos_yaw: cython.double = cos(poses[node, 2])
    sin_yaw: cython.double = sin(poses[node, 2])
    centre_x: cython.double = cos_yaw * centres[node, 0] - sin_yaw * centres[node, 1]
    centre_y: cython.double = sin_yaw * centres[node, 0] + cos_yaw * centres[node, 1]
    centre_range: cython.double = sqrt(centre_x**2 + centre_y**2)
    any_within: cython.bint = False
    i: cython.Py_ssize_t
    for i in range(count):
        distances[i] = INFINITY
        x: cython.double = poses[i, 0] - poses[node, 0]
        y: cython.double = poses[i, 1] - poses[node, 1]
        apart: cython.double = sqrt(x * x + y * y)
        # The triangle inequality excludes most nodes of a large map, without trigonometry.
        slack: cython.double = centre_range + fabs(centres[i, 0]) + fabs(centres[i, 1])
        if (1 + position_weight) * apart - slack >= limit:
            continue
        cos_yaw, sin_yaw = cos(poses[i, 2]), sin(poses[i, 2])
        x += cos_yaw * centres[i, 0] - sin_yaw * centres[i, 1] - centre_x
        y += sin_yaw * centres[i, 0] + cos_yaw * centres[i, 1] - centre_y
        distance: cython.double = sqrt(x * x + y * y) + position_weight * apart
        if distance < limit:
            distances[i] = distance
            any_within = True
    return result if any_within else None


def nearest_of_each_visit(
    distances: cython.double[::1],
    drifts: cython.double[::1],
    visit_length: cython.Py_ssize_t,
    max_count: cython.Py_ssize_t,
) -> list[int]:
    """Returns up to `max_count` nodes in ascending order of their `distances`.

    Only nodes with a finite distance and drift count. A node within `visit_length` indices
    of one that has been chosen is skipped. `drifts` may be longer than `distances`.
    """
    if drifts.shape[0] < distances.shape[0]:
        raise ValueError("wrong shape: each distance needs a drift")
    chosen: list = []
    i: cython.Py_ssize_t
    other: cython.Py_ssize_t
    for _ in range(max_count):
        best: cython.Py_ssize_t = -1
        least: cython.double = INFINITY
        for i in range(distances.shape[0]):
            if distances[i] < least and drifts[i] < INFINITY:
                for other in chosen:
                    if -visit_length <= i - other <= visit_length:
                        break
                else:
                    best, least = i, distances[i]
        if best < 0:
            break
        chosen.append(best)
    return chosen
