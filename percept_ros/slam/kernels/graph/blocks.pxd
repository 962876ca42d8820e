# Products of 3 x 3 matrices in row-major order, and relative planar poses (x, y, yaw) in metres and
# radians. A result must not share memory with an argument.

from libc.math cimport M_PI, cos, floor, sin


cdef inline void multiply(const double* a, const double* b, double* result) noexcept nogil:
    """result = a b."""
    cdef int i, k
    for i in range(3):
        for k in range(3):
            result[3 * i + k] = a[3 * i] * b[k] + a[3 * i + 1] * b[3 + k] + a[3 * i + 2] * b[6 + k]


cdef inline void add_product_transposed(
    double factor, const double* a, const double* b, double* result
) noexcept nogil:
    """result += factor a b^T."""
    cdef int i, k
    cdef double product[9]
    for i in range(3):
        for k in range(3):
            product[3 * i + k] = (
                a[3 * i] * b[3 * k] + a[3 * i + 1] * b[3 * k + 1] + a[3 * i + 2] * b[3 * k + 2]
            )
    for i in range(9):
        result[i] += factor * product[i]


cdef inline void add_product_vector(
    double factor, const double* a, const double* v, double* result
) noexcept nogil:
    """result += factor a v, for vectors of length 3."""
    cdef int i
    for i in range(3):
        result[i] += factor * (a[3 * i] * v[0] + a[3 * i + 1] * v[1] + a[3 * i + 2] * v[2])


cdef inline double wrapped(double angle) noexcept nogil:
    """The angle, wrapped to (-pi, pi]."""
    return angle + 2 * M_PI * floor((M_PI - angle) / (2 * M_PI))


cdef inline void relative_pose(
    const double* first, const double* second, double* result
) noexcept nogil:
    """result = the pose `second` in the frame of the pose `first`."""
    cdef double cos_yaw = cos(first[2]), sin_yaw = sin(first[2])
    cdef double x = second[0] - first[0], y = second[1] - first[1]
    result[0] = cos_yaw * x + sin_yaw * y
    result[1] = cos_yaw * y - sin_yaw * x
    result[2] = wrapped(second[2] - first[2])
