"""The last step of line extraction: the weighted least-squares fit of a line, with its covariance.

The line is `x cos(alpha) + y sin(alpha) = r`. Take a point at range rho and bearing theta, whose
beam makes the angle phi with the line's normal (nx, ny) = (cos(alpha), sin(alpha)). Its residual e
is its signed distance from the line, positive on the side away from the sensor at the origin. Its
position along the line is t, in the direction (-ny, nx) from the point nearest to the origin.
Lengths are in metres and angles in radians. The fit minimises sum(e^2 / v), where

    v = var_rho cos^2(phi) + rho^2 var_theta sin^2(phi)

is the variance of e. The Jacobian of e with respect to (alpha, r) is J = (t, -1).

The covariance follows from the error propagation law C = F Cx F', where ' is the transpose and Cx
is the covariance of all ranges and bearings. The Jacobian of the result with respect to those is
F = -(J' W J)^-1 J' W G, where W = diag(1 / v) and G holds the derivatives of each e with respect to
its rho and theta. Since G Cx G' = W^-1, this gives C = (J' W J)^-1: three sums over the points.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import M_PI, atan2, fabs
from cython.cimports.percept_ros.lines.kernels.border_uncertainty import add_border_uncertainty
from cython.cimports.percept_ros.lines.kernels.limits import is_certain, segment_length
from cython.cimports.percept_ros.lines.kernels.merging import MergedSegments
from cython.cimports.percept_ros.lines.kernels.moments import (
    Line,
    least_squares_line,
    line_with_normal,
    position_along,
    signed_distance,
)
from cython.cimports.percept_ros.lines.kernels.points import Points
from cython.cimports.percept_ros.lines.kernels.records import (
    FittedPoints,
    LineEstimate,
    LineRow,
    NoiseModel,
)
from cython.cimports.percept_ros.lines.kernels.residual_noise import (
    covariance_scale,
    refine_noise_model,
)
from cython.cimports.percept_ros.lines.kernels.straightness import StraightnessTest

from percept_ros.lines.table import LINE_DTYPE

# Numerical guards. The lowest cos^2(phi) keeps the weight of a grazing beam finite. A variance of
# alpha (rad^2) above the second value means that all the points coincide.
_MIN_COS2_PHI = cython.declare(cython.double, 1e-3)
_DEGENERATE_VAR_ALPHA = cython.declare(cython.double, 1e12)

# The values below are empirical. docs/lines.md gives the accuracy measured with them.

# The weights and positions depend on the line. They are recomputed if the first step of the fit
# rotates it by more than this (rad).
_RELINEARISE_ANGLE = cython.declare(cython.double, 0.01)
# A point is an outlier if its residual exceeds this many standard deviations, which Gaussian noise
# does once in 16,000 points, and also this fraction of the parameter `flatness`, which is how far
# (m) a wall may deviate from straight.
_OUTLIER_STDS = cython.declare(cython.double, 4)
_OUTLIER_FLATNESS_FRACTION = cython.declare(cython.double, 0.5)
# The points at a segment's end bend away if their mean residual exceeds this many standard errors
# (once in 700 tests by chance), and also this fraction of `flatness`.
_BENT_END_STDS = cython.declare(cython.double, 3.2)
_BENT_END_FLATNESS_FRACTION = cython.declare(cython.double, 0.3)
# The tangent of the smallest angle (2.9 degrees) between a line and the beam to its centre. A line
# that runs along the beams consists of mixed pixels: false returns between an edge and the surface
# behind it.
_MIN_GRAZING_TANGENT = cython.declare(cython.double, 0.05)


@cython.final
@cython.cclass
class Fitter:
    """Fits lines to groups of points. It holds working memory for up to `capacity` points.

    A group holds the points of collinear segments that were merged, in order along their line. The
    C methods work on one group: the points with the indices `members[start:end]`. `Points` are
    "ordered" if they are the beams of a scan, and otherwise have no ranges or beam directions.
    """

    points: Points
    members: cython.int[::1]
    noise: NoiseModel
    straightness: StraightnessTest
    # One entry for each entry of `members`.
    residual: cython.double[::1]  # e (m)
    position: cython.double[::1]  # t (m)
    weight: cython.double[::1]  # 1 / v, or 0 for a rejected point
    # The bytes of the output rows, as a numpy array and as a C view of the same memory.
    output: Any
    output_view: cython.uchar[::1]

    def __init__(self, capacity: int) -> None:
        self.residual, self.position, self.weight = np.zeros((3, capacity))
        self.straightness = StraightnessTest()
        max_lines = capacity // 2 + 1  # A line has at least two points.
        self.output = np.zeros(max_lines * LINE_DTYPE.itemsize, np.uint8)
        self.output_view = self.output
        if cython.sizeof(LineRow) != LINE_DTYPE.itemsize:
            raise ImportError("the kernels were compiled for a different LINE_DTYPE: rebuild them")

    def fit(
        self,
        points: Points,
        chains: MergedSegments,
        parameters: Any,
        index: cython.longlong,
        stamp: cython.double,
    ) -> np.ndarray:
        """Fits a line to each group of merged segments in `chains`, and returns `LINE_DTYPE` rows.

        Lines whose points are no flat surface are dropped, as are those that are too short or too
        uncertain by `parameters`, a `LineParameters`. The scan's number `index` and its `stamp`
        fill the columns `scan` and `stamp`. Raises `ValueError` if there are more points than the
        capacity.
        """
        if points.count > self.residual.shape[0]:
            raise ValueError("there are more points than the capacity of the fitter")
        groups: MergedSegments = chains
        self.points = points
        self.members = groups.members
        # A standard deviation of 0 asks for an estimate from the residuals. That of the bearing is
        # estimated only if that of the range is too.
        noise_is_given: cython.bint = parameters.range_std > 0
        bearing_std: cython.double = parameters.bearing_std
        self.noise.range_variance_scale = 1
        self.noise.bearing_variance = bearing_std * bearing_std
        if not noise_is_given and points.ordered:
            self.noise = refine_noise_model(self.noise, points, groups, bearing_std == 0)

        self.straightness.prepare(points, parameters)
        flatness: cython.double = parameters.flatness
        max_gap: cython.double = parameters.max_gap
        min_points: cython.int = parameters.min_points
        min_length: cython.double = parameters.min_length
        max_std_alpha: cython.double = parameters.max_std_alpha
        max_std_r: cython.double = parameters.max_std_r
        row_count: cython.int = 0
        k: cython.int
        for k in range(groups.count):
            start: cython.int = groups.start[k]
            end: cython.int = groups.start[k + 1]
            estimate: LineEstimate = self.fit_robustly(groups.initial_line(k), start, end, flatness)
            if estimate.inlier_count < min_points or not self.faces_sensor(estimate):
                continue
            # The group's two ends. These index `points`, whereas `start` and `end` index `members`.
            first: cython.int = groups.first[k]
            last: cython.int = groups.last[k]
            fitted: FittedPoints = FittedPoints(
                estimate.line,
                first,
                last,
                groups.longest_segment[k],
                end - start,
                cython.address(self.residual[start]),
                cython.address(self.position[start]),
                cython.address(self.weight[start]),
            )
            if not self.straightness.accepts(fitted):
                continue
            if not noise_is_given:
                scale: cython.double = covariance_scale(
                    fitted.residual,
                    fitted.weight,
                    fitted.count,
                    estimate.inlier_count,
                    fabs(self.position[end - 1] - self.position[start]),
                )
                estimate.var_offset *= scale
                estimate.var_alpha *= scale
            row: cython.pointer(LineRow) = self.write_row(row_count, estimate, first, last)
            if points.ordered and not noise_is_given:
                add_border_uncertainty(row, fitted, points, flatness, max_gap)
            row.scan = index & 0xFFFFFFFF  # The column has 32 bits.
            row.stamp = stamp
            if segment_length(row) >= min_length and is_certain(row, max_std_alpha, max_std_r):
                row_count += 1  # Otherwise the next line overwrites this row.
        return self.copy_rows(row_count)

    def fit_all(self, points: Points, bearing_std: cython.double) -> np.ndarray:
        """Fits one line to all the points, without rejecting any. `bearing_std` is in radians.

        Returns one row of `LINE_DTYPE`, or none if the points do not determine a line.
        """
        if not 2 <= points.count <= self.residual.shape[0]:
            return self.copy_rows(0)
        self.points = points
        self.members = np.arange(points.count, dtype=np.intc)
        self.noise.range_variance_scale = 1
        self.noise.bearing_variance = bearing_std * bearing_std
        points.update_prefix_moments()
        line: Line = least_squares_line(points.moments(0, points.count))
        for _ in range(6):  # The initial line is close, so a few iterations converge.
            self.linearise(line, 0, points.count)
            estimate: LineEstimate = self.gauss_newton_step(line, 0, points.count)
            line = estimate.line
        self.write_row(0, estimate, 0, points.count - 1)
        return self.copy_rows(1 if 0 < estimate.var_alpha < _DEGENERATE_VAR_ALPHA else 0)

    @cython.cfunc
    def copy_rows(self, count: cython.int) -> object:
        """Returns a copy of the first `count` output rows, as an array of `LINE_DTYPE`."""
        return self.output[: count * cython.sizeof(LineRow)].copy().view(LINE_DTYPE)

    @cython.cfunc
    def fit_robustly(
        self, line: Line, start: cython.int, end: cython.int, flatness: cython.double
    ) -> LineEstimate:
        """Fits a group from the initial `line`, then rejects outliers and refits up to 3 times."""
        self.linearise(line, start, end)
        estimate: LineEstimate = self.gauss_newton_step(line, start, end)
        sin_rotation: cython.double = position_along(line, estimate.line.nx, estimate.line.ny)
        if fabs(sin_rotation) > _RELINEARISE_ANGLE:
            self.linearise(estimate.line, start, end)
            estimate = self.gauss_newton_step(estimate.line, start, end)
        for _ in range(3):
            if estimate.inlier_count < 3 or not self.reject_outliers(start, end, flatness):
                break
            estimate = self.gauss_newton_step(estimate.line, start, end)
        return estimate

    @cython.cfunc
    def linearise(self, line: Line, start: cython.int, end: cython.int) -> cython.void:
        """Sets `residual`, `position` and `weight` of a group's points, relative to `line`."""
        points: Points = self.points
        noise: NoiseModel = self.noise  # A copy, which the loop need not read again for each point.
        n: cython.int
        for n in range(start, end):
            i: cython.int = self.members[n]
            e: cython.double = signed_distance(line, points.x[i], points.y[i])
            cos_phi: cython.double = line.nx * points.ray_x[i] + line.ny * points.ray_y[i]
            sin_phi: cython.double = position_along(line, points.ray_x[i], points.ray_y[i])
            # The point's variance along its beam and across it. They are equal for unordered
            # points, which have no beams.
            var_radial: cython.double = noise.range_variance_scale * points.range_variance[i]
            var_across: cython.double = (
                noise.bearing_variance * points.ranges[i] ** 2 if points.ordered else var_radial
            )
            weight: cython.double = 1 / (
                var_radial * max(cos_phi * cos_phi, _MIN_COS2_PHI) + var_across * sin_phi * sin_phi
            )
            # Noise along an oblique beam also moves the point along the line, by an amount that is
            # correlated with e. Subtracting the expected amount keeps the fit unbiased.
            t_error: cython.double = e * weight * (var_radial - var_across) * cos_phi * sin_phi
            self.position[n] = position_along(line, points.x[i], points.y[i]) - t_error
            self.residual[n] = e
            self.weight[n] = weight

    @cython.cfunc
    def gauss_newton_step(self, line: Line, start: cython.int, end: cython.int) -> LineEstimate:
        """Returns the line after one Gauss-Newton step from `line`, with its variances.

        The step is a weighted linear regression of e on t. Afterwards `residual` and `position`
        are relative to the new line.
        """
        # Weighted sums. For precision, t is measured from the group's first point.
        sum_w: cython.double = 0
        sum_t: cython.double = 0
        sum_tt: cython.double = 0
        sum_e: cython.double = 0
        sum_te: cython.double = 0
        inlier_count: cython.int = 0
        t_origin: cython.double = self.position[start] if end > start else 0
        n: cython.int
        for n in range(start, end):
            weight: cython.double = self.weight[n]
            t: cython.double = self.position[n] - t_origin
            sum_w += weight
            sum_t += weight * t
            sum_tt += weight * t * t
            sum_e += weight * self.residual[n]
            sum_te += weight * t * self.residual[n]
            inlier_count += weight > 0
        # The regression line is e = offset + slope * (t - centre), where `centre` is the weighted
        # mean of t. The step changes alpha by -slope, and the variance of `offset` is 1 / sum_w.
        centre: cython.double = t_origin + sum_t / sum_w
        var_alpha: cython.double = 1 / (sum_tt - sum_t * sum_t / sum_w)
        offset: cython.double = sum_e / sum_w
        slope: cython.double = (sum_te - sum_t * offset) * var_alpha
        # The new line passes through the points' weighted centroid (x, y).
        x: cython.double = (line.r + offset) * line.nx - centre * line.ny
        y: cython.double = (line.r + offset) * line.ny + centre * line.nx
        new_line: Line = line_with_normal(
            line.nx + slope * line.ny, line.ny - slope * line.nx, x, y
        )
        new_centre: cython.double = position_along(new_line, x, y)
        # If the line has crossed the origin, its normal has flipped, and so have the signs of e
        # and t.
        sign: cython.double = 1 if new_line.nx * line.nx + new_line.ny * line.ny > 0 else -1
        for n in range(start, end):
            t = self.position[n] - centre
            self.residual[n] = sign * (self.residual[n] - offset - slope * t)
            self.position[n] = new_centre + sign * t
        return LineEstimate(new_line, new_centre, 1 / sum_w, var_alpha, inlier_count)

    @cython.cfunc
    def reject_outliers(
        self, start: cython.int, end: cython.int, flatness: cython.double
    ) -> cython.bint:
        """Sets the weight of outliers to 0, and returns whether there were any.

        If no single point is an outlier, it rejects the points at either end that bend away.
        """
        rejected: cython.bint = False
        n: cython.int
        for n in range(start, end):
            distance: cython.double = fabs(self.residual[n])
            if (
                distance * distance * self.weight[n] > _OUTLIER_STDS**2
                and distance > _OUTLIER_FLATNESS_FRACTION * flatness
            ):
                self.weight[n] = 0
                rejected = True
        if rejected:
            return True
        direction: cython.int
        for direction in range(-1, 2, 2):  # Inwards from the last point, then from the first.
            outermost: cython.int = start if direction > 0 else end - 1
            # Find the number of end points whose mean residual, sum_e / sum_w, is most
            # significant. Its squared ratio to its standard error is z^2 = sum_e^2 / sum_w.
            largest_z2: cython.double = _BENT_END_STDS**2
            reject_count: cython.int = 0
            sum_w: cython.double = 0
            sum_e: cython.double = 0
            # An end is at most a quarter of the points, and at most 12 (an empirical limit).
            for n in range(min((end - start) // 4, 12)):
                member: cython.int = outermost + direction * n
                sum_w += self.weight[member]
                sum_e += self.weight[member] * self.residual[member]
                if (
                    sum_e * sum_e > largest_z2 * sum_w
                    and fabs(sum_e) > _BENT_END_FLATNESS_FRACTION * flatness * sum_w
                ):
                    largest_z2 = sum_e * sum_e / sum_w
                    reject_count = n + 1
            for n in range(reject_count):
                self.weight[outermost + direction * n] = 0
                rejected = True
        return rejected

    @cython.cfunc
    def faces_sensor(self, estimate: LineEstimate) -> cython.bint:
        """Whether the beams meet the line at more than a grazing angle, or there are no beams."""
        if not self.points.ordered:
            return True
        return estimate.line.r > _MIN_GRAZING_TANGENT * fabs(estimate.centre)

    @cython.cfunc
    def write_row(
        self, row_index: cython.int, estimate: LineEstimate, first: cython.int, last: cython.int
    ) -> cython.pointer(LineRow):
        """Fills an output row, except for `scan` and `stamp`, and returns a pointer to it.

        The segment's ends are the points `first` and `last`, projected onto the line.
        """
        row = cython.cast(cython.pointer(LineRow), cython.address(self.output_view[0])) + row_index
        line: Line = estimate.line
        row.alpha = atan2(line.ny, line.nx)
        if row.alpha <= -M_PI:  # Keeps alpha in (-pi, pi].
            row.alpha = M_PI
        row.r = line.r
        row.points = estimate.inlier_count
        # The errors of alpha and of the offset at the centre are independent, and the error of r
        # is the offset's plus centre times alpha's.
        row.var_alpha = estimate.var_alpha
        row.cov_alpha_r = estimate.centre * estimate.var_alpha
        row.var_r = estimate.var_offset + estimate.centre * row.cov_alpha_r
        t: cython.double = position_along(line, self.points.x[first], self.points.y[first])
        row.x0, row.y0 = line.r * line.nx - t * line.ny, line.r * line.ny + t * line.nx
        t = position_along(line, self.points.x[last], self.points.y[last])
        row.x1, row.y1 = line.r * line.nx - t * line.ny, line.r * line.ny + t * line.nx
        return row
