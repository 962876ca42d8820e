"""Correlative scan matching: an exhaustive search for a pose when the guess is too poor for ICP.

The query is the set of points whose pose is sought, in the frame of another set, the reference.
The reference points are drawn into a grid whose values fall off with the distance from them. A
pose's score, from 0 to 1, is the mean grid value under the query points. Branch and bound finds the
best pose in a window, as in Hess, Kohler, Rapp and Andor (2016), "Real-Time Loop Closure in 2D
LIDAR SLAM". The result is accurate to about one cell, so callers refine it with ICP.

A pose is (x, y, yaw) in metres and radians. A surfel is a row (x, y, nx, ny): a point and a normal.
"""

import math
from typing import NamedTuple

import cv2
import numpy as np

from percept_ros.geometry.poses import wrap_angle
from percept_ros.slam.kernels.branch_and_bound import BranchAndBound
from percept_ros.slam.kernels.oriented_search import OrientedSearch
from percept_ros.slam.kernels.surfels import downsample_surfels

# The values below are empirical, and mostly trade search time against resolution.
# benchmarks/slam.py measures mapping with them on the Intel and Freiburg 079 laser logs.

# Cell size (m): fine enough for ICP to converge from the result. It is increased for a reference
# that would span more than _MAX_GRID_SIDE cells, which bounds the memory.
_MIN_CELL_SIZE = 0.1
_MAX_GRID_SIDE = 1500
# Standard deviation (cells) of the Gaussian fall-off. It covers the rounding of poses to cells.
_BLUR_STD = 1.2
# The grid extends this many cells past the reference points, where the fall-off is down to 0.4%.
_MARGIN = 4
# The grid is uint8, and this is its value on a reference point.
_MAX_VALUE = 255
# Distances are rounded to this fraction of a cell, so that a table can give the fall-off.
_DISTANCE_STEPS_PER_CELL = 8
# Limit on the number of resolutions (levels). The coarsest holds maxima over squares of side 2^5
# cells, or 3.2 m; indoors a larger square nearly always holds a wall, and so excludes nothing.
_MAX_LEVELS = 6

# The query is downsampled to at most this many points, as the search time is proportional to them.
# The cell size for that starts at _QUERY_CELL_SIZE (m) and grows by a factor until they are few
# enough. With fewer than _MIN_QUERY_POINTS, too many poses would score well by chance.
_MAX_QUERY_POINTS = 250
_QUERY_CELL_SIZE = 0.15
_QUERY_CELL_GROWTH = 1.3
_MIN_QUERY_POINTS = 10
# The step between headings moves a point by one cell at this quantile of the query's ranges. Using
# the largest range would let a few far points multiply the number of headings.
_RANGE_QUANTILE = 0.8
# Largest step between headings (rad), for a query whose points are all close.
_MAX_HEADING_STEP = 0.04
# A search of the whole grid also tries positions this far (m) outside the reference's bounding box.
_WHOLE_GRID_MARGIN = 1

# A match is ambiguous if a distinct pose reaches this fraction of its score.
_AMBIGUOUS_SCORE_RATIO = 0.9
# A pose is distinct from the best one if it differs by this translation (m) or this rotation (rad).
# Closer poses are on the same peak of the score, whose radius is at least _MARGIN cells.
_DISTINCT_TRANSLATION = 0.7
_DISTINCT_ROTATION = 0.2


class GridMatch(NamedTuple):
    """The result of a correlative search."""

    pose: np.ndarray
    """The pose of the query's frame in the reference's frame."""
    score: float
    """From 0 to 1, where 1 means that every query point is in a cell with a reference point."""
    ambiguous: bool
    """Whether a distinct pose in the search window scores almost as well."""


