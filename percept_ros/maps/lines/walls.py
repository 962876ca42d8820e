"""Turns a line map into a 3D mesh of vertical walls, for RViz and for the file `walls.ply`.

A line map is a set of 2D wall segments, in metres in the map's frame. Most walls in a building are
parallel or perpendicular to one dominant direction. Walls that are close to that are aligned
exactly, and their corners are closed. Localisation does not use the result.
"""

import math

import numpy as np

from percept_ros.maps.lines import segments

# These values were chosen, not fitted to data. They affect only the look of the mesh.
# Shortest wall, in metres. Shorter segments are mostly furniture.
_MIN_WALL_LENGTH = 0.5
# A wall is aligned only if that rotates it by less than this angle, and moves its endpoints by less
# than this many metres. Both exceed usual mapping errors, and spare walls that are really slanted.
_MAX_ALIGNMENT_ANGLE = math.radians(6)
_MAX_ENDPOINT_SHIFT = 0.1
# The dominant direction is re-estimated this many times, from the walls that would be aligned.
_REFINEMENT_PASSES = 2
# Two walls form a corner if one starts within this many metres of the other's end, which is less
# than a doorway, and if the cosine of their angle is below the second value, that of 60 degrees.
# Walls that are more nearly parallel could intersect far away.
_MAX_CORNER_GAP = 0.3
_MAX_CORNER_COSINE = 0.5


def wall_ends(rows: np.ndarray) -> np.ndarray:
    """Aligns and joins the walls of a line map, and returns their (m, 2, 2) start and end points.

    `rows` are (n, 9) segments in the layout of `maps.lines.segments`, where alpha is the direction
    (rad) of the normal, from free space into the wall. Short segments are left out, and slanted
    walls keep their direction. The result's axes are the wall, start or end, and x or y.
    """
    rows = rows[segments.lengths(rows) >= _MIN_WALL_LENGTH]
    lengths = segments.lengths(rows)
    alphas = rows[:, segments.ALPHA]
    weights = lengths**2  # A long wall's direction is more precise.
    # A circular mean of 4 * alpha treats directions that differ by 90 degrees as equal.
    dominant = np.angle((weights * np.exp(4j * alphas)).sum()) / 4
    for _ in range(_REFINEMENT_PASSES):  # This removes the influence of slanted walls.
        deviations = _deviations_from_axes(alphas, dominant)
        endpoint_shifts = np.abs(deviations) * lengths / 2
        to_align = (np.abs(deviations) < _MAX_ALIGNMENT_ANGLE) & (
            endpoint_shifts < _MAX_ENDPOINT_SHIFT
        )
        total_weight = np.sum(weights, where=to_align, initial=1e-9)  # A divisor, so never zero.
        dominant += np.sum(deviations * weights, where=to_align) / total_weight

    # Each wall is rotated about its midpoint. Its heading, start to end, is alpha + 90 degrees.
    deviations = _deviations_from_axes(alphas, dominant)
    headings = alphas - np.where(to_align, deviations, 0) + math.pi / 2
    tangents = np.column_stack([np.cos(headings), np.sin(headings)])
    half_spans = tangents * lengths[:, None] / 2
    midpoints = segments.endpoints(rows).mean(axis=1)
    endpoints = np.stack([midpoints - half_spans, midpoints + half_spans], axis=1)
    _join_corners(endpoints, tangents)
    return endpoints


def _deviations_from_axes(angles: np.ndarray, dominant: float) -> np.ndarray:
    """Each angle's difference from the nearest of `dominant` + k * 90 degrees, in radians."""
    return np.angle(np.exp(4j * (angles - dominant))) / 4


def _join_corners(endpoints: np.ndarray, tangents: np.ndarray) -> None:
    """Where one wall ends near the start of another, moves both points to their intersection.

    `endpoints` is (m, 2, 2) and is changed in place. `tangents` are the (m, 2) unit directions.
    """
    if not len(endpoints):
        return
    starts, ends = endpoints[:, 0], endpoints[:, 1]  # Views, through which `endpoints` is written.
    for wall, next_wall in _nearest_within(ends, starts, _MAX_CORNER_GAP):
        if abs(tangents[wall] @ tangents[next_wall]) < _MAX_CORNER_COSINE:
            # Solve end + extension * tangent = the next wall's start + a multiple of its tangent.
            directions = np.column_stack([tangents[wall], -tangents[next_wall]])
            extension = np.linalg.solve(directions, starts[next_wall] - ends[wall])[0]
            ends[wall] = starts[next_wall] = ends[wall] + extension * tangents[wall]


def _nearest_within(points: np.ndarray, others: np.ndarray, radius: float) -> list[tuple[int, int]]:
    """Pairs the index of each of (n, 2) `points` with that of the nearest of `others` in `radius`.

    SciPy's k-d tree would do this too, but takes far longer to import than this takes to run.
    """
    order = np.argsort(others[:, 0], kind="stable")
    firsts, lasts = np.searchsorted(
        others[order, 0], [points[:, 0] - radius, points[:, 0] + radius]
    )
    pairs = []
    for index in np.flatnonzero(lasts > firsts).tolist():
        near = order[firsts[index] : lasts[index]]
        distances = np.hypot(*(others[near] - points[index]).T)
        if distances.min() < radius:
            pairs.append((index, int(near[distances.argmin()])))
    return pairs


def wall_mesh(ends: np.ndarray, height: float) -> tuple[np.ndarray, np.ndarray]:
    """Extrudes walls, given by their (m, 2, 2) start and end points, from z = 0 to `height`.

    Returns (4m, 3) vertices and (2m, 3) triangles of vertex indices. Each triangle faces free
    space, which is on the left from a wall's start to its end.
    """
    # A wall's vertices are its start and end on the floor, and then its end and start at the top.
    vertices = np.zeros((len(ends), 4, 3))
    vertices[:, :, :2] = ends[:, [0, 1, 1, 0]]
    vertices[:, 2:, 2] = height
    first_vertex = 4 * np.arange(len(ends))[:, None, None]
    triangles = first_vertex + np.array([[0, 2, 1], [0, 3, 2]])
    return vertices.reshape(-1, 3), triangles.reshape(-1, 3)
