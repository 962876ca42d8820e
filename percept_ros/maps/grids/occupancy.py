"""The occupancy grid, and how it is built from laser scans at known poses.

Each cell sums log-odds of being occupied: a beam raises them where it ends, and lowers them where
it passes through. See Moravec and Elfes (1985), "High resolution maps from wide angle sonar".
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from percept_ros.core.errors import InputError
from percept_ros.geometry.poses import compose_all, invert, transform_points
from percept_ros.maps.grids.tiles import TiledArray, dense_on_demand, empty_index, reserve_tiles
from percept_ros.maps.kernels.grids import beam_bounds, cast_scans
from percept_ros.maps.kernels.transients import without_transients
from percept_ros.maps.processed_scan import ProcessedScan

MAX_CELLS = 100_000_000
"""Most cells in a grid, to bound its files and messages: 100 MB, or 500 x 500 m at 5 cm."""

# Cells of border around everything that the scans reach. They leave room for the signed
# distance field of `maps.grids.tsdf`, which uses the same cells and extends this far behind a wall.
_BORDER_CELLS = 4
# The steps (column, row) from a cell to itself and to its eight neighbours.
_NEIGHBOURS = [(column, row) for column in (0, -1, 1) for row in (0, -1, 1)]


@dense_on_demand("probability")
@dataclass(frozen=True, eq=False)
class OccupancyGrid:
    """A 2D grid of the probability that each cell is occupied.

    A built or loaded grid is stored in tiles, and `tiles` reads it in that form. The dense
    `probability`, which takes 4 bytes for every cell, is made only when it is read.
    """

    probability: np.ndarray
    """Indexed [row, column]: the row grows with y and the column with x. NaN means unknown."""
    resolution: float
    """The side of a cell, in metres."""
    origin: np.ndarray
    """The grid's pose (x, y, yaw) in the map frame, at the outer corner of cell [0, 0]."""

    @classmethod
    def from_tiles(
        cls, tiles: TiledArray, resolution: float, origin: np.ndarray
    ) -> "OccupancyGrid":
        """Makes a grid whose `probability` is stored as `tiles`, with a background of NaN."""
        probability: Any = tiles
        return cls(probability, resolution, origin)

    @property
    def tiles(self) -> TiledArray:
        """`probability` as tiles, with a background of NaN."""
        if isinstance(stored := vars(self)["probability"], TiledArray):
            return stored
        return TiledArray.from_dense(stored if stored.dtype.kind == "f" else 1.0 * stored, np.nan)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return vars(self)["probability"].shape

    def classified(
        self, occupied: int, free: int, unknown: int, dtype: type = np.uint8
    ) -> TiledArray:
        """Returns tiles in which each cell has the given value for its class."""
        tiles = self.tiles
        values: np.ndarray = np.full(tiles.tiles.shape, unknown, dtype)
        values[tiles.tiles > 0.5], values[tiles.tiles <= 0.5] = occupied, free
        return TiledArray(tiles.shape, tiles.index, values)

    @property
    def occupied(self) -> np.ndarray:
        """A boolean mask of the cells that are more likely occupied than free."""
        return self.classified(occupied=1, free=0, unknown=0, dtype=bool).to_dense()

    @property
    def free(self) -> np.ndarray:
        """A boolean mask of the cells that are neither occupied nor unknown."""
        return self.classified(occupied=0, free=1, unknown=0, dtype=bool).to_dense()

    def cell_centres(self, cells: np.ndarray) -> np.ndarray:
        """Converts (..., 2) cells, each (column, row), to their centres (x, y) in the map frame."""
        return transform_points(self.origin, (cells + 0.5) * self.resolution)

    def cell_indices(self, points: np.ndarray) -> np.ndarray:
        """Converts (..., 2) points in the map frame to the (column, row) of their cells.

        A point outside the grid gets the nearest cell.
        """
        cells = np.floor(transform_points(invert(self.origin), points) / self.resolution)
        last_cell = np.array(self.shape[::-1]) - 1
        return cells.clip(0, last_cell).astype(int)

    def near_occupied(self, points: np.ndarray) -> np.ndarray:
        """Returns which of the (n, 2) points in the map frame are in or beside an occupied cell."""
        tiles, cells = self.tiles, self.cell_indices(points)
        last_cell = np.array(self.shape[::-1]) - 1
        near = np.zeros(len(cells), bool)
        for step in _NEIGHBOURS:
            remaining = np.flatnonzero(~near)
            columns, rows = (cells[remaining] + step).clip(0, last_cell).T
            near[remaining] = tiles.at(rows, columns) > 0.5
        return near


