"""Builds the report's section on a map, for the jobs `slam` and `localize`.

The section shows the occupancy grid, and layers on top of it: the wall segments, the robot's path,
and either the pose graph's loop edges or the scan points. Coordinates are in metres in the map
frame, and a pose is (x, y, yaw). The script `assets/map.js` displays the section.
"""

from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np

from percept_ros.maps.grids.nav2 import nav2_pixels
from percept_ros.maps.grids.occupancy import OccupancyGrid
from percept_ros.maps.lines import segments
from percept_ros.maps.lines.line_map import LineMap
from percept_ros.maps.map_set import MapSet
from percept_ros.report.page import Section, to_base64
from percept_ros.report.sections.pose_history import WarningSpan, pose_history_data
from percept_ros.slam import SlamState
from percept_ros.slam.graph.pose_graph import CAMERA_LOOP, LASER_LOOP

# These limits trade detail for a small report that is quick to redraw. Larger data is subsampled.
_MAX_GRID_IMAGE_SIDE = 4000  # In pixels.
_MAX_ITEMS_PER_LAYER = 30_000  # Points or segments.
# The image is made this many rows at a time, so that the whole grid is never dense in memory.
_ROWS_PER_STRIP = 64

# The path's length is measured on at most about this many poses per keyframe. With a pose for
# every scan, their noise would add up to a distance even while the robot stands still.
_POSES_PER_KEYFRAME = 2


def slam_section(
    state: SlamState,
    maps: MapSet,
    path: np.ndarray,
    *,
    poses: np.ndarray | None = None,
    warnings: Sequence[WarningSpan] = (),
) -> Section:
    """Builds the section on a SLAM run.

    `state` holds the keyframes and the pose graph, `maps` the maps that were rendered from them,
    and `path` the robot's (n, 3) poses. `poses` and `warnings` are as in `map_section`.
    """
    # A loop edge joins two keyframes from different visits to one place. It is either a revisit,
    # found by registration from the current pose estimate, or a loop closure, found by a wider
    # laser search (LASER_LOOP) or by the camera (CAMERA_LOOP). The kinds are numbered in that
    # order, so a kind below LASER_LOOP is a revisit.
    edge_kinds = state.loop_edges["kind"]
    keyframe_count = len(state.poses)
    stride = 1 + len(path) // (_POSES_PER_KEYFRAME * keyframe_count)
    summary = (
        f"{_path_length(path[::stride]):.1f} m driven, {keyframe_count} keyframes, "
        f"{len(maps.line_map.segments)} wall segments, {len(edge_kinds)} loop edges "
        f"({np.sum(edge_kinds == LASER_LOOP)} from a search by laser, "
        f"{np.sum(edge_kinds == CAMERA_LOOP)} from the camera)"
    )
    edge_ends = state.loop_endpoints  # (n, 2, 2): the positions of each loop edge's two keyframes.
    return map_section(
        "Map",
        summary,
        maps.grid,
        maps.line_map,
        path,
        poses=poses,
        warnings=warnings,
        revisits=edge_ends[edge_kinds < LASER_LOOP],
        loops=edge_ends[edge_kinds >= LASER_LOOP],
    )


def map_section(
    title: str,
    summary: str,
    grid: OccupancyGrid | None,
    line_map: LineMap,
    path: np.ndarray,
    *,
    poses: np.ndarray | None = None,
    warnings: Sequence[WarningSpan] = (),
    **layers: np.ndarray,
) -> Section:
    """Builds a section that shows `grid`, if there is one, `line_map`, and the (n, 3) poses `path`.

    The optional `layers` are `points`, which are (n, 2) scan points, and `revisits` and `loops`,
    which are the (n, 2, 2) end points of pose graph edges.

    `poses` has a row of `poses.csv` for each pose of `path`. With it, the section also shows their
    uncertainty, fit and state, and the `warnings`. Each of those is (first, last, text): the
    indices into `poses` at which a fault began and ended, and its warning. Raises ValueError if
    `poses` and `path` differ in length.
    """
    if poses is not None and len(poses) != len(path):
        raise ValueError(f"there are {len(poses)} rows of poses for a path of {len(path)}")
    # The script gets float32 coordinates. To keep them precise even if the map's origin is far
    # away, they are made relative to `centre`: the start of the path, rounded to whole metres.
    centre = path[0, :2].round()
    layers |= {"segments": segments.endpoints(line_map.segments), "path": path[:, :2]}
    encoded_layers = {}
    for name, coordinates in layers.items():
        stride = 1 + len(coordinates) // _MAX_ITEMS_PER_LAYER
        encoded_layers[name] = to_base64((coordinates[::stride] - centre).astype("<f4"))
    data = {
        "layers": encoded_layers,
        "centre": centre.tolist(),
        "grid": None if grid is None else _grid_data(grid, centre),
        "history": None if poses is None else pose_history_data(poses, warnings, centre),
        "pathStride": 1 + len(path) // _MAX_ITEMS_PER_LAYER,
    }
    return Section("map", title, summary, data)


def _grid_data(grid: OccupancyGrid, centre: np.ndarray) -> dict[str, Any]:
    """The grid's PNG image, its corner's pose relative to `centre`, and its (x, y) size (m)."""
    pixels = nav2_pixels(grid)  # The first row is at the grid's origin.
    stride = 1 + max(grid.shape) // _MAX_GRID_IMAGE_SIDE
    rows, columns = (-(-size // stride) for size in grid.shape)
    image = np.empty((rows, columns), np.uint8)
    block = np.ones((stride, stride), np.uint8)
    for row in range(0, rows, _ROWS_PER_STRIP):
        strip = pixels.rows(row * stride, (row + _ROWS_PER_STRIP) * stride)
        # Erosion takes the darkest pixel of each block, so thin black walls survive subsampling.
        darkest = cv2.erode(strip, block, anchor=(0, 0))
        image[row : row + _ROWS_PER_STRIP] = darkest[::stride, ::stride]
    _, png = cv2.imencode(".png", image)
    return {
        "image": to_base64(png),
        "origin": (grid.origin - np.append(centre, 0)).tolist(),
        "size": [columns * stride * grid.resolution, rows * stride * grid.resolution],
    }


def _path_length(poses: np.ndarray) -> float:
    """Returns the length in metres of the path through (n, 3) `poses`."""
    dx, dy = np.diff(poses[:, :2], axis=0).T
    return float(np.hypot(dx, dy).sum())
