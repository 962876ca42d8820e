# The motion of a laser while it measures the beams of one scan: at constant velocity, or along a
# given path. It is used to correct the scan for that motion (deskewing).

from libc.math cimport cos, sin


# A position in the plane (m).
cdef struct Position:
    double x, y


# Returns the sensor's position when it measures beam number `beam`, in its frame at beam 0.
#
# From one beam to the next it moves by (dx, dy) metres in its own frame and rotates by `dyaw`
# radians (counter-clockwise), so it follows an arc. With h half the rotation so far, the arc's
# chord is rotated by h from (dx, dy), and is shorter than the arc by the factor sin(h) / h. The
# series 1 - h^2 / 6 gives that factor to within 1e-5 for a rotation of up to 0.37 rad.
cdef inline Position sensor_position(int beam, double dx, double dy, double dyaw) noexcept:
    cdef double h = 0.5 * beam * dyaw
    # The chord's length, in units of one step (dx, dy).
    cdef double chord_scale = beam * (1 - h * h / 6)
    return Position(
        chord_scale * (dx * cos(h) - dy * sin(h)), chord_scale * (dx * sin(h) + dy * cos(h))
    )


# A planar pose (m, rad), with the cosine and sine of its yaw.
cdef struct Pose:
    double x, y, yaw, cos, sin


cdef inline Pose make_pose(double x, double y, double yaw) noexcept:
    return Pose(x, y, yaw, cos(yaw), sin(yaw))


# Returns the pose at `fraction`, from 0 to 1, of a path. The path has `count` >= 2 evenly spaced
# rows (x, y, yaw), with a yaw that is not wrapped, and is interpolated linearly.
cdef inline Pose pose_on_path(double* path, int count, double fraction) noexcept:
    cdef int k = max(min(<int>(fraction * (count - 1)), count - 2), 0)
    cdef double b = fraction * (count - 1) - k
    cdef double a = 1 - b
    cdef double* row = path + 3 * k
    return make_pose(a * row[0] + b * row[3], a * row[1] + b * row[4], a * row[2] + b * row[5])
