"""Refines the noise model of a scan from the residuals of its lines.

The line fit uses this unless the user has set the range noise. `refine_noise_model` works on all
lines of the scan together, and `covariance_scale` on a single fitted line.

A point's residual e is its signed distance from its line. If rho is its range and phi the angle
between its beam and the line's normal, the model for the variance of e is

    v = range_variance_scale * range_variance * cos^2(phi) + bearing_variance * rho^2 sin^2(phi).

Each point has its own `range_variance` (m^2). The scan's `NoiseModel` holds the other two values:
the factor `range_variance_scale`, and `bearing_variance` (rad^2), the noise of a beam's direction.
"""

import cython
from cython.cimports.libc.math import fabs, sqrt
from cython.cimports.percept_ros.lines.kernels.merging import MergedSegments
from cython.cimports.percept_ros.lines.kernels.moments import Line, signed_distance
from cython.cimports.percept_ros.lines.kernels.points import Points
from cython.cimports.percept_ros.lines.kernels.records import NoiseModel

# All values below are empirical, and those of `covariance_scale` were partly adjusted on real
# scans. docs/lines.md measures how well the resulting covariances match the true errors.

# Lines with fewer points are skipped: they are often clutter, and their fit absorbs much noise.
_MIN_LINE_POINTS = cython.declare(cython.int, 10)
# With fewer samples (points whose residual is used) than this, the scan keeps its model.
_MIN_SAMPLES = cython.declare(cython.int, 30)
# The expected size of a sample's e^2 is taken as range_variance * (cos^2(phi) + this). Without the
# offset, grazing beams would dominate.
_COS2_OFFSET = cython.declare(cython.double, 0.15)
# The cap on a squared residual divided by its expected size, which limits the effect of outliers.
# It is about 3.5 standard deviations.
_MAX_NORMALISED_SQUARE = cython.declare(cython.double, 12)
# An estimate of the bearing variance is used only if it exceeds this many of its standard errors.
_BEARING_SIGNIFICANCE = cython.declare(cython.double, 2)
# The lowest factor on the range variance. It keeps the fit from becoming overconfident.
_MIN_RANGE_VARIANCE_SCALE = cython.declare(cython.double, 0.5)

# A line's residuals override the scan's model if they differ from it by this many standard errors.
# The same test applies to their correlation. Chance exceeds 2.3 in 1% of cases on each side.
_SIGNIFICANCE = cython.declare(cython.double, 2.3)
# The scan's model then still counts as much as this many of the line's own residuals, which
# steadies the estimate for lines with few points.
_PRIOR_POINTS = cython.declare(cython.double, 12)
# Limits on the correlation between neighbouring residuals. A sensor's own noise reaches about 0.5.
# More than that is the wall's unevenness, which matters more on a long wall, since each scan then
# sees a different part of it. So the limit starts at the first value, grows by the second for each
# metre of length, and stops at the third, where the covariance is 12 times as large.
_SENSOR_CORRELATION = cython.declare(cython.double, 0.45)
_CORRELATION_PER_METRE = cython.declare(cython.double, 0.12)
_MAX_CORRELATION = cython.declare(cython.double, 0.85)


