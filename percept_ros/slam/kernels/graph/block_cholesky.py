"""Solves the normal equations of a pose graph by sparse Cholesky factorisation, as L D L^T.

The matrix has a 3 x 3 block for each node and for each edge. Working on whole blocks, and on one
triangle, is several times faster than SciPy's only sparse factorisation, which is a general LU.
The nodes are eliminated in the order of minimum degree, which keeps the factor sparse. The C types
are in block_cholesky.pxd.
"""

import cython
import numpy as np
from cython.cimports.libc.stdlib import calloc, free, realloc
from cython.cimports.percept_ros.geometry.kernels.small_matrix import invert_positive_definite
from cython.cimports.percept_ros.slam.kernels.graph.blocks import (
    add_product_transposed,
    add_product_vector,
    multiply,
)
from cython.cimports.percept_ros.slam.kernels.graph.edge_list import EdgeList
from cython.cimports.percept_ros.slam.kernels.graph.node_queue import NodeQueue


class BlockCholesky:
    """The lower triangle of a positive definite matrix with the sparsity of a graph.

    The graph has `node_count` nodes, which must include those of the `edges`. The caller fills the
    matrix through `block`, and then calls `factorise` and `solve`.
    """

    def __init__(self, edges: EdgeList, node_count: cython.int) -> None:
        if edges.node_count > node_count:
            raise ValueError("a node index is out of range")
        self.ranks = np.empty(node_count, np.intc)
        self.starts = np.zeros(node_count + 1, np.intc)
        degrees: cython.int[::1] = np.zeros(node_count, np.intc)
        neighbours = cython.cast(cython.pp_int, calloc(node_count + 1, cython.sizeof(cython.p_int)))
        node: cython.int
        i: cython.int
        if neighbours == cython.NULL:
            raise MemoryError
        try:
            if not self._eliminate(edges, neighbours, degrees):
                raise MemoryError
            # A node's neighbours at the time of its elimination are the rows of its column.
            for node in range(node_count):
                self.starts[self.ranks[node] + 1] = degrees[node] + 1
            for i in range(node_count):
                self.starts[i + 1] += self.starts[i]
            self.rows = np.empty(self.starts[node_count], np.intc)
            for node in range(node_count):
                rows: cython.p_int = cython.address(self.rows[self.starts[self.ranks[node]]])
                rows[0] = self.ranks[node]
                for i in range(degrees[node]):  # An insertion sort, which `rows[0]` stops.
                    row: cython.int = self.ranks[neighbours[node][i]]
                    place: cython.int = i + 1
                    while rows[place - 1] > row:
                        rows[place] = rows[place - 1]
                        place -= 1
                    rows[place] = row
        finally:
            for node in range(node_count):
                free(neighbours[node])
            free(neighbours)
        self.blocks = np.empty((self.rows.shape[0], 9))

    def block(self, row: cython.int, column: cython.int) -> cython.p_double:
        """The block at two ranks, `row >= column`, which must be of one node or of an edge."""
        index: cython.int = self.starts[column]
        while self.rows[index] != row:
            index += 1
        return cython.address(self.blocks[index, 0])

    def factorise(self) -> cython.void:
        """Replaces the blocks below the diagonal with L, and those on it with the inverse of D."""
        scaled = cython.declare(cython.double[9])
        blocks: cython.p_double = cython.address(self.blocks[0, 0])
        rows: cython.p_int = cython.address(self.rows[0])
        column: cython.int
        i: cython.Py_ssize_t
        j: cython.Py_ssize_t
        for column in range(self.ranks.shape[0]):
            start: cython.Py_ssize_t = self.starts[column]
            end: cython.Py_ssize_t = self.starts[column + 1]
            invert_positive_definite(blocks + 9 * start, 3)
            for j in range(start + 1, end):
                multiply(blocks + 9 * j, blocks + 9 * start, scaled)
                # The Schur complement. Column `rows[j]` has every later row of this column.
                target: cython.Py_ssize_t = self.starts[rows[j]]
                for i in range(j, end):
                    while rows[target] != rows[i]:
                        target += 1
                    add_product_transposed(-1, blocks + 9 * i, scaled, blocks + 9 * target)
                for i in range(9):
                    blocks[9 * j + i] = scaled[i]

    def solve(self, vector: cython.p_double) -> cython.void:
        """Replaces `vector`, 3 numbers for each rank, with the solution. Call `factorise` first."""
        total = cython.declare(cython.double[3])
        column: cython.int
        i: cython.int
        k: cython.int
        for column in range(self.ranks.shape[0]):
            for i in range(self.starts[column] + 1, self.starts[column + 1]):
                block: cython.p_double = cython.address(self.blocks[i, 0])
                add_product_vector(-1, block, vector + 3 * column, vector + 3 * self.rows[i])
        for column in range(self.ranks.shape[0] - 1, -1, -1):
            total[0] = total[1] = total[2] = 0
            block = cython.address(self.blocks[self.starts[column], 0])
            add_product_vector(1, block, vector + 3 * column, total)
            for i in range(self.starts[column] + 1, self.starts[column + 1]):
                for k in range(9):
                    total[k % 3] -= self.blocks[i, k] * vector[3 * self.rows[i] + k // 3]
            for k in range(3):
                vector[3 * column + k] = total[k]

    def _eliminate(
        self, edges: EdgeList, neighbours: cython.pp_int, degrees: cython.int[::1]
    ) -> cython.bint:
        """Sets `ranks`, by repeatedly removing the node with the fewest neighbours from the graph.

        Its neighbours are then all joined to each other. For each node, this allocates the list
        `neighbours` of those that it had when it was removed, and sets `degrees` to their number.
        Returns false if it runs out of memory.
        """
        node_count: cython.int = degrees.shape[0]
        queue: NodeQueue = NodeQueue(node_count)
        capacities: cython.int[::1] = np.zeros(node_count, np.intc)
        # A list is put together in `merged`. A node is in it if its mark equals the current one.
        merged: cython.int[::1] = np.empty(node_count + 1, np.intc)
        marks: cython.longlong[::1] = np.zeros(node_count, np.longlong)
        mark: cython.longlong = 0
        node: cython.int
        other: cython.int
        rank: cython.int
        i: cython.int
        k: cython.int
        with cython.nogil:
            for node in range(node_count):
                mark += 1
                marks[node] = mark
                count: cython.int = 0
                link: cython.int = edges.first_link(node)
                while link >= 0:
                    merged[count] = other = edges.links[link].neighbour
                    count += marks[other] != mark
                    marks[other] = mark
                    link = edges.links[link].following
                if not _store(merged, count, neighbours + node, cython.address(capacities[node])):
                    return False
                degrees[node] = count
                queue.put(node, count)
            for rank in range(node_count):
                removed: cython.int = queue.pop()
                self.ranks[removed] = rank
                for i in range(degrees[removed]):
                    node = neighbours[removed][i]
                    mark += 1
                    marks[node] = marks[removed] = mark
                    count = 0
                    for k in range(degrees[node]):
                        merged[count] = other = neighbours[node][k]
                        count += other != removed
                        marks[other] = mark
                    for k in range(degrees[removed]):
                        merged[count] = other = neighbours[removed][k]
                        count += marks[other] != mark
                    capacity: cython.p_int = cython.address(capacities[node])
                    if not _store(merged, count, neighbours + node, capacity):
                        return False
                    degrees[node] = count
                    queue.put(node, count)
        return True


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _store(
    values: cython.int[::1], count: cython.int, target: cython.pp_int, capacity: cython.p_int
) -> cython.bint:
    """Copies `count` values to the list `target[0]` of size `capacity[0]`, which grows if it must.

    Returns false if it runs out of memory.
    """
    if count > capacity[0]:
        longer = cython.cast(
            cython.p_int, realloc(target[0], 2 * count * cython.sizeof(cython.int))
        )
        if longer == cython.NULL:
            return False
        target[0], capacity[0] = longer, 2 * count
    i: cython.int
    for i in range(count):
        target[0][i] = values[i]
    return True
