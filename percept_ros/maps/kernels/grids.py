"""The inner loops that fill the occupancy grid and the distance field. Cython, to be compiled.

Both work on the tiles of `maps.grids.tiles`: `index` has the number of the tile at each place, or 0
if there is none yet. A place gets the next free number when it is first written to, so the arrays
of tiles must have room for one tile more than there are places.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, cos, fabs, floor, isfinite, isnan, sin

# A tile has 2^5 = 32 cells on each side. Smaller tiles follow corridors more closely, and larger
# ones are quicker to copy. The tiles of the MIT Killian Court's map are half known at this size.
_TILE_BITS = cython.declare(cython.int, 5)
TILE_SIDE = 1 << _TILE_BITS

# The values below are empirical, and were not fitted to a data set. test/maps checks in a simulated
# room that they keep the walls and erase a person who walks past.

# The log-odds that a cell gains when a beam ends in it (a hit) or passes through it (a miss). They
# are occupancy probabilities of 0.71 and 0.41. A miss counts for less, because beams at a grazing
# angle also pass through a wall's cells: it takes three misses to outweigh a hit.
_HIT_LOG_ODDS = cython.declare(cython.float, 0.9)
_MISS_LOG_ODDS = cython.declare(cython.float, -0.35)
# The robot itself proves that its path is free, up to this distance (m) from its base, which is the
# radius of a small robot. Each passage counts for a little more than one hit.
_PATH_RADIUS = cython.declare(cython.double, 0.1)
_PATH_LOG_ODDS = cython.declare(cython.float, -1.0)
# The path is taken as straight between poses that are at most this far apart (m), and else unknown.
_MAX_PATH_STEP = cython.declare(cython.double, 0.7)
# A beam without a return stops at a cell with more log-odds than this, which takes two hits.
_WALL_LOG_ODDS = cython.declare(cython.float, 1.5)
# A beam does not clear this many cells before its end, so that range noise does not erode walls.
# It is just over a cell's diagonal.
_END_MARGIN_CELLS = cython.declare(cython.double, 1.5)
# The weight, instead of 1, of a distance more than one cell behind its surface. Behind a thin wall
# there is free space again, and what was measured from that side must dominate.
_WEIGHT_BEHIND_SURFACE = cython.declare(cython.double, 0.01)

# Where a grid's cells are in memory. If `index` is NULL, the grid is dense.
_Layout = cython.struct(
    rows=cython.int,
    columns=cython.int,
    index=cython.p_int,
    index_columns=cython.int,
    tile_count=cython.int,
)
# An occupancy grid during one scan's update. `last_update` has each cell's latest `update_id`.
_Occupancy = cython.struct(
    layout=_Layout, log_odds=cython.p_float, last_update=cython.p_int, update_id=cython.int
)


def beam_bounds(
    scans: Any, laser_poses: cython.double[:, ::1], clear_range: cython.double
) -> np.ndarray:
    """Returns the [[min x, min y], [max x, max y]] of the lasers and all beams, in the map frame.

    `scans` are n of `ProcessedScan`, and `laser_poses` has the laser's position and the base's yaw
    for each. A beam without a return is `clear_range` (m) long, or as long as its scan's reach.
    """
    result = np.array([np.min(laser_poses, axis=0)[:2], np.max(laser_poses, axis=0)[:2]])
    bounds: cython.double[:, ::1] = result
    k: cython.Py_ssize_t
    i: cython.Py_ssize_t
    for k in range(laser_poses.shape[0]):
        ranges: cython.float[::1] = scans[k].ranges
        bearings: cython.float[::1] = scans[k].bearings
        cleared: cython.double = min(clear_range, scans[k].reach)
        for i in range(min(ranges.shape[0], bearings.shape[0])):
            if not isnan(ranges[i]):
                length: cython.double = ranges[i] if isfinite(ranges[i]) else cleared
                x: cython.double = laser_poses[k, 0] + length * cos(laser_poses[k, 2] + bearings[i])
                y: cython.double = laser_poses[k, 1] + length * sin(laser_poses[k, 2] + bearings[i])
                bounds[0, 0], bounds[0, 1] = min(bounds[0, 0], x), min(bounds[0, 1], y)
                bounds[1, 0], bounds[1, 1] = max(bounds[1, 0], x), max(bounds[1, 1], y)
    return result


def cast_scans(
    shape: tuple[int, int],
    index: cython.int[:, ::1],
    log_odds: cython.float[:, :, ::1],
    last_update: cython.int[:, :, ::1],
    scans: Any,
    laser_poses: cython.double[:, ::1],
    path: cython.double[:, ::1],
    cells_per_metre: cython.double,
    clear_range: cython.double,
) -> int:
    """Adds n scans to an empty tiled grid of `shape`, and returns the number of tiles in use.

    It makes the two passes of `cast_rays`, whose docstring explains the arguments. `laser_poses`
    is (n, 3). It then clears the `path`, the base's (n, 2) positions in cells. A cell that nothing
    has reached keeps a `last_update` of 0.
    """
    grid = cython.declare(_Occupancy)
    grid.layout = _tiled_layout(shape, index, min(log_odds.shape[0], last_update.shape[0]))
    grid.log_odds = cython.address(log_odds[0, 0, 0])
    grid.last_update = cython.address(last_update[0, 0, 0])
    grid.update_id = 0
    for pass_clear_range in [0, clear_range] if clear_range else [0]:
        for scan, pose in zip(scans, np.asarray(laser_poses).tolist(), strict=True):
            grid.update_id += 1
            cleared = min(pass_clear_range, scan.reach)
            _cast(cython.address(grid), pose, scan.bearings, scan.ranges, cells_per_metre, cleared)
    k: cython.Py_ssize_t
    for k in range(1, path.shape[0]):
        grid.update_id += 1
        _clear_step(cython.address(grid), path[k - 1], path[k], cells_per_metre)
    return grid.layout.tile_count


def cast_rays(
    log_odds: cython.float[:, ::1],
    last_update: cython.int[:, ::1],
    update_id: cython.int,
    laser_pose: np.ndarray,
    bearings: cython.float[::1],
    ranges: cython.float[::1],
    cells_per_metre: cython.double,
    clear_range: cython.double,
) -> None:
    """Adds one scan's beams to the grid `log_odds`, which is indexed [row, column], in place.

    Each cell is updated at most once. For that, `last_update` has the grid's shape and holds the id
    of the last call that changed each cell, and `update_id` must be new for each call.

    `laser_pose` is (column, row, heading), in cells and radians. A heading of 0 points to higher
    columns, and pi / 2 to higher rows. `bearings` are relative to that heading. `ranges` are in
    metres: inf for a beam without a return, and NaN for an invalid one.

    If `clear_range` is 0, only the beams with a return are cast. Otherwise only those without one
    are, and they clear up to `clear_range` metres. Raises ValueError if the shapes do not match.
    """
    if log_odds.shape[0] != last_update.shape[0] or log_odds.shape[1] != last_update.shape[1]:
        raise ValueError("the two grids differ in size")
    grid = cython.declare(_Occupancy)
    grid.layout = _Layout(log_odds.shape[0], log_odds.shape[1], cython.NULL, 0, 0)
    if grid.layout.rows and grid.layout.columns:
        grid.log_odds = cython.address(log_odds[0, 0])
        grid.last_update = cython.address(last_update[0, 0])
    grid.update_id = update_id
    _cast(cython.address(grid), laser_pose, bearings, ranges, cells_per_metre, clear_range)


def add_distances(
    shape: tuple[int, int],
    index: cython.int[:, ::1],
    weighted_sums: cython.float[:, :, ::1],
    weights: cython.float[:, :, ::1],
    surfels: cython.double[:, ::1],
    offsets: cython.double[::1],
    resolution: cython.double,
    truncation: cython.double,
) -> int:
    """Adds (n, 4) surfels to a tiled distance field, and returns the number of tiles in use.

    A surfel is (x, y, nx, ny) in the grid's frame. It adds to the cell at each of the `offsets`
    along its normal: that cell's signed distance from it, clipped to `truncation`. A place outside
    the grid counts for the nearest cell. Lengths are in metres, and `resolution` is a cell's side.
    """
    layout = cython.declare(
        _Layout, _tiled_layout(shape, index, min(weighted_sums.shape[0], weights.shape[0]))
    )
    if surfels.shape[1] != 4:
        raise ValueError("a surfel has 4 numbers")
    sums: cython.p_float = cython.address(weighted_sums[0, 0, 0])
    totals: cython.p_float = cython.address(weights[0, 0, 0])
    i: cython.Py_ssize_t
    k: cython.Py_ssize_t
    with cython.nogil:
        for i in range(surfels.shape[0]):
            x, y, nx, ny = surfels[i, 0], surfels[i, 1], surfels[i, 2], surfels[i, 3]
            for k in range(offsets.shape[0]):
                column: cython.int = _clipped((x + offsets[k] * nx) / resolution, layout.columns)
                row: cython.int = _clipped((y + offsets[k] * ny) / resolution, layout.rows)
                distance: cython.double = ((column + 0.5) * resolution - x) * nx
                distance += ((row + 0.5) * resolution - y) * ny
                weight: cython.double = _WEIGHT_BEHIND_SURFACE if distance < -resolution else 1
                cell: cython.Py_ssize_t = _cell(cython.address(layout), column, row)
                sums[cell] += weight * max(min(distance, truncation), -truncation)
                totals[cell] += weight
    return layout.tile_count


@cython.cfunc
def _tiled_layout(shape: Any, index: cython.int[:, ::1], capacity: cython.Py_ssize_t) -> _Layout:
    """The layout of a tiled grid. Raises ValueError if `index` or `capacity` is too small."""
    rows, columns = shape
    if not (0 < rows <= index.shape[0] * TILE_SIDE and 0 < columns <= index.shape[1] * TILE_SIDE):
        raise ValueError("the index does not cover the grid")
    if capacity <= index.shape[0] * index.shape[1]:
        raise ValueError("there is no room for all tiles")
    return _Layout(rows, columns, cython.address(index[0, 0]), index.shape[1], np.max(index) + 1)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _clipped(position: cython.double, size: cython.int) -> cython.int:
    """The cell from 0 to `size` - 1 that is nearest to a position in cells."""
    return cython.cast(cython.int, min(position, size - 1)) if position > 0 else 0


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _cell(
    layout: cython.pointer(_Layout), column: cython.int, row: cython.int
) -> cython.Py_ssize_t:
    """The offset of a cell in the grid's arrays. Its place gets a tile if it has none."""
    if layout.index == cython.NULL:
        return cython.cast(cython.Py_ssize_t, row) * layout.columns + column
    place: cython.int = (row >> _TILE_BITS) * layout.index_columns + (column >> _TILE_BITS)
    if layout.index[place] == 0:
        layout.index[place] = layout.tile_count
        layout.tile_count += 1
    last: cython.int = (1 << _TILE_BITS) - 1
    tile: cython.Py_ssize_t = layout.index[place]
    return (((tile << _TILE_BITS) + (row & last)) << _TILE_BITS) + (column & last)


