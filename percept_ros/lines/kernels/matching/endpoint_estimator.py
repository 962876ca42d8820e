"""Estimates a sensor's end-point error from walls that it sees again from another viewpoint.

The end-point error is a sideways error at a segment's ends, such as range bias, that one scan
cannot show. It shows when two scans of the same walls cannot be aligned as well as their noise
allows. So the estimator follows the sensor from scan to scan by its lines alone, keeps a few scans
as keyframes, and compares each new keyframe with an earlier one.

In a comparison, each pair of walls gets its squared Mahalanobis distance under the relative pose
that the other pairs give. That is repeated for several candidate errors, the *levels*. The
estimate is the level at which the recent distances have the mean of chi-squared with 2 degrees of
freedom. Lengths are in metres and angles in radians.
"""

from typing import Any

import cython
from cython.cimports.libc.math import fabs, hypot
from cython.cimports.percept_ros.geometry.kernels.small_matrix import invert_positive_definite
from cython.cimports.percept_ros.lines.kernels.endpoint_model import endpoint_growth
from cython.cimports.percept_ros.lines.kernels.matching.records import (
    LEVEL_COUNT,
    MAX_KEYFRAMES,
    Gate,
    KeyframePoses,
    LevelValues,
    Symmetric2,
    Wall,
    WallPair,
    WallPairs,
    position_on,
)
from cython.cimports.percept_ros.lines.kernels.matching.scan_walls import ScanWalls, transformed
from cython.cimports.percept_ros.lines.kernels.matching.wall_matching import (
    align,
    end_offset,
    find_partner,
    search_pose,
)
from cython.cimports.percept_ros.lines.kernels.sensor_motion import Pose, make_pose

# The mean of chi-squared with 2 degrees of freedom, and its 99.9% quantile. A distance counts as at
# most the latter, so that a door that has moved cannot decide the estimate.
_CHI2_MEAN = cython.declare(cython.double, 2)
_MAX_CHI2 = cython.declare(cython.double, 13.8)
# Level 0 is no error. Level 1 is this (m), and each further one is sqrt(2) times larger, to 45 mm.
_FIRST_LEVEL = cython.declare(cython.double, 0.00025)
# The information (1/m^2, 1/rad^2) that keeps the pose defined where the pairs leave it open.
_POSE_INFORMATION = cython.declare(cython.double, 1)

# The values below are empirical. docs/lines.md says on which recordings they were set.
# Two scans are of the same place if their paired walls share this fraction of the length.
_MIN_OVERLAP = cython.declare(cython.double, 0.4)
# After this many scans in a row that match nothing, the next scans are skipped, which saves time.
_MAX_FAILURES = cython.declare(cython.int, 3)
_SKIPPED_SCANS = cython.declare(cython.int, 4)
# A scan becomes a keyframe after this translation or rotation.
_KEYFRAME_DISTANCE = cython.declare(cython.double, 0.1)
_KEYFRAME_TURN = cython.declare(cython.double, 0.3)
# The distance between two compared keyframes. Over a shorter one, their errors are partly the same.
_BASELINE = cython.declare(cython.double, 0.6)
# A shorter comparison gives a first estimate. Its weight is (distance / baseline) to this power.
_SHORT_BASELINE_POWER = cython.declare(cython.double, 4)
# The sensor must have been followed over this many keyframes. Two scans of different rooms match
# by chance now and then, but not several in a row.
_MIN_KEYFRAMES = cython.declare(cython.int, 3)
# The limits within which two segments are the same piece of wall: angle, distance, shared length.
_PAIR_GATE = cython.declare(Gate, Gate(0.1, 0.08, 2.0 / 3))
# The fewest pairs in one comparison, and in all of them before there is an estimate.
_MIN_PAIRS = cython.declare(cython.int, 3)
_MIN_TOTAL_PAIRS = cython.declare(cython.int, 8)
# The number of pairs after which older ones have faded to 1 / e, since walls differ between rooms.
_MEMORY = cython.declare(cython.double, 300)


