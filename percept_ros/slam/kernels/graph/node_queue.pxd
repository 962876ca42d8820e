# The C declarations of node_queue.py. The methods are documented there.

cimport cython


@cython.final
cdef class NodeQueue:
    # The number of nodes in the queue.
    cdef int size
    # The first `size` entries are a binary heap of the nodes, and their keys in the same order.
    cdef int[::1] heap
    cdef double[::1] keys
    # For each node, its index in `heap`, or -1 if it is not in the queue.
    cdef int[::1] positions

    cdef void put(self, int node, double key) noexcept nogil
    cdef int pop(self) noexcept nogil
    cdef void _sift(self, int position, int node, double key) noexcept nogil