def check_size(columns: float, rows: float, remedy: str) -> None:
    """Raises InputError, with the advice `remedy`, if a grid would exceed `MAX_CELLS` cells."""
    if not columns * rows <= MAX_CELLS:  # Written this way, it also refuses NaN.
        raise InputError(
            f"the map has {columns:.0f} x {rows:.0f} cells, and the limit is {MAX_CELLS}: {remedy}"
        )


def build_occupancy_grid(
    scans: Sequence[ProcessedScan], poses: np.ndarray, resolution: float, clear_range: float
) -> OccupancyGrid:
    """Builds the grid from n scans and the (n, 3) x, y and yaw of the base in the map.

    The first pass casts the beams that have a return. Each scan updates a cell at most once, and
    the log-odds are not clamped. So the order of the scans does not matter, and an object that
    has moved is outweighed by the scans that see through it.

    A second pass lets beams without a return mark free space up to `clear_range` metres. They stop
    at a wall from the first pass, since a dark or glass wall may be why they had no return. Last,
    the cells that the base has driven over count as seen free.

    An invalid beam marks nothing. But a near return is left out if no scan around its own confirms
    it, and they have invalid beams through its place (see `maps.kernels.transients`).

    `resolution` is the cell size in metres. Raises InputError if the grid would be too large.
    """
    # `scan.origin` is the laser's position on the base. The yaw stays the base's, because
    # `scan.bearings` are measured from the base's x axis.
    mountings = np.array([[*scan.origin, 0] for scan in scans], float)
    laser_poses = compose_all(np.asarray(poses, float), mountings)
    scans = [
        scan if ranges is scan.ranges else replace(scan, ranges=ranges)
        for scan, ranges in zip(scans, without_transients(scans, laser_poses), strict=True)
    ]
    lowest, highest = beam_bounds(scans, laser_poses, clear_range)
    # The grid's corners, in cells from the map's origin.
    lower_corner = np.floor(lowest / resolution) - _BORDER_CELLS
    upper_corner = np.ceil(highest / resolution) + _BORDER_CELLS
    columns, rows = upper_corner - lower_corner
    check_size(columns, rows, "raise resolution, which is the cell size")

    shape = int(rows), int(columns)
    index = empty_index(*shape)
    log_odds, last_update = reserve_tiles(index, np.float32), reserve_tiles(index, np.intc)
    laser_poses[:, :2] = laser_poses[:, :2] / resolution - lower_corner  # In cells.
    path = np.ascontiguousarray(np.asarray(poses, float)[:, :2] / resolution - lower_corner)
    count = cast_scans(
        shape, index, log_odds, last_update, scans, laser_poses, path, 1 / resolution, clear_range
    )
    # In place, the logistic function 0.5 + 0.5 tanh(log_odds / 2), which cannot overflow.
    probability = log_odds[:count]
    probability /= 2
    np.tanh(probability, out=probability)
    probability *= 0.5
    probability += 0.5
    probability[last_update[:count] == 0] = np.nan
    origin = np.append(lower_corner * resolution, 0)
    return OccupancyGrid.from_tiles(TiledArray(shape, index, probability), resolution, origin)
