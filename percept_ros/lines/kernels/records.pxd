# The C structs that the kernels of laser line extraction share.
#
# A line is x cos(alpha) + y sin(alpha) = r, with r >= 0. `Line` holds it as the unit normal
# (cos(alpha), sin(alpha)) and r. A position along a line is measured from the line's point nearest
# to the origin, in the direction (-sin(alpha), cos(alpha)). Lengths are in metres and angles in
# radians.

from percept_ros.lines.kernels.moments cimport Line


# One row of the result, with the same layout as LINE_DTYPE in lines/table.py: the scan's index and
# stamp, the line, its covariance, the segment's end points, and the number of points fitted.
cdef struct LineRow:
    unsigned int scan
    double stamp, alpha, r, var_alpha, cov_alpha_r, var_r, x0, y0, x1, y1
    unsigned int points


# The noise of a scan's points, as the line fit uses it.
cdef struct NoiseModel:
    double range_variance_scale  # A factor on each point's range variance (see points.py).
    double bearing_variance  # The variance of a beam's direction, in rad^2.


# The result of the weighted least-squares fit in fit.py.
cdef struct LineEstimate:
    Line line
    # The position of the points' weighted centroid along the line. There, the line's offset (its
    # error along the normal) is uncorrelated with the error of alpha.
    double centre
    double var_offset  # The variance of that offset at `centre`.
    double var_alpha
    int inlier_count  # The number of points with a weight above 0 in the fit.


# One line segment in the mixture model of methods/em.py.
cdef struct MixtureComponent:
    Line line
    double centre  # The position of the segment's midpoint along the line.
    double half_length
    double expected_points  # The sum of all points' probabilities of belonging to it.


# A line with the points that it was fitted to, for the tests in straightness.py.
cdef struct FittedPoints:
    Line line
    int first, last  # The indices in `Points` of the segment's two ends.
    double longest_segment  # The length (m) of its longest straight run with no missing beam.
    # The arrays have `count` entries, in order along the line.
    int count
    double* residual  # The signed distance from the line (m).
    double* position  # The coordinate along the line (m).
    double* weight  # The inverse variance of the residual (1/m^2), or 0 for an outlier.
