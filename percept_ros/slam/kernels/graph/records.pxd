# The records in which the kernels read a pose graph's edges.


# One row of `slam.graph.pose_graph.EDGE_DTYPE`, which explains the fields.
cdef struct Edge:
    long long first, second, kind
    double step[3]
    double information[9]
    double drift


# One end of an edge, as an entry in the linked list of its node. Edge k has the links 2 k, at its
# first node, and 2 k + 1, at its second.
cdef struct Link:
    # The node at the edge's other end, and the index of this node's next link, or -1.
    int neighbour, following
