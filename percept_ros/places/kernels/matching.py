"""Matching of two sets of binary descriptors.

OpenCV's matcher does either the ratio test or the cross-check in one pass, but not both.
"""

import cython
import numpy as np
from cython.cimports.percept_ros.places.kernels.bits import as_words, hamming


def match_descriptors(
    first: np.ndarray, second: np.ndarray, max_distance: cython.int, ratio: cython.double
) -> np.ndarray:
    """The (n, 2) index pairs that are each other's nearest, and nearer than `ratio` of the next."""
    a: cython.ulonglong[:, ::1] = as_words(first)
    b: cython.ulonglong[:, ::1] = as_words(second)
    forward: cython.int[::1] = np.full(a.shape[0], -1, np.intc)
    backward: cython.int[::1] = np.full(b.shape[0], -1, np.intc)
    backward_distance: cython.int[::1] = np.full(b.shape[0], max_distance + 1, np.intc)
    horizon: cython.int = cython.cast(cython.int, max_distance / ratio) + 1
    i: cython.Py_ssize_t
    j: cython.Py_ssize_t
    with cython.nogil:
        for i in range(a.shape[0]):
            nearest: cython.int = horizon
            runner_up: cython.int = horizon
            for j in range(b.shape[0]):
                distance: cython.int = hamming(cython.address(a[i, 0]), cython.address(b[j, 0]))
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
    return np.column_stack([rows, partners[rows]])
