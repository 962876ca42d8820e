"""Decides whether the points of a fitted line are a flat surface, and not legs, a bin or a pillar.

A short piece of anything fits a line to within the inlier tolerance. So the line is tested against
what else its points could be: separate narrow objects, a bumpy surface, an arc, a pair of legs, or
a part of a larger circle. There is no limit on the uncertainty of alpha or r here.

A point's residual e is its signed distance from the line, positive on the side away from the
sensor, and t is its position along the line. Lengths are in metres.
"""

from typing import Any

import cython
from cython.cimports.libc.math import INFINITY, fabs, sqrt
from cython.cimports.percept_ros.lines.kernels.curvature import (
    Curve,
    CurveSums,
    add_sample,
    fit_curve,
    zero_sums,
)
from cython.cimports.percept_ros.lines.kernels.moments import position_along, signed_distance
from cython.cimports.percept_ros.lines.kernels.points import Points
from cython.cimports.percept_ros.lines.kernels.records import FittedPoints

# A test rejects a line at this many standard deviations, which chance exceeds in 1% of cases on
# each side.
_SIGNIFICANCE = cython.declare(cython.double, 2.3)

# The sizes (m) of what is not a wall. A person in a coat, or a nearly straight piece of a pillar,
# is narrower than the first, so a longer surface needs no test. A leg in wide trousers is narrower
# than the second. Any curve that is flatter than the third radius may be a wall.
_MAX_CLUTTER_WIDTH = cython.declare(cython.double, 0.8)
_MAX_LEG_WIDTH = cython.declare(cython.double, 0.22)
_MAX_PILLAR_RADIUS = cython.declare(cython.double, 1.0)
# The radius (m) of a person's body lies between these. A rounded edge of furniture has less.
_MIN_BODY_RADIUS = cython.declare(cython.double, 0.12)
_MAX_BODY_RADIUS = cython.declare(cython.double, 0.3)
# The largest radius (m) of each of two bulges that are taken for two legs or two people. It is
# above a body's, because they seldom fill just the halves of a segment, which flattens the fit.
_MAX_BULGE_RADIUS = cython.declare(cython.double, 0.5)
# The points must rule out an arc that turns by this angle (rad) over the segment's length. The part
# of a bin that fits within the inlier tolerance turns by more.
_MIN_ARC_ANGLE = cython.declare(cython.double, 1.0)
# What each further parameter of a model must gain in chi-squared (Akaike 1974).
_CHI2_PER_PARAMETER = cython.declare(cython.double, 2)

# The values below are empirical: they were chosen on simulated halls with people, and checked on
# real scans. docs/lines.md gives the accuracy measured with them.

# A small `min_length` asks for narrow objects. A leg's width is at most this fraction of it.
_LEG_WIDTH_MIN_LENGTH_FRACTION = cython.declare(cython.double, 0.75)
# A point is behind or in front of the line if it is more than this many tolerances from it.
_OFF_LINE_TOLERANCES = cython.declare(cython.double, 1.5)
# Missing beams are an opening if the points on their two sides are more than this far apart (m).
_MIN_OPENING = cython.declare(cython.double, 0.05)
# They are no opening if the scan's average point lies in a shorter run of consecutive returns than
# this. A sensor that loses a tenth of its beams at random has runs of that size.
_MIN_RUN_WITHOUT_DROPOUTS = cython.declare(cython.double, 20)
# A short flat face's unevenness, as a standard deviation, and the least depth of an arc that counts
# as curved. Both are fractions of `flatness`, which is how far (m) a wall may be from straight.
_UNEVENNESS_FLATNESS_FRACTION = cython.declare(cython.double, 0.2)
_SAGITTA_FLATNESS_FRACTION = cython.declare(cython.double, 0.5)
# To test whether a segment's end is round, the points are taken up to these distances (m) from it,
# inside and outside the segment. Each side needs the given number of further points.
_END_REACH_INSIDE = cython.declare(cython.double, 0.11)
_END_REACH_OUTSIDE = cython.declare(cython.double, 0.2)
_MIN_END_POINTS = cython.declare(cython.int, 4)
# A point is an outlier if its squared residual exceeds this many variances.
_OUTLIER_VARIANCES = cython.declare(cython.double, 9)
# An outlier behind the line counts against it, except among this many points at each end, which
# may belong to the adjoining surface.
_EXCUSED_END_POINTS = cython.declare(cython.int, 2)


