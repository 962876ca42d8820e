"""Removes the laser returns inside the robot's footprint, for `slam.faults.body_filter`."""

import cython
from cython.cimports.libc.math import NAN, cos, sin, sqrt


def drop_in_footprint(
    ranges: cython.double[::1],
    bearings: cython.double[::1],
    corners: cython.double[:, ::1],
    radius: cython.double,
) -> None:
    """Sets to NaN those of the (n,) `ranges` whose returns are inside the robot's footprint.

    That is the polygon with the (k, 2) `corners`, or for k = 1 the circle of `radius` around it.
    All are in the laser's frame, in metres and radians. Raises ValueError for a wrong shape.
    """
    if ranges.shape[0] != bearings.shape[0] or corners.shape[1] != 2:
        raise ValueError("ranges and bearings differ in length, or the corners are not (k, 2)")
    count: cython.Py_ssize_t = corners.shape[0]
    farthest: cython.double = 0
    i: cython.Py_ssize_t
    k: cython.Py_ssize_t
    for k in range(count):
        farthest = max(farthest, sqrt(corners[k, 0] ** 2 + corners[k, 1] ** 2) + radius)
    for i in range(ranges.shape[0]):
        if not 0 < ranges[i] < farthest:
            continue
        x: cython.double = ranges[i] * cos(bearings[i])
        y: cython.double = ranges[i] * sin(bearings[i])
        inside: cython.bint = (x - corners[0, 0]) ** 2 + (y - corners[0, 1]) ** 2 < radius**2
        for k in range(count):  # A ray along x from an inner point crosses an odd number of edges.
            x0, y0 = corners[k, 0] - x, corners[k, 1] - y
            x1, y1 = corners[(k + 1) % count, 0] - x, corners[(k + 1) % count, 1] - y
            if (y0 > 0) != (y1 > 0) and (x0 * y1 > x1 * y0) == (y1 > y0):
                inside = not inside
        if inside:
            ranges[i] = NAN
