"""Submaps, and the geometric verification of a loop closure by matching two of them.

A submap is the merged surfels of consecutive keyframes, where a surfel is a row (x, y, nx, ny): a
point on a surface and its normal. It shows more of a place than one scan, so fewer places look the
same. Throughout, `scans[k]` is the scan of keyframe k in the robot's base frame, and `poses[k]` is
that keyframe's pose (x, y, yaw) in the map, in metres and radians.

A loop closure joins a new keyframe to an old one at the same place. The *query* submap ends at the
new one, and the *reference* submap surrounds the old one.
"""

import math
from collections.abc import Sequence

import numpy as np

from percept_ros.geometry.poses import between_all, invert, transform_points
from percept_ros.maps.processed_scan import ProcessedScan
from percept_ros.slam.kernels.graph.submaps import gather_surfels
from percept_ros.slam.kernels.kd_tree import SurfelTree
from percept_ros.slam.kernels.surfels import downsample_surfels
from percept_ros.slam.registration.correlative import ScoreGrid
from percept_ros.slam.registration.icp import Registration, register_icp

# The values below are empirical. They are strict, because a false loop closure bends the whole map
# and a missed one can be found later. benchmarks/slam.py measures mapping with them on the Intel
# and Freiburg 079 laser logs.

# Cell size (m) to which a submap is downsampled, so that overlapping scans add no duplicates.
_CELL_SIZE = 0.08
# A whole map is merged in batches of this many keyframes, which bounds the memory.
_MERGE_BATCH = 256
# The query submap is the new keyframe and this many before it: about 3 m of path by default.
_QUERY_KEYFRAMES = 8
# The reference submap has this many keyframes on each side of the old one, to contain the query.
_REFERENCE_KEYFRAMES = 15
# A submap with fewer surfels than this could match by chance.
_MIN_SURFELS = 30
# Minimum score of the coarse, correlative search (`ScoreGrid`), and minimum inlier ratio (`fit`) of
# the ICP that refines it, both from 0 to 1. They are below a half because two visits to a place
# overlap only in part.
_MIN_SCORE = 0.45
_MIN_INLIER_RATIO = 0.45
# Largest standard deviation (m) of ICP's position in any direction. It rejects bare corridors.
_MAX_POSITION_STD = 0.03

# Largest fraction of one submap's points that may lie in the other's free space. It is above zero
# to allow for people and doors that have moved.
_MAX_FREE_SPACE_VIOLATION = 0.12
# A point is in free space if the beam went this much (m) past it: well above the alignment error.
# A beam that ends within this distance of the point hits it.
_RANGE_TOLERANCE = 0.3
# Beams are binned into this many sectors (1.5 degrees each), so that most sectors have a beam.
_SECTORS = 240
# To save time, only every third reference scan and every second query scan is checked for free
# space. The query scans are counted backwards, so that the new keyframe is always among them.
_REFERENCE_STRIDE = 3
_QUERY_STRIDE = 2


def build_submap(
    scans: Sequence[ProcessedScan], poses: np.ndarray, anchor: int, indices: range
) -> np.ndarray:
    """Merges the keyframes at `indices` into (n, 4) surfels in the frame of keyframe `anchor`."""
    if len(indices) > _MERGE_BATCH:
        batches = (indices[k : k + _MERGE_BATCH] for k in range(0, len(indices), _MERGE_BATCH))
        surfels = np.concatenate([build_submap(scans, poses, anchor, batch) for batch in batches])
    else:
        poses = np.ascontiguousarray(poses, float)
        parts = [scans[k].surfels for k in indices]
        surfels = gather_surfels(parts, poses.take(indices, axis=0), poses[anchor])
    return downsample_surfels(surfels, _CELL_SIZE)


def match_submaps(
    scans: Sequence[ProcessedScan],
    poses: np.ndarray,
    old: int,
    new: int,
    guess: np.ndarray,
    radius: float,
    max_rotation: float,
) -> Registration | None:
    """Finds the pose of keyframe `new` in the frame of keyframe `old` by matching their submaps.

    The search covers `radius` (m) and `max_rotation` (rad) around the pose `guess`. Returns None
    unless the match is good and constrained in every direction, no distinct pose scores almost as
    well, and neither submap has walls where the other saw free space.
    """
    query_indices = range(max(new - _QUERY_KEYFRAMES, old + 1), new + 1)
    reference_indices = range(
        max(old - _REFERENCE_KEYFRAMES, 0), min(old + _REFERENCE_KEYFRAMES + 1, query_indices.start)
    )
    reference = build_submap(scans, poses, old, reference_indices)
    query = build_submap(scans, poses, new, query_indices)
    if min(len(reference), len(query)) < _MIN_SURFELS:
        return None
    grid = ScoreGrid(reference[:, :2], radius)
    match = grid.search(query, guess, radius, max_rotation, _MIN_SCORE)
    if match is None or match.ambiguous:
        return None
    result = register_icp(SurfelTree(reference), query, match.pose)
    if result.fit < _MIN_INLIER_RATIO or result.weakest_std > _MAX_POSITION_STD:
        return None
    query_in_old = transform_points(result.pose, query[:, :2])
    reference_in_new = transform_points(invert(result.pose), reference[:, :2])
    violation = max(
        _free_space_violation(
            scans, poses, old, reference_indices[::_REFERENCE_STRIDE], query_in_old
        ),
        _free_space_violation(scans, poses, new, query_indices[::-_QUERY_STRIDE], reference_in_new),
    )
    return result if violation < _MAX_FREE_SPACE_VIOLATION else None


def _free_space_violation(
    scans: Sequence[ProcessedScan],
    poses: np.ndarray,
    anchor: int,
    indices: range,
    points: np.ndarray,
) -> float:
    """The fraction of the visible `points` that lie in free space for the keyframes at `indices`.

    `points` is (n, 2), in the frame of keyframe `anchor`. A point is visible if a scan's beam ends
    at it or passes through it, and is in free space if more scans pass through than end there.
    """
    passes, hits = np.zeros((2, len(points)), int)
    for k, anchor_in_scan in zip(indices, between_all(poses[indices], poses[anchor]), strict=True):
        scan = scans[k]
        # Relative to the laser, which is at `scan.origin`, and along the axes of the base frame.
        x, y = (transform_points(anchor_in_scan, points) - scan.origin).T
        # How far (m) the beams went past each point. It is NaN where no beam returned, which is
        # neither a pass nor a hit.
        overshoot = _free_ranges(scan)[_sector_indices(np.arctan2(y, x))] - np.hypot(x, y)
        passes += overshoot > _RANGE_TOLERANCE
        hits += np.abs(overshoot) <= _RANGE_TOLERANCE
    return int((passes > hits).sum()) / max(int((passes + hits > 0).sum()), 1)


def _free_ranges(scan: ProcessedScan) -> np.ndarray:
    """For each sector, the shortest range (m) in it and its two neighbours, or NaN if none."""
    returned = np.isfinite(scan.ranges)
    nearest = np.full(_SECTORS, np.nan)
    np.fmin.at(nearest, _sector_indices(scan.bearings[returned]), scan.ranges[returned])
    return np.fmin(nearest, np.fmin(np.roll(nearest, 1), np.roll(nearest, -1)))


def _sector_indices(bearings: np.ndarray) -> np.ndarray:
    return np.floor(bearings * (_SECTORS / math.tau)).astype(int) % _SECTORS