class StraightnessTest:
    """Tests the lines of one scan. Call `prepare` for each scan, then `accepts` for each line."""

    def prepare(self, points: Points, parameters: Any) -> cython.void:
        """Sets the scan's points and the `LineParameters`."""
        self.points = points
        self.flatness = parameters.flatness
        self.max_gap = parameters.max_gap
        self.min_length = parameters.min_length
        self.mean_run_size = 0

    def accepts(self, fit: FittedPoints) -> cython.bint:
        """Whether the points of `fit` are a flat surface."""
        if fit.longest_segment >= _MAX_CLUTTER_WIDTH:  # Most walls, without visiting their points.
            return True
        length: cython.double = self.unbroken_length(fit)
        if length >= _MAX_CLUTTER_WIDTH:
            return True
        if length < min(_MAX_LEG_WIDTH, _LEG_WIDTH_MIN_LENGTH_FRACTION * self.min_length):
            return False
        parabola: Curve = self.fit_parabola(fit)
        if self.is_rough(fit) or self.may_be_curved(fit, parabola):
            return False
        # The other tests need the order of the beams, and the side that the sensor is on.
        return not self.points.ordered or not (
            self.is_pair_of_legs(fit)
            or self.is_part_of_pillar(fit, parabola)
            or self.has_round_end(fit, fit.first, -1)
            or self.has_round_end(fit, fit.last, 1)
        )

    def unbroken_length(self, fit: FittedPoints) -> cython.double:
        """Returns the typical length (m) of the segment's parts: their mean, weighted by length.

        Parts are separated by openings, where a beam ends behind the line or is missing. What a
        nearer object hides is no opening, but adds no length. If a part reaches
        `_MAX_CLUTTER_WIDTH`, that is returned at once.
        """
        points: Points = self.points
        if not points.ordered:
            return self.segment_length(fit)
        length: cython.double = 0  # Of the current part. Steps are signed, so that noise cancels.
        total: cython.double = 0  # Of the earlier parts.
        sum_of_squares: cython.double = 0
        previous: cython.double = 0
        previous_on_line: cython.bint = False
        i: cython.int
        for i in range(fit.first, fit.last + 1):
            e: cython.double = signed_distance(fit.line, points.x[i], points.y[i])
            t: cython.double = position_along(fit.line, points.x[i], points.y[i])
            on_line: cython.bint = fabs(e) <= _OFF_LINE_TOLERANCES * points.tolerance[i]
            opening: cython.bint = not on_line and e > 0
            if on_line and previous_on_line:
                # A single beam between two legs is missing too: it was removed as a spike.
                missing: cython.bint = points.beam[i] - points.beam[i - 1] > 1
                opening = missing and fabs(t - previous) > _MIN_OPENING and not self.has_dropouts()
                length += 0 if opening else t - previous
                if fabs(length) >= _MAX_CLUTTER_WIDTH:
                    return _MAX_CLUTTER_WIDTH
            if opening or i == fit.last:
                total += fabs(length)
                sum_of_squares += length * length
                length = 0
            previous, previous_on_line = t, on_line
        return sum_of_squares / total if total > 0 else 0

    def has_dropouts(self) -> cython.bint:
        """Whether so many of the scan's beams are missing that one more shows no opening."""
        points: Points = self.points
        if not self.mean_run_size:  # Most scans never need it.
            run_start: cython.int = 0
            i: cython.int
            for i in range(1, points.count + 1):
                if i == points.count or points.beam[i] - points.beam[i - 1] > 1:
                    run_size: cython.double = i - run_start
                    self.mean_run_size += run_size * run_size / points.count
                    run_start = i
        return self.mean_run_size < _MIN_RUN_WITHOUT_DROPOUTS

    def is_rough(self, fit: FittedPoints) -> cython.bint:
        """Whether the residuals are too large for the noise and a flat surface's unevenness."""
        unevenness: cython.double = _UNEVENNESS_FLATNESS_FRACTION * self.flatness
        chi2: cython.double = 0
        degrees_of_freedom: cython.int = -2
        n: cython.int
        for n in range(fit.count):
            weight: cython.double = fit.weight[n]
            chi2 += fit.residual[n] ** 2 * weight / (1 + weight * unevenness * unevenness)
            degrees_of_freedom += weight > 0
            interior: cython.bint = _EXCUSED_END_POINTS <= n < fit.count - _EXCUSED_END_POINTS
            if weight == 0 and fit.residual[n] > 0 and interior:
                chi2 += _OUTLIER_VARIANCES
        # The quantile of chi-squared, by Wilson and Hilferty's approximation: the cube root of
        # chi2 / d is normal, with the variance 2 / (9 d) and a mean of 1 minus that.
        variance: cython.double = 2.0 / (9 * degrees_of_freedom)
        root: cython.double = 1 - variance + _SIGNIFICANCE * sqrt(variance)
        return chi2 > degrees_of_freedom * root * root * root

    def fit_parabola(self, fit: FittedPoints) -> Curve:
        """Returns the weighted regression e = a + b t + k t^2 / 2, in which k is the curvature."""
        sums: CurveSums = zero_sums()
        middle: cython.double = self.segment_middle(fit)
        n: cython.int
        for n in range(fit.count):
            t: cython.double = fit.position[n] - middle
            sums = add_sample(sums, t, 0.5 * t * t, fit.residual[n], fit.weight[n])
        return fit_curve(sums)

    def may_be_curved(self, fit: FittedPoints, parabola: Curve) -> cython.bint:
        """Whether the points are significantly curved, or too noisy to rule out an arc.

        A corner within the segment shows as curvature too.
        """
        curvature: cython.double = fabs(parabola.curvature)
        length: cython.double = self.segment_length(fit)
        sagitta: cython.double = curvature * length * length / 8
        if (
            curvature > _SIGNIFICANCE * parabola.curvature_std
            and curvature * _MAX_PILLAR_RADIUS > 1
            and sagitta > _SAGITTA_FLATNESS_FRACTION * self.flatness
        ):
            return True
        largest_angle: cython.double = (curvature + _SIGNIFICANCE * parabola.curvature_std) * length
        return not largest_angle < _MIN_ARC_ANGLE  # Also true for NaN.

    def is_pair_of_legs(self, fit: FittedPoints) -> cython.bint:
        """Whether each half of the segment bulges towards the sensor, as two legs side by side do.

        This is the regression of `fit_parabola` with t^2 measured from the middle of each half.
        It keeps the points in the notch between the legs, which the line fit takes for outliers.
        """
        points: Points = self.points
        quarter: cython.double = 0.25 * self.segment_length(fit)
        middle: cython.double = self.segment_middle(fit)
        sums: CurveSums = zero_sums()
        i: cython.int
        for i in range(fit.first, fit.last + 1):
            e: cython.double = signed_distance(fit.line, points.x[i], points.y[i])
            t: cython.double = position_along(fit.line, points.x[i], points.y[i]) - middle
            variance: cython.double = points.range_variance[i]
            in_notch: cython.bint = fabs(t) < quarter and 0 < e < 0.5 * _MAX_LEG_WIDTH
            if in_notch or e * e < _OUTLIER_VARIANCES * variance:
                weight: cython.double = 1 / variance
                sums = add_sample(sums, t, 0.5 * (fabs(t) - quarter) ** 2, e, weight)
        legs: Curve = fit_curve(sums)
        return legs.curvature > max(_SIGNIFICANCE * legs.curvature_std, 1 / _MAX_BULGE_RADIUS)

    def is_part_of_pillar(self, fit: FittedPoints, parabola: Curve) -> cython.bint:
        """Whether one circle fits the segment and the surface beyond its ends.

        Segmentation cuts a pillar into pieces that are each nearly straight.
        """
        if (parabola.curvature + _SIGNIFICANCE * parabola.curvature_std) * _MAX_PILLAR_RADIUS < 1:
            return False  # The segment alone is too flat.
        length: cython.double = self.segment_length(fit)
        before: cython.int = self.surface_end(fit.first, -1, length)
        after: cython.int = self.surface_end(fit.last, 1, length)
        return self.arc_radius(fit, before, fit.first, fit.last, after) < _MAX_PILLAR_RADIUS

    def has_round_end(
        self, fit: FittedPoints, end: cython.int, direction: cython.int
    ) -> cython.bint:
        """Whether the surface curves away like a body at the point `end`, and has no corner there.

        So does a line that touches people who stand shoulder to shoulder. `direction` is 1 for the
        segment's last point and -1 for its first.
        """
        outer: cython.int = self.surface_end(end, direction, _END_REACH_OUTSIDE)
        if abs(outer - end) < _MIN_END_POINTS:
            return False
        inner: cython.int = self.surface_end(end, -direction, _END_REACH_INSIDE)
        if abs(inner - end) < _MIN_END_POINTS:
            return False
        radius: cython.double = self.arc_radius(
            fit, min(inner, outer), min(inner, end), max(inner, end), max(inner, outer)
        )
        return _MIN_BODY_RADIUS < radius < _MAX_BODY_RADIUS

    def arc_radius(
        self,
        fit: FittedPoints,
        before: cython.int,
        first: cython.int,
        last: cython.int,
        after: cython.int,
    ) -> cython.double:
        """Returns the radius (m) of the convex arc through the points `before` to `after`.

        It is infinite if the arc is concave, or if lines with corners are the better model by
        Akaike's information criterion. That model has one line for the points `first` to `last`,
        which are on the segment, and one for the points on each side of them.
        """
        points: Points = self.points
        # A line has two parameters, but a single point uses up only one. The circle has three.
        extra_parameters: cython.int = min(first - before, 2) + min(after - last, 2) - 1
        if extra_parameters < 0:
            return INFINITY
        lines_chi2: cython.double = (
            points.chi2(before, first)
            + points.chi2(first, last + 1)
            + points.chi2(last + 1, after + 1)
        )
        # Any circle near the line is e = a + b t + k (t^2 + e^2) / 2, which is linear in a, b, k.
        sums: CurveSums = zero_sums()
        middle: cython.double = self.segment_middle(fit)
        i: cython.int
        for i in range(before, after + 1):
            e: cython.double = signed_distance(fit.line, points.x[i], points.y[i])
            t: cython.double = position_along(fit.line, points.x[i], points.y[i]) - middle
            sums = add_sample(sums, t, 0.5 * (t * t + e * e), e, points.weight[i])
        circle: Curve = fit_curve(sums)
        # The equation's residual is a point's distance from the circle times the root of this.
        scale: cython.double = 1 + circle.slope**2 - 2 * circle.offset * circle.curvature
        fits: cython.bint = (
            circle.chi2 / scale < lines_chi2 + _CHI2_PER_PARAMETER * extra_parameters
        )
        return sqrt(scale) / circle.curvature if fits and circle.curvature > 0 else INFINITY

    def surface_end(
        self, index: cython.int, direction: cython.int, reach: cython.double
    ) -> cython.int:
        """Returns the last point after (`direction` 1) or before (-1) `index` on the same surface.

        The search ends at a jump in depth, or at the distance `reach` (m) from point `index`.
        """
        points: Points = self.points
        i: cython.int = index
        while 0 <= i + direction < points.count:
            dx: cython.double = points.x[i + direction] - points.x[index]
            dy: cython.double = points.y[i + direction] - points.y[index]
            if dx * dx + dy * dy > reach * reach:
                break
            # To save time: a step in range within the tolerance is no jump.
            step: cython.double = fabs(points.ranges[i + direction] - points.ranges[i])
            if step > points.tolerance[i] and points.is_breakpoint(
                max(i, i + direction), self.max_gap
            ):
                break
            i += direction
        return i

    def segment_length(self, fit: FittedPoints) -> cython.double:
        """Returns the distance (m) between the segment's ends, along its line."""
        dx: cython.double = self.points.x[fit.last] - self.points.x[fit.first]
        dy: cython.double = self.points.y[fit.last] - self.points.y[fit.first]
        return fabs(position_along(fit.line, dx, dy))

    def segment_middle(self, fit: FittedPoints) -> cython.double:
        """Returns the position (m) along the line that is halfway between the segment's ends."""
        x: cython.double = self.points.x[fit.first] + self.points.x[fit.last]
        y: cython.double = self.points.y[fit.first] + self.points.y[fit.last]
        return 0.5 * position_along(fit.line, x, y)