def refine_noise_model(
    noise: NoiseModel, points: Points, groups: MergedSegments, estimate_bearing: cython.bint
) -> NoiseModel:
    """Returns the noise model that best explains the residuals of all lines in `groups`.

    A group is a set of collinear segments, whose points are fitted with one line. Group k has the
    point indices `members[start[k]:start[k + 1]]`, and `initial_line(k)` is its least-squares line.

    This is a linear regression of e^2 on the two terms of v. The bearing variance in `noise` is
    replaced only if `estimate_bearing` is set and the estimate is significantly above 0. With too
    few points, `noise` is returned unchanged.
    """
    # The regression is y = range_variance_scale * a + bearing_variance * b, where y is e^2, and a
    # and b are the two terms of v without those factors. These sums are its normal equations.
    sum_aa: cython.double = 0
    sum_ab: cython.double = 0
    sum_bb: cython.double = 0
    sum_ay: cython.double = 0
    sum_by: cython.double = 0
    sample_count: cython.int = 0
    stride: cython.int = 1 + points.count // 500  # At most 500 samples, to bound the time.
    k: cython.int
    n: cython.int
    for k in range(groups.count):
        size: cython.int = groups.start[k + 1] - groups.start[k]
        if size < _MIN_LINE_POINTS:
            continue
        line: Line = groups.initial_line(k)
        # Fitting the line has used up two degrees of freedom, which shrinks the residuals.
        bias_correction: cython.double = size / (size - 2.0)
        for n in range(size // stride):
            # The index in `points` of the middle one of each `stride` points of the group.
            i: cython.int = groups.members[groups.start[k] + n * stride + stride // 2]
            # (nx, ny) is the line's unit normal, and (ray_x, ray_y) the beam's unit direction.
            cos2_phi: cython.double = (line.nx * points.ray_x[i] + line.ny * points.ray_y[i]) ** 2
            # Each sample is divided by about the expected size of e^2, to weigh all points alike.
            normaliser: cython.double = 1 / (points.range_variance[i] * (cos2_phi + _COS2_OFFSET))
            a: cython.double = normaliser * points.range_variance[i] * cos2_phi
            b: cython.double = normaliser * points.ranges[i] ** 2 * (1 - cos2_phi)
            e: cython.double = signed_distance(line, points.x[i], points.y[i])
            y: cython.double = min(normaliser * bias_correction * e * e, _MAX_NORMALISED_SQUARE)
            sum_aa += a * a
            sum_ab += a * b
            sum_bb += b * b
            sum_ay += a * y
            sum_by += b * y
            sample_count += 1
    if sample_count < _MIN_SAMPLES:
        return noise
    determinant: cython.double = sum_aa * sum_bb - sum_ab * sum_ab
    if estimate_bearing and determinant > 0:
        bearing_variance: cython.double = (sum_aa * sum_by - sum_ab * sum_ay) / determinant
        standard_error: cython.double = sqrt(sum_aa / determinant)  # If y has unit variance.
        if bearing_variance > _BEARING_SIGNIFICANCE * standard_error:
            noise.bearing_variance = bearing_variance
    noise.range_variance_scale = max(
        (sum_ay - sum_ab * noise.bearing_variance) / sum_aa, _MIN_RANGE_VARIANCE_SCALE
    )
    return noise


def covariance_scale(
    residuals: cython.p_double,
    weights: cython.p_double,
    count: cython.int,
    inlier_count: cython.int,
    length: cython.double,
) -> cython.double:
    """Returns the factor by which to multiply a fitted line's covariance, given its residuals.

    `residuals` (m) and `weights` (1 / v, or 0 for an outlier) have `count` entries, in order along
    the line. `inlier_count` of them are not outliers. `length` is the line's length (m).

    The factor is near 1 unless the residuals are significantly larger or smaller than the model
    says, or are correlated. Correlated noise averages out more slowly: with the correlation c
    between neighbours, as if there were (1 + c) / (1 - c) times fewer points. It also grows if
    an end point of a line with few points fits badly.
    """
    chi2: cython.double = 0
    neighbour_products: cython.double = 0
    n: cython.int
    for n in range(count):
        chi2 += residuals[n] * residuals[n] * weights[n]
        if n:  # Neighbours have almost the same weight, unless one is an outlier.
            neighbour_products += residuals[n] * residuals[n - 1] * min(weights[n], weights[n - 1])
    factor: cython.double = 1
    # Chi-squared with d = inlier_count - 2 degrees of freedom has mean d and variance 2 d.
    if fabs(chi2 - (inlier_count - 2)) > _SIGNIFICANCE * sqrt(2 * (inlier_count - 2)):
        factor = (_PRIOR_POINTS + chi2) / (_PRIOR_POINTS + inlier_count - 2)
    factor *= _end_point_scale(residuals, weights, count, inlier_count, factor)
    correlation: cython.double = min(
        neighbour_products / chi2,
        _SENSOR_CORRELATION + _CORRELATION_PER_METRE * length,
        _MAX_CORRELATION,
    )
    # For independent noise, the measured correlation has a standard error of 1 / sqrt(points).
    if correlation * sqrt(inlier_count) > _SIGNIFICANCE:
        factor *= (1 + correlation) / (1 - correlation)
    return factor


@cython.cfunc
def _end_point_scale(
    residuals: cython.p_double,
    weights: cython.p_double,
    count: cython.int,
    inlier_count: cython.int,
    variance_scale: cython.double,
) -> cython.double:
    """Returns the factor on the covariance for end points that may belong to the adjoining surface.

    Such a point tilts a line of few points, and so hides much of its own residual. What remains of
    its square beyond the expected value is taken as further variance of that point.
    `variance_scale` is the factor on all points' variances; see `covariance_scale` for the rest.
    """
    # The leverage of the outermost of evenly spaced points: the share of its error that the fit
    # follows. Without that point, the line's variance there would be leverage / (1 - leverage).
    leverage: cython.double = (4.0 * inlier_count - 2) / (inlier_count * (inlier_count + 1.0))
    excess: cython.double = 0
    direction: cython.int
    for direction in range(-1, 2, 2):  # Inwards from the last point, then from the first.
        n: cython.int = 0 if direction > 0 else count - 1
        while weights[n] == 0:
            n += direction
        excess += max(residuals[n] ** 2 * weights[n] / (variance_scale * (1 - leverage)) - 1, 0)
    return 1 + excess * leverage / (1 - leverage)
