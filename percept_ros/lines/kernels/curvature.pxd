# The weighted linear regression e = offset + slope t + curvature q, for points near a line.
#
# t is a point's position along the line and e its distance from it, in metres. With q = t^2 / 2 the
# curve is a parabola, and with q = (t^2 + e^2) / 2 it is a circle.

from libc.math cimport sqrt


# Sums over the points of the weight w, times the variables that each field names.
cdef struct CurveSums:
    double w, t, q, e, tt, tq, te, qq, qe, ee


cdef struct Curve:
    double offset, slope, curvature
    double curvature_std  # The standard deviation of `curvature` (1/m).
    double chi2  # The weighted sum of the regression's squared residuals.


cdef inline CurveSums zero_sums() noexcept:
    """Returns the sums of no points."""
    return CurveSums(0, 0, 0, 0, 0, 0, 0, 0, 0, 0)


cdef inline CurveSums add_sample(CurveSums s, double t, double q, double e, double w) noexcept:
    """Returns `s` with one point added, whose e has the inverse variance `w`."""
    cdef double wt = w * t, wq = w * q, we = w * e
    return CurveSums(
        s.w + w, s.t + wt, s.q + wq, s.e + we,
        s.tt + wt * t, s.tq + wt * q, s.te + wt * e, s.qq + wq * q, s.qe + wq * e, s.ee + we * e,
    )


cdef inline Curve fit_curve(CurveSums s) noexcept:
    """Solves the regression. The fields are NaN or infinite if the points do not determine it."""
    # Gaussian elimination: first of the offset, then of the slope.
    cdef double tt = s.tt - s.t * s.t / s.w
    cdef double tq = s.tq - s.t * s.q / s.w
    cdef double te = s.te - s.t * s.e / s.w
    cdef double qq = s.qq - s.q * s.q / s.w - tq * tq / tt
    cdef double qe = s.qe - s.q * s.e / s.w - tq * te / tt
    cdef double ee = s.ee - s.e * s.e / s.w - te * te / tt
    cdef double curvature = qe / qq
    cdef double slope = (te - curvature * tq) / tt
    cdef double offset = (s.e - slope * s.t - curvature * s.q) / s.w
    return Curve(offset, slope, curvature, 1 / sqrt(qq), ee - curvature * qe)
