"""Doors: two upright lines and a lintel that meet in corners, in a door's proportions."""

import cv2
import numpy as np

from percept_ros.shapes.edges import Edges
from percept_ros.shapes.lines import Segments, hough_lines
from percept_ros.shapes.table import shape_rows

_MAX_JAMBS, _MAX_BARS = 40, 50
_MIN_HEIGHT = 0.25  # of the image's
_ASPECT = 2.3
_CORNER = 12  # px, over which a corner's two edges are looked for


def find_doors(edges: Edges, min_score: float, most: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows of doors, the likeliest first, and the votes for lines."""
    height = edges.shape[0]
    lines, votes = hough_lines(edges, 24, 40, 600)
    upright, level = np.abs(lines.normals).T
    jambs = lines[
        np.flatnonzero((upright > 0.98) & (lines.seen > 0.4 * _MIN_HEIGHT * height))[:_MAX_JAMBS]
    ]
    bars = lines[np.flatnonzero(level > 0.85)[:_MAX_BARS]]
    if len(jambs.seen) < 2 or not len(bars.seen):
        return shape_rows("door", []), votes
    quads, scores = _candidates(_Traces(jambs, edges, 1), _Traces(bars, edges, 0), edges.shape)
    kept = _distinct(quads, scores, min_score, most)
    columns = {f"{axis}{k}": quads[kept, k, i] for k in range(4) for i, axis in enumerate("xy")}
    return shape_rows("door", scores[kept], **columns), votes


class _Traces:
    """Lines as `start + slope * s`, where s is x (`axis` 0) or y, with the edges seen on them."""

    def __init__(self, lines: Segments, edges: Edges, axis: int) -> None:
        self.slope = -lines.normals[:, axis] / lines.normals[:, 1 - axis]
        self.start = lines.centres[:, 1 - axis] - self.slope * lines.centres[:, axis]
        facing = np.zeros(edges.shape, np.uint8)
        facing.flat[edges.pixels[np.abs(edges.normals[:, 1 - axis]) > 0.8]] = 1
        facing = cv2.dilate(facing if axis else facing.T.copy(), np.ones((1, 3)))
        s = np.arange(len(facing))
        across = np.rint(self.start[:, None] + self.slope[:, None] * s).astype(int)
        seen = facing[s, across.clip(0, facing.shape[1] - 1)]
        self._sums = np.pad(np.cumsum(seen, axis=1, dtype=int), [(0, 0), (1, 0)])

    def share(self, line: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
        """How much of each stretch has an edge."""
        a, b = (np.clip(s, 0, self._sums.shape[1] - 1).astype(int) for s in (first, last))
        return (self._sums[line, b] - self._sums[line, a]) / np.maximum(b - a, 1)


def _candidates(
    jambs: _Traces, bars: _Traces, shape: tuple[int, int]
) -> tuple[np.ndarray, np.ndarray]:
    """The (n, 4, 2) corners from the top left, clockwise, and a score from 0 to 1 for each."""
    height = shape[0]
    # Where each jamb meets each bar.
    x = (jambs.start[:, None] + jambs.slope[:, None] * bars.start) / (
        1 - np.outer(jambs.slope, bars.slope)
    )
    y = bars.start + bars.slope * x
    left, right, top = np.nonzero(
        (x[None] - x[:, None] > 0.035 * height) & (y[None] < 0.55 * height)
    )
    lintel = bars.share(top, x[left, top], x[right, top])
    good = (lintel > 0.6) & (np.abs(jambs.slope[left] - jambs.slope[right]) < 0.12)
    good &= np.minimum(y[left, top], y[right, top]) > 0
    left, right, top, lintel = (values[good, None] for values in (left, right, top, lintel))
    x0, y0, x1, y1 = x[left, top], y[left, top], x[right, top], y[right, top]
    corners = np.minimum(
        jambs.share(left, y0 + 3, y0 + 3 + 2 * _CORNER) + bars.share(top, x0 + 3, x0 + 3 + _CORNER),
        jambs.share(right, y1 + 3, y1 + 3 + 2 * _CORNER)
        + bars.share(top, x1 - 3 - _CORNER, x1 - 3),
    )
    above = sum(jambs.share(j, at - 4 - 2 * _CORNER, at - 4) for j, at in ((left, y0), (right, y1)))

    # The sill is often hidden, or has no contrast, so every height is tried.
    sill = np.linspace(0.5 * height, height - 1, 61)
    length, cut_off = sill - (y0 + y1) / 2, sill == height - 1
    sides = jambs.share(left, y0, sill), jambs.share(right, y1, sill)
    inside = sum(jambs.share(j, sill - 3 * _CORNER, sill) for j in (left, right)) / 2
    below = sum(jambs.share(j, sill + 3, sill + 3 + 2 * _CORNER) for j in (left, right)) / 2
    aspect = np.log(np.maximum(length, 1) / (x1 - x0) / _ASPECT)
    spread = np.where(aspect > 0, 0.8, np.where(cut_off, 1.0, 0.4))
    scores = np.sqrt(lintel) * sides[0] * sides[1] * (0.6 + 0.2 * corners) * (1 - 0.1 * above)
    scores = scores * (0.7 + 0.3 * inside * (1 - below)) * np.exp(-((aspect / spread) ** 2) / 2)
    scores *= (length > _MIN_HEIGHT * height) * np.clip(length / (0.6 * height), 0, 1) ** 0.25
    bottom = sill[scores.argmax(axis=1)][:, None]
    x3, x2 = (jambs.start[j] + jambs.slope[j] * bottom for j in (left, right))
    quads = np.hstack([x0, y0, x1, y1, x2, bottom, x3, bottom]).reshape(-1, 4, 2)
    return quads, scores.max(axis=1)


def _distinct(quads: np.ndarray, scores: np.ndarray, min_score: float, most: int) -> list[int]:
    """The best of those that overlap, as a door does its frame and its panels."""
    low, high = quads.min(axis=1), quads.max(axis=1)
    areas = (high - low).prod(axis=1)
    kept: list[int] = []
    waiting = np.flatnonzero(scores >= max(min_score, 1e-9))
    while len(waiting) and len(kept) < most:
        kept.append(best := waiting[scores[waiting].argmax()])
        common = np.minimum(high[waiting], high[best]) - np.maximum(low[waiting], low[best])
        overlap = common.clip(0).prod(axis=1) / np.minimum(areas[waiting], areas[best])
        waiting = waiting[(overlap < 0.4) & (waiting != best)]
    return kept