@cython.cfunc
def _cast(
    grid: cython.pointer(_Occupancy),
    laser_pose: Any,
    bearings: cython.float[::1],
    ranges: cython.float[::1],
    cells_per_metre: cython.double,
    clear_range: cython.double,
) -> cython.void:
    """Adds one scan's beams to the grid, as `cast_rays` describes."""
    if bearings.shape[0] != ranges.shape[0]:
        raise ValueError("ranges and bearings differ in length")
    x: cython.double = laser_pose[0]
    y: cython.double = laser_pose[1]
    heading: cython.double = laser_pose[2]
    i: cython.Py_ssize_t
    angle: cython.double
    length: cython.double  # in cells
    with cython.nogil:
        # Hits come first, so a cell that one beam ends in and another passes through is a hit.
        for i in range(ranges.shape[0]):
            if clear_range == 0 and isfinite(ranges[i]):
                angle = heading + bearings[i]
                length = ranges[i] * cells_per_metre
                hit_x: cython.double = x + length * cos(angle)
                hit_y: cython.double = y + length * sin(angle)
                if 0 <= hit_x < grid.layout.columns and 0 <= hit_y < grid.layout.rows:
                    column: cython.int = cython.cast(cython.int, hit_x)
                    row: cython.int = cython.cast(cython.int, hit_y)
                    _update_cell(
                        grid, _cell(cython.address(grid.layout), column, row), _HIT_LOG_ODDS
                    )
        for i in range(ranges.shape[0]):
            angle = heading + bearings[i]
            if clear_range == 0 and isfinite(ranges[i]):
                length = ranges[i] * cells_per_metre - _END_MARGIN_CELLS
                _clear_ray(grid, x, y, angle, length, INFINITY)
            elif clear_range > 0 and ranges[i] == INFINITY:
                length = clear_range * cells_per_metre
                _clear_ray(grid, x, y, angle, length, _WALL_LOG_ODDS)


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _update_cell(
    grid: cython.pointer(_Occupancy), cell: cython.Py_ssize_t, change: cython.float
) -> cython.void:
    """Adds `change` to a cell's log-odds, unless this update has already changed the cell."""
    if grid.last_update[cell] != grid.update_id:
        grid.last_update[cell] = grid.update_id
        grid.log_odds[cell] += change


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _clear_ray(
    grid: cython.pointer(_Occupancy),
    x: cython.double,
    y: cython.double,
    angle: cython.double,
    length: cython.double,
    stop_log_odds: cython.double,
) -> cython.void:
    """Records a miss in the cells along a ray that starts at (x, y). Lengths are in cells.

    It ends early at the grid's edge, or at a cell with more log-odds than `stop_log_odds`.
    """
    dx: cython.double = cos(angle)
    dy: cython.double = sin(angle)
    # Each step advances one whole cell along the axis that is closer to the ray's direction.
    major_component: cython.double = max(fabs(dx), fabs(dy))
    dx, dy = dx / major_component, dy / major_component
    steps_left: cython.double = floor(length * major_component)
    while steps_left >= 0 and 0 <= x < grid.layout.columns and 0 <= y < grid.layout.rows:
        column: cython.int = cython.cast(cython.int, x)
        row: cython.int = cython.cast(cython.int, y)
        cell: cython.Py_ssize_t = _cell(cython.address(grid.layout), column, row)
        if grid.log_odds[cell] > stop_log_odds:
            return
        _update_cell(grid, cell, _MISS_LOG_ODDS)
        x += dx
        y += dy
        steps_left -= 1


