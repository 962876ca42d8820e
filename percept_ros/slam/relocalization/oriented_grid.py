"""An exhaustive search of a whole map for the pose of a query, by points and their normals.

A surfel is a row (x, y, nx, ny): a point on a surface, in metres, and its unit normal. A pose's
score is the fraction of the query's surfels that lie near a surfel of the map that faces about the
same way. `registration.correlative` compares positions only, which suits a small window. In a large
or cluttered map nearly every coarse square holds some point, so its bounds exclude little. Few of
those points face the right way.
"""

import math
from typing import NamedTuple

import numpy as np

from percept_ros.geometry.poses import wrap_angle
from percept_ros.slam.kernels.oriented_search import OrientedSearch
from percept_ros.slam.registration.correlative import (
    GridMatch,
    best_and_ambiguity,
    grid_cell_size,
    sampled_query,
)

# The search starts from squares of 2^_TOP_LEVEL cells. Empirical: in maps of the public laser logs,
# scoring all smaller squares takes longer than it saves, and larger ones exclude too little.
_TOP_LEVEL = 4
# The grid has this many empty cells on each side: a square of the top level, and the cell by which
# a surfel's mark extends. The robot's position is searched for there too.
_MARGIN = 2**_TOP_LEVEL + 2

# The values below, for `peaks`, are empirical. They were set on simulated drives.
# A pose is listed if it reaches this fraction of the best score, up to this many poses.
_MIN_PEAK_SCORE_RATIO = 0.85
_MAX_LISTED_POSES = 100_000
# Poses within this many cells and this rotation (rad) of a better one are on its peak.
_PEAK_RADIUS_CELLS = 5
_PEAK_ROTATION = 0.15
# A peak that is left out is a serious rival if it reaches this fraction of the best score.
_RIVAL_SCORE_RATIO = 0.95


class Peaks(NamedTuple):
    """The local maxima of the score that are about as high as the highest."""

    poses: list[np.ndarray]
    """Their poses (x, y, yaw), the best first."""
    is_complete: bool
    """False if so many poses score almost as well as the best that some were left out."""


class OrientedGrid:
    """A grid of the directions in which the (n, 4) `surfels` of a map face. n must be positive.

    Searches change nothing, so several threads may run them at once.
    """

    def __init__(self, surfels: np.ndarray) -> None:
        points = surfels[:, :2]
        self.cell_size = grid_cell_size(np.ptp(points, axis=0))
        """The side of a cell, in metres."""
        self._origin = points.min(axis=0) - _MARGIN * self.cell_size
        columns, rows = np.round((points - self._origin) / self.cell_size).astype(int).T
        side = 2**_TOP_LEVEL
        height, width = ((cells.max() + _MARGIN) // side + 1 for cells in (rows, columns))
        grid = np.zeros((side * height, side * width), np.uint8)
        # Each surfel marks the two nearest of the 8 directions, so that a normal that differs from
        # it by less than 22.5 degrees always matches.
        lower = np.floor(np.arctan2(surfels[:, 3], surfels[:, 2]) * 4 / math.pi - 0.5).astype(int)
        for bit in range(8):
            facing = (bit - lower) % 8 < 2
            grid[rows[facing], columns[facing]] |= 1 << bit
        # It also marks the 8 cells around its own, which covers the rounding of poses to cells.
        grid = np.roll(_with_shifted_copies(_with_shifted_copies(grid, 1), 1), (1, 1), (0, 1))
        self._levels = np.empty((_TOP_LEVEL, *grid.shape), np.uint8)
        for k in range(_TOP_LEVEL):
            self._levels[k] = grid
            grid = _with_shifted_copies(grid, 2**k)
        self._top = grid.reshape(height, side, width, side).transpose(1, 3, 0, 2).copy()

    def search(self, surfels: np.ndarray, min_score: float) -> GridMatch | None:
        """Finds the best pose (x, y, yaw) in the map of the (n, 4) query `surfels`.

        Returns None if no pose scores above `min_score`, or if the query has too few points.
        """
        if (prepared := self._prepare(surfels)) is None:
            return None
        solver, headings, count = prepared
        best = best_and_ambiguity(solver, int(min_score * count), headings, self.cell_size)
        if best is None:
            return None
        score, heading, cell, ambiguous = best
        return GridMatch(self._pose(cell, heading), score / count, ambiguous)

    def peaks(self, surfels: np.ndarray, min_score: float, limit: int) -> Peaks:
        """Finds the best pose of the query `surfels`, and distinct ones that score almost as well.

        There are at most `limit`, and none if `search` would return None.
        """
        if (prepared := self._prepare(surfels)) is None:
            return Peaks([], is_complete=True)
        solver, headings, count = prepared
        best = solver.best(int(min_score * count), np.zeros(len(headings), np.uint8), (0, 0, 0))
        if best is None:
            return Peaks([], is_complete=True)
        best_score, best_candidate = best
        rows = solver.all_above(int(_MIN_PEAK_SCORE_RATIO * best_score), _MAX_LISTED_POSES)
        is_complete = len(rows) < _MAX_LISTED_POSES
        rows = np.vstack(
            [[best_score, *best_candidate], rows[np.argsort(-rows[:, 0], kind="stable")]]
        )
        poses: list[np.ndarray] = []
        while len(rows) and len(poses) < limit:
            heading, cell = headings[rows[0, 1]], rows[0, 2:]
            poses.append(self._pose(cell, heading))
            is_apart = np.abs(rows[:, 2:] - cell).max(axis=1) > _PEAK_RADIUS_CELLS
            is_turned = np.abs(wrap_angle(headings - heading)) > _PEAK_ROTATION
            rows = rows[is_apart | is_turned[rows[:, 1]]]
        has_rival = (rows[:1, 0] >= _RIVAL_SCORE_RATIO * best_score).any()
        return Peaks(poses, is_complete and not has_rival)

    def _prepare(self, surfels: np.ndarray) -> tuple[OrientedSearch, np.ndarray, int] | None:
        """The solver for a sample of `surfels`, its headings (rad), and the sample's size."""
        sample = sampled_query(surfels, self.cell_size)
        if sample is None:
            return None
        query, heading_step = sample
        headings = np.linspace(0, math.tau, math.ceil(math.tau / heading_step), endpoint=False)
        in_cells = query / [self.cell_size, self.cell_size, 1, 1]
        return OrientedSearch(self._levels, self._top, in_cells, headings), headings, len(query)

    def _pose(self, cell: np.ndarray, heading: float) -> np.ndarray:
        return np.append(self._origin + self.cell_size * cell, wrap_angle(heading))


def _with_shifted_copies(grid: np.ndarray, shift: int) -> np.ndarray:
    """The union of each cell's bits with those `shift` cells on, in columns, rows, and both."""
    rows = grid.copy()
    rows[:-shift] |= grid[shift:]
    both = rows.copy()
    both[:, :-shift] |= rows[:, shift:]
    return both
