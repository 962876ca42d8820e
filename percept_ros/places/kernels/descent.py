"""The descent of descriptors through a trained vocabulary tree."""

import cython
import numpy as np
from cython.cimports.libc.string import memcpy
from cython.cimports.percept_ros.places.kernels.bits import hamming


def descend(
    descriptors: cython.uchar[:, ::1],
    nodes: cython.Py_ssize_t[::1],
    centres: cython.uchar[:, ::1],
    starts: cython.Py_ssize_t[::1],
    levels: cython.int,
) -> np.ndarray:
    """The node at which each descriptor ends, after at most `levels` steps from the root.

    Node n's children are `nodes[starts[n]:starts[n + 1]]`, with those rows of `centres`.
    Descriptors of 32 bytes are bits, and others are vectors.
    """
    width: cython.Py_ssize_t = descriptors.shape[1]
    count: cython.Py_ssize_t = nodes.shape[0]
    if centres.shape[1] != width or centres.shape[0] != count or starts.shape[0] != count + 2:
        raise ValueError("the tree's arrays do not fit each other or the descriptors")
    result: cython.Py_ssize_t[::1] = np.zeros(descriptors.shape[0], np.intp)
    bits = cython.declare(cython.ulonglong[8])  # Copies, since bytes need not be aligned.
    i: cython.Py_ssize_t
    row: cython.Py_ssize_t
    k: cython.Py_ssize_t
    for i in range(descriptors.shape[0]):
        node: cython.Py_ssize_t = 0
        level: cython.int = 0
        while level < levels and starts[node] < starts[node + 1]:
            least: cython.int = 1 << 30
            for row in range(starts[node], starts[node + 1]):
                distance: cython.int = 0
                if width == 32:
                    memcpy(bits, cython.address(descriptors[i, 0]), 32)
                    memcpy(cython.address(bits[4]), cython.address(centres[row, 0]), 32)
                    distance = hamming(bits, cython.address(bits[4]))
                else:
                    for k in range(width):
                        difference: cython.int = descriptors[i, k] - centres[row, k]
                        distance += difference * difference
                if distance < least:
                    least, result[i] = distance, nodes[row]
            node, level = result[i], level + 1
    return np.asarray(result)
