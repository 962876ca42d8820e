"""Segmentation of a scan by recursive splitting: split-and-merge, and the iterative end-point fit.

A run of points is split where it is farthest from its line, until every part is straight. The two
methods differ only in which line they use. Merging is left to the later steps that all methods
share.

`points` are the returns of one scan, in the order of the beams and in metres. A segment, or a part,
is the points from an index `start` to before an index `end`.

Pavlidis and Horowitz 1974, "Segmentation of plane curves" (split-and-merge).
Duda and Hart 1973, "Pattern classification and scene analysis" (end-point fit).
"""

from typing import Any

import cython
from cython.cimports.libc.math import INFINITY, fabs
from cython.cimports.percept_ros.lines.kernels.moments import (
    Line,
    least_squares_line,
    line_with_normal,
    signed_distance,
)
from cython.cimports.percept_ros.lines.kernels.points import Points
from cython.cimports.percept_ros.lines.kernels.segments import Segments

# How many points `_find_corner` samples. The value is empirical.
_CORNER_SAMPLES = cython.declare(cython.int, 24)


def split_at_fitted_line(points: Points, segments: Segments, parameters: Any) -> None:
    """Divides the points into `segments`, splitting farthest from each least-squares line.

    The contents of `segments` are replaced. `parameters` are the `LineParameters`.
    """
    _split_recursively(points, segments, parameters.max_gap, True)


def split_at_chord(points: Points, segments: Segments, parameters: Any) -> None:
    """Divides the points into `segments`, splitting farthest from the line through the end points.

    The contents of `segments` are replaced. `parameters` are the `LineParameters`.
    """
    _split_recursively(points, segments, parameters.max_gap, False)


@cython.cfunc
def _split_recursively(
    points: Points, segments: Segments, max_gap: cython.double, use_least_squares: cython.bint
) -> cython.void:
    """Splits the scan at breakpoints (jumps between neighbours), then each part until straight.

    `max_gap` is the longest gap (m) without returns that one surface may have.
    """
    segments.clear(points)  # `points` is passed only to check the capacity.
    start: cython.int = 0
    # `segments.stack[:depth]` holds the ends of the parts that are still to be tested. The part on
    # top begins at `start`.
    depth: cython.int = 0
    while start < points.count:
        if not depth:
            segments.stack[0] = points.next_breakpoint(start, max_gap)
            depth = 1
        end: cython.int = segments.stack[depth - 1]
        split: cython.int = 0
        if end - start > 3:  # Fewer than four points cannot make two lines.
            line: Line = (
                least_squares_line(points.moments(start, end))
                if use_least_squares
                else _line_through(points, start, end - 1)
            )
            split = _find_corner(points, line, start, end) or _find_split(points, line, start, end)
        if split:
            segments.stack[depth] = split
            depth += 1
        else:
            segments.add(start, end)
            start = end
            depth -= 1


@cython.cfunc
def _line_through(points: Points, i: cython.int, j: cython.int) -> Line:
    """Returns the line through points i and j."""
    # The arguments are a normal (nx, ny) of any length, and a point (x, y) on the line.
    return line_with_normal(
        points.y[i] - points.y[j], points.x[j] - points.x[i], points.x[i], points.y[i]
    )


@cython.cfunc
def _find_corner(points: Points, line: Line, start: cython.int, end: cython.int) -> cython.int:
    """A quick form of `_find_split` for many points, which looks at only some. Returns 0 if unsure.

    It finds the farthest of the sampled points that are farther from the line than both sampled
    neighbours, and then searches between those.
    """
    stride: cython.int = (end - start) // _CORNER_SAMPLES
    if stride < 3:
        return 0
    corner: cython.int = 0
    farthest: cython.double = 0
    before: cython.double = INFINITY
    current: cython.double = INFINITY
    i: cython.int = start
    while i < end:
        after: cython.double = fabs(signed_distance(line, points.x[i], points.y[i]))
        if current > max(before, after, farthest):
            corner, farthest = i - stride, current
        before, current = current, after
        i += stride
    if not corner or farthest < points.tolerance[corner]:
        return 0
    split: cython.int = 0
    farthest = points.tolerance[corner]
    previous: cython.double = 0
    for i in range(corner - stride, corner + stride + 1):
        current = signed_distance(line, points.x[i], points.y[i])
        distance: cython.double = min(fabs(previous), fabs(current))
        if distance > farthest and previous * current > 0:
            split, farthest = i, distance
        previous = current
    return split


@cython.cfunc
def _find_split(points: Points, line: Line, start: cython.int, end: cython.int) -> cython.int:
    """Returns the index at which to split the points from `start` to before `end`, or 0 for none.

    Two neighbouring points deviate if both are beyond the inlier tolerance (m) on the same side of
    the line, so a single outlier causes no split. An excursion is an unbroken series of such pairs.
    The split goes between the two points of the farthest pair, judged by each pair's nearer point.
    The index that is returned is the first of the second part.

    Excursions that touch the first or last point are an exception. A least-squares line is often
    farthest from the very ends, where splitting would remove one point at a time. So they are used
    only if there is no other excursion, and the split goes where they return to the line.
    """
    # In these indices, 0 stands for none.
    farthest_pair: cython.int = 0  # Its second point. An excursion at `start` does not count.
    farthest_distance: cython.double = 0
    leading_end: cython.int = 0  # One past the excursion that touches `start`.
    latest_start: cython.int = 0  # The first point of the latest other excursion.
    farthest_before_latest: cython.int = 0  # `farthest_pair` before that excursion began.

    last_deviating: cython.int = start  # The second point of the latest deviating pair.
    previous: cython.double = signed_distance(line, points.x[start], points.y[start])
    i: cython.int
    for i in range(start + 1, end):
        current: cython.double = signed_distance(line, points.x[i], points.y[i])
        distance: cython.double = min(fabs(previous), fabs(current))
        if distance > points.tolerance[i] and previous * current > 0:
            if i > last_deviating + 1:  # A new excursion begins.
                latest_start = i - 1
                farthest_before_latest = farthest_pair
            last_deviating = i
            if not latest_start:
                leading_end = i + 1
            elif distance > farthest_distance:
                farthest_distance, farthest_pair = distance, i
        previous = current
    if last_deviating < end - 1:  # No excursion touches the last point.
        return farthest_pair or leading_end
    # The latest excursion touches the last point. If it also touches the first, split in half.
    return (
        farthest_before_latest
        or latest_start
        or (leading_end if leading_end < end else (start + end) // 2)
    )
