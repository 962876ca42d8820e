# The C declaration of `StraightnessTest`, which decides whether a fitted line's points are a flat
# surface, and not legs, a bin or a pillar. straightness.py documents the methods.

cimport cython
from percept_ros.lines.kernels.curvature cimport Curve
from percept_ros.lines.kernels.points cimport Points
from percept_ros.lines.kernels.records cimport FittedPoints

@cython.final
cdef class StraightnessTest:
    cdef Points points
    cdef double flatness, max_gap, min_length  # The parameters of those names (m).
    # The size of the run of consecutive returns that a point lies in, averaged over the scan's
    # points. It is 0 until it is needed.
    cdef double mean_run_size

    cdef void prepare(self, Points points, object parameters)
    cdef bint accepts(self, FittedPoints fit) noexcept
    cdef double unbroken_length(self, FittedPoints fit) noexcept
    cdef bint has_dropouts(self) noexcept
    cdef bint is_rough(self, FittedPoints fit) noexcept
    cdef Curve fit_parabola(self, FittedPoints fit) noexcept
    cdef bint may_be_curved(self, FittedPoints fit, Curve parabola) noexcept
    cdef bint is_pair_of_legs(self, FittedPoints fit) noexcept
    cdef bint is_part_of_pillar(self, FittedPoints fit, Curve parabola) noexcept
    cdef bint has_round_end(self, FittedPoints fit, int end, int direction) noexcept
    cdef double arc_radius(
        self, FittedPoints fit, int before, int first, int last, int after
    ) noexcept
    cdef int surface_end(self, int index, int direction, double reach) noexcept
    cdef double segment_length(self, FittedPoints fit) noexcept
    cdef double segment_middle(self, FittedPoints fit) noexcept
