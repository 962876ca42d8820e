# Weighted moments of a set of points. They add up, so any union of stretches of a scan has its
# total-least-squares line, and that line's chi-squared, in constant time.

from libc.math cimport fabs, sqrt


cdef struct Moments:
    double w, x, y, xx, xy, yy


# The points p with p . (nx, ny) = r, where r >= 0. Along the line is (-ny, nx).
cdef struct Line:
    double nx, ny, r


cdef inline Moments no_moments() noexcept:
    return Moments(0, 0, 0, 0, 0, 0)


cdef inline Moments with_point(Moments m, double x, double y, double w) noexcept:
    return Moments(
        m.w + w, m.x + w * x, m.y + w * y, m.xx + w * x * x, m.xy + w * x * y, m.yy + w * y * y
    )


cdef inline Moments joined(Moments a, Moments b) noexcept:
    return Moments(a.w + b.w, a.x + b.x, a.y + b.y, a.xx + b.xx, a.xy + b.xy, a.yy + b.yy)


cdef inline Moments centred(Moments m) noexcept:
    """The centroid in x and y, and the scatter matrix about it."""
    cdef double inverse = 1 / m.w, x = m.x * inverse, y = m.y * inverse
    return Moments(m.w, x, y, m.xx - x * m.x, m.xy - x * m.y, m.yy - y * m.y)


cdef inline double smaller_eigenvalue(Moments c) noexcept:
    cdef double half = 0.5 * (c.xx - c.yy)
    return 0.5 * (c.xx + c.yy) - sqrt(half * half + c.xy * c.xy)


cdef inline double misfit(Moments m) noexcept:
    """The weighted sum of squared distances to the best line."""
    return smaller_eigenvalue(centred(m))


cdef inline Line line_with_normal(double nx, double ny, double x, double y) noexcept:
    """The line through (x, y). The normal may have any length and sign."""
    cdef double length = sqrt(nx * nx + ny * ny), r = nx * x + ny * y
    if not length > 0:
        return Line(1 if x >= 0 else -1, 0, fabs(x))
    cdef double scale = (1 if r >= 0 else -1) / length
    return Line(nx * scale, ny * scale, r * scale)


cdef inline Line best_line(Moments m) noexcept:
    cdef Moments c = centred(m)
    cdef double least = smaller_eigenvalue(c)
    if c.xx > c.yy:
        return line_with_normal(c.xy, least - c.xx, c.x, c.y)
    return line_with_normal(least - c.yy, c.xy, c.x, c.y)


cdef inline double offset(Line line, double x, double y) noexcept:
    """How far behind the line the point lies, seen from the origin."""
    return line.nx * x + line.ny * y - line.r


cdef inline double along(Line line, double x, double y) noexcept:
    return line.nx * y - line.ny * x
