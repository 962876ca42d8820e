"""The two borders of the lane that a forward camera is in.

On a flat road, a straight marking is a ray from the vanishing point. Its `side`, which is its
change in x for each row, is how far it lies to the right, in camera heights.
"""

import cv2
import numpy as np

from percept_ros.shapes.edges import Edges, grey_range
from percept_ros.shapes.lines import Segments, hough_lines
from percept_ros.shapes.table import shape_rows

_STEP, _MAX_SIDE = 0.01, 3.5  # camera heights
_MARKING = 5, 11  # steps: the width that is averaged, and how far off the road is sampled
_MIN_LANE = 1.0  # camera heights
_SHIFTS = np.arange(-8, 8.1, 1.0)  # px, by which a border may miss the vanishing point
_ROWS = 160


def find_lanes(image: np.ndarray, edges: Edges) -> tuple[np.ndarray, np.ndarray]:
    """Rows for the borders that are found, and the votes by (shift, side)."""
    point = _vanishing_point(edges)
    if point is None:
        return shape_rows("lane_left", []), np.zeros((len(_SHIFTS), 1))
    x, depth, weights = _markings(image, point)
    votes = _vote(x, depth, weights)
    rows = [shape_rows("lane_left", [])]
    for shift, side in _own_lane(votes):
        border = _fit(x, depth, weights, shift, side, point, image.shape)
        rows.append(border.rows("lane_left" if side < 0 else "lane_right"))
    return np.concatenate(rows), votes


def _vanishing_point(edges: Edges) -> np.ndarray | None:
    """Where the most lines from the lower left and from the lower right meet."""
    height, width = edges.shape
    nx, ny = np.abs(edges.normals).T
    low = np.flatnonzero((edges.points[:, 1] > 0.3 * height) & (nx > 0.12) & (ny > 0.25))
    slanted = Edges(
        edges.points[low], edges.normals[low], edges.pixels[low], edges.shape, edges.blur
    )
    lines = hough_lines(slanted, 14, height / 3, 80)[0]
    equations = np.column_stack([lines.normals, -(lines.normals * lines.centres).sum(axis=1)])
    left = lines.normals.prod(axis=1) > 0
    meetings = np.cross(equations[left][:25, None], equations[~left][:25]).reshape(-1, 3)
    meetings = meetings[np.abs(meetings[:, 2]) > 0.1]
    points = meetings[:, :2] / meetings[:, 2:]
    points = points[(np.abs(points / [width, height] - [0.5, 0.4]) < [0.35, 0.4]).all(axis=1)]
    if not len(points):
        return None
    along = points @ lines.tangents.T - (lines.tangents * lines.centres).sum(axis=1)
    reach = 2 + 0.015 * np.abs(along)
    errors = (points @ lines.normals.T + equations[:, 2]) / reach
    below = lines.tips[..., 1].min(axis=1) > points[:, 1:] - 0.03 * height
    support = np.exp(-(errors**2) / 2) * below * lines.seen
    best = np.argmax(np.sqrt(support[:, left].sum(axis=1)) + np.sqrt(support[:, ~left].sum(axis=1)))
    weights = np.sqrt(support[best]) / reach[best]
    point = np.linalg.lstsq(
        lines.normals * weights[:, None], -equations[:, 2] * weights, rcond=None
    )[0]
    return point if np.linalg.norm(point - points[best]) < 10 else points[best]


