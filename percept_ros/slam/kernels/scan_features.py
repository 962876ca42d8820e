"""The work of `slam.preprocessing` on one scan after line extraction, as one compiled call.

The same steps in numpy cost several times as much, because a scan's arrays are small.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, M_PI, NAN, cos, floor, sin
from cython.cimports.percept_ros.lines.kernels.beams import plateau_range
from cython.cimports.percept_ros.lines.kernels.records import LineRow

from percept_ros.lines.kernels.beams import RANGE_MAX_FACTOR, deskew_beams_along
from percept_ros.slam.kernels.surfels import (
    downsample_surfels,
    surfels_from_scan,
    transform_surfels,
)


def scan_features(
    scan: Any,
    lines: Any,
    path: Any,
    mounting: Any,
    previous_reach: cython.double,
    surfel_cell_size: cython.double,
) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Returns `reach`, `bearings`, `ranges`, `surfels` and `segments` of a `ProcessedScan`.

    `scan` is the `Scan`, and `lines` are its rows of `LINE_DTYPE`, in the laser's frame. `path` has
    the laser's (k, 3) poses during the sweep, or is None for no deskewing. `mounting` is the
    laser's `Mounting` on the base, and `previous_reach` (m) is the result for the previous scan, or
    inf. The surfels are downsampled to cells of `surfel_cell_size` (m).
    """
    raw: cython.double[::1] = scan.ranges
    count: cython.Py_ssize_t = raw.shape[0]
    range_min: cython.double = scan.range_min
    angle_min: cython.double = scan.angle_min
    increment: cython.double = scan.angle_increment
    reach: cython.double = scan.range_max
    no_return_from: cython.double = reach * RANGE_MAX_FACTOR  # The factor allows for rounding.
    # Some drivers report "no return" as a fixed range below the maximum, which shows as a plateau
    # of equal ranges. The laser sees no farther than that. Once found, the value also holds for
    # scans with too few such beams for a plateau, until a larger range disproves it.
    largest: cython.double = 0
    i: cython.Py_ssize_t
    for i in range(count):
        if raw[i] > largest:
            largest = raw[i]
    plateau: cython.double = previous_reach
    if not largest <= plateau < no_return_from:
        plateau = plateau_range(raw, range_min, no_return_from)
    if 0 < plateau < no_return_from:
        reach = no_return_from = plateau

    ranges: cython.double[::1] = np.empty(count)
    bearings: cython.double[::1] = np.empty(count)
    for i in range(count):
        bearings[i] = angle_min + increment * i
        if raw[i] >= no_return_from:
            ranges[i] = INFINITY
        else:
            ranges[i] = raw[i] if raw[i] > 0 and raw[i] >= range_min else NAN
    if path is not None:
        deskew_beams_along(ranges, bearings, path)

    upside_down: cython.bint = mounting.upside_down
    x: cython.double = mounting.x
    y: cython.double = mounting.y
    yaw: cython.double = mounting.yaw
    bearings_in_base, ranges_in_base = np.empty(count, np.float32), np.empty(count, np.float32)
    bearings_out: cython.float[::1] = bearings_in_base
    ranges_out: cython.float[::1] = ranges_in_base
    for i in range(count):
        if upside_down:
            bearings[i] = -bearings[i]
        bearings_out[i] = bearings[i] + yaw
        ranges_out[i] = ranges[i]

    segments = np.empty((len(lines), 9))
    rows: cython.double[:, ::1] = segments
    _fill_segments(rows, np.ascontiguousarray(lines).view(np.uint8), upside_down)
    surfels = surfels_from_scan(ranges, bearings, rows)
    if x != 0 or y != 0 or yaw != 0:
        surfels = transform_surfels(np.array([x, y, yaw]), surfels)
        _transform_segments(rows, x, y, yaw)
    surfels = downsample_surfels(surfels, surfel_cell_size)
    return reach, bearings_in_base, ranges_in_base, surfels, segments


@cython.cfunc
@cython.exceptval(check=False)
def _fill_segments(
    rows: cython.double[:, ::1], line_bytes: cython.uchar[::1], mirror: cython.bint
) -> cython.void:
    """Writes lines as (n, 9) `rows`, like `from_lines` and `mirror` of `maps.lines.segments`."""
    sign: cython.double = -1 if mirror else 1
    i: cython.Py_ssize_t
    for i in range(rows.shape[0]):
        line = cython.cast(cython.pointer(LineRow), cython.address(line_bytes[0])) + i
        rows[i, 0], rows[i, 1] = sign * line.alpha, line.r
        rows[i, 2], rows[i, 3], rows[i, 4] = line.var_alpha, sign * line.cov_alpha_r, line.var_r
        # The end points come in the order of the beams. Free space must be on the left.
        along: cython.double = (line.y1 - line.y0) * cos(line.alpha)
        along -= (line.x1 - line.x0) * sin(line.alpha)
        first: cython.int = 7 if (along < 0) != mirror else 5
        second: cython.int = 12 - first
        rows[i, first], rows[i, first + 1] = line.x0, sign * line.y0
        rows[i, second], rows[i, second + 1] = line.x1, sign * line.y1


@cython.cfunc
@cython.exceptval(check=False)
def _transform_segments(
    rows: cython.double[:, ::1], x: cython.double, y: cython.double, yaw: cython.double
) -> cython.void:
    """Moves (n, 9) `rows` by (x, y, yaw) in place, like `transform` of `maps.lines.segments`."""
    cos_yaw: cython.double = cos(yaw)
    sin_yaw: cython.double = sin(yaw)
    i: cython.Py_ssize_t
    k: cython.int
    for i in range(rows.shape[0]):
        alpha: cython.double = rows[i, 0] + yaw
        alpha += 2 * M_PI * floor((M_PI - alpha) / (2 * M_PI))  # Wrapped to (-pi, pi].
        dr_dalpha: cython.double = y * cos(alpha) - x * sin(alpha)
        cov_alpha_r: cython.double = rows[i, 3] + dr_dalpha * rows[i, 2]
        rows[i, 0] = alpha
        rows[i, 1] += x * cos(alpha) + y * sin(alpha)
        rows[i, 4] += dr_dalpha * (rows[i, 3] + cov_alpha_r)
        rows[i, 3] = cov_alpha_r
        for k in range(5, 9, 2):
            rows[i, k], rows[i, k + 1] = (
                x + cos_yaw * rows[i, k] - sin_yaw * rows[i, k + 1],
                y + sin_yaw * rows[i, k] + cos_yaw * rows[i, k + 1],
            )
