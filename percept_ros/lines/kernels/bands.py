"""The band of uncertainty around each segment."""

import cython
import numpy as np
from cython.cimports.libc.math import cos, sin, sqrt
from cython.cimports.percept_ros.lines.kernels.records import Row

from percept_ros.lines.table import LINE_DTYPE

_Z_95 = cython.declare(cython.double, 1.96)


def band_corners(lines: np.ndarray, scale: cython.double = 1.0) -> np.ndarray:
    """The (n, 3, 2, 2) outline of each segment's 95% band, `scale` times as wide as it is.

    Axis 1 is the start, the waist and the end of the segment; axis 2 its near and far side.
    """
    table: cython.uchar[::1] = np.require(lines, LINE_DTYPE, ["C", "A", "W"]).view(np.uint8)
    count: cython.Py_ssize_t = table.shape[0] // cython.sizeof(Row)
    result = np.empty((count, 3, 2, 2))
    corners: cython.double[:, :, :, ::1] = result
    places = cython.declare(cython.double[3])
    i: cython.Py_ssize_t
    k: cython.int
    side: cython.int
    for i in range(count):
        line: Row = cython.cast(cython.pointer(Row), cython.address(table[0]))[i]
        nx: cython.double = cos(line.alpha)
        ny: cython.double = sin(line.alpha)
        places[0], places[2] = line.y0 * nx - line.x0 * ny, line.y1 * nx - line.x1 * ny
        waist: cython.double = line.cov_alpha_r / line.var_alpha
        places[1] = min(max(waist, min(places[0], places[2])), max(places[0], places[2]))
        for k in range(3):
            # At t from the foot of the normal, the line's offset errs by dr - t * dalpha.
            t: cython.double = places[k]
            variance: cython.double = line.var_r - 2 * t * line.cov_alpha_r + t * t * line.var_alpha
            for side in range(2):
                r: cython.double = line.r + (2 * side - 1) * _Z_95 * scale * sqrt(max(variance, 0))
                corners[i, k, side, 0], corners[i, k, side, 1] = r * nx - t * ny, r * ny + t * nx
    return result
