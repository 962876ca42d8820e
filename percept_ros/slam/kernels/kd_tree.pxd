# The C declarations of kd_tree.py, through which the ICP kernel searches the tree without the GIL.
# The methods are documented there.

cimport cython


@cython.final
cdef class SurfelTree:
    # The (n, 4) array of surfels (x, y, nx, ny): points on a surface (m), with their unit normals.
    # Their order is the tree: a subtree is a range of rows, and its middle row is its root.
    cdef readonly object surfels
    # The (n,) weights of the surfels, in the same order.
    cdef readonly object weights
    # A typed view of `surfels`.
    cdef double[:, ::1] rows
    # A typed view of `weights`.
    cdef double[::1] row_weights
    # For each row that is an inner node of the tree, the axis on which it splits: 0 is x, 1 is y.
    cdef unsigned char[::1] split_axes

    # `low` and `high` bound a range of rows. It excludes `high`, except in `_select`.

    # Orders the rows as a subtree.
    cdef void _build(self, Py_ssize_t low, Py_ssize_t high) noexcept nogil
    # Partially sorts the rows along `axis`, so that row `rank` is in its sorted position.
    cdef void _select(
        self, Py_ssize_t low, Py_ssize_t high, Py_ssize_t rank, int axis
    ) noexcept nogil
    # The row nearest to `surfel` that faces the same way, or else `best`, the nearest so far.
    # `limit_squared` points to the squared search radius (m^2), which shrinks to each row found.
    cdef Py_ssize_t nearest(
        self, double* surfel, Py_ssize_t low, Py_ssize_t high, Py_ssize_t best,
        double* limit_squared
    ) noexcept nogil
