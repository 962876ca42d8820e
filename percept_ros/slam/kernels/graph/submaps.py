"""Merges the scans of several keyframes, and compares points with the free space that they saw.

A pose is (x, y, yaw) in metres and radians. A surfel is a row (x, y, nx, ny): a point on a surface
and its unit normal.
"""

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, M_PI, atan2, cos, floor, isfinite, sin, sqrt
from cython.cimports.percept_ros.slam.kernels.graph.blocks import relative_pose

# Beams are binned into this many sectors (1.5 degrees each), so that most sectors have a beam.
_SECTORS = cython.declare(cython.int, 240)


def gather_surfels(
    parts: list, poses: cython.double[:, ::1], frame: cython.double[::1]
) -> np.ndarray:
    """Returns the (n, 4) surfels of all k `parts`, in the frame of the pose `frame`.

    Each part is an array of surfels in the frame of its row of the (k, 3) `poses`.
    Raises ValueError for a wrong shape.
    """
    result = np.concatenate([np.empty((0, 4)), *parts])
    if poses.shape[0] != len(parts) or poses.shape[1] != 3 or frame.shape[0] != 3:
        raise ValueError("wrong shape: each part needs a pose, and a pose has 3 numbers")
    surfels: cython.double[:, ::1] = result
    offset = cython.declare(cython.double[3])
    end: cython.Py_ssize_t = 0
    i: cython.Py_ssize_t
    k: cython.Py_ssize_t
    for k in range(poses.shape[0]):
        relative_pose(cython.address(frame[0]), cython.address(poses[k, 0]), offset)
        cos_yaw: cython.double = cos(offset[2])
        sin_yaw: cython.double = sin(offset[2])
        start: cython.Py_ssize_t = end
        end += len(parts[k])
        for i in range(start, end):
            x: cython.double = surfels[i, 0]
            y: cython.double = surfels[i, 1]
            surfels[i, 0] = offset[0] + cos_yaw * x - sin_yaw * y
            surfels[i, 1] = offset[1] + sin_yaw * x + cos_yaw * y
            x, y = surfels[i, 2], surfels[i, 3]
            surfels[i, 2], surfels[i, 3] = cos_yaw * x - sin_yaw * y, sin_yaw * x + cos_yaw * y
    return result


def count_passes_and_hits(
    scans: list,
    poses: cython.double[:, ::1],
    points: cython.double[:, ::1],
    tolerance: cython.double,
) -> np.ndarray:
    """Counts, for each of n points, the scans that see past it and the scans that see it.

    `scans` are k objects of `ProcessedScan`, whose (k, 3) `poses` are in the frame of the (n, 2)
    `points`. A scan sees a point if its shortest beam in about that direction ends within
    `tolerance` (m) of it, and sees past it if that beam is longer. Beams with no return do neither.
    Returns the (2, n) counts. Raises ValueError for a wrong shape.
    """
    if poses.shape[0] != len(scans) or poses.shape[1] != 3 or points.shape[1] != 2:
        raise ValueError("wrong shape: each scan needs a pose of 3 numbers, and a point has 2")
    origins: cython.double[:, ::1] = np.array([s.origin for s in scans], float).reshape(-1, 2)
    # For each scan and sector: the shortest range in it and its two neighbours.
    free_ranges: cython.double[:, ::1] = np.full((len(scans), _SECTORS), INFINITY)
    result = np.zeros((2, points.shape[0]), np.intc)
    counts: cython.int[:, ::1] = result
    i: cython.Py_ssize_t
    k: cython.Py_ssize_t
    shift: cython.int
    for k in range(poses.shape[0]):
        beams: cython.double[:, :] = np.array([scans[k].bearings, scans[k].ranges], float)
        for i in range(beams.shape[1]):
            if isfinite(beams[0, i] + beams[1, i]):
                for shift in range(_SECTORS - 1, _SECTORS + 2):
                    sector: cython.int = (_sector(beams[0, i]) + shift) % _SECTORS
                    free_ranges[k, sector] = min(free_ranges[k, sector], beams[1, i])
    with cython.nogil:
        for k in range(poses.shape[0]):
            cos_yaw: cython.double = cos(poses[k, 2])
            sin_yaw: cython.double = sin(poses[k, 2])
            for i in range(points.shape[0]):
                dx: cython.double = points[i, 0] - poses[k, 0]
                dy: cython.double = points[i, 1] - poses[k, 1]
                # The point relative to the laser, along the axes of the robot's base.
                x: cython.double = cos_yaw * dx + sin_yaw * dy - origins[k, 0]
                y: cython.double = cos_yaw * dy - sin_yaw * dx - origins[k, 1]
                if isfinite(x + y):
                    past: cython.double = free_ranges[k, _sector(atan2(y, x))] - sqrt(x * x + y * y)
                    counts[0, i] += tolerance < past < INFINITY
                    counts[1, i] += -tolerance <= past <= tolerance
    return result


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _sector(bearing: cython.double) -> cython.int:
    """The index of the sector that holds a finite `bearing` (rad)."""
    turns: cython.double = bearing / (2 * M_PI)
    return cython.cast(cython.int, (turns - floor(turns)) * _SECTORS) % _SECTORS
