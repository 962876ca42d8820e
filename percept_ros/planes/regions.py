"""From patches to planes: region growing, and the joining of regions that lie in one plane."""

import numpy as np

from percept_ros.planes.cubes import Cubes
from percept_ros.planes.kernels.patches import grow_regions
from percept_ros.planes.moments import boxes_of, centres, joint_boxes, mean_squares, scatter, summed
from percept_ros.planes.parameters import PlaneParameters

MAX_PLANES = 2000

_WARP, _TWIST = 0.015, 0.05  # rad
_MAX_LEVER = 4.0  # m
_OPPOSITE = [3, 4, 5, 0, 1, 2]
_MAX_LEAN = np.cos(np.radians(12))


def find_regions(
    cubes: Cubes, pairs: tuple[np.ndarray, np.ndarray], limits: PlaneParameters
) -> np.ndarray:
    """Each patch's plane, or -1. `pairs` lists the patches that touch."""
    sums, noise, flatness = (v[cubes.planar] for v in (cubes.sums, cubes.noise, cubes.flatness))
    thickness, width, _ = np.linalg.eigvalsh(scatter(sums)).T
    variance = np.maximum(thickness, noise**2)
    # First those whose normal is the most certain.
    seeds = np.argsort((variance + flatness**2 / 9) / (sums[:, 0] * width))
    own, other = np.concatenate(pairs), np.concatenate(pairs[::-1])
    order = np.argsort(own, kind="stable")
    starts = np.searchsorted(own[order], np.arange(len(sums) + 1))
    tolerance = 2 * variance + flatness**2 / 2
    region = grow_regions(sums, tolerance, seeds, starts, other[order])

    count = region.max() + 1
    totals = summed(sums, region, count)
    slack = 2 * np.bincount(region, variance * sums[:, 0]) / totals[:, 0] + limits.flatness**2 / 4
    return _join_coplanar(totals, slack, joint_boxes(boxes_of(sums), region), limits)[region]


def _join_coplanar(
    sums: np.ndarray, slack: np.ndarray, boxes: np.ndarray, limits: PlaneParameters
) -> np.ndarray:
    """Each region's plane, or -1. `slack` is the mean squared error that each is allowed."""
    spreads, axes = np.linalg.eigh(scatter(sums))
    spreads, normals, middles = np.maximum(spreads, 1e-12), axes[..., 0], centres(sums)
    slack = np.minimum(slack, limits.max_noise**2 / 4) + spreads[:, 0]
    reach = np.minimum(limits.max_gap, 10 * np.sqrt(spreads[:, 2]))
    plane, count = np.full(len(sums), -1), 0
    seeds = np.flatnonzero(sums[:, 0] >= limits.min_points / 2)
    for seed in seeds[np.argsort(-sums[seeds, 0] * spreads[seeds, 1])]:
        if plane[seed] >= 0 or count == MAX_PLANES:
            continue
        plane[seed], total, box = count, sums[seed], boxes[seed]
        others = np.flatnonzero((plane < 0) & (np.abs(normals @ normals[seed]) > _MAX_LEAN))
        apart = middles[others] - middles[seed]
        off = np.abs(apart @ normals[seed]) - np.sqrt(slack[others] + slack[seed])
        others = others[off < 2 * _TWIST * np.linalg.norm(apart, axis=1)]
        while len(others):
            gaps = -(boxes[others] + box[_OPPOSITE]).min(axis=1)
            size = np.linalg.norm(box[:3] + box[3:])
            within = gaps <= np.minimum(reach[others], size)
            near, gaps = others[within], gaps[within]
            if not len(near):
                break
            apart = np.linalg.norm(middles[near] - centres(total), axis=1)
            warp = _WARP * np.minimum(apart, min(size / 2, _MAX_LEVER))
            allowed = np.stack([np.full(len(near), slack[seed]), slack[near] + warp**2])
            normal, middle, misfit = _unions(total, sums[near], allowed, gaps, limits.max_noise)
            if misfit[best := misfit.argmin()] > 1:
                break
            # Pieces that would each turn the plane their own way are not taken at once.
            alike = mean_squares(sums[near], normal[best], middle[best]) < allowed[1]
            joins = near[(misfit <= 1) & (alike | (near == near[best]))]
            plane[joins], total = count, total + sums[joins].sum(axis=0)
            box = np.maximum(box, boxes[joins].max(axis=0))
            others = others[plane[others] < 0]
        count += 1
    return plane


def _unions(
    total: np.ndarray, pieces: np.ndarray, allowed: np.ndarray, gaps: np.ndarray, max_noise: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The normal and centre of `total` with each piece, and a misfit that is 1 at the limit.

    Real walls and real scanners are warped. So the larger the plane, the farther off it a piece
    may lie, and two pieces that touch may twist about the line where they do.
    """
    both = np.stack([np.broadcast_to(total, pieces.shape), pieces])
    unions, spread = total + pieces, scatter(both)
    variances, axes = np.linalg.eigh(np.stack([*spread, scatter(unions)]))
    *own, normal = axes[..., 0]
    sizes, middle = np.einsum("...ii", spread), centres(unions)
    # Only as far as they lean against each other: parallel pieces have a step between them.
    lean = np.minimum(1 - (own[0] * own[1]).sum(axis=1) ** 2, _TWIST**2)
    leeway = lean * sizes * (gaps < 0.2 * np.sqrt(sizes.min(axis=0)))
    twist = np.einsum("ni,knij,nj->kn", normal, spread, normal) - variances[:2, :, 0]
    offset = ((centres(both) - middle) * normal).sum(axis=-1) ** 2
    bulge = 6 * variances[0, :, 0] * (leeway > 0)  # What the plane already does, at its worst.
    misfit = offset / (allowed + 3 * np.minimum(twist, leeway) + bulge)
    misfit += twist / (allowed / 3 + 1.5 * leeway)
    rougher = variances[2, :, 0] / (
        1.3 * variances[:2, :, 0].max(axis=0) + max_noise**2 / 6 + 1e-12
    )
    return normal, middle, np.maximum(misfit.max(axis=0), rougher)
