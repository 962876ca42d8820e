# The C declarations of block_cholesky.py. The methods are documented there.

cimport cython

from percept_ros.slam.kernels.graph.edge_list cimport EdgeList


@cython.final
cdef class BlockCholesky:
    # For each node, its place in the order of elimination. Rows and columns are numbered by it.
    cdef int[::1] ranks
    # The blocks of column k are those from starts[k] to starts[k + 1] - 1. The first is on the
    # diagonal, and the others are below it.
    cdef int[::1] starts
    # The row of each block, ascending within a column.
    cdef int[::1] rows
    # The (blocks, 9) entries of the blocks, each in row-major order.
    cdef double[:, ::1] blocks

    cdef double* block(self, int row, int column) noexcept nogil
    cdef void factorise(self) noexcept nogil
    cdef void solve(self, double* vector) noexcept nogil
    cdef bint _eliminate(self, EdgeList edges, int** neighbours, int[::1] degrees) except -1
