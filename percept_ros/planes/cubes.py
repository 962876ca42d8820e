"""Space cut into cubes, each as large as it can be while one plane explains its points."""

from dataclasses import dataclass

import numpy as np

from percept_ros.planes.kernels.cells import find_cells, sort_by_cell
from percept_ros.planes.kernels.patches import fit_patches
from percept_ros.planes.parameters import PlaneParameters

_LEVELS = 6
_STEPS = np.array([-1, 0, 1])
# Each byte with two zeros after every bit, from which Morton codes are put together.
_SPREAD = np.sum([(np.arange(256) >> bit & 1) << 3 * bit for bit in range(8)], axis=0)


@dataclass(frozen=True, eq=False)
class Cubes:
    """The leaves of an octree in Morton order. Cube c holds `points[slice(*spans[c])]`.

    `indices` has the points' places in the cloud. `corners` count in the smallest cubes, and a
    cube is 2 ** `levels` of those wide. `sums` and `noise` describe its planar patch, if any.
    """

    points: np.ndarray
    indices: np.ndarray
    spans: np.ndarray
    corners: np.ndarray
    levels: np.ndarray
    sums: np.ndarray
    noise: np.ndarray
    flatness: np.ndarray

    @property
    def planar(self) -> np.ndarray:
        return np.flatnonzero(self.sums[:, 0])

    def around(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Pairs of an index into `chosen` and a cube that is beside that one, or is it."""
        sides = 1 << self.levels
        starts = _morton(self.corners)
        x, y, z = (
            _spread(self.corners[chosen, axis, None] + sides[chosen, None] * _STEPS) << axis
            for axis in range(3)
        )
        codes = (x[:, :, None, None] | y[:, None, :, None] | z[:, None, None, :]).reshape(-1, 27)
        first = np.searchsorted(starts + sides**3, codes, "right").ravel()
        counts = np.searchsorted(starts, codes + sides[chosen, None] ** 3).ravel() - first
        own = np.repeat(np.arange(len(counts)) // 27, counts)
        other = np.arange(len(own)) + np.repeat(first - np.cumsum(counts) + counts, counts)
        a, b = sides[chosen[own]], sides[other]
        apart = self.corners.T.take(other, axis=1) - self.corners.T.take(chosen[own], axis=1)
        gaps = np.maximum(apart.max(axis=0) - a, -apart.min(axis=0) - b)
        near = gaps <= np.where(self.sums[other, 0] > 0, b, np.maximum(a // 2, b))
        return own[near], other[near]


def cut_into_cubes(points: np.ndarray, eye: np.ndarray, parameters: PlaneParameters) -> Cubes:
    """From the largest cubes down, splits each one that no single plane explains."""
    cell_of, packed = find_cells(points, parameters.cube_size)
    corners = packed[:, None].astype(np.int64) >> np.array([0, 21, 42]) & (1 << 21) - 1
    codes = _morton(corners)
    order = np.argsort(codes)
    points, indices, starts = sort_by_cell(points, cell_of, order)
    corners, codes = corners[order], codes[order]

    fewest = int(np.clip(len(points) / 5000, 12, max(parameters.min_points / 2, 12)))
    waiting, tried = np.arange(len(codes)), []
    for level in range(_LEVELS, -1, -1):
        firsts = np.flatnonzero(np.diff(codes[waiting] >> 3 * level, prepend=-1))
        cells, first = np.diff(firsts, append=len(waiting)), waiting[firsts]
        spans = np.column_stack([starts[first], starts[first + cells]])
        last = (spans[:, 1] - spans[:, 0] < 6 * fewest - 36) | (level == 0)
        flatness = parameters.flatness_at(
            np.linalg.norm(points[(spans[:, 0] + spans[:, 1]) // 2] - eye, axis=1)
        )
        sums, noise, clean = _patches(points, spans, fewest, flatness, parameters.max_noise)
        done, corner = last | clean, corners[first] >> level << level
        tried.append([spans, corner, np.full(len(first), level), sums, noise, flatness, done])
        waiting = waiting[np.repeat(~done, cells)]
    *columns, done = (np.concatenate(column) for column in zip(*tried, strict=True))
    leaves = _best_leaves(columns[0], columns[2], columns[3][:, 0], done)
    return Cubes(points, indices, *(column[leaves] for column in columns))


def _patches(
    points: np.ndarray,
    spans: np.ndarray,
    fewest: int,
    flatness: np.ndarray,
    max_noise: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each cube's patch and noise, and whether the patch leaves no room for another surface."""
    counts = spans[:, 1] - spans[:, 0]
    full = np.flatnonzero(counts >= fewest)
    sums, noise, spreads = (np.zeros((len(spans), *shape)) for shape in ([10], [], [3]))
    found = fit_patches(points, spans[full], flatness[full], max_noise, 0.6)
    sums[full], noise[full], spreads[full] = found
    thickness, width, length = spreads.T
    keep = sums[:, 0] >= np.maximum(0.6 * counts, 0.75 * fewest)
    keep &= thickness <= np.minimum(np.maximum(2 * noise, 0.5 * flatness), max_noise) ** 2
    keep &= width > np.maximum(np.maximum(16 * thickness, flatness**2 / 9), 0.02 * length)
    clean = keep & (width > 36 * thickness)
    clean &= counts - sums[:, 0] <= np.minimum(0.15 * counts, fewest + 0.01 * counts)
    return sums * keep[:, None], noise, clean


def _best_leaves(
    spans: np.ndarray, levels: np.ndarray, inliers: np.ndarray, done: np.ndarray
) -> np.ndarray:
    """The cubes to keep, in order. One that was split is restored if its parts explain far less."""
    leaves = np.flatnonzero(done)
    leaves = leaves[np.argsort(spans[leaves, 0])]
    for level in range(1, _LEVELS + 1):
        split = np.flatnonzero(~done & (levels == level) & (inliers > 0))
        first, last = np.searchsorted(spans[leaves, 0], spans[split].T)
        explained = np.append(0, np.cumsum(inliers[leaves]))
        better = explained[last] - explained[first] < 0.7 * inliers[split]
        marks = np.zeros(len(leaves) + 1, int)
        marks[first[better] + 1] += 1
        marks[last[better]] -= 1
        leaves[first[better]] = split[better]
        leaves = leaves[np.cumsum(marks)[:-1] == 0]
    return leaves


def _spread(values: np.ndarray) -> np.ndarray:
    return _SPREAD[values & 255] | _SPREAD[values >> 8 & 255] << 24 | _SPREAD[values >> 16] << 48


def _morton(corners: np.ndarray) -> np.ndarray:
    x, y, z = _spread(corners).T
    return x | y << 1 | z << 2
