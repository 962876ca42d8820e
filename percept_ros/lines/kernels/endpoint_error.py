"""Adds the end-point error to the covariances of a scan's lines.

That is the part of a line's error that one scan cannot show. endpoint_model.pxd has the model. A
line is `x cos(alpha) + y sin(alpha) = r`, and t is the position along it, in the direction
(-sin(alpha), cos(alpha)) from its point nearest to the origin.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import cos, sin
from cython.cimports.percept_ros.lines.kernels.endpoint_model import endpoint_growth
from cython.cimports.percept_ros.lines.kernels.records import LineRow

# A segment counts as at least this long (m), which avoids a division by zero.
_MIN_LENGTH = cython.declare(cython.double, 1e-3)


def add_endpoint_error(lines: Any, std: cython.double) -> None:
    """Increases the covariances of `lines`, a contiguous array of `LINE_DTYPE`, in place.

    `std` (m) is the end-point error at range 0. Moving the ends at t0 and t1 by e0 and e1 along
    the normal changes alpha by (e0 - e1) / (t1 - t0), and r by (e0 t1 - e1 t0) / (t1 - t0).
    """
    # The C struct `LineRow` has the layout of `LINE_DTYPE`.
    row_bytes: cython.uchar[::1] = lines.view(np.uint8)
    i: cython.Py_ssize_t
    for i in range(len(lines)):
        row: cython.pointer(LineRow) = (
            cython.cast(cython.pointer(LineRow), cython.address(row_bytes[0])) + i
        )
        t0: cython.double = row.y0 * cos(row.alpha) - row.x0 * sin(row.alpha)
        t1: cython.double = row.y1 * cos(row.alpha) - row.x1 * sin(row.alpha)
        scale: cython.double = std * std / max((t1 - t0) ** 2, _MIN_LENGTH**2)
        var0: cython.double = scale * endpoint_growth(row.x0, row.y0) ** 2
        var1: cython.double = scale * endpoint_growth(row.x1, row.y1) ** 2
        row.var_alpha += var0 + var1
        row.cov_alpha_r += var0 * t1 + var1 * t0
        row.var_r += var0 * t1 * t1 + var1 * t0 * t0
