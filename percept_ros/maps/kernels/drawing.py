"""Beams into a grid of evidence, and segments into groups."""

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, cos, fabs, floor, isfinite, sin

_HIT = cython.declare(cython.float, 0.9)  # log-odds
_MISS = cython.declare(cython.float, -0.35)
_WALL = cython.declare(cython.float, 1.5)  # A beam without a return stops at such a cell.
_MARGIN = cython.declare(cython.double, 1.5)  # cells before its end that a beam does not clear


def cast(
    odds: cython.float[:, ::1],
    marks: cython.int[:, ::1],
    number: cython.int,
    sensor: np.ndarray,
    bearings: cython.float[::1],
    ranges: cython.float[::1],
    per_metre: cython.double,
    clear_range: cython.double,
) -> None:
    """Adds a view's evidence, once for each cell: `marks` holds the `number` of the last to do so.

    `sensor` is the laser's column, row and heading. With a `clear_range` only the beams without a
    return are cast, and otherwise only the others.
    """
    if odds.shape[0] != marks.shape[0] or odds.shape[1] != marks.shape[1]:
        raise ValueError("the two grids differ in size")
    if bearings.shape[0] != ranges.shape[0]:
        raise ValueError("ranges and bearings differ in length")
    x: cython.double = sensor[0]
    y: cython.double = sensor[1]
    heading: cython.double = sensor[2]
    i: cython.Py_ssize_t
    with cython.nogil:
        for i in range(ranges.shape[0]):
            if clear_range == 0 and isfinite(ranges[i]):
                u: cython.double = x + ranges[i] * per_metre * cos(heading + bearings[i])
                v: cython.double = y + ranges[i] * per_metre * sin(heading + bearings[i])
                if 0 <= u < odds.shape[1] and 0 <= v < odds.shape[0]:
                    _add(
                        odds,
                        marks,
                        number,
                        cython.cast(cython.int, u),
                        cython.cast(cython.int, v),
                        _HIT,
                    )
        for i in range(ranges.shape[0]):
            if clear_range == 0 and isfinite(ranges[i]):
                _clear(
                    odds,
                    marks,
                    number,
                    x,
                    y,
                    heading + bearings[i],
                    ranges[i] * per_metre - _MARGIN,
                    INFINITY,
                )
            elif clear_range > 0 and ranges[i] == INFINITY:
                _clear(
                    odds, marks, number, x, y, heading + bearings[i], clear_range * per_metre, _WALL
                )


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _add(
    odds: cython.float[:, ::1],
    marks: cython.int[:, ::1],
    number: cython.int,
    column: cython.int,
    row: cython.int,
    evidence: cython.float,
) -> cython.void:
    if marks[row, column] != number:
        marks[row, column] = number
        odds[row, column] += evidence


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _clear(
    odds: cython.float[:, ::1],
    marks: cython.int[:, ::1],
    number: cython.int,
    x: cython.double,
    y: cython.double,
    angle: cython.double,
    length: cython.double,
    wall: cython.double,
) -> cython.void:
    dx: cython.double = cos(angle)
    dy: cython.double = sin(angle)
    major: cython.double = max(fabs(dx), fabs(dy))
    dx, dy = dx / major, dy / major
    left: cython.double = floor(length * major)
    while left >= 0 and 0 <= x < odds.shape[1] and 0 <= y < odds.shape[0]:
        column: cython.int = cython.cast(cython.int, x)
        row: cython.int = cython.cast(cython.int, y)
        if odds[row, column] > wall:
            return
        _add(odds, marks, number, column, row, _MISS)
        x, y, left = x + dx, y + dy, left - 1


def group(segments: cython.double[:, ::1], offset: cython.double, gap: cython.double) -> np.ndarray:
    """For each segment, the first one on whose line it lies within `offset`; or else itself.

    The two must face the same way, and be at most `gap` apart along the line.
    """
    if segments.shape[1] != 9:
        raise ValueError("a segment has 9 numbers")
    result = np.empty(segments.shape[0], np.intp)
    owners: cython.Py_ssize_t[::1] = result
    leaders: cython.Py_ssize_t[::1] = np.empty(segments.shape[0], np.intp)
    lines: cython.double[:, ::1] = np.empty((segments.shape[0], 5))
    count: cython.Py_ssize_t = 0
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
            owners[i] = i
            for k in range(count):
                c: cython.double = lines[k, 0]
                s: cython.double = lines[k, 1]
                if (
                    fabs(c * x0 + s * y0 - lines[k, 2]) < offset
                    and fabs(c * x1 + s * y1 - lines[k, 2]) < offset
                    and c * nx + s * ny > 0.98
                    and c * y1 - s * x1 > lines[k, 3] - gap
                    and c * y0 - s * x0 < lines[k, 4] + gap
                ):
                    owners[i] = leaders[k]
                    break
            if owners[i] == i:
                lines[count, 0], lines[count, 1], lines[count, 2] = nx, ny, segments[i, 1]
                lines[count, 3], lines[count, 4] = nx * y0 - ny * x0, nx * y1 - ny * x1
                leaders[count] = i
                count += 1
    return result
