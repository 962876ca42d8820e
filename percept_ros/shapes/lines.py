"""Straight edges and strokes, each with a covariance."""

from dataclasses import dataclass

import numpy as np

from percept_ros.shapes.edges import Edges
from percept_ros.shapes.kernels.hough import Accumulator, straight
from percept_ros.shapes.table import shape_rows

_MAX_BEND = 0.008  # A line's sagitta, as a share of its length. What bends more is an arc.
_FLOOR = 0.02**2  # px²: what the pixel grid leaves in even the cleanest edge point.


@dataclass(frozen=True, eq=False)
class Segments:
    """Lines through `centres`, with unit `normals` towards the brighter side.

    `ends` are along the normal turned by +90 degrees. `variances` are of the offset at the centre
    and of the angle. `seen` is the length with edge points, and `width` that of a stroke.
    """

    centres: np.ndarray
    normals: np.ndarray
    ends: np.ndarray
    variances: np.ndarray
    seen: np.ndarray
    width: np.ndarray

    def __getitem__(self, chosen: np.ndarray) -> "Segments":
        return Segments(*(values[chosen] for values in vars(self).values()))

    @property
    def tangents(self) -> np.ndarray:
        return self.normals[:, ::-1] * [-1, 1]

    @property
    def tips(self) -> np.ndarray:
        """The (n, 2, 2) positions of both ends."""
        return self.centres[:, None] + self.ends[..., None] * self.tangents[:, None]

    def rows(self, kind: str = "line") -> np.ndarray:
        r, lever = ((self.centres * axis).sum(axis=1) for axis in (self.normals, self.tangents))
        sign = np.copysign(1, r)
        (x0, y0), (x1, y1) = self.tips.transpose(1, 2, 0)
        var_offset, var_alpha = self.variances.T
        return shape_rows(
            kind,
            np.minimum(self.seen / (np.ptp(self.ends, axis=1) + 1), 1),
            alpha=np.arctan2(sign * self.normals[:, 1] + 0.0, sign * self.normals[:, 0]),
            r=np.abs(r),
            var_alpha=var_alpha,
            cov_alpha_r=sign * lever * var_alpha,
            var_r=var_offset + lever**2 * var_alpha,
            width=self.width,
            x0=x0,
            y0=y0,
            x1=x1,
            y1=y1,
        )


def hough_lines(
    edges: Edges, min_length: float, max_gap: float, most: int
) -> tuple[Segments, np.ndarray]:
    """The straight edges, the most seen first, and the votes by (angle, r)."""
    nx, ny = edges.normals.T.astype(np.float32)
    degrees = np.rint(np.degrees(np.arctan2(ny, nx))).astype(np.int16) % 360
    order = np.flatnonzero(straight(edges.pixels, degrees, *edges.shape))
    order = order[np.argsort(degrees[order], kind="stable")]
    middle = np.array(edges.shape[::-1]) / 2
    points = edges.points.take(order, axis=0) - middle
    accumulator = Accumulator(points, degrees[order])
    votes = np.array(accumulator.votes)
    min_run = min(min_length / 2, 12 * edges.blur)
    lines = np.reshape(accumulator.search(min_length, min_run, max_gap, 2 * most), (-1, 4))
    owner = np.asarray(accumulator.owner)
    taken = np.flatnonzero(owner >= 0)
    taken = taken[np.argsort(owner[taken].astype(np.int16), kind="stable")]
    segments = _measured(
        lines + np.append(middle, [0, 0]), points[taken] + middle, owner[taken], edges.sharing
    )
    return segments[np.argsort(-segments.seen, kind="stable")[:most]], votes


def join_strokes(segments: Segments, max_width: float) -> Segments:
    """Two edges that face each other along most of their length become the line between them."""
    centres, normals, tips = segments.centres, segments.normals, segments.tips
    off = normals @ centres.T - (normals * centres).sum(axis=1, keepdims=True)
    a, b = np.nonzero(np.abs(off) <= max_width)
    facing = (a < b) & ((normals[a] * normals[b]).sum(axis=1) < -0.99)
    a, b = a[facing], b[facing]
    apart = tips[b] - centres[a, None]
    across, along = ((apart * v[a, None]).sum(axis=2) for v in (normals, segments.tangents))
    ends = segments.ends[a]
    overlap = np.minimum(along[:, 0], ends[:, 1]) - np.maximum(along[:, 1], ends[:, 0])
    widths = np.abs(across.mean(axis=1))
    close = (widths <= max_width) & (np.ptp(across, axis=1) < 1.5)
    close &= (segments.seen[b] > 0.4 * segments.seen[a]) & (overlap > 0.6 * np.ptp(along, axis=1))
    pairs, used = [], set()
    for k in np.flatnonzero(close)[np.argsort(widths[close])]:
        if a[k] not in used and b[k] not in used:
            pairs.append(k)
            used |= {a[k], b[k]}
    a, b, across, along, ends = (values[pairs] for values in (a, b, across, along, ends))

    joined = segments[np.arange(len(centres))]
    share = segments.variances[a, 1] / (segments.variances[a, 1] + segments.variances[b, 1])
    mean = normals[a] * (1 - share[:, None]) - normals[b] * share[:, None]
    joined.normals[a] = mean / np.linalg.norm(mean, axis=1, keepdims=True)
    joined.centres[a] = (centres[a] + centres[b]) / 2
    both = np.concatenate([tips[a], tips[b]], axis=1) - joined.centres[a, None]
    reach = (both * joined.tangents[a, None]).sum(axis=2)
    joined.ends[a] = np.column_stack([reach.min(axis=1), reach.max(axis=1)])
    # The two sides of a thin stroke share much of their noise, so neither variance is halved.
    joined.variances[a, 0] = (segments.variances[a, 0] + segments.variances[b, 0]) / 3
    joined.variances[a, 1] *= 4 / 3 * (1 - share)
    joined.width[a] = widths[pairs]
    return joined[np.setdiff1d(np.arange(len(centres)), b)]


def _measured(lines: np.ndarray, points: np.ndarray, owner: np.ndarray, shared: float) -> Segments:
    """`points` are sorted by their `owner`, and each line is their least-squares fit."""
    if not len(lines):
        return Segments(*np.zeros((4, 0, 2)), *np.zeros((2, 0)))
    counts = np.bincount(owner)
    starts = np.cumsum(counts) - counts
    x, y, nx, ny = np.repeat(lines.T, counts, axis=1)
    x, y = points[:, 0] - x, points[:, 1] - y
    s, e = y * nx - x * ny, x * nx + y * ny
    ss, ee = (np.add.reduceat(v * v, starts) for v in (s, e))
    ends = np.column_stack([np.minimum.reduceat(s, starts), np.maximum.reduceat(s, starts)])
    length = np.ptp(ends, axis=1)
    bow = s * s - np.repeat(ss / counts, counts)
    curvature = np.add.reduceat(bow * e, starts) / (np.add.reduceat(bow * bow, starts) + 1e-9)
    sagitta = np.abs(curvature) * length**2 / 4
    variance = shared * (ee / np.maximum(counts - 2 * shared, counts / 4) + _FLOOR)
    variances = np.column_stack([variance / counts, variance / (ss + 1e-9)])
    seen = np.minimum(counts / np.abs(lines[:, 2:]).max(axis=1), length + 1)
    segments = Segments(lines[:, :2], lines[:, 2:], ends, variances, seen, np.zeros(len(lines)))
    return segments[(sagitta < _MAX_BEND * length) | (sagitta < 0.3)]
