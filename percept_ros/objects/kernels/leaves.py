"""The search among the descriptors that share a word of the vocabulary tree."""

import cython
import numpy as np


def nearest_owners(
    descriptors: cython.uchar[:, ::1],
    spans: cython.Py_ssize_t[:, ::1],
    known: cython.uchar[:, ::1],
    owners: cython.Py_ssize_t[::1],
) -> tuple[np.ndarray, np.ndarray]:
    """For each descriptor, the owner of the nearest of the rows `spans[i]` of `known`, or -1.

    Also the squared distance to that row, and to the nearest of any other owner.
    """
    if descriptors.shape[1] != 128 or known.shape[1] != 128 or owners.shape[0] != known.shape[0]:
        raise ValueError("descriptors must have 128 bytes, and each known one an owner")
    if spans.shape[0] != descriptors.shape[0] or spans.shape[1] != 2:
        raise ValueError("there must be a span for each descriptor")
    found: cython.Py_ssize_t[::1] = np.full(spans.shape[0], -1, np.intp)
    least: cython.int[:, ::1] = np.full((spans.shape[0], 2), 1 << 30, np.intc)
    i: cython.Py_ssize_t
    row: cython.Py_ssize_t
    k: cython.int
    for i in range(spans.shape[0]):
        for row in range(max(spans[i, 0], 0), min(spans[i, 1], known.shape[0])):
            distance: cython.int = 0
            for k in range(128):
                difference: cython.short = descriptors[i, k] - known[row, k]
                distance += difference * difference
            if owners[row] != found[i]:
                least[i, 1] = min(least[i, 1], max(distance, least[i, 0]))
            if distance < least[i, 0]:
                least[i, 0], found[i] = distance, owners[row]
    return np.asarray(found), np.asarray(least)
