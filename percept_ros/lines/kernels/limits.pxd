# The C declarations of the tests that a fitted line must pass. limits.py documents them.

from percept_ros.lines.kernels.records cimport LineRow

cdef double segment_length(LineRow* row) noexcept
cdef bint is_certain(LineRow* row, double max_std_alpha, double max_std_r) noexcept
