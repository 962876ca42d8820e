"""A priority queue of a graph's nodes, for other kernels. Its C types are in node_queue.pxd."""

import cython
import numpy as np


class NodeQueue:
    """A binary min-heap of some of the nodes 0 to `node_count - 1`, whose keys can be changed."""

    def __init__(self, node_count: int) -> None:
        self.size = 0
        self.heap = np.empty(node_count, np.intc)
        self.keys = np.empty(node_count)
        self.positions = np.empty(node_count, np.intc)
        self.positions[:] = -1

    def put(self, node: cython.int, key: cython.double) -> cython.void:
        """Adds `node` with `key`, or changes its key if it is in the queue."""
        if self.positions[node] < 0:
            self.positions[node] = self.size
            self.size += 1
        self._sift(self.positions[node], node, key)

    def pop(self) -> cython.int:
        """Removes and returns the node with the smallest key. The queue must not be empty."""
        first: cython.int = self.heap[0]
        self.positions[first] = -1
        self.size -= 1
        if self.size:
            self._sift(0, self.heap[self.size], self.keys[self.size])
        return first

    def _sift(self, position: cython.int, node: cython.int, key: cython.double) -> cython.void:
        """Moves a gap at `position` up or down to where `key` belongs, and puts `node` there."""
        while True:
            other: cython.int = (position - 1) >> 1  # The parent.
            if position == 0 or not key < self.keys[other]:
                other = 2 * position + 1  # The first child.
                if other + 1 < self.size and self.keys[other + 1] < self.keys[other]:
                    other += 1
                if other >= self.size or not self.keys[other] < key:
                    break
            self.heap[position], self.keys[position] = self.heap[other], self.keys[other]
            self.positions[self.heap[position]] = position
            position = other
        self.heap[position], self.keys[position] = node, key
        self.positions[node] = position
