# Plain records of the fit and of the mixture.

from percept_ros.lines.kernels.moments cimport Line


# One row of LINE_DTYPE.
cdef struct Row:
    unsigned int scan
    double stamp, alpha, r, var_alpha, cov_alpha_r, var_r, x0, y0, x1, y1
    unsigned int points


# `middle` is the position along the line at which its offset is independent of its direction.
cdef struct Estimate:
    Line line
    double middle, var_offset, var_alpha
    int used


# A segment in a mixture. `mass` is its expected number of points.
cdef struct Component:
    Line line
    double middle, half_length, mass