@cython.cfunc
@cython.exceptval(check=False)
def _clear_step(
    grid: cython.pointer(_Occupancy),
    start: cython.double[::1],
    end: cython.double[::1],
    cells_per_metre: cython.double,
) -> cython.void:
    """Records the robot's passage from `start` to `end`, which are (column, row) in cells."""
    dx: cython.double = end[0] - start[0]
    dy: cython.double = end[1] - start[1]
    squared_length: cython.double = dx * dx + dy * dy
    if not 0 < squared_length <= (_MAX_PATH_STEP * cells_per_metre) ** 2:
        return
    radius: cython.double = _PATH_RADIUS * cells_per_metre
    first_column: cython.int = _clipped(min(start[0], end[0]) - radius, grid.layout.columns)
    last_column: cython.int = _clipped(max(start[0], end[0]) + radius, grid.layout.columns)
    first_row: cython.int = _clipped(min(start[1], end[1]) - radius, grid.layout.rows)
    last_row: cython.int = _clipped(max(start[1], end[1]) + radius, grid.layout.rows)
    row: cython.int
    column: cython.int
    for row in range(first_row, last_row + 1):
        for column in range(first_column, last_column + 1):
            x: cython.double = column + 0.5 - start[0]
            y: cython.double = row + 0.5 - start[1]
            along: cython.double = min(max((x * dx + y * dy) / squared_length, 0), 1)
            if (x - along * dx) ** 2 + (y - along * dy) ** 2 <= radius**2:
                _update_cell(grid, _cell(cython.address(grid.layout), column, row), _PATH_LOG_ODDS)
