"""The local map against which scans are registered, and the test of a pose against free space.

A surfel is a row (x, y, nx, ny): a point on a surface, in metres, and its unit normal. A scan
*hits* a surfel if a beam ends there, and *passes* it if its beams go through. A pose is (x, y, yaw)
in metres and radians.

People must not pull the registration. So a surfel has full weight only if it lies on a line
segment, or has been hit again from another place. One that scans mostly pass is left out.
"""

import math
from collections import deque
from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from percept_ros.geometry.poses import between_all, invert
from percept_ros.maps.processed_scan import ProcessedScan
from percept_ros.slam.kernels.kd_tree import SurfelTree
from percept_ros.slam.kernels.surfels import downsample_surfels, transform_surfels
from percept_ros.slam.kernels.visibility import RangeImage, count_votes, segment_lengths, sum_votes

# The values below are empirical. They were set on the drives of `simulation.faulty_drive` and on
# the Radish laser logs.

LEVEL_RANGE = 7.0
"""The range (m) within which a laser is taken to be level. Farther off, it may see the ground."""

# Cell size (m) to which the map is downsampled, so that overlapping scans add no duplicates.
_CELL_SIZE = 0.08
# The weight of a surfel that is on no line segment, and that no second scan has hit.
_UNCONFIRMED_WEIGHT = 0.1
# People may be what is nearer to the laser than this (m), and is not part of a line segment of this
# length (m). Two people side by side can look like a shorter one.
_CROWD_RANGE = 2.2
_MIN_WALL_LENGTH = 0.8
# There is a crowd if more than this fraction of those surfels has moved, with this many counted as
# still in advance.
_MIN_CROWD_FRACTION = 0.3
_PRIOR_STILL_COUNT = 15
# In a crowd, such a surfel is used only after this many hits and no pass.
_HITS_IN_CROWD = 3
# The weight of a single scan's clutter, in the test against free space.
_SCAN_CLUTTER_WEIGHT = 0.01
# A hit confirms a surfel if the robot is at least this far (m) from where it first saw it. People
# who stay near the robot have moved by then.
_MIN_CONFIRMING_DISTANCE = 0.25
# This many surfels are added to the hits in every direction, so that a few passes are no conflict.
_CONFLICT_DAMPING = 6.0
# Passes per hit. True poses mostly have under half of this, and look-alike places more.
_MAX_SLIGHT_RATIO = 0.1

_ORIGIN = np.zeros(3)
_AT_ORIGIN = np.zeros((1, 3))


class Observation(NamedTuple):
    """The surfaces and the free space that one or more scans show, in one frame."""

    surfels: np.ndarray
    """The (n, 4) surfels."""
    weights: np.ndarray
    """Their (n,) weights, from 0 to 1."""
    images: list[RangeImage]
    """The k scans' ranges by direction, oldest first."""
    poses: np.ndarray
    """The (k, 3) poses of the robot's base for those scans."""

    @classmethod
    def of_scan(cls, scan: ProcessedScan) -> "Observation":
        """What one scan shows, in the frame of the robot's base."""
        weights = np.where(segment_lengths(scan.surfels, scan.segments), 1.0, _SCAN_CLUTTER_WEIGHT)
        image = RangeImage(scan.origin, scan.bearings, scan.ranges)
        return cls(scan.surfels, weights, [image], _AT_ORIGIN)

    def seen_from(self, pose: np.ndarray) -> "Observation":
        """The same observation in the frame of `pose`."""
        surfels = transform_surfels(invert(pose), self.surfels)
        return self._replace(surfels=surfels, poses=between_all(pose, self.poses))

    def latest_only(self) -> "Observation":
        """The same surfels, with the free space of the latest scan alone."""
        return self._replace(images=self.images[-1:], poses=self.poses[-1:])


class Conflict(NamedTuple):
    """How much of two observations has a surface in one and free space in the other."""

    share: float
    """Among the surfels that face the worst direction, the fraction that is passed and not hit.

    So the walls of a corridor do not hide that the door frames in it disagree.
    """
    passed: float
    """The total weight of the surfels that are passed."""
    hit: float
    """The total weight of the surfels that are hit."""

    @property
    def is_slight(self) -> bool:
        """Whether it is small enough for a pose that no prediction supports."""
        return self.passed <= _MAX_SLIGHT_RATIO * self.hit


def find_conflict(
    reference: Observation, other: Observation, pose: np.ndarray, max_range: float = LEVEL_RANGE
) -> Conflict:
    """Tests each one's surfels against the other's scans, up to `max_range` (m) from the laser.

    `pose` is that of `other`'s frame in `reference`'s.
    """
    votes = count_votes(other.images, other.poses, pose, reference.surfels, max_range)
    sums = sum_votes(reference.surfels, reference.weights, votes, 0)
    votes = count_votes(reference.images, reference.poses, invert(pose), other.surfels, max_range)
    sums += sum_votes(other.surfels, other.weights, votes, pose[2])
    (hit_xx, hit_xy, hit_yy), (xx, xy, yy) = sums.tolist()
    # The share is the larger root s of det(passed - s total) = 0, for the two scatter matrices.
    total_xx, total_yy = hit_xx + xx + _CONFLICT_DAMPING, hit_yy + yy + _CONFLICT_DAMPING
    total_xy = hit_xy + xy
    a = total_xx * total_yy - total_xy**2
    b = xx * total_yy + yy * total_xx - 2 * xy * total_xy
    c = xx * yy - xy**2
    share = (b + math.sqrt(max(b * b - 4 * a * c, 0))) / (2 * a)
    return Conflict(share, xx + yy, hit_xx + hit_yy)


