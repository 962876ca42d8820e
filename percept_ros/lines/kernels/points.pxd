# The C declaration of `Points`: the returns of one laser scan as 2D points with their noise.
# points.py documents the methods.

cimport cython
from percept_ros.lines.kernels.moments cimport Moments

@cython.final
cdef class Points:
    cdef readonly int capacity, count  # How many points fit, and how many there are.
    cdef bint ordered  # True for beams in order. If false, rays and ranges are placeholders.
    cdef double beam_step  # The angle between adjacent beams (rad).
    cdef double range_resolution  # The step (m) to which ranges are rounded, or 0 if unknown.
    # A full-circle scan is read from its farthest point onwards, so it wraps around at the seam,
    # where the scan's last beam meets its first.
    cdef int first_beam  # The index in the scan of the beam with the `beam` number 0.
    cdef int seam_beam  # The `beam` number just after the seam.
    cdef double seam_angle  # The angle (rad) that may be skipped there: the sensor's turn per scan.

    # The unit direction of each of a scan's beams, and the angles (rad) it was computed for.
    cdef double[:, ::1] beam_directions
    cdef double first_angle, angle_step
    cdef int angle_count

    # One entry for each point.
    cdef double[::1] x, y  # The position in the sensor's frame (m).
    cdef double[::1] ray_x, ray_y  # The beam's unit direction.
    cdef double[::1] ranges, range_variance  # The measured range (m) and its variance.
    cdef double[::1] tolerance  # The largest distance (m) from a line at which it is an inlier.
    cdef double[::1] weight  # 1 / (range variance + variance of a wall's unevenness), in 1/m^2.
    cdef int[::1] beam  # The beam's number in the order read, counting those without a return.

    # Row i holds the `Moments` of the points before i: weighted sums of 1, x, y, x^2, x y and y^2.
    cdef double[:, ::1] prefix_moments

    cdef void update_beam_directions(self, double angle_min, double step, int count) noexcept
    cdef int scan_index(self, int i) noexcept
    cdef void update_prefix_moments(self) noexcept
    # Of the points from `start` to before `end`: their moments, and their line's chi-squared.
    cdef Moments moments(self, int start, int end) noexcept
    cdef double chi2(self, int start, int end) noexcept
    # A breakpoint is a point too far from the previous one to be on the same surface, which may
    # have gaps of up to `max_gap` metres. `next_breakpoint` gives `count` if none follows `start`.
    cdef bint is_breakpoint(self, int index, double max_gap) noexcept
    cdef int next_breakpoint(self, int start, double max_gap) noexcept
    # Keeps only the points `order[:count]`, in that order.
    cdef void reorder(self, int[::1] order, int count)