@cython.final
@cython.cclass
class EndpointErrorEstimator:
    """Estimates `std`, the end-point error (m) at range 0, from the lines of successive scans.

    `std` is 0 until `measured` is true. `pair_total` counts the pairs of walls compared so far.
    """

    std = cython.declare(cython.double, visibility="readonly")
    measured = cython.declare(cython.bint, visibility="readonly")
    pair_total = cython.declare(cython.longlong, visibility="readonly")

    scan: ScanWalls  # The scan that is being added.
    offset: Pose  # Its pose in the frame of the latest keyframe.
    step: Pose  # Its pose in the frame of the scan before.
    failures: cython.int  # The scans in a row that were not matched, or were skipped.
    keyframes: list  # Of `ScanWalls`, with the latest first.
    keyframe_count: cython.int  # How many of them are in use.
    poses: KeyframePoses  # The latest keyframe's pose in the frame of each keyframe.

    pairs: WallPairs  # Of the current comparison.
    pair_count: cython.int
    # The summed weight of the recent pairs, and the weighted sum of their distances at each level.
    total_weight: cython.double
    distance_sums: LevelValues

    def __init__(self) -> None:
        self.keyframes = [ScanWalls() for _ in range(MAX_KEYFRAMES)]
        self.scan = ScanWalls()

    def add(self, lines: Any) -> None:
        """Adds a scan's lines, as a contiguous array of `LINE_DTYPE` with no end-point error."""
        if self.failures >= _MAX_FAILURES:
            self.keyframe_count = 0
            self.failures = (self.failures + 1) % (_MAX_FAILURES + _SKIPPED_SCANS)
            return
        self.scan.load(lines)
        if not (self.keyframe_count and self.track()):
            self.keyframe_count = 0
            self.offset = self.step = make_pose(0, 0, 0)
            self.add_keyframe()
        elif (
            hypot(self.offset.x, self.offset.y) > _KEYFRAME_DISTANCE
            or fabs(self.offset.yaw) > _KEYFRAME_TURN
        ):
            self.add_keyframe()
            self.compare_with_earlier_keyframe()

    @cython.cfunc
    def track(self) -> cython.bint:
        """Updates `offset` and `step` for the latest scan. Returns whether it could be matched."""
        keyframe: ScanWalls = self.keyframes[0]
        offset: Pose = _compose(self.offset, self.step)
        if (
            align(keyframe, self.scan, cython.address(offset)) < _MIN_OVERLAP
            and search_pose(keyframe, self.scan, cython.address(offset)) < _MIN_OVERLAP
        ):
            self.failures += 1
            return False
        self.failures = 0
        self.step = _between(self.offset, offset)
        self.offset = offset
        return True

    @cython.cfunc
    def add_keyframe(self) -> cython.void:
        """Puts the latest scan first among the keyframes, and drops the oldest if they are many."""
        self.keyframe_count = min(self.keyframe_count + 1, MAX_KEYFRAMES)
        self.keyframes.insert(0, self.scan)
        self.scan = self.keyframes.pop()  # Its memory is reused for the next scan.
        k: cython.int
        for k in range(self.keyframe_count - 1, 0, -1):
            self.poses[k] = _compose(self.poses[k - 1], self.offset)
        self.poses[0] = self.offset = make_pose(0, 0, 0)

    @cython.cfunc
    def compare_with_earlier_keyframe(self) -> cython.void:
        """Compares the latest keyframe with one a baseline away, or else with the oldest."""
        if self.keyframe_count < _MIN_KEYFRAMES:
            return
        k: cython.int = 1
        while k < self.keyframe_count - 1 and hypot(self.poses[k].x, self.poses[k].y) < _BASELINE:
            k += 1
        pose: Pose = self.poses[k]
        align(self.keyframes[k], self.keyframes[0], cython.address(pose))
        baseline: cython.double = hypot(pose.x, pose.y)
        weight: cython.double = min(baseline / _BASELINE, 1) ** _SHORT_BASELINE_POWER
        if baseline > _KEYFRAME_DISTANCE and self.pair_walls(self.keyframes[k], pose) >= _MIN_PAIRS:
            self.add_distances(weight)
            if self.pair_total >= _MIN_TOTAL_PAIRS:
                self.measured = True
                self.std = self.estimate_std()

    @cython.cfunc
    def pair_walls(self, keyframe: ScanWalls, pose: Pose) -> cython.int:
        """Fills `pairs` for the latest keyframe, at `pose` in an earlier one, and counts them."""
        latest: ScanWalls = self.keyframes[0]
        self.pair_count = 0
        j: cython.int
        for j in range(latest.count):
            wall: Wall = transformed(latest.walls[j], pose)
            partner: cython.int = find_partner(keyframe, wall, _PAIR_GATE)
            if partner < 0:
                continue
            other: Wall = keyframe.walls[partner]
            pair: cython.pointer(WallPair) = cython.address(self.pairs[self.pair_count])
            self.pair_count += 1
            pair.offset[0] = end_offset(other, wall, wall.start, pose, pair.jacobian)
            pair.offset[1] = end_offset(other, wall, wall.end, pose, pair.jacobian + 3)
            pair.noise = pair.endpoint = Symmetric2(0, 0, 0)
            own: Wall = latest.walls[j]
            _add_covariances(pair, own, own.start, own.end)
            _add_covariances(
                pair,
                other,
                position_on(other, wall, wall.start),
                position_on(other, wall, wall.end),
            )
        return self.pair_count

    @cython.cfunc
    def add_distances(self, weight: cython.double) -> cython.void:
        """Adds the `pairs` to the statistics, each with this weight, and lets older ones fade."""
        kept: cython.double = max(1 - weight * self.pair_count / _MEMORY, 0)
        self.pair_total += self.pair_count
        self.total_weight = kept * self.total_weight + weight * self.pair_count
        level: cython.int
        for level in range(LEVEL_COUNT):
            total: cython.double = _sum_distances(self.pairs, self.pair_count, _level_std(level))
            self.distance_sums[level] = kept * self.distance_sums[level] + weight * total

    @cython.cfunc
    def estimate_std(self) -> cython.double:
        """Returns the error (m) that gives the distances their expected mean, by interpolation."""
        expected: cython.double = _CHI2_MEAN * self.total_weight
        level: cython.int = 0
        while level < LEVEL_COUNT and self.distance_sums[level] > expected:
            level += 1
        if not 0 < level < LEVEL_COUNT:
            return _level_std(min(level, LEVEL_COUNT - 1))
        before: cython.double = self.distance_sums[level - 1]
        fraction: cython.double = (before - expected) / (before - self.distance_sums[level])
        return (1 - fraction) * _level_std(level - 1) + fraction * _level_std(level)


