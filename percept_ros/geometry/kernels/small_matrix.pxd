# Linear algebra on small row-major matrices, for loops where a call to LAPACK would cost more than
# the arithmetic. The functions are inline, so the compiler can unroll them for a constant size.

from libc.math cimport sqrt


# Replaces the n x n matrix m by its inverse, by Gauss-Jordan elimination. m must be positive
# definite, because there is no pivoting.
cdef inline void invert_positive_definite(double* m, int n) noexcept nogil:
    cdef int k, row, column
    cdef double scale, factor
    # Step k turns column k into one of the identity, which need not be stored. So the inverse's
    # column k is built in its place, starting from the 1 and the 0s that are written there.
    for k in range(n):
        scale = 1 / m[n * k + k]
        m[n * k + k] = 1
        for column in range(n):
            m[n * k + column] *= scale
        for row in range(n):
            if row != k:
                factor = m[n * row + k]
                m[n * row + k] = 0
                for column in range(n):
                    m[n * row + column] -= factor * m[n * k + column]


# Replaces the vector v by the solution x of m x = v, by Cholesky decomposition. The n x n matrix m
# must be positive definite. Only its lower triangle is read, and is replaced by the factor.
cdef inline void solve_positive_definite(double* m, double* v, int n) noexcept nogil:
    cdef int k, row, column
    cdef double total
    for row in range(n):
        for column in range(row + 1):
            total = m[n * row + column]
            for k in range(column):
                total -= m[n * row + k] * m[n * column + k]
            m[n * row + column] = sqrt(total) if column == row else total / m[n * column + column]
        for k in range(row):
            v[row] -= m[n * row + k] * v[k]
        v[row] /= m[n * row + row]
    for row in range(n - 1, -1, -1):
        v[row] /= m[n * row + row]
        for k in range(row):
            v[k] -= m[n * row + k] * v[row]
