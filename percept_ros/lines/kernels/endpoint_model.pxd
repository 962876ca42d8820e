# The model of a line's end-point error: the part of its error that one scan cannot show.
#
# Range bias varies with distance, incidence and surface, and no wall is quite flat. Both shift and
# tilt a fitted line without increasing its residuals. The model is an independent error across the
# line at each end of the segment. Its standard deviation is `endpoint_std` (m) at range 0, and
# grows with the end's range.

from libc.math cimport sqrt


# Returns the factor on `endpoint_std` for an end at (x, y), in metres from the sensor. It is 2 at
# 4 m. That is an empirical compromise: the error of time-of-flight lasers grows more slowly with
# range, and that of triangulating ones faster.
cdef inline double endpoint_growth(double x, double y) noexcept:
    return 1 + sqrt(x * x + y * y) / 4