@cython.cfunc
def _level_std(level: cython.int) -> cython.double:
    """Returns the end-point error (m) of a level."""
    return _FIRST_LEVEL * 2 ** (0.5 * (level - 1)) if level else 0


@cython.cfunc
def _add_covariances(
    pair: cython.pointer(WallPair), wall: Wall, first: cython.double, second: cython.double
) -> cython.void:
    """Adds the covariances of the wall's offsets at the positions `first` and `second` along it.

    `wall` must be in the frame of its own scan.
    """
    a: cython.double = first - wall.centre
    b: cython.double = second - wall.centre
    pair.noise.aa += wall.var_offset + a * a * wall.var_alpha
    pair.noise.ab += wall.var_offset + a * b * wall.var_alpha
    pair.noise.bb += wall.var_offset + b * b * wall.var_alpha
    # The error at a position is interpolated between those of the two ends.
    a = (first - wall.start) / (wall.end - wall.start)
    b = (second - wall.start) / (wall.end - wall.start)
    var_start: cython.double = endpoint_growth(wall.line.r, wall.start) ** 2
    var_end: cython.double = endpoint_growth(wall.line.r, wall.end) ** 2
    pair.endpoint.aa += (1 - a) * (1 - a) * var_start + a * a * var_end
    pair.endpoint.ab += (1 - a) * (1 - b) * var_start + a * b * var_end
    pair.endpoint.bb += (1 - b) * (1 - b) * var_start + b * b * var_end


