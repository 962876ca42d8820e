"""Brings the scans of several keyframes into one frame.

A pose is (x, y, yaw) in metres and radians. A surfel is a row (x, y, nx, ny): a point on a surface
and its unit normal.
"""

import cython
import numpy as np
from cython.cimports.libc.math import cos, sin
from cython.cimports.percept_ros.slam.kernels.graph.blocks import relative_pose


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
