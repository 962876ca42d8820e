"""Builds every kind of 2D map from the result of SLAM: the keyframes' scans and their poses.

All maps are in the map frame, in metres. docs/formats.md describes the files that they are saved
as.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from percept_ros.core.errors import InputError
from percept_ros.geometry.poses import transform_points
from percept_ros.io.point_files import write_mesh, write_points
from percept_ros.maps.grids.nav2 import write_nav2
from percept_ros.maps.grids.ndt import NdtMap
from percept_ros.maps.grids.occupancy import OccupancyGrid, build_occupancy_grid
from percept_ros.maps.grids.tsdf import DistanceField, build_distance_field
from percept_ros.maps.lines.fusion import build_line_map
from percept_ros.maps.lines.line_map import LineMap
from percept_ros.maps.lines.walls import wall_ends, wall_mesh
from percept_ros.maps.parameters import MapParameters
from percept_ros.maps.processed_scan import ProcessedScan

# These two were chosen, not fitted to data. A cell of the occupancy grid is 5 cm wide by default.
# The point map keeps one point per square bin, with this many bins along the side of a grid cell.
# So it is finer than the grid, yet its size depends on the mapped area, not on the number of scans.
_POINT_BINS_PER_CELL = 2
# A cell of the normal distributions transform (NDT) is this many grid cells wide: 0.5 m by default.
# It must hold enough points for a covariance, but seldom more than one wall.
_GRID_CELLS_PER_NDT_CELL = 10
# Scans are moved to the map frame this many at a time, which bounds the temporary arrays.
_SCANS_PER_BATCH = 128


class MapSet:
    """The maps of one set of scans and poses. Each is built on first access, and then cached.

    The occupancy grid comes first. Later scans clear the cells of whatever has moved, such as a
    person, and the other maps keep only what lies in or next to an occupied cell. Any map may
    therefore raise InputError because the grid would be too large.
    """

    def __init__(
        self, views: Sequence[ProcessedScan], poses: np.ndarray, parameters: MapParameters
    ) -> None:
        """`views` are the n scans, and `poses` the (n, 3) x, y and yaw of the base in the map.

        Each scan is in the frame of the robot's base. Raises InputError if there are no scans.
        """
        if not views:
            raise InputError("there is no map yet, as no scan has been used")
        self._views = views
        self._poses = poses
        self._parameters = parameters

    @cached_property
    def grid(self) -> OccupancyGrid:
        """The occupancy grid."""
        p = self._parameters
        # A beam without a return marks cells as free up to the distance `clear_range`.
        return build_occupancy_grid(self._views, self._poses, p.resolution, p.clear_range)

    @cached_property
    def line_map(self) -> LineMap:
        """The wall segments, each fused from all its observations, with covariances."""
        return build_line_map(self._views, self._poses, self.grid)

    @cached_property
    def points(self) -> np.ndarray:
        """The (n, 2) point map: the mean laser return in each square of half a cell's width."""
        grid = self.grid
        points = self._near_occupied(lambda pose, scan: transform_points(pose, scan.points()))
        x_bins, y_bins = (
            np.floor((values - start) * _POINT_BINS_PER_CELL / grid.resolution).astype(np.int64)
            for values, start in zip(points.T, grid.origin[:2], strict=True)
        )
        bin_keys = (x_bins << 32) + y_bins  # Both indices in one sortable integer.
        del x_bins, y_bins
        _, bin_of_point, counts = np.unique(bin_keys, return_inverse=True, return_counts=True)
        return np.column_stack([np.bincount(bin_of_point, column) / counts for column in points.T])

    @cached_property
    def ndt(self) -> NdtMap:
        """The normal distributions transform (NDT) of the point map: a Gaussian in each cell."""
        return NdtMap(self.points, _GRID_CELLS_PER_NDT_CELL * self._parameters.resolution)

    @cached_property
    def distance_field(self) -> DistanceField:
        """The truncated signed distance to the nearest surface, on the occupancy grid's cells."""
        return build_distance_field(self._near_occupied(_surfels_in_map), self.grid)

    @cached_property
    def walls(self) -> tuple[np.ndarray, np.ndarray]:
        """Vertical walls on the line map: (v, 3) vertices, and (t, 3) triangles that index them."""
        return wall_mesh(wall_ends(self.line_map.segments), self._parameters.wall_height)

    def save(self, folder: Path) -> None:
        """Builds all maps, and writes their files into the existing `folder`."""
        p = self._parameters
        write_nav2(folder / "map.yaml", self.grid, p.image_format)
        self.line_map.save(folder / "line_map.yaml")
        # The largest map comes first, and is not kept, so that the others reuse its memory.
        self.distance_field.save(folder / "tsdf.npz")
        del self.distance_field
        points_3d = np.pad(self.points, [(0, 0), (0, 1)])  # With z = 0.
        write_points(folder / f"points.{p.point_format}", points_3d)
        self.ndt.save(folder / "ndt.npz")
        write_mesh(folder / "walls.ply", *self.walls)

    def _near_occupied(
        self, rows_of: Callable[[np.ndarray, ProcessedScan], np.ndarray]
    ) -> np.ndarray:
        """Of all scans' `rows_of(pose, scan)`, those whose (x, y) is in or by an occupied cell."""
        poses_and_scans = list(zip(self._poses, self._views, strict=True))
        kept = []
        for start in range(0, len(poses_and_scans), _SCANS_PER_BATCH):
            batch = poses_and_scans[start : start + _SCANS_PER_BATCH]
            rows = np.concatenate([rows_of(pose, scan) for pose, scan in batch])
            kept.append(rows[self.grid.near_occupied(rows[:, :2])])
        return np.concatenate(kept)


def _surfels_in_map(pose: np.ndarray, scan: ProcessedScan) -> np.ndarray:
    """The scan's (n, 4) surface points with normals, (x, y, nx, ny), in the map frame.

    The normals have unit length, and face the laser.
    """
    rotation_only = pose * [0, 0, 1]
    positions = transform_points(pose, scan.surfels[:, :2])
    normals = transform_points(rotation_only, scan.surfels[:, 2:])
    return np.hstack([positions, normals])
