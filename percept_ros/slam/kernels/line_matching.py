"""The inner loops of `filters.association`, which matches a scan's line segments to walls.

Walls and observed segments are rows (alpha, r, three covariance entries, x0, y0, x1, y1), for the
line x cos(alpha) + y sin(alpha) = r between two end points, which are in ascending order along
(-sin alpha, cos alpha). A pose is (x, y, yaw). Units are metres and radians.
"""

from collections.abc import Sequence

import cython
import numpy as np
from cython.cimports.libc.math import cos, fabs, sin, sqrt


def close_pairs(
    pose: np.ndarray,
    walls: cython.double[:, ::1],
    observed: cython.double[:, ::1],
    errors: Sequence[float],
    limits: Sequence[float],
) -> np.ndarray:
    """Returns rows (segment, wall, overlap) for the segments and walls that roughly coincide.

    The (m, 9) `observed` segments are in the frame of `pose`, whose largest `errors` are in yaw and
    in position. `limits` are the largest angle, the distance across a wall beyond what the errors
    explain, and the largest gap along it. The overlap is the length that the two share, or minus
    that gap. Raises ValueError for a wrong shape.
    """
    if walls.shape[1] != 9 or observed.shape[1] != 9:
        raise ValueError("wrong shape: a segment has 9 numbers")
    x: cython.double = pose[0]
    y: cython.double = pose[1]
    yaw: cython.double = pose[2]
    yaw_error: cython.double = errors[0]
    position_error: cython.double = errors[1]
    min_cosine: cython.double = cos(limits[0])
    margin: cython.double = limits[1]
    max_gap: cython.double = limits[2]
    normals: cython.double[:, ::1] = np.empty((walls.shape[0], 2))
    ends = cython.declare(cython.double[4])  # Of a segment, in the walls' frame.
    i: cython.Py_ssize_t
    k: cython.Py_ssize_t
    for k in range(walls.shape[0]):
        normals[k, 0], normals[k, 1] = cos(walls[k, 0]), sin(walls[k, 0])
    pairs = []
    for i in range(observed.shape[0]):
        for k in range(0, 4, 2):
            ends[k] = x + cos(yaw) * observed[i, 5 + k] - sin(yaw) * observed[i, 6 + k]
            ends[k + 1] = y + sin(yaw) * observed[i, 5 + k] + cos(yaw) * observed[i, 6 + k]
        own_x: cython.double = cos(observed[i, 0] + yaw)
        own_y: cython.double = sin(observed[i, 0] + yaw)
        # The pose's error can move a segment this far, judged at the range of its first end point.
        end_range: cython.double = sqrt(observed[i, 5] ** 2 + observed[i, 6] ** 2)
        tolerance: cython.double = position_error + yaw_error * end_range
        for k in range(walls.shape[0]):
            nx: cython.double = normals[k, 0]
            ny: cython.double = normals[k, 1]
            across: cython.double = (nx * (ends[0] + ends[2]) + ny * (ends[1] + ends[3])) / 2
            if fabs(across - walls[k, 1]) < tolerance + margin and (
                nx * own_x + ny * own_y > min_cosine
            ):
                overlap: cython.double = min(
                    nx * ends[3] - ny * ends[2], nx * walls[k, 8] - ny * walls[k, 7]
                ) - max(nx * ends[1] - ny * ends[0], nx * walls[k, 6] - ny * walls[k, 5])
                if overlap > -min(tolerance, max_gap):
                    pairs.append((i, k, overlap))
    return np.array(pairs, float).reshape(-1, 3)


def grow_subset(
    seed: cython.Py_ssize_t,
    innovations: np.ndarray,
    innovation_covariance: np.ndarray,
    segment_indices: np.ndarray,
    lengths: cython.double[::1],
    gate: cython.double,
    damping: cython.double,
) -> list:
    """Accepts match `seed`, then one of the k matches after another while one is inside the `gate`.

    After each one, a Kalman update conditions the other (k, 2) `innovations` on it, which narrows
    their gates. The next is that with the highest ratio of its segment's length to `damping` plus
    its squared Mahalanobis distance. A segment gets one match at most. Returns the indices of the
    accepted matches. Raises ValueError for a wrong shape or seed.
    """
    count: cython.Py_ssize_t = lengths.shape[0]
    shapes = innovations.shape, innovation_covariance.shape, segment_indices.shape
    if shapes != ((count, 2), (2 * count, 2 * count), (count,)) or not 0 <= seed < count:
        raise ValueError("wrong shape: the arrays must describe the same matches, with the seed")
    residual: cython.double[::1] = np.array(innovations, float, order="C").ravel()
    covariance: cython.double[:, ::1] = np.array(innovation_covariance, float, order="C")
    # Each match's segment, or -1 once that has been matched.
    segment: cython.Py_ssize_t[::1] = np.array(segment_indices, np.intp)
    accepted = []
    index: cython.Py_ssize_t = seed
    k: cython.Py_ssize_t
    while index >= 0:
        accepted.append(index)
        _condition(residual, covariance, 2 * index)
        _condition(residual, covariance, 2 * index + 1)
        matched: cython.Py_ssize_t = segment[index]
        best_priority: cython.double = 0
        index = -1
        for k in range(count):
            if segment[k] == matched or segment[k] < 0:
                segment[k] = -1
                continue
            u: cython.double = residual[2 * k]
            v: cython.double = residual[2 * k + 1]
            a: cython.double = covariance[2 * k, 2 * k]
            b: cython.double = covariance[2 * k, 2 * k + 1]
            c: cython.double = covariance[2 * k + 1, 2 * k + 1]
            distance: cython.double = c * u * u - 2 * b * u * v + a * v * v
            distance /= max(a * c - b * b, 1e-300)
            priority: cython.double = lengths[k] / (damping + fabs(distance))
            if distance < gate and priority > best_priority:
                best_priority, index = priority, k
    return accepted


@cython.cfunc
@cython.exceptval(check=False)
def _condition(
    residual: cython.double[::1], covariance: cython.double[:, ::1], known: cython.Py_ssize_t
) -> cython.void:
    """Conditions all other entries of `residual` on entry `known`, whose own row is then stale."""
    variance: cython.double = max(covariance[known, known], 1e-300)
    i: cython.Py_ssize_t
    k: cython.Py_ssize_t
    for i in range(residual.shape[0]):
        if i != known:
            gain: cython.double = covariance[i, known] / variance
            residual[i] -= gain * residual[known]
            for k in range(residual.shape[0]):
                covariance[i, k] -= gain * covariance[known, k]
