# The C declaration of the function in border_uncertainty.py, which documents it. It widens the
# covariance of a line whose segment could as well have continued past one of its ends.

from percept_ros.lines.kernels.points cimport Points
from percept_ros.lines.kernels.records cimport FittedPoints, LineRow

cdef void add_border_uncertainty(
    LineRow* row, FittedPoints fit, Points points, double flatness, double max_gap
) noexcept