class ScoreGrid:
    """A grid of closeness to the (n, 2) reference `points`, in which queries can be searched for.

    `radius` is the largest search radius (m) that is expected. It only sets how many coarser
    resolutions are precomputed for branch and bound.
    """

    def __init__(self, points: np.ndarray, radius: float = math.inf) -> None:
        low, high = points.min(axis=0), points.max(axis=0)
        self.centre = (low + high) / 2
        """The (2,) centre of the reference's bounding box, in metres."""
        self.half_size = (high - low) / 2
        """Half the (2,) size of that box, in metres."""
        self.cell_size = grid_cell_size(high - low)
        """The side of a cell, in metres."""
        radius_in_cells = min(radius / self.cell_size, 1e6)  # The radius may be infinite.
        # Rounds log2 to the nearest integer, so the coarsest squares span about half the radius.
        level_count = int(np.clip(math.log2(radius_in_cells + 1) + 0.5, 1, _MAX_LEVELS))
        # A coarse cell covers the square that starts at it, so the low side needs a further margin
        # for the squares that start outside the reference and end inside it.
        self._origin = low - self.cell_size * (_MARGIN + 2 ** (level_count - 1))
        columns, rows = np.round((points - self._origin) / self.cell_size).astype(int).T
        empty = np.ones((rows.max() + _MARGIN + 1, columns.max() + _MARGIN + 1), np.uint8)
        empty[rows, columns] = 0
        # Each cell's distance (cells) from the nearest reference point, by a 3 x 3 mask. It is then
        # rounded to uint8 steps, which index a table of 256 fall-off values.
        distances = cv2.distanceTransform(empty, cv2.DIST_L2, 3)
        distance_steps = cv2.convertScaleAbs(distances, alpha=_DISTANCE_STEPS_PER_CELL)
        table_distances = np.arange(256) / _DISTANCE_STEPS_PER_CELL
        fall_off = _MAX_VALUE * np.exp(-0.5 * (table_distances / _BLUR_STD) ** 2)
        self._levels = np.empty((level_count, *empty.shape), np.uint8)
        self._levels[0] = cv2.LUT(distance_steps, fall_off.astype(np.uint8))
        # Level k holds the maximum over squares of 2^k cells, each made of four from level k - 1.
        for k in range(1, level_count):
            half = 2 ** (k - 1)
            level = self._levels[k]
            level[:] = self._levels[k - 1]
            np.maximum(level[:-half], self._levels[k - 1, half:], out=level[:-half])
            level[:, :-half] = np.maximum(level[:, :-half], level[:, half:])

    def search_whole_grid(self, surfels: np.ndarray, min_score: float) -> GridMatch | None:
        """Runs `search` over every position in the reference and every heading."""
        radii = self.half_size + _WHOLE_GRID_MARGIN
        return self.search(surfels, np.append(self.centre, 0), radii, math.pi, min_score)

    def search_preferring_guess(
        self,
        surfels: np.ndarray,
        guess: np.ndarray,
        radius: float,
        max_rotation: float,
        min_score: float,
    ) -> GridMatch | None:
        """Runs `search`, and resolves an ambiguous result in favour of a pose close to `guess`.

        A pose is preferred if it scores almost as well as the best one, and is within half of
        `radius` and a third of `max_rotation`.
        """
        best = self.search(surfels, guess, radius, max_rotation, min_score)
        if best is None or not best.ambiguous:
            return best
        almost_as_good = _AMBIGUOUS_SCORE_RATIO * best.score
        return self.search(surfels, guess, radius / 2, max_rotation / 3, almost_as_good) or best

    def search(
        self,
        surfels: np.ndarray,
        guess: np.ndarray,
        radius: float | np.ndarray,
        max_rotation: float,
        min_score: float,
    ) -> GridMatch | None:
        """Finds the best pose of the (n, 4) query `surfels` in a window around the pose `guess`.

        The window extends by `radius` (m) along x and y, given as one value or one for each, and
        by `max_rotation` (rad) to either side. Returns None if no pose scores above `min_score`,
        or if the query has too few points.
        """
        sample = sampled_query(surfels, self.cell_size)
        if sample is None:
            return None
        points, heading_step = sample
        steps = math.ceil(min(max_rotation, math.pi) / heading_step)
        headings = guess[2] + heading_step * np.arange(-steps, steps + 1)
        radii_in_cells = np.ceil(np.broadcast_to(radius, 2) / self.cell_size).astype(int)
        window_corner = guess[:2] - radii_in_cells * self.cell_size
        window_size = (2 * radii_in_cells + 1).tolist()
        # Rotate the points as complex numbers, and read the result as (headings, points, 2) floats.
        rotated = np.exp(1j * headings)[:, None] * (points[:, 0] + 1j * points[:, 1])
        cells = (rotated[..., None].view(float) + window_corner - self._origin) / self.cell_size
        solver = BranchAndBound(self._levels, np.round(cells).astype(np.intc), *window_size)

        # The solver's scores are sums of grid values, and its cells count from `window_corner`.
        perfect_score = _MAX_VALUE * len(points)
        best = best_and_ambiguity(solver, int(min_score * perfect_score), headings, self.cell_size)
        if best is None:
            return None
        score, heading, cell, ambiguous = best
        pose = np.append(window_corner + self.cell_size * cell, wrap_angle(heading))
        return GridMatch(pose, score / perfect_score, ambiguous)


def grid_cell_size(extent: np.ndarray) -> float:
    """The side (m) of a search grid's cells, for a reference with this (2,) `extent` in metres."""
    return max(_MIN_CELL_SIZE, float(extent.max()) / _MAX_GRID_SIDE)


def sampled_query(surfels: np.ndarray, cell_size: float) -> tuple[np.ndarray, float] | None:
    """Evenly downsamples (n, 4) `surfels` for a search in a grid of this `cell_size` (m).

    Returns the (m, 4) sample and the step (rad) between headings, or None if there are too few.
    """
    spacing = _QUERY_CELL_SIZE
    while len(sample := downsample_surfels(surfels, spacing)) > _MAX_QUERY_POINTS:
        spacing *= _QUERY_CELL_GROWTH
    if len(sample) < _MIN_QUERY_POINTS:
        return None
    # The range (m) that sets the heading step. The floor of 1 m avoids a division by 0.
    far_range = np.quantile(np.hypot(sample[:, 0], sample[:, 1]), _RANGE_QUANTILE).clip(min=1)
    return sample, min(cell_size / far_range, _MAX_HEADING_STEP)


def best_and_ambiguity(
    solver: BranchAndBound | OrientedSearch, min_score: int, headings: np.ndarray, cell_size: float
) -> tuple[int, float, np.ndarray, bool] | None:
    """Runs a `solver` that was set up with these `headings` (rad) and cells of `cell_size` (m).

    Returns the best score, its heading, its cell (column, row), and whether a distinct pose scores
    almost as well. Returns None if no score exceeds `min_score`, which is in the solver's units.
    """
    # `solver.best` takes the score to beat, a mask of headings and a circle (column, row, radius)
    # in cells. It excludes the poses that are in both: at first, none.
    best = solver.best(min_score, np.zeros(len(headings), np.uint8), (0, 0, 0))
    if best is None:
        return None
    score, (heading_index, column, row) = best
    # The second search excludes the best pose's own peak.
    heading = headings[heading_index]
    peak_headings = np.abs(wrap_angle(headings - heading)) < _DISTINCT_ROTATION
    peak_circle = column, row, max(round(_DISTINCT_TRANSLATION / cell_size), _MARGIN)
    runner_up = solver.best(
        int(_AMBIGUOUS_SCORE_RATIO * score), peak_headings.astype(np.uint8), peak_circle
    )
    return score, heading, np.array([column, row]), runner_up is not None
