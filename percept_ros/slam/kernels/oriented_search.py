"""Branch-and-bound search of a whole grid for the pose at which most surfels lie on a surface.

This is the inner loop of `relocalization.oriented_grid`, which prepares the arrays. Each cell of
the grid has one bit for each of 8 directions, set if a surface there faces that way. A surfel is a
point with its normal, and it scores 1 if its cell has its direction's bit.

A candidate pose is three integers (heading, column, row): an index into a list of headings, and a
cell. A node at level k of the search tree stands for a square of 2^k by 2^k cells at one heading,
and its score is an upper bound on theirs. The nodes of the top level are the roots.
"""

import cython
import numpy as np
from cython.cimports.libc.math import M_PI, atan2, cos, floor, sin
from cython.cimports.libc.string import memchr

MAX_SURFELS = 255
"""The largest number of surfels in a search, so that a score fits in a byte."""


@cython.final
@cython.cclass
class OrientedSearch:
    """The search for the (n, 4) `surfels`, rows (x, y, nx, ny) in cells, at the given `headings`.

    `levels` is (k, height, width) uint8. `levels[0]` is the grid, where bit b stands for normals
    from b / 8 to (b + 1) / 8 of a turn. `levels[j]` holds for each cell the union over the square
    of 2^j by 2^j cells that starts there. `top` is level k, with s = 2^k, rearranged so that
    `top[y % s, x % s, y // s, x // s]` is the cell (x, y). The cells that one surfel meets in all
    roots are then adjacent in memory, and are scored with vector instructions.
    Raises ValueError for a wrong shape.
    """

    levels: cython.uchar[:, :, ::1]
    # (headings, n, 3): each rotated surfel's column and row relative to the pose, and its bit.
    cells: cython.int[:, :, ::1]
    # (headings, height / s, width / s): the scores of the roots.
    roots: cython.uchar[:, :, ::1]
    # The state of one call of `best`.
    best_score: cython.int
    best_candidate: cython.int[3]
    excluded_headings: cython.uchar[::1]
    excluded_circle: cython.int[3]
    # The state of one call of `all_above`: its result, which otherwise has no rows, and how many of
    # them are filled.
    listed: cython.int[:, ::1]
    listed_count: cython.Py_ssize_t

    def __init__(
        self,
        levels: cython.uchar[:, :, ::1],
        top: cython.uchar[:, :, :, ::1],
        surfels: cython.double[:, ::1],
        headings: cython.double[::1],
    ) -> None:
        if surfels.shape[1] != 4 or surfels.shape[0] > MAX_SURFELS or not headings.shape[0]:
            raise ValueError("wrong shape: there must be a heading, and at most 255 surfels of 4")
        if not 0 < levels.shape[0] < 16 or not top.shape[0] == top.shape[1] == 1 << levels.shape[0]:
            raise ValueError("wrong shape: the top level must follow 1 to 15 others")
        self.levels = levels
        self.cells = np.empty((headings.shape[0], surfels.shape[0], 3), np.intc)
        self.roots = np.zeros((headings.shape[0], top.shape[2], top.shape[3]), np.uint8)
        directions: cython.double[::1] = np.empty(surfels.shape[0])
        heading: cython.int
        i: cython.int
        with cython.nogil:
            for i in range(surfels.shape[0]):
                directions[i] = atan2(surfels[i, 3], surfels[i, 2])
            for heading in range(headings.shape[0]):
                cos_yaw: cython.double = cos(headings[heading])
                sin_yaw: cython.double = sin(headings[heading])
                for i in range(surfels.shape[0]):
                    cell: cython.p_int = cython.address(self.cells[heading, i, 0])
                    cell[0] = _floor(cos_yaw * surfels[i, 0] - sin_yaw * surfels[i, 1] + 0.5)
                    cell[1] = _floor(sin_yaw * surfels[i, 0] + cos_yaw * surfels[i, 1] + 0.5)
                    cell[2] = _floor((directions[i] + headings[heading]) * 4 / M_PI) & 7
                    self._add_to_roots(top, heading, cell)

    def best(
        self, min_score: int, excluded_headings: np.ndarray, excluded_circle: tuple[int, int, int]
    ) -> tuple[int, tuple[int, int, int]] | None:
        """Returns the best (score, (heading, column, row)), or None if none exceeds `min_score`.

        A candidate is skipped if its heading is set in the (headings,) uint8 `excluded_headings`,
        and it lies in the `excluded_circle`, which is (column, row, radius) in cells.
        Raises ValueError if the mask has the wrong length.
        """
        threshold: cython.int = max(min_score, 0)
        self.best_score = threshold
        self.excluded_headings = excluded_headings
        self.excluded_circle = excluded_circle
        if self.excluded_headings.shape[0] != self.cells.shape[0]:
            raise ValueError("the mask of excluded headings must have one entry for each heading")
        self.listed = np.empty((0, 4), np.intc)
        self._visit_roots()
        if self.best_score == threshold:
            return None
        candidate = self.best_candidate[0], self.best_candidate[1], self.best_candidate[2]
        return self.best_score, candidate

    def all_above(self, min_score: int, limit: int) -> np.ndarray:
        """Returns rows (score, heading, column, row) of all candidates that exceed `min_score`.

        The search stops when it has `limit` of them. Raises ValueError unless that is positive.
        """
        if limit < 1:
            raise ValueError("the limit must be positive")
        result = np.empty((limit, 4), np.intc)
        self.best_score, self.listed, self.listed_count = max(min_score, 0), result, 0
        self._visit_roots()
        return result[: self.listed_count]

    @cython.cfunc
    def _visit_roots(self) -> cython.void:
        """Searches below every root that scores more than `best_score`."""
        top_level: cython.int = self.levels.shape[0]
        width: cython.Py_ssize_t = self.roots.shape[2]
        area: cython.Py_ssize_t = self.roots.shape[1] * width
        first: cython.p_uchar = cython.address(self.roots[0, 0, 0])
        end: cython.p_uchar = first + self.roots.shape[0] * area
        score: cython.int = self.cells.shape[1]
        with cython.nogil:
            # Visit the roots in order of score, until the rest cannot beat the best candidate.
            root: cython.p_uchar = first
            while score > self.best_score:
                root = cython.cast(cython.p_uchar, memchr(root, score, end - root))
                if root == cython.NULL:
                    root, score = first, score - 1
                    continue
                index: cython.Py_ssize_t = root - first
                column: cython.int = index % width << top_level
                row: cython.int = index % area // width << top_level
                self._descend(top_level, index // area, column, row)
                root += 1

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _add_to_roots(
        self, top: cython.uchar[:, :, :, ::1], heading: cython.int, cell: cython.p_int
    ) -> cython.void:
        """Adds the score of one surfel, whose row of `cells` is `cell`, to a heading's roots."""
        remainder: cython.int = top.shape[0] - 1
        shift_x: cython.int = cell[0] >> self.levels.shape[0]
        shift_y: cython.int = cell[1] >> self.levels.shape[0]
        bit: cython.uchar = 1 << cell[2]
        start: cython.int = max(-shift_x, 0)
        count: cython.Py_ssize_t = top.shape[3] - abs(shift_x)
        x: cython.Py_ssize_t
        y: cython.Py_ssize_t
        if count <= 0:
            return
        for y in range(max(-shift_y, 0), top.shape[2] - max(shift_y, 0)):
            scores: cython.p_uchar = cython.address(self.roots[heading, y, start])
            masks: cython.p_uchar = cython.address(
                top[cell[1] & remainder, cell[0] & remainder, y + shift_y, start + shift_x]
            )
            for x in range(count):
                scores[x] += (masks[x] & bit) != 0

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _descend(
        self, level: cython.int, heading: cython.int, column: cython.int, row: cython.int
    ) -> cython.void:
        """Searches depth first below a node above level 0."""
        # The square splits into four children. Bit 0 of a child's number selects the half of the
        # columns, and bit 1 the half of the rows.
        half: cython.int = 1 << (level - 1)
        scores = cython.declare(cython.int[4])
        self._score_children(level - 1, heading, column, row, scores)
        k: cython.int
        while True:
            child: cython.int = 0
            for k in range(1, 4):
                child = k if scores[k] > scores[child] else child
            if scores[child] <= self.best_score:
                return
            x: cython.int = column + half * (child & 1)
            y: cython.int = row + half * (child >> 1)
            if level > 1:
                self._descend(level - 1, heading, x, y)
            elif self.listed.shape[0]:
                entry: cython.p_int = cython.address(self.listed[self.listed_count, 0])
                entry[0], entry[1], entry[2], entry[3] = scores[child], heading, x, y
                self.listed_count += 1
                if self.listed_count == self.listed.shape[0]:
                    self.best_score = self.cells.shape[1]  # Nothing beats it, so the search ends.
            elif not self.excluded_headings[heading] or (
                (x - self.excluded_circle[0]) ** 2 + (y - self.excluded_circle[1]) ** 2
                > self.excluded_circle[2] ** 2
            ):
                self.best_score = scores[child]
                self.best_candidate[0] = heading
                self.best_candidate[1] = x
                self.best_candidate[2] = y
            scores[child] = 0

    @cython.cfunc
    @cython.nogil
    @cython.exceptval(check=False)
    def _score_children(
        self,
        level: cython.int,
        heading: cython.int,
        column: cython.int,
        row: cython.int,
        scores: cython.p_int,
    ) -> cython.void:
        """Writes the `scores` of the four adjacent nodes of `level` that start at (column, row).

        A surfel counts for none of them if it is outside the grid for one, so the grid needs an
        empty margin.
        """
        side: cython.Py_ssize_t = 1 << level
        width: cython.Py_ssize_t = self.levels.shape[2]
        # Unsigned, so that a negative index wraps around and fails the same bounds test.
        column_limit: cython.uint = max(width - side, 0)
        row_limit: cython.uint = max(self.levels.shape[1] - side, 0)
        grid: cython.p_uchar = cython.address(self.levels[level, 0, 0])
        cell: cython.p_int = cython.address(self.cells[heading, 0, 0])
        # The four masks of one surfel are packed into the bytes of a word, and so are the scores.
        total: cython.uint = 0
        for _ in range(self.cells.shape[1]):
            x: cython.uint = cell[0] + column
            y: cython.uint = cell[1] + row
            if x < column_limit and y < row_limit:
                near: cython.p_uchar = grid + y * width + x
                far: cython.p_uchar = near + side * width
                masks: cython.uint = far[side]
                masks = ((masks << 8 | far[0]) << 8 | near[side]) << 8 | near[0]
                total += masks >> cell[2] & 0x01010101
            cell += 3
        k: cython.int
        for k in range(4):
            scores[k] = total >> 8 * k & 255


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _floor(value: cython.double) -> cython.int:
    """Rounds down. A value that is far outside any grid, or NaN, becomes a million."""
    return cython.cast(cython.int, floor(value)) if -1e6 < value < 1e6 else 1_000_000
