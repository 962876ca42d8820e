"""A k-d tree of surfels, for the nearest-neighbour search of ICP.

A surfel is a row (x, y, nx, ny): a point on a surface, in metres, and its unit normal. The search
skips surfels that face another way than the query, so that the two sides of a thin wall are never
paired. The C types of the attributes and methods are declared in kd_tree.pxd.
"""

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY

# Largest number of rows in a leaf. It trades the cost of recursion against linear search.
_LEAF_SIZE = cython.declare(cython.int, 8)
# Smallest cosine of the angle between two paired normals (53 degrees). Empirical: it allows for
# noisy normals and a poor initial heading, but keeps apart the two walls of a right-angled corner.
_MIN_NORMAL_COSINE = cython.declare(cython.double, 0.6)


class SurfelTree:
    """A k-d tree over the positions of (n, 4) surfels.

    The attribute `surfels` is a copy of the input, reordered so that it is itself the tree. A
    subtree is a range of rows, its middle row is its root, and the rows before and after that one
    are its two children. The (n,) `weights`, which are 1 by default, say how much each surfel
    counts in ICP. The attribute of that name is a copy in the tree's order, and may be changed in
    place. Raises ValueError for a wrong shape or a value that is not finite.
    """

    def __init__(self, surfels: np.ndarray, weights: np.ndarray | None = None) -> None:
        self.surfels = np.array(surfels, np.float64, order="C")
        if self.surfels.ndim != 2 or self.surfels.shape[1] != 4:
            raise ValueError("surfels must have shape (n, 4): a surfel has 4 numbers")
        if not np.isfinite(self.surfels).all():
            raise ValueError("a surfel has a value that is not finite")
        self.rows = self.surfels  # A typed memoryview of the same data, for use without the GIL.
        count = len(self.surfels)
        self.weights = np.ones(count) if weights is None else np.array(weights, np.float64)
        if self.weights.shape != (count,):
            raise ValueError("there must be one weight for each surfel")
        self.row_weights = self.weights
        # At the root row of each subtree, the axis on which it splits: 0 is x, 1 is y.
        self.split_axes = np.zeros(count, np.uint8)
        with cython.nogil:
            self._build(0, self.rows.shape[0])

    def _build(self, low: cython.Py_ssize_t, high: cython.Py_ssize_t) -> cython.void:
        """Orders rows `low` to `high - 1` as a subtree.

        It splits at the median along the longer side of the rows' bounding box.
        """
        if high - low <= _LEAF_SIZE:
            return
        min_x: cython.double = INFINITY
        min_y: cython.double = INFINITY
        max_x: cython.double = -INFINITY
        max_y: cython.double = -INFINITY
        i: cython.Py_ssize_t
        for i in range(low, high):
            min_x, max_x = min(min_x, self.rows[i, 0]), max(max_x, self.rows[i, 0])
            min_y, max_y = min(min_y, self.rows[i, 1]), max(max_y, self.rows[i, 1])
        middle: cython.Py_ssize_t = (low + high) // 2
        self.split_axes[middle] = max_y - min_y > max_x - min_x  # 0 is x, 1 is y
        self._select(low, high - 1, middle, self.split_axes[middle])
        self._build(low, middle)
        self._build(middle + 1, high)

    def _select(
        self,
        low: cython.Py_ssize_t,
        high: cython.Py_ssize_t,
        rank: cython.Py_ssize_t,
        axis: cython.int,
    ) -> cython.void:
        """Partially sorts rows `low` to `high`, inclusive, along `axis` by Hoare's quickselect.

        Afterwards no row before row `rank` is larger than it, and no row after it is smaller.
        """
        k: cython.int
        while low < high:
            pivot: cython.double = self.rows[rank, axis]
            i: cython.Py_ssize_t = low
            j: cython.Py_ssize_t = high
            while i <= j:
                while self.rows[i, axis] < pivot:
                    i += 1
                while self.rows[j, axis] > pivot:
                    j -= 1
                if i <= j:
                    for k in range(4):  # Swaps the two rows.
                        self.rows[i, k], self.rows[j, k] = self.rows[j, k], self.rows[i, k]
                    weight: cython.double = self.row_weights[i]
                    self.row_weights[i] = self.row_weights[j]
                    self.row_weights[j] = weight
                    i, j = i + 1, j - 1
            if j < rank:
                low = i
            if rank < i:
                high = j

    def nearest(
        self,
        surfel: cython.p_double,
        low: cython.Py_ssize_t,
        high: cython.Py_ssize_t,
        best: cython.Py_ssize_t,
        limit_squared: cython.p_double,
    ) -> cython.Py_ssize_t:
        """Returns the index of the nearest row that faces the same way as `surfel`.

        It searches the subtree of rows `low` to `high - 1`. `limit_squared` points to the squared
        search radius (m^2), which is lowered to the squared distance of the row that is found.
        `best` is the nearest row so far, or -1 in the outermost call. It is returned if no row is
        within the radius. Indices refer to the reordered `surfels`, not to the input.
        """
        i: cython.Py_ssize_t
        if high - low > _LEAF_SIZE:
            middle: cython.Py_ssize_t = (low + high) // 2
            axis: cython.uchar = self.split_axes[middle]
            split_offset: cython.double = surfel[axis] - self.rows[middle, axis]
            # Search the child on the query's side, and narrow the range to the other child.
            if split_offset < 0:
                best = self.nearest(surfel, low, middle, best, limit_squared)
                low = middle + 1
            else:
                best = self.nearest(surfel, middle + 1, high, best, limit_squared)
                high = middle
            if split_offset * split_offset >= limit_squared[0]:
                return best
            best = self.nearest(surfel, low, high, best, limit_squared)
            # Only the root row is left for the loop below.
            low, high = middle, middle + 1
        for i in range(low, high):
            row: cython.p_double = cython.address(self.rows[i, 0])
            distance_squared: cython.double = (row[0] - surfel[0]) ** 2 + (row[1] - surfel[1]) ** 2
            if (
                distance_squared < limit_squared[0]
                and row[2] * surfel[2] + row[3] * surfel[3] > _MIN_NORMAL_COSINE
            ):
                best = i
                limit_squared[0] = distance_squared
        return best