@cython.cfunc
def _sum_distances(
    pairs: cython.pointer(WallPair), count: cython.int, std: cython.double
) -> cython.double:
    """Returns the sum of the pairs' squared Mahalanobis distances, for an end-point error `std`.

    The pose is fitted to all pairs. A pair's Mahalanobis distance under the pose from the others
    equals that of its residual e after this fit, whose covariance is C - J P J'. Here C is the
    covariance of the pair's offsets, J their Jacobian, and P the covariance of the pose.
    """
    covariance = cython.declare(cython.double[9], [0, 0, 0, 0, 0, 0, 0, 0, 0])
    covariance[0] = covariance[4] = covariance[8] = _POSE_INFORMATION
    gradient = cython.declare(cython.double[3], [0, 0, 0])
    i: cython.int
    k: cython.int
    for i in range(count):
        c: Symmetric2 = _offset_covariance(pairs[i], std)
        a: cython.p_double = pairs[i].jacobian  # Its two rows.
        b: cython.p_double = pairs[i].jacobian + 3
        for k in range(9):
            covariance[k] += _weighted_product(c, a[k // 3], b[k // 3], a[k % 3], b[k % 3])
        for k in range(3):
            gradient[k] += _weighted_product(c, a[k], b[k], pairs[i].offset[0], pairs[i].offset[1])
    invert_positive_definite(covariance, 3)  # It held the information until here.

    total: cython.double = 0
    for i in range(count):
        c = _offset_covariance(pairs[i], std)
        a, b = pairs[i].jacobian, pairs[i].jacobian + 3
        e_a: cython.double = pairs[i].offset[0]
        e_b: cython.double = pairs[i].offset[1]
        for k in range(9):
            e_a -= a[k // 3] * covariance[k] * gradient[k % 3]
            e_b -= b[k // 3] * covariance[k] * gradient[k % 3]
            c.aa -= a[k // 3] * covariance[k] * a[k % 3]
            c.ab -= a[k // 3] * covariance[k] * b[k % 3]
            c.bb -= b[k // 3] * covariance[k] * b[k % 3]
        distance: cython.double = _weighted_product(c, e_a, e_b, e_a, e_b)
        total += distance if 0 <= distance < _MAX_CHI2 else _MAX_CHI2
    return total


@cython.cfunc
def _offset_covariance(pair: WallPair, std: cython.double) -> Symmetric2:
    """Returns the covariance of a pair's two offsets, if the end-point error is `std` (m)."""
    return Symmetric2(
        pair.noise.aa + std * std * pair.endpoint.aa,
        pair.noise.ab + std * std * pair.endpoint.ab,
        pair.noise.bb + std * std * pair.endpoint.bb,
    )


@cython.cfunc
def _weighted_product(
    c: Symmetric2, u_a: cython.double, u_b: cython.double, v_a: cython.double, v_b: cython.double
) -> cython.double:
    """Returns u' C^-1 v for the vectors u = (u_a, u_b) and v = (v_a, v_b)."""
    numerator: cython.double = u_a * (c.bb * v_a - c.ab * v_b) + u_b * (c.aa * v_b - c.ab * v_a)
    return numerator / (c.aa * c.bb - c.ab * c.ab)


@cython.cfunc
def _compose(first: Pose, second: Pose) -> Pose:
    """Returns `second`, which is relative to `first`, in the parent frame of `first`."""
    return make_pose(
        first.x + first.cos * second.x - first.sin * second.y,
        first.y + first.sin * second.x + first.cos * second.y,
        first.yaw + second.yaw,
    )


@cython.cfunc
def _between(first: Pose, second: Pose) -> Pose:
    """Returns `second` relative to `first`. Both are given in the same frame."""
    x: cython.double = second.x - first.x
    y: cython.double = second.y - first.y
    return make_pose(
        first.cos * x + first.sin * y, first.cos * y - first.sin * x, second.yaw - first.yaw
    )
