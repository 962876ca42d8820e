"""Widens the covariance of a line whose segment could as well have continued past one of its ends.

Where a wall is wavy, noise decides at which of its slight bends the segmentation cuts it. The next
scan may then give a longer segment with another direction. The residuals of the segment's own
points do not show this, but the points beyond its end do: one line fits them almost well enough.

A line is `x cos(alpha) + y sin(alpha) = r`, or nx x + ny y = r. Chi-squared is the weighted sum of
the points' squared distances from their least-squares line, and `Moments` are the sums behind it.
"""

import cython
from cython.cimports.libc.math import fabs
from cython.cimports.percept_ros.lines.kernels.moments import (
    Line,
    Moments,
    add_moments,
    add_point,
    least_squares_line,
    line_chi2,
    position_along,
    signed_distance,
    zero_moments,
)
from cython.cimports.percept_ros.lines.kernels.points import Points
from cython.cimports.percept_ros.lines.kernels.records import FittedPoints, LineRow
from cython.cimports.percept_ros.lines.kernels.segments import merge_threshold

# The values below are empirical. They were set on the stationary lasers of docs/lines.md.
# The wall continues while its points' distances from the line are below this multiple of their
# inlier tolerance, which is about three standard deviations of noise and unevenness.
_MAX_TOLERANCES = cython.declare(cython.double, 2.5)
# A continuation that is shorter than this (m) is only a rounded corner.
_MIN_LENGTH = cython.declare(cython.double, 0.3)
# The chance that another scan includes the continuation, if one line fits both perfectly.
_MAX_PROBABILITY = cython.declare(cython.double, 0.4)
# That chance falls with this power of the misfit, and is halved at the threshold for merging.
_PROBABILITY_POWER = cython.declare(cython.int, 4)


def add_border_uncertainty(
    row: cython.pointer(LineRow),
    fit: FittedPoints,
    points: Points,
    flatness: cython.double,
    max_gap: cython.double,
) -> cython.void:
    """Adds to the covariance in `row` for each end of `fit`. `points` must be in beam order.

    A wall may deviate from straight by `flatness` (m), and have gaps of up to `max_gap` (m).
    """
    direction: cython.int
    for direction in range(-1, 2, 2):  # Before the first point, then after the last.
        end: cython.int = fit.last if direction > 0 else fit.first
        beyond: cython.int = _end_of_continuation(fit, points, end, direction, max_gap)
        length: cython.double = position_along(
            fit.line, points.x[beyond] - points.x[end], points.y[beyond] - points.y[end]
        )
        if fabs(length) < _MIN_LENGTH:
            continue
        own: Moments = _inlier_moments(fit, points.weight[end])
        added: Moments = points.moments(min(end + 1, beyond), max(end, beyond + 1))
        merged: Moments = add_moments(own, added)
        increase: cython.double = line_chi2(merged) - line_chi2(own) - line_chi2(added)
        misfit: cython.double = increase / merge_threshold(own.w, added.w, 0.5 * flatness)
        probability: cython.double = _MAX_PROBABILITY / (1 + misfit**_PROBABILITY_POWER)
        line: Line = least_squares_line(own)
        longer: Line = least_squares_line(merged)
        alpha_change: cython.double = position_along(line, longer.nx, longer.ny)
        r_change: cython.double = longer.r - line.r
        row.var_alpha += probability * alpha_change * alpha_change
        row.cov_alpha_r += probability * alpha_change * r_change
        row.var_r += probability * r_change * r_change


@cython.cfunc
def _end_of_continuation(
    fit: FittedPoints,
    points: Points,
    end: cython.int,
    direction: cython.int,
    max_gap: cython.double,
) -> cython.int:
    """Returns the last point after (`direction` 1) or before (-1) `end` that stays near the line.

    At most as many points are taken as the segment has.
    """
    last: cython.int = end
    while abs(last - end) < fit.count and 0 <= last + direction < points.count:
        i: cython.int = last + direction
        distance: cython.double = fabs(signed_distance(fit.line, points.x[i], points.y[i]))
        if distance > _MAX_TOLERANCES * points.tolerance[i]:
            break
        if points.is_breakpoint(max(last, i), max_gap):
            break
        last = i
    return last


@cython.cfunc
def _inlier_moments(fit: FittedPoints, weight: cython.double) -> Moments:
    """Returns the moments of the points that the line was fitted to, each with this weight."""
    moments: Moments = zero_moments()
    n: cython.int
    for n in range(fit.count):
        if fit.weight[n]:
            across: cython.double = fit.line.r + fit.residual[n]
            x: cython.double = across * fit.line.nx - fit.position[n] * fit.line.ny
            y: cython.double = across * fit.line.ny + fit.position[n] * fit.line.nx
            moments = add_point(moments, x, y, weight)
    return moments
