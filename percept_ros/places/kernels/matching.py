"""Matching of two sets of binary descriptors.

OpenCV's matcher does either the ratio test or the cross-check in one pass, but not both.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.percept_ros.places.kernels.bits import as_words, popcount


def match_descriptors(
    first: np.ndarray,
    second: np.ndarray,
    max_distance: cython.int,
    ratio: cython.double,
    groups: Any = None,
) -> np.ndarray:
    """The (n, 2) index pairs that are each other's nearest, and nearer than `ratio` of the next.

    `groups` has a number for each descriptor of each set. Only equal numbers are compared then.
    """
    if groups is None:
        groups = np.zeros(len(first), int), np.zeros(len(second), int)
    if (len(groups[0]), len(groups[1])) != (len(first), len(second)):
        raise ValueError("there must be one group for each descriptor")
    order = np.argsort(groups[1], kind="stable")
    starts: cython.Py_ssize_t[::1] = np.searchsorted(groups[1][order], groups[0], "left")
    ends: cython.Py_ssize_t[::1] = np.searchsorted(groups[1][order], groups[0], "right")
    a: cython.ulonglong[:, ::1] = as_words(first)
    b: cython.ulonglong[:, ::1] = as_words(second[order])
    forward: cython.int[::1] = np.full(a.shape[0], -1, np.intc)
    backward: cython.int[::1] = np.full(b.shape[0], -1, np.intc)
    backward_distance: cython.int[::1] = np.full(b.shape[0], max_distance + 1, np.intc)
    horizon: cython.int = cython.cast(cython.int, max_distance / ratio) + 1
    # Hardly a pair within the horizon has more than this of its distance in its first half.
    half_horizon: cython.int = cython.cast(cython.int, 0.6 * horizon)
    i: cython.Py_ssize_t
    j: cython.Py_ssize_t
    with cython.nogil:
        for i in range(a.shape[0]):
            a0: cython.ulonglong = a[i, 0]
            a1: cython.ulonglong = a[i, 1]
            a2: cython.ulonglong = a[i, 2]
            a3: cython.ulonglong = a[i, 3]
            nearest: cython.int = horizon
            runner_up: cython.int = horizon
            for j in range(starts[i], ends[i]):
                distance: cython.int = popcount(a0 ^ b[j, 0]) + popcount(a1 ^ b[j, 1])
                if distance > half_horizon:
                    continue
                distance += popcount(a2 ^ b[j, 2]) + popcount(a3 ^ b[j, 3])
                if distance >= horizon:
                    continue
                if distance < nearest:
                    nearest, runner_up, forward[i] = distance, nearest, j
                elif distance < runner_up:
                    runner_up = distance
                if distance < backward_distance[j]:
                    backward_distance[j], backward[j] = distance, i
            if nearest >= ratio * runner_up:
                forward[i] = -1
    partners = np.asarray(forward)
    rows = np.flatnonzero(partners >= 0)
    rows = rows[np.asarray(backward)[partners[rows]] == rows]
    return np.column_stack([rows, order[partners[rows]]])


def nearest_distances(
    rows: cython.ulonglong[:, ::1], queries: cython.ulonglong[:, ::1]
) -> np.ndarray:
    """For each row of bits, its Hamming distance to the nearest of the queries."""
    if rows.shape[1] != queries.shape[1]:
        raise ValueError("rows and queries differ in length")
    nearest: cython.int[::1] = np.full(rows.shape[0], 64 * rows.shape[1], np.intc)
    i: cython.Py_ssize_t
    j: cython.Py_ssize_t
    k: cython.Py_ssize_t
    with cython.nogil:
        for i in range(rows.shape[0]):
            for j in range(queries.shape[0]):
                distance: cython.int = 0
                for k in range(rows.shape[1]):
                    distance += popcount(rows[i, k] ^ queries[j, k])
                nearest[i] = min(nearest[i], distance)
    return np.asarray(nearest)