def _markings(image: np.ndarray, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where the road is brighter than on both sides: x and y from `point`, and a weight."""
    bottom = image.shape[0] - 1 - point[1]
    depths = np.linspace(0.1 * bottom, bottom, _ROWS, dtype=np.float32)[:, None]
    sides = np.arange(-_MAX_SIDE, _MAX_SIDE, _STEP, dtype=np.float32)
    x = np.float32(point[0]) + depths * sides
    y = np.repeat(np.float32(point[1]) + depths, len(sides), axis=1)
    road = cv2.remap(image, x, y, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE).astype(
        np.float32
    )
    width, offset = _MARKING
    middle, beside = cv2.blur(road, (width, 1)), cv2.blur(road, (2 * width + 1, 1))
    ridge = np.zeros_like(road)
    flanks = np.maximum(beside[:, : -2 * (offset + 2)], beside[:, 2 * (offset + 2) :])
    ridge[:, offset + 2 : -offset - 2] = middle[:, offset + 2 : -offset - 2] - flanks
    ridge = cv2.GaussianBlur(ridge, (9, 3), 2, sigmaY=0.5) / grey_range(image)
    peaks = (ridge > 0.05) & (ridge == cv2.dilate(ridge, np.ones((1, 2 * offset + 1))))
    row, column = np.divmod(np.flatnonzero(peaks), len(sides))
    depth = depths[row, 0].astype(float)
    # Far rows are crowded with vehicles, and say the least about where a border runs.
    weights = np.minimum(ridge[row, column], 0.3) / 0.3 * np.minimum(depth / (0.3 * bottom), 1)
    return sides[column] * depth, depth, weights / _ROWS


def _vote(x: np.ndarray, depth: np.ndarray, weights: np.ndarray) -> np.ndarray:
    count = round(2 * _MAX_SIDE / _STEP)
    columns = np.rint(((x - _SHIFTS[:, None]) / depth + _MAX_SIDE) / _STEP).astype(int)
    cells = columns.clip(0, count - 1) + count * np.arange(len(_SHIFTS))[:, None]
    votes = np.bincount(cells.ravel(), np.tile(weights, len(_SHIFTS)), count * len(_SHIFTS))
    votes = votes.reshape(-1, count).astype(np.float32)
    votes[:, [0, -1]] = 0
    votes = cv2.GaussianBlur(votes, (0, 0), 2, sigmaY=0.01) * 2 * np.sqrt(2 * np.pi)
    return votes * np.exp(-((_SHIFTS[:, None] / 10) ** 2) / 2)


def _own_lane(votes: np.ndarray) -> list[tuple[float, float]]:
    """On each side, the shift and side of the nearest marking that stands out."""
    strength = votes.max(axis=0)
    sides = np.arange(len(strength)) * _STEP - _MAX_SIDE
    peak = strength == cv2.dilate(strength[None], np.ones((1, 2 * round(0.4 / _STEP) + 1)))[0]
    peak &= strength > max(0.025, 2 * np.median(strength[np.abs(sides) < 1.5]))
    nearest = []
    for sign in (-1, 1):
        own = np.flatnonzero(peak & (sign * sides > 0))
        own = own[strength[own] >= 0.2 * np.minimum(strength[own].max(initial=0), 0.25)]
        nearest.append(own[::sign].tolist())
    left, right = nearest
    while left and right and sides[right[0]] - sides[left[0]] < _MIN_LANE:
        (left if strength[left[0]] < strength[right[0]] else right).pop(0)
    return [(_SHIFTS[votes[:, k].argmax()], sides[k]) for k in left[:1] + right[:1]]


def _fit(
    x: np.ndarray,
    depth: np.ndarray,
    weights: np.ndarray,
    shift: float,
    side: float,
    point: np.ndarray,
    shape: tuple[int, ...],
) -> Segments:
    """The line through a border's markings, held loosely to the vanishing point."""
    near_it = np.abs(x - shift - side * depth) < 4 + 0.2 * depth
    x, depth, weights = x[near_it], depth[near_it], weights[near_it]
    design, line = np.column_stack([np.ones(len(x)), depth]), np.array([shift, side])
    for _ in range(4):
        errors = x - design @ line
        close = weights * _ROWS * np.maximum(1 - (errors / (2 + 0.06 * depth)) ** 2, 0) ** 2
        # A dash's rows share their error, so about eight count as one.
        trust = close / 8 / (0.5 + 0.008 * depth) ** 2
        prior = np.diag([1 / 4**2, 1e-6])
        covariance = np.linalg.inv((design.T * trust) @ design + prior)
        line = line + covariance @ ((trust * errors) @ design - prior @ (line - [0, side]))
    norm, bottom = np.hypot(1, line[1]), shape[0] - 1 - point[1]
    exit_x = (0 if line[1] < 0 else shape[1] - 1) - point[0] - line[0]
    far, near = 0.1 * bottom, max(min(bottom, exit_x / (line[1] or 1e-9)), 0.1 * bottom + 1)
    middle = -covariance[0, 1] / covariance[1, 1]  # Where offset and angle are independent.
    variances = (covariance[0, 0] + middle * covariance[0, 1]) / norm**2, covariance[1, 1] / norm**4
    return Segments(
        point + np.array([[line @ [1, middle], middle]]),
        np.array([[1, -line[1]]]) / norm,
        (np.array([[far, near]]) - middle) * norm,
        np.array([variances]),
        np.array([np.count_nonzero(close) / _ROWS * 0.9 * bottom * norm]),
        np.array([np.nan]),
    )
