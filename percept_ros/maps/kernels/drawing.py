"""Finds the segments that lie on the same wall, for `maps.lines.fusion`. Cython, to be compiled."""

import cython
import numpy as np
from cython.cimports.libc.math import cos, fabs, sin

# Two segments face the same way if the cosine between their normals exceeds this (11.5 degrees).
# It can be loose, because the test of the endpoints is the stricter one for a long segment.
# The value is empirical, and was not fitted to a data set.
_MIN_NORMAL_COSINE = cython.declare(cython.double, 0.98)


def group_collinear(
    segments: cython.double[:, ::1], max_offset: cython.double, max_gap: cython.double
) -> np.ndarray:
    """Groups segments that lie on one line, and returns the (n,) index of each one's seed.

    A seed is the first segment of a group. The segments are taken in order. Each joins the first
    seed that it matches, or else becomes a seed itself. It matches if their normals agree, both of
    its endpoints are within `max_offset` of the seed's line, and the two overlap or are less than
    `max_gap` apart along that line.

    `segments` is (n, 9), as in `maps.lines.segments`. Columns 0 and 1 are alpha and r of the line
    x cos(alpha) + y sin(alpha) = r, and columns 5 to 8 are the endpoints x0, y0, x1, y1. The normal
    is (nx, ny) = (cos(alpha), sin(alpha)). A point's position along the line is nx y - ny x, and
    rises from (x0, y0) to (x1, y1). Lengths are in metres. Raises ValueError for another shape.
    """
    if segments.shape[1] != 9:
        raise ValueError("a segment has 9 numbers")
    result = np.empty(segments.shape[0], np.intp)
    seed_of_segment: cython.Py_ssize_t[::1] = result
    # For each seed so far: its index in `segments`, and a row with its normal (0, 1), its r (2),
    # and the positions of its start (3) and its end (4) along its line.
    seed_indices: cython.Py_ssize_t[::1] = np.empty(segments.shape[0], np.intp)
    seeds: cython.double[:, ::1] = np.empty((segments.shape[0], 5))
    seed_count: cython.Py_ssize_t = 0
    i: cython.Py_ssize_t
    k: cython.Py_ssize_t
    with cython.nogil:
        for i in range(segments.shape[0]):
            nx: cython.double = cos(segments[i, 0])
            ny: cython.double = sin(segments[i, 0])
            x0: cython.double = segments[i, 5]
            y0: cython.double = segments[i, 6]
            x1: cython.double = segments[i, 7]
            y1: cython.double = segments[i, 8]
            seed_of_segment[i] = i
            for k in range(seed_count):
                seed_nx: cython.double = seeds[k, 0]
                seed_ny: cython.double = seeds[k, 1]
                if (
                    # Both endpoints are near the seed's line.
                    fabs(seed_nx * x0 + seed_ny * y0 - seeds[k, 2]) < max_offset
                    and fabs(seed_nx * x1 + seed_ny * y1 - seeds[k, 2]) < max_offset
                    and seed_nx * nx + seed_ny * ny > _MIN_NORMAL_COSINE
                    # Within the gap, it ends after the seed starts and starts before the seed ends.
                    and seed_nx * y1 - seed_ny * x1 > seeds[k, 3] - max_gap
                    and seed_nx * y0 - seed_ny * x0 < seeds[k, 4] + max_gap
                ):
                    seed_of_segment[i] = seed_indices[k]
                    break
            if seed_of_segment[i] == i:
                seeds[seed_count, 0] = nx
                seeds[seed_count, 1] = ny
                seeds[seed_count, 2] = segments[i, 1]
                seeds[seed_count, 3] = nx * y0 - ny * x0
                seeds[seed_count, 4] = nx * y1 - ny * x1
                seed_indices[seed_count] = i
                seed_count += 1
    return result