def may_be_person(scan: ProcessedScan, min_length: float = _MIN_WALL_LENGTH) -> np.ndarray:
    """A mask of the surfels that are near the laser, and on no line longer than `min_length`."""
    x, y = (scan.surfels[:, :2] - scan.origin).T
    return (np.hypot(x, y) < _CROWD_RANGE) & (
        segment_lengths(scan.surfels, scan.segments) <= min_length
    )


class LocalKeyframe(NamedTuple):
    """A scan of the local map, with its pose in the map's frame."""

    scan: ProcessedScan
    pose: np.ndarray
    image: RangeImage


class LocalMap:
    """The merged surfels of up to `size` keyframes. Adding another removes the oldest."""

    def __init__(self, size: int) -> None:
        self.keyframes: deque[LocalKeyframe] = deque(maxlen=size)
        """The keyframes, oldest first."""
        self.is_crowded = False
        """Whether most of the small things near the robot have turned out to move."""
        # A row for each surfel of each keyframe: the surfel in the map's frame; the position of the
        # robot that saw it; whether it is on a line segment; whether it has been hit from another
        # place; and its numbers of hits and passes.
        self._surfels = np.empty((0, 4))
        self._viewpoints = np.empty(0, complex)
        self._on_line = np.empty(0, bool)
        self._may_be_person = np.empty(0, bool)
        self._confirmed = np.empty(0, bool)
        self._votes = np.empty((0, 2), np.intc)
        self._poses = np.empty((0, 3))  # Those of `keyframes`.
        self._surfel_counts: deque[int] = deque()

    @classmethod
    def of_scans(cls, scans: Iterable[ProcessedScan], poses: np.ndarray) -> "LocalMap":
        """Builds the map of n scans at the (n, 3) `poses`."""
        local_map = cls(len(poses))
        for scan, pose in zip(scans, poses, strict=True):
            local_map.add(scan, pose)
        return local_map

    def add(self, scan: ProcessedScan, pose: np.ndarray) -> np.ndarray:
        """Adds `scan` at `pose`.

        Returns a mask of the scan's surfels that lie where the other keyframes saw free space.
        """
        seen, kept = Observation.of_scan(scan), slice(None)
        if len(self.keyframes) == self.keyframes.maxlen:
            self.keyframes.popleft()
            self._poses = self._poses[1:]
            kept = slice(self._surfel_counts.popleft(), None)
        viewpoint = complex(pose[0], pose[1])
        old_surfels, old_viewpoints = self._surfels[kept], self._viewpoints[kept]
        old_votes = count_votes(seen.images, seen.poses, pose, old_surfels)
        is_apart = np.abs(old_viewpoints - viewpoint) > _MIN_CONFIRMING_DISTANCE
        old_confirmed = self._confirmed[kept] | (is_apart & (old_votes[:, 0] > 0))
        old_votes += self._votes[kept]

        surfels = transform_surfels(pose, seen.surfels)
        images, poses = self._images_and_poses()
        votes = count_votes(images, poses, _ORIGIN, surfels)
        apart = np.hypot(poses[:, 0] - pose[0], poses[:, 1] - pose[1]) > _MIN_CONFIRMING_DISTANCE
        confirmed = votes[:, 0] > np.count_nonzero(~apart)

        self._surfels = np.concatenate([old_surfels, surfels])
        self._viewpoints = np.concatenate([old_viewpoints, np.full(len(surfels), viewpoint)])
        self._on_line = np.concatenate([self._on_line[kept], seen.weights == 1])
        self._may_be_person = np.concatenate([self._may_be_person[kept], may_be_person(scan)])
        self._confirmed = np.concatenate([old_confirmed, confirmed])
        self._votes = np.concatenate([old_votes, votes])
        self._surfel_counts.append(len(surfels))
        self.keyframes.append(LocalKeyframe(scan, pose, seen.images[0]))
        self._poses = np.concatenate([self._poses, pose[None]])
        hits, passes = self._votes.compress(self._may_be_person, axis=0).T
        moved = np.count_nonzero(passes > hits)
        still = np.count_nonzero((hits > 0) & (passes == 0)) + _PRIOR_STILL_COUNT
        self.is_crowded = bool(moved > _MIN_CROWD_FRACTION * (moved + still))
        for name in ("tree", "observation"):
            vars(self).pop(name, None)
        return np.asarray(votes[:, 1] > votes[:, 0])

    @cached_property
    def tree(self) -> SurfelTree:
        """The weighted surfels, for ICP."""
        hits, passes = self._votes.T
        is_used = passes <= hits
        is_reliable = is_used & (self._on_line | self._confirmed)
        # A surface that is new, such as a door that was closed, is kept until a later scan decides.
        is_used[len(is_used) - (self._surfel_counts[-1] if self.keyframes else 0) :] = True
        if self.is_crowded:
            is_used &= ~self._may_be_person | ((hits >= _HITS_IN_CROWD) & (passes == 0))
        reliable, doubtful = (
            downsample_surfels(self._surfels.compress(is_used & mask, axis=0), _CELL_SIZE)
            for mask in (is_reliable, ~is_reliable)
        )
        weights = np.repeat([1.0, _UNCONFIRMED_WEIGHT], [len(reliable), len(doubtful)])
        return SurfelTree(np.concatenate([reliable, doubtful]), weights)

    @cached_property
    def observation(self) -> Observation:
        """What the keyframes show together."""
        return Observation(self.tree.surfels, self.tree.weights, *self._images_and_poses())

    def _images_and_poses(self) -> tuple[list[RangeImage], np.ndarray]:
        return [keyframe.image for keyframe in self.keyframes], self._poses
