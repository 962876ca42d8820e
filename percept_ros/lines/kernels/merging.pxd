# The C declaration of `MergedSegments`: groups of collinear segments that each lie on one wall,
# with the points to fit each wall's line to. A segment is a straight run of consecutive points of a
# laser scan. merging.py documents the methods, and has `link`, which forms the groups.

cimport cython
from percept_ros.lines.kernels.moments cimport Line, Moments
from percept_ros.lines.kernels.segments cimport Segments
from percept_ros.lines.kernels.points cimport Points

@cython.final
cdef class MergedSegments:
    # The result.
    cdef int count  # The number of groups.
    cdef int[::1] members, start  # Group k has the point indices members[start[k]:start[k + 1]].
    cdef int[::1] first, last  # For each group: the indices of the points at its two ends.
    cdef double[:, ::1] lines  # For each group: a first fit (nx, ny, r) of nx x + ny y = r (m).
    # For each group: the length (m) of its longest segment in which no beam is missing, or 0.
    cdef double[::1] longest_segment

    # The input and working memory of `link`.
    cdef Points points
    cdef Segments segments
    # For each segment: its seed, the segment from which its group grew, or -1 if it has no group.
    # `output_group` replaces a seed by -2 - seed, to mark the group as done.
    cdef int[::1] seed_of
    # The longest stretch (m) of a wall that may have no returns, and that nearer objects may hide.
    cdef double max_gap, max_occlusion
    cdef double unevenness  # How far (m) a real wall may lie to either side of its line.

    # The group's row of `lines`.
    cdef Line initial_line(self, int group) noexcept
    # Adds the collinear segments after (`direction` 1) or before (-1) the seed to its group.
    # Updates the moments and the line of the group's points.
    cdef void grow_group(self, int seed, Moments* moments, Line* line, int direction) noexcept
    # Whether a wall along `line` may continue from segment `before` to segment `after`.
    cdef bint can_bridge_gap(self, Line line, int before, int after) noexcept
    # Appends the group that begins at `first_segment` to the result, if it is large enough.
    cdef void output_group(self, int first_segment, int min_points, double min_length) noexcept
    # How many of a segment's last (`direction` 1) or first (-1) points could belong to the
    # adjoining wall instead. They are left out of the fit.
    cdef int count_corner_points(self, Line line, int segment, int direction) noexcept
