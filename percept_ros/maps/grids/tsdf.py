"""A 2D truncated signed distance field (TSDF), one of the maps that SLAM saves.

Each cell holds its distance to the nearest surface: positive in free space, negative inside a wall,
and clipped to a few cells. See Curless and Levoy (1996), "A volumetric method for building complex
models from range images".
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from percept_ros.geometry.poses import rotation
from percept_ros.io.archives import write_archive
from percept_ros.maps.grids.occupancy import OccupancyGrid
from percept_ros.maps.grids.tiles import TiledArray, dense_on_demand, reserve_tiles
from percept_ros.maps.kernels.grids import add_distances

VERSION = 1
"""The version of the file format."""

# The values below were chosen, not fitted to data.
# Distances are clipped to this many cells (0.2 m at the default resolution), which gives a band on
# both sides of each surface. It must be wider than the range noise and pose errors, and narrow
# enough that different surfaces seldom share it.
_TRUNCATION_CELLS = 4
# Samples along a surface's normal, from one edge of the band to the other. They are 2/3 of a cell
# apart, so that no row or column of cells is skipped.
_SAMPLES_PER_NORMAL = 3 * _TRUNCATION_CELLS + 1
# Surfels are moved to the grid's frame this many at a time, which bounds the temporary arrays.
_SURFELS_PER_BATCH = 50_000


@dense_on_demand("distance", "weight")
@dataclass(frozen=True, eq=False)
class DistanceField:
    """Signed distances on the cells of an occupancy grid. Arrays are indexed [row, column].

    A built field is stored in tiles. Each dense array is made only when it is read.
    """

    distance: np.ndarray
    """The distance of each cell's centre from the surface, in metres. NaN means unknown."""
    weight: np.ndarray
    """The total weight of the samples in each cell, which is 0 away from surfaces."""
    truncation: float
    """The largest magnitude of a distance, in metres."""
    resolution: float
    """The side of a cell, in metres."""
    origin: np.ndarray
    """The grid's pose (x, y, yaw) in the map frame, at the outer corner of cell [0, 0]."""

    def save(self, path: Path) -> None:
        """Writes all fields, under their names, to an `.npz` file."""
        write_archive(path, "tsdf", VERSION, vars(self))


def build_distance_field(surfels: np.ndarray, grid: OccupancyGrid) -> DistanceField:
    """Builds the field on the cells of `grid`, as a weighted mean over (n, 4) surfels.

    A surfel is a surface point with the unit normal that faces free space: (x, y, nx, ny) in the
    map frame. Distances are measured along the normal and not along the laser's beam, which would
    overestimate them at a slant. A free cell far from any surface gets the truncation distance.
    """
    truncation = _TRUNCATION_CELLS * grid.resolution
    occupancy = grid.tiles
    index = occupancy.index.copy()  # The field has the grid's tiles, and more behind the walls.
    sums, weights = reserve_tiles(index, np.float32), reserve_tiles(index, np.float32)
    to_grid_axes = np.kron(np.eye(2), rotation(grid.origin[2])[:2, :2])  # For points and normals.
    offsets = np.linspace(-truncation, truncation, _SAMPLES_PER_NORMAL)
    for batch in np.array_split(surfels, 1 + len(surfels) // _SURFELS_PER_BATCH):
        in_grid_frame = (batch - [*grid.origin[:2], 0, 0]) @ to_grid_axes
        count = add_distances(
            grid.shape, index, sums, weights, in_grid_frame, offsets, grid.resolution, truncation
        )
    distance, weights = sums[:count], weights[:count]
    with np.errstate(invalid="ignore"):
        distance /= weights  # NaN away from surfaces.
    shared = slice(len(occupancy.tiles))
    distance[shared][(weights[shared] == 0) & (occupancy.tiles <= 0.5)] = truncation
    tiled: Any = TiledArray(grid.shape, index, distance), TiledArray(grid.shape, index, weights)
    return DistanceField(tiled[0], tiled[1], truncation, grid.resolution, grid.origin)
