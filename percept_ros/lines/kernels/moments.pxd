# Line fitting from the weighted moments of a set of 2D points, and the geometry of a line.
#
# The moments of two sets add up to those of their union. So the total-least-squares line through
# two groups of a laser scan's points, and that line's chi-squared, take constant time. A point's
# weight is the inverse of its variance (1/m^2), and coordinates are in metres.

from libc.math cimport fabs, sqrt


# Sums over the points, with w a point's weight: of w, w x, w y, w x^2, w x y and w y^2.
cdef struct Moments:
    double w, x, y, xx, xy, yy


# The line nx x + ny y = r. (nx, ny) is the unit normal, which points away from the origin, and
# r >= 0 is the distance from the origin. The direction along the line is (-ny, nx).
cdef struct Line:
    double nx, ny, r


cdef inline Moments zero_moments() noexcept:
    """Returns the moments of the empty set."""
    return Moments(0, 0, 0, 0, 0, 0)


cdef inline Moments add_point(Moments m, double x, double y, double w) noexcept:
    """Returns `m` with the point (x, y) of weight `w` added."""
    return Moments(
        m.w + w, m.x + w * x, m.y + w * y, m.xx + w * x * x, m.xy + w * x * y, m.yy + w * y * y
    )


cdef inline Moments add_moments(Moments a, Moments b) noexcept:
    """Returns the moments of the union of two disjoint sets."""
    return Moments(a.w + b.w, a.x + b.x, a.y + b.y, a.xx + b.xx, a.xy + b.xy, a.yy + b.yy)


cdef inline Moments central_moments(Moments m) noexcept:
    """Returns the centroid in (x, y), and the scatter matrix about it in (xx, xy, yy).

    The scatter is a weighted sum, not divided by the total weight w. The result only borrows the
    struct: its x and y are not sums, so it cannot be added to other moments.
    """
    cdef double inverse_weight = 1 / m.w
    cdef double x = m.x * inverse_weight, y = m.y * inverse_weight
    return Moments(m.w, x, y, m.xx - x * m.x, m.xy - x * m.y, m.yy - y * m.y)


cdef inline double smaller_eigenvalue(Moments central) noexcept:
    """Returns the smaller eigenvalue of the scatter matrix from `central_moments`."""
    cdef double half_difference = 0.5 * (central.xx - central.yy)
    return 0.5 * (central.xx + central.yy) - sqrt(
        half_difference * half_difference + central.xy * central.xy
    )


cdef inline double line_chi2(Moments m) noexcept:
    """Returns chi-squared: the weighted sum of squared distances to the least-squares line."""
    return smaller_eigenvalue(central_moments(m))


cdef inline Moments moments_between(double* prefix, int start, int end) noexcept:
    """Returns the moments of the points [start, end).

    Row i of `prefix` has the six fields of `Moments` for all points before point i.
    """
    cdef double* a = prefix + 6 * start
    cdef double* b = prefix + 6 * end
    return Moments(b[0] - a[0], b[1] - a[1], b[2] - a[2], b[3] - a[3], b[4] - a[4], b[5] - a[5])


cdef inline double chi2_between(double* prefix, int start, int end) noexcept:
    """Returns chi-squared of the points [start, end), with `prefix` as in `moments_between`."""
    return line_chi2(moments_between(prefix, start, end)) if end - start > 2 else 0


cdef inline Line line_with_normal(double nx, double ny, double x, double y) noexcept:
    """Returns the line through (x, y) with the normal (nx, ny), of any length and sign.

    If the normal is zero or NaN, the line is parallel to the y axis.
    """
    cdef double length = sqrt(nx * nx + ny * ny)
    cdef double r = nx * x + ny * y
    if not length > 0:
        return Line(1 if x >= 0 else -1, 0, fabs(x))
    cdef double scale = (1 if r >= 0 else -1) / length
    return Line(nx * scale, ny * scale, r * scale)


cdef inline Line least_squares_line(Moments m) noexcept:
    """Returns the line that minimises the weighted sum of squared distances to the points.

    It passes through the centroid, and its normal is the eigenvector of the scatter matrix's
    smaller eigenvalue. Of the two formulas for that vector, the better conditioned one is used.
    """
    cdef Moments central = central_moments(m)
    cdef double eigenvalue = smaller_eigenvalue(central)
    if central.xx > central.yy:
        return line_with_normal(central.xy, eigenvalue - central.xx, central.x, central.y)
    return line_with_normal(eigenvalue - central.yy, central.xy, central.x, central.y)


cdef inline double signed_distance(Line line, double x, double y) noexcept:
    """Returns the distance of (x, y) from the line: positive behind it, seen from the origin."""
    return line.nx * x + line.ny * y - line.r


cdef inline double position_along(Line line, double x, double y) noexcept:
    """Returns the coordinate of (x, y) along the line, which is 0 nearest to the origin."""
    return line.nx * y - line.ny * x
