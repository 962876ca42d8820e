"""Finds the nearest upright surface in each direction of a levelled 3D cloud.

Each beam's points are sorted into cells by horizontal range. A wall puts points of different
heights into one cell or two adjacent ones. A floor, a ramp, a table top or a ceiling does not, so
these are passed over at whatever height they are.
"""

import numpy as np

from percept_ros.geometry.slicing.beams import BeamGrid, run_starts

# The depth (m) of a cell. Two cells hold the range noise of a lidar, and are too shallow to hold
# both the front of a cabinet and the wall behind it.
_CELL_DEPTH = 0.075
# The least difference in height (m) within two cells of an upright surface: a slope of 39 degrees.
_MIN_RISE = 0.12
# A sensor with few layers sees less of a near wall than that. This fraction of the height that its
# field of view spans is then enough. It is chosen so that two of three layers suffice.
_MIN_RISE_OF_VIEW = 0.4
# The fraction of a surface's height at which its point is taken. At exactly 0.5, two rings of a
# level lidar would tie, and range noise would decide for the nearer point.
_MIDDLE = 0.54
# Bounds on the angle (rad) between two rings of a lidar that alone may show a surface: 0.6 and 5.7
# degrees. They were chosen to include scanners with four layers and lidars with eight rings.
_MIN_RING_SPACING, _MAX_RING_SPACING = 0.01, 0.1
# Points that span more than that, and of which none is within this fraction of their height from
# the middle, are on two level surfaces: the floor, and a table top or the ceiling above it.
_MAX_FROM_MIDDLE = 0.35
# The weight of a point's offset from its beam (in steps), against its distance from the middle of
# the surface (in surface heights). Chosen so that a point on the very edge never wins by bearing.
_OFFSET_WEIGHT = 0.5


def upright_surface_points(
    grid: BeamGrid,
    beams: np.ndarray,
    offsets: np.ndarray,
    ranges: np.ndarray,
    heights: np.ndarray,
    field_of_view: float,
) -> np.ndarray:
    """Returns the index of one point on the nearest upright surface of each beam, in beam order.

    The arrays are (n,): each point's beam and offset in `grid`, horizontal range (m) and height
    (m). `field_of_view` is the height that the sensor's rays span per metre of range.

    The point is chosen by its height and bearing, and not by its range. So it has the sensor's own
    noise, whereas the nearest of ten points is 1.5 standard deviations too near.
    """
    if not len(beams):
        return beams
    depths = (ranges / _CELL_DEPTH).astype(np.intp)
    # Cells are numbered along each beam. One unused number keeps the beams from being adjacent.
    cells_per_beam = depths.max() + 2
    cell_of_point = beams * cells_per_beam + depths
    order = np.argsort(cell_of_point)
    heights = heights[order]
    starts = run_starts(cell_of_point[order])
    cells = cell_of_point[order[starts]]
    cell_beams, cell_depths = np.divmod(cells, cells_per_beam)
    low, high = np.minimum.reduceat(heights, starts), np.maximum.reduceat(heights, starts)

    cell_ranges = _CELL_DEPTH * (cell_depths + 1)
    rise_per_range = max(_MIN_RISE_OF_VIEW * field_of_view, _MIN_RING_SPACING)
    min_rise = np.minimum(_MIN_RISE, rise_per_range * cell_ranges)
    adjacent = np.diff(cells) == 1
    pair_rise = np.maximum(high[1:], high[:-1]) - np.minimum(low[1:], low[:-1])
    joined = adjacent & (pair_rise >= min_rise[1:])  # Whether a cell and the next form a surface.
    joined_to_previous = np.append(False, joined)
    upright = (high - low >= min_rise) | joined_to_previous | np.append(joined, False)

    # A surface is a run of joined cells.
    first_cells = np.flatnonzero(~joined_to_previous)
    bottom = np.minimum.reduceat(low, first_cells)
    rise = (np.maximum.reduceat(high, first_cells) - bottom).clip(min=1e-6)
    sizes = np.diff(starts[first_cells], append=len(order))
    # The middle of a surface is farthest from the floor at its foot and from a top behind its edge.
    from_middle = np.abs((heights - np.repeat(bottom, sizes)) / np.repeat(rise, sizes) - _MIDDLE)
    hollow = (np.minimum.reduceat(from_middle, starts[first_cells]) > _MAX_FROM_MIDDLE) & (
        rise > _MAX_RING_SPACING * cell_ranges[first_cells]
    )

    candidates = np.flatnonzero(upright[first_cells] & ~hollow)
    is_nearest = np.zeros(len(first_cells), bool)
    is_nearest[candidates[run_starts(cell_beams[first_cells[candidates]])]] = True
    on_nearest = np.repeat(is_nearest, sizes)
    points = order[on_nearest]
    cost = from_middle[on_nearest] + _OFFSET_WEIGHT * np.abs(offsets[points])
    return points[grid.best_per_beam(beams[points], cost)]
