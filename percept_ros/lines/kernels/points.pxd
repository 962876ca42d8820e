cimport cython
from percept_ros.lines.kernels.moments cimport Moments

@cython.final
cdef class Points:
    cdef readonly int capacity, count
    cdef bint ordered
    cdef double step, quantum, seam_angle
    cdef int seam
    cdef double[::1] x, y, ux, uy, rho, variance, reach, weight
    cdef int[::1] beam
    cdef double[:, ::1] sums

    cdef void accumulate(self) noexcept
    cdef Moments moments(self, int start, int end) noexcept
    cdef double misfit(self, int start, int end) noexcept
    cdef bint jumps(self, int index, double max_gap) noexcept
    cdef int run_end(self, int start, double max_gap) noexcept
    cdef void permute(self, int[::1] order, int count)
