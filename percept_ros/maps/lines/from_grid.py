"""Extracts a line map from an occupancy grid, so that the localiser can use a Nav2 map.

The outlines of the occupied regions are split into straight pieces by the method of Ramer (1972),
"An iterative procedure for the polygonal approximation of plane curves". A long piece that faces
free space becomes a wall segment. A short piece, such as a table leg, becomes "clutter": surfels,
which are points with a normal that faces free space, as rows (x, y, nx, ny).

The private functions work in grid coordinates: (column, row), in cells.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from percept_ros.maps.grids.occupancy import OccupancyGrid
from percept_ros.maps.grids.tiles import TiledArray
from percept_ros.maps.lines import segments
from percept_ros.maps.lines.fusion import fuse
from percept_ros.maps.lines.line_map import LineMap

# These values are empirical, for indoor maps with cells of about 5 cm. They were not fitted to a
# data set. docs/localize.md gives the accuracy of localisation in a real Nav2 map with them.

# Shortest piece that becomes a wall, in metres. A few cells do not give a reliable direction.
_MIN_WALL_LENGTH = 0.4
# Largest distance of an outline from its straight piece: the larger of these two, in metres and in
# cells. It must exceed one cell, or the staircase of a slanted wall would be split at every step.
_SPLIT_TOLERANCE = 0.06
_MIN_SPLIT_TOLERANCE_CELLS = 1.5
# A band of occupied cells up to this thick, in metres, is taken for range noise around one surface,
# which lies in its middle. A thicker band is a solid object, whose surface is at its outline.
_MAX_NOISE_BAND = 0.15
# The depths behind an outline, in cells, at which the band's thickness is probed. A band that
# reaches the last one, at 8 cells, counts as a solid object however small the cells are.
_PROBES_PER_CELL = 2
_PROBE_DEPTHS = np.arange(0.0, 8.5, 1 / _PROBES_PER_CELL)
# Free space is looked for this many cells in front of an outline, which clears its ragged edge.
_FREE_SPACE_DISTANCE = 2
# A piece is a wall only if at least this fraction of it has free space in front.
_MIN_FREE_FRACTION = 0.5
# This many cells at each end of a piece are left out of its line fit, as corners are rounded. That
# is done only if the piece has more than _MIN_CELLS_TO_TRIM cells, so that enough remain.
_CORNER_CELLS = 2
_MIN_CELLS_TO_TRIM = 8
# Pieces are merged if they are collinear within one cell, or within _MIN_MERGE_OFFSET if that is
# more, and less than _MERGE_GAP apart. This rejoins a wall that a bump has split. In metres.
_MIN_MERGE_OFFSET = 0.03
_MERGE_GAP = 0.2
# The endpoints' standard deviation during merging, in metres. It only weights the pieces, and is
# the same for all, so its size does not matter.
_MERGE_ENDPOINT_STD = 0.01
# The standard deviation of a finished wall's endpoints, in metres, for the errors of the SLAM that
# made the grid. A third of a cell is added for quantisation: a uniform error has 0.29 cells.
_ENDPOINT_STD = 0.015


def line_map_from_grid(grid: OccupancyGrid) -> LineMap:
    """Returns the grid's walls as segments, and the rest as clutter, in the map frame.

    A segment is one face of a wall: from its start to its end, it has free space on the left.
    """
    contours, occupied = _outlines(grid)
    free = grid.classified(occupied=0, free=1, unknown=0)
    tolerance = max(_SPLIT_TOLERANCE / grid.resolution, _MIN_SPLIT_TOLERANCE_CELLS)
    walls = []
    clutter = [np.empty((0, 4))]
    for contour in contours:
        outline = contour[:, 0].astype(float)  # OpenCV's contours are (n, 1, 2).
        for piece in _split_at_corners(outline, tolerance):
            chord = piece[-1] - piece[0]
            if np.hypot(*chord) * grid.resolution >= _MIN_WALL_LENGTH:
                if (wall := _fit_wall(piece, occupied, free, grid.resolution)) is not None:
                    walls.append(wall)
            else:
                clutter.append(_clutter_surfels(piece, free))

    endpoints = grid.cell_centres(np.reshape(walls, (-1, 2, 2)))
    lines = segments.from_endpoints(endpoints, _MERGE_ENDPOINT_STD)
    lines = fuse(lines, max_offset=max(_MIN_MERGE_OFFSET, grid.resolution), max_gap=_MERGE_GAP)
    lines = segments.from_endpoints(segments.endpoints(lines), _ENDPOINT_STD + grid.resolution / 3)

    # The grid may be rotated in the map, so each normal is transformed by way of its tip.
    surfels = np.concatenate(clutter)
    points = grid.cell_centres(surfels[:, :2])
    normal_tips = grid.cell_centres(surfels[:, :2] + surfels[:, 2:])
    normals = (normal_tips - points) / grid.resolution
    return LineMap(lines, np.hstack([points, normals]))


def _outlines(grid: OccupancyGrid) -> tuple[Sequence[np.ndarray], TiledArray]:
    """Returns OpenCV's contours of the occupied regions, and those regions' uint8 mask.

    A 3x3 morphological closing first fills gaps of up to two cells.
    """
    # Without the padding, a wall near the grid's border would be joined to the border.
    padded = np.zeros(np.add(grid.shape, 4), np.uint8)
    grid.classified(occupied=1, free=0, unknown=0).to_dense(out=padded[2:-2, 2:-2])
    cv2.morphologyEx(padded, cv2.MORPH_CLOSE, np.ones((3, 3), np.uint8), dst=padded)
    contours, _ = cv2.findContours(padded, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE, offset=(-2, -2))
    return contours, TiledArray.from_dense(padded[2:-2, 2:-2], 0)


def _split_at_corners(outline: np.ndarray, tolerance: float) -> list[np.ndarray]:
    """Splits a closed (n, 2) outline into pieces that are within `tolerance` of their chords."""
    # The loop is opened at the point farthest from an arbitrary one, which must be a corner.
    start = int(np.hypot(*(outline - outline[0]).T).argmax())
    outline = np.vstack([outline[start:], outline[: start + 1]])
    pieces = []
    pending_spans = [(0, len(outline) - 1)]
    while pending_spans:
        first, last = pending_spans.pop()
        offsets = outline[first : last + 1] - outline[first]
        chord = outline[last] - outline[first]
        squared_length = max(chord @ chord, 1e-9)  # The whole loop's chord has zero length.
        fractions_along = (offsets @ chord / squared_length).clip(0, 1)
        distances = np.hypot(*(offsets - fractions_along[:, None] * chord).T)
        if distances.max() <= tolerance:
            pieces.append(outline[first : last + 1])
        else:
            corner = first + int(distances.argmax())
            pending_spans += [(first, corner), (corner, last)]
    return pieces


def _fit_wall(
    piece: np.ndarray, occupied: TiledArray, free: TiledArray, resolution: float
) -> np.ndarray | None:
    """Fits a segment to a straight (n, 2) piece of an outline.

    Returns its (2, 2) start and end, with free space on the left, or None if too little of it
    faces free space. `occupied` and `free` are the grid's masks; `resolution` is in m per cell.
    """
    inner = piece[_CORNER_CELLS:-_CORNER_CELLS] if len(piece) > _MIN_CELLS_TO_TRIM else piece
    _, _, principal_axes = np.linalg.svd(inner - inner.mean(axis=0), full_matrices=False)
    tangent = principal_axes[0]
    # OpenCV traces an outline with the outside on its left, if y is taken to point up.
    tangent *= np.sign(tangent @ (piece[-1] - piece[0]))
    outwards = np.array([-tangent[1], tangent[0]])
    if _sample_mask(free, inner + _FREE_SPACE_DISTANCE * outwards).mean() < _MIN_FREE_FRACTION:
        return None

    # Behind each point, count the probes up to the first one that is not occupied.
    is_occupied = _sample_mask(occupied, inner[:, None] - _PROBE_DEPTHS[:, None] * outwards)
    occupied_probes = is_occupied.cumprod(axis=1).sum(axis=1)
    thickness = np.median(occupied_probes) / _PROBES_PER_CELL
    is_noise_band = thickness * resolution <= _MAX_NOISE_BAND and thickness < _PROBE_DEPTHS[-1]
    # `thickness` and `surface_depth` are in cells, from the centres of the outline's cells. The
    # band starts half a cell before those, so its middle is at (thickness - 0.5) / 2.
    surface_depth = max(thickness - 0.5, 0) / 2 if is_noise_band else 0
    centre = inner.mean(axis=0) - outwards * surface_depth
    ends_along = (piece[[0, -1]] - centre) @ tangent
    return centre + ends_along[:, None] * tangent


def _clutter_surfels(piece: np.ndarray, free: TiledArray) -> np.ndarray:
    """The (m, 4) surfels at every second cell of a short piece, where they face free space.

    A piece that ends where it starts, such as a single cell, gets normals in all four directions.
    """
    chord = piece[-1] - piece[0]
    length = np.hypot(*chord)
    normals = [[-chord[1] / length, chord[0] / length]] if length else [*np.eye(2), *-np.eye(2)]
    surfels = np.array([[*point, *normal] for normal in normals for point in piece[::2]])
    in_front = surfels[:, :2] + _FREE_SPACE_DISTANCE * surfels[:, 2:]
    return surfels[_sample_mask(free, in_front) > 0]


def _sample_mask(mask: TiledArray, cells: np.ndarray) -> np.ndarray:
    """The mask's value, 0 or 1, nearest to each of the (..., 2) `cells`. It is 0 off the grid."""
    x, y = cells[..., 0], cells[..., 1]
    inside = (x >= 0) & (x <= mask.shape[1] - 1) & (y >= 0) & (y <= mask.shape[0] - 1)
    return mask.at((y + 0.5).astype(int) * inside, (x + 0.5).astype(int) * inside) * inside
