"""Submaps, and the geometric verification of a loop closure by matching two of them.

A submap is the merged surfels of consecutive keyframes, where a surfel is a row (x, y, nx, ny): a
point on a surface and its normal. It shows more of a place than one scan, so fewer places look the
same. Throughout, `scans[k]` is the scan of keyframe k in the robot's base frame, and `poses[k]` is
that keyframe's pose (x, y, yaw) in the map, in metres and radians.

A loop closure joins a new keyframe to an old one at the same place. The *query* submap ends at the
new one, and the *reference* submap surrounds the old one.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from percept_ros.geometry.poses import between_all, compose_all, transform_points
from percept_ros.maps.processed_scan import ProcessedScan
from percept_ros.slam.kernels.graph.submaps import count_passes_and_hits, gather_surfels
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

# Largest fraction of one submap's solid points that may lie in the other's free space. It is above
# zero to allow for people and doors that have moved. It was chosen on true and false matches in six
# public laser logs and in simulated buildings that look the same from both ends.
_MAX_FREE_SPACE_VIOLATION = 0.08
# A point is solid if this many scans of its own submap hit it, and none sees past it. Foliage is
# not, nor is the ground or an overhang that the laser strikes only while the vehicle tilts. Such
# points lie in the free space of another visit even to the same place.
_MIN_SOLID_HITS = 3
# A beam sees past a point if it goes this much (m) farther: well above the alignment error. A beam
# that ends within this distance of the point hits it.
_RANGE_TOLERANCE = 0.3


def build_submap(
    scans: Sequence[ProcessedScan], poses: np.ndarray, anchor: int, indices: Sequence[int]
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
    select: Callable[[int, range], Sequence[int]] = lambda _, indices: indices,
) -> Registration | None:
    """Finds the pose of keyframe `new` in the frame of keyframe `old` by matching their submaps.

    The search covers `radius` (m) and `max_rotation` (rad) around the pose `guess`. Returns None
    unless the match is good and constrained in every direction, no distinct pose scores almost as
    well, and neither submap has walls where the other saw free space.

    `select(anchor, indices)` may leave some keyframes out of the submap around keyframe `anchor`.
    """
    start = max(new - _QUERY_KEYFRAMES, old + 1)
    query_indices = select(new, range(start, new + 1))
    reference_indices = select(
        old, range(max(old - _REFERENCE_KEYFRAMES, 0), min(old + _REFERENCE_KEYFRAMES + 1, start))
    )
    if not (query_indices and reference_indices):
        return None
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
    # Both submaps' points and the poses of their scans, in the frame of keyframe `old`.
    query_visit = _Visit.of(scans, poses, new, query_indices, query, result.pose)
    reference_visit = _Visit.of(scans, poses, old, reference_indices, reference, np.zeros(3))
    if _conflicts(query_visit, reference_visit) or _conflicts(reference_visit, query_visit):
        return None
    return result


class _Visit(NamedTuple):
    """A submap's (n, 2) points, its k scans and their (k, 3) poses, all in one frame."""

    points: np.ndarray
    scans: list[ProcessedScan]
    poses: np.ndarray

    @classmethod
    def of(
        cls,
        scans: Sequence[ProcessedScan],
        poses: np.ndarray,
        anchor: int,
        indices: Sequence[int],
        surfels: np.ndarray,
        anchor_pose: np.ndarray,
    ) -> "_Visit":
        """The submap `surfels` of the keyframes `indices`, with `anchor` put at `anchor_pose`."""
        # The front end may still change the latest keyframe's ranges, from another thread.
        settled = [k for k in indices if k < len(scans) - 1]
        moved = compose_all(anchor_pose, between_all(poses[anchor], poses[settled]))
        return cls(
            transform_points(anchor_pose, surfels[:, :2]), [scans[k] for k in settled], moved
        )

    def passes_and_hits(self, points: np.ndarray) -> np.ndarray:
        """The (2, m) numbers of scans that see past, and that hit, each of the (m, 2) `points`."""
        return count_passes_and_hits(self.scans, self.poses, points, _RANGE_TOLERANCE)


def _conflicts(visit: _Visit, other: _Visit) -> bool:
    """Whether too many solid points of `visit` lie in the free space of `other`, or too few show.

    A point is in free space if more scans see past it than hit it. Points that `other` neither hits
    nor sees past do not count.
    """
    passes, hits = other.passes_and_hits(visit.points)
    visible = passes + hits > 0
    own_passes, own_hits = visit.passes_and_hits(visit.points[visible])
    solid = (own_passes == 0) & (own_hits >= min(_MIN_SOLID_HITS, len(visit.scans)))
    in_free_space = (passes > hits)[visible][solid]
    return len(in_free_space) < _MIN_SURFELS or in_free_space.mean() >= _MAX_FREE_SPACE_VIOLATION
