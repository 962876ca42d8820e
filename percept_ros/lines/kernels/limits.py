"""The optional limits `max_std_alpha` and `max_std_r` on the uncertainty of a line.

A line is `x cos(alpha) + y sin(alpha) = r`. The C struct `LineRow` is a row of `LINE_DTYPE`.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import sqrt
from cython.cimports.percept_ros.lines.kernels.records import LineRow

# A segment longer than this (m) is a wall, even if it is too far away for a precise r. The limits
# `max_std_alpha` and `max_std_r` grow in proportion to its length. The value is empirical.
_LONG_LENGTH = cython.declare(cython.double, 2.5)


def drop_uncertain(lines: Any, parameters: Any) -> np.ndarray:
    """Returns the rows of `lines` that are within the limits of the `LineParameters`.

    `lines` is a contiguous array of `LINE_DTYPE`, and is overwritten.
    """
    row_bytes: cython.uchar[::1] = lines.view(np.uint8)
    max_std_alpha: cython.double = parameters.max_std_alpha
    max_std_r: cython.double = parameters.max_std_r
    kept: cython.int = 0
    i: cython.int
    for i in range(len(lines)):
        rows = cython.cast(cython.pointer(LineRow), cython.address(row_bytes[0]))
        rows[kept] = rows[i]
        kept += is_certain(rows + i, max_std_alpha, max_std_r)
    return lines[:kept]


def segment_length(row: cython.pointer(LineRow)) -> cython.double:
    """Returns the distance (m) between the segment's end points."""
    return sqrt((row.x1 - row.x0) ** 2 + (row.y1 - row.y0) ** 2)


def is_certain(
    row: cython.pointer(LineRow), max_std_alpha: cython.double, max_std_r: cython.double
) -> cython.bint:
    """Whether a line's standard deviations (rad, m) are within the limits for its length."""
    scale: cython.double = max(segment_length(row) / _LONG_LENGTH, 1)
    return (
        0 < row.var_alpha <= (scale * max_std_alpha) ** 2 and row.var_r <= (scale * max_std_r) ** 2
    )
