# The C declarations of edge_list.py. The methods are documented there.

cimport cython

from percept_ros.slam.kernels.graph.records cimport Edge, Link


@cython.final
cdef class EdgeList:
    # The number of edges, and one more than the largest node index in them.
    cdef readonly int count, node_count
    # The arrays that own the memory of `edges` and `links`. They have spare rows.
    cdef object edge_array, link_array
    cdef Edge* edges
    cdef Link* links
    # For each node, the index of its first link, or -1.
    cdef int[::1] first_links

    cdef int first_link(self, int node) noexcept nogil
    cdef void _reserve(self, int edge_count, int node_count) except *
    cdef void _link_next_edge(self) noexcept
