"""Tests whether a laser scan has seen a surface, or has seen through the place where it should be.

A surfel is a row (x, y, nx, ny): a point on a surface, in metres, and its unit normal. A scan
*hits* a surfel if a beam ends there, and *passes* it if the beams in that direction go on well
beyond it. A pass means that the surface has moved, or that a pose is wrong. A pose is (x, y, yaw)
in metres and radians.
"""

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, M_PI, cos, fabs, floor, isfinite, sin, sqrt

# The values below were chosen from the noise and resolution of common lidars, and are tested on
# simulated drives and on the Radish laser logs.

# The number of sectors of a range image, which are one degree wide.
_SECTORS = cython.declare(cython.int, 360)
# Two successive returns show the space between their beams to be free if they are at most this many
# sectors apart. That bridges a few invalid beams.
_MAX_BEAM_GAP = cython.declare(cython.int, 4)
# A beam hits a surface if it ends within this distance (m) of it, plus a fraction of the range.
_HIT_TOLERANCE = cython.declare(cython.double, 0.06)
_TOLERANCE_PER_RANGE = cython.declare(cython.double, 0.015)
# It passes if it ends farther than this (m) behind the surface, plus the same fraction.
_PASS_TOLERANCE = cython.declare(cython.double, 0.1)
# A surfel lies on a line segment if it is within this distance (m), a few times the range noise.
_MAX_SEGMENT_DISTANCE = cython.declare(cython.double, 0.05)


@cython.final
@cython.cclass
class RangeImage:
    """What one scan shows in each direction.

    `origin` is the laser's position in the robot's base frame. `bearings` (rad, from the base's x
    axis) and `ranges` (m) are (n,) float32. A range that is not finite shows nothing, as its beam
    may have met glass or a dark wall. Raises ValueError if the two differ in length.
    """

    x: cython.double
    y: cython.double
    # For each sector: the shortest range in it, or infinity; and up to which range it and its
    # neighbours are free, or 0.
    nearest: cython.float[360]
    free: cython.float[360]

    def __init__(
        self, origin: np.ndarray, bearings: cython.float[::1], ranges: cython.float[::1]
    ) -> None:
        if bearings.shape[0] != ranges.shape[0]:
            raise ValueError("ranges and bearings differ in length")
        self.x, self.y = origin[0], origin[1]
        crossed = cython.declare(cython.float[360])  # The free range of each sector by itself.
        i: cython.Py_ssize_t
        k: cython.int
        for k in range(_SECTORS):
            self.nearest[k] = crossed[k] = INFINITY
        previous_sector: cython.int = -1
        previous_range: cython.float = 0
        for i in range(ranges.shape[0]):
            if not (isfinite(ranges[i]) and isfinite(bearings[i])):
                continue
            turns: cython.double = bearings[i] / (2 * M_PI)
            sector: cython.int = _sector_of(turns - floor(turns))
            self.nearest[sector] = min(self.nearest[sector], ranges[i])
            if previous_sector >= 0:
                first: cython.int = previous_sector
                gap: cython.int = (sector - previous_sector + _SECTORS) % _SECTORS
                if gap > _SECTORS // 2:  # The beams are listed clockwise.
                    first, gap = sector, _SECTORS - gap
                if gap <= _MAX_BEAM_GAP:
                    shorter: cython.float = min(ranges[i], previous_range)
                    for k in range(first, first + gap + 1):
                        crossed[k % _SECTORS] = min(crossed[k % _SECTORS], shorter)
            previous_sector, previous_range = sector, ranges[i]
        for k in range(_SECTORS):
            crossed[k] = crossed[k] if crossed[k] < INFINITY else 0
        for k in range(_SECTORS):
            self.free[k] = min(
                crossed[(k + _SECTORS - 1) % _SECTORS], crossed[k], crossed[(k + 1) % _SECTORS]
            )

    @cython.cfunc
    @cython.exceptval(check=False)
    def _vote(
        self,
        surfels: cython.double[:, ::1],
        x: cython.double,
        y: cython.double,
        yaw: cython.double,
        max_range: cython.double,
        votes: cython.int[:, ::1],
    ) -> cython.void:
        """Counts this scan's hits and passes. (x, y, yaw) is its base's pose among the surfels."""
        cos_yaw: cython.double = cos(yaw)
        sin_yaw: cython.double = sin(yaw)
        laser_x: cython.double = x + cos_yaw * self.x - sin_yaw * self.y
        laser_y: cython.double = y + sin_yaw * self.x + cos_yaw * self.y
        i: cython.Py_ssize_t
        for i in range(surfels.shape[0]):
            dx: cython.double = surfels[i, 0] - laser_x
            dy: cython.double = surfels[i, 1] - laser_y
            if not 0 < dx * dx + dy * dy < max_range * max_range:
                continue
            distance: cython.double = sqrt(dx * dx + dy * dy)
            sector: cython.int = _sector_of(
                _turns(cos_yaw * dx + sin_yaw * dy, cos_yaw * dy - sin_yaw * dx)
            )
            # Of the angle of incidence. It is negative if the surface faces away from the laser.
            cosine: cython.double = -(dx * surfels[i, 2] + dy * surfels[i, 3]) / distance
            slack: cython.double = _TOLERANCE_PER_RANGE * distance
            if (self.free[sector] - distance) * fabs(cosine) > _PASS_TOLERANCE + slack:
                votes[i, 1] += 1
            elif cosine > 0:
                before: cython.int = sector - 1 if sector else _SECTORS - 1
                after: cython.int = sector + 1 if sector < _SECTORS - 1 else 0
                miss: cython.double = min(
                    fabs(self.nearest[before] - distance),
                    fabs(self.nearest[sector] - distance),
                    fabs(self.nearest[after] - distance),
                )
                votes[i, 0] += miss < _HIT_TOLERANCE + slack


def count_votes(
    images: list,
    poses: cython.double[:, ::1],
    frame: np.ndarray,
    surfels: cython.double[:, ::1],
    max_range: cython.double = INFINITY,
) -> np.ndarray:
    """Returns (n, 2) int32 counts: how many of the `images` hit each surfel, and how many pass it.

    `poses` are the (k, 3) poses of the robot's base for the k images, in a frame whose pose in that
    of the (n, 4) `surfels` is `frame`. An image has no say beyond `max_range` (m) from its laser.
    Raises ValueError for a wrong shape.
    """
    if poses.shape[0] != len(images) or poses.shape[1] != 3 or surfels.shape[1] != 4:
        raise ValueError("wrong shape: each image needs a pose, and a surfel has 4 numbers")
    result = np.zeros((surfels.shape[0], 2), np.intc)
    votes: cython.int[:, ::1] = result
    x: cython.double = frame[0]
    y: cython.double = frame[1]
    yaw: cython.double = frame[2]
    cos_yaw: cython.double = cos(yaw)
    sin_yaw: cython.double = sin(yaw)
    k: cython.Py_ssize_t
    for k in range(poses.shape[0]):
        cython.cast(RangeImage, images[k], typecheck=True)._vote(
            surfels,
            x + cos_yaw * poses[k, 0] - sin_yaw * poses[k, 1],
            y + sin_yaw * poses[k, 0] + cos_yaw * poses[k, 1],
            yaw + poses[k, 2],
            max_range,
            votes,
        )
    return result


def sum_votes(
    surfels: cython.double[:, ::1],
    weights: cython.double[::1],
    votes: cython.int[:, ::1],
    yaw: cython.double,
) -> np.ndarray:
    """Sums the directions of the (n, 4) `surfels` that were mostly hit, and of those mostly passed.

    `votes` is the result of `count_votes`. Returns a row (xx, xy, yy) for each of the two groups:
    the scatter matrix of its normals, which are first rotated by `yaw`. So xx + yy is the sum of
    the group's (n,) `weights`. Raises ValueError for a wrong shape.
    """
    same_length = votes.shape[0] == weights.shape[0] == surfels.shape[0]
    if not same_length or votes.shape[1] != 2 or surfels.shape[1] != 4:
        raise ValueError("wrong shape: each surfel has 4 numbers, a weight and 2 counts")
    result = np.zeros((2, 3))
    sums: cython.double[:, ::1] = result
    cos_yaw: cython.double = cos(yaw)
    sin_yaw: cython.double = sin(yaw)
    i: cython.Py_ssize_t
    for i in range(surfels.shape[0]):
        if votes[i, 0] or votes[i, 1]:
            group: cython.int = votes[i, 1] > votes[i, 0]
            x: cython.double = cos_yaw * surfels[i, 2] - sin_yaw * surfels[i, 3]
            y: cython.double = sin_yaw * surfels[i, 2] + cos_yaw * surfels[i, 3]
            sums[group, 0] += weights[i] * x * x
            sums[group, 1] += weights[i] * x * y
            sums[group, 2] += weights[i] * y * y
    return result


def segment_lengths(surfels: cython.double[:, ::1], segments: cython.double[:, ::1]) -> np.ndarray:
    """Returns for each of the (n, 4) `surfels` the length of the line segment that it is on, or 0.

    `segments` is (m, 9), with the two ends in the last four columns. Raises ValueError for a wrong
    shape.
    """
    if surfels.shape[1] != 4 or segments.shape[1] != 9:
        raise ValueError("wrong shape: a surfel has 4 numbers, and a segment has 9")
    result = np.zeros(surfels.shape[0])
    lengths: cython.double[::1] = result
    i: cython.Py_ssize_t
    k: cython.Py_ssize_t
    for k in range(segments.shape[0]):
        tangent_x: cython.double = segments[k, 7] - segments[k, 5]
        tangent_y: cython.double = segments[k, 8] - segments[k, 6]
        length: cython.double = sqrt(tangent_x * tangent_x + tangent_y * tangent_y)
        tangent_x, tangent_y = tangent_x / length, tangent_y / length
        for i in range(surfels.shape[0]):
            dx: cython.double = surfels[i, 0] - segments[k, 5]
            dy: cython.double = surfels[i, 1] - segments[k, 6]
            if (
                fabs(dx * tangent_y - dy * tangent_x) < _MAX_SEGMENT_DISTANCE
                and 0 <= dx * tangent_x + dy * tangent_y <= length
            ):
                lengths[i] = max(lengths[i], length)
    return result


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _sector_of(turns: cython.double) -> cython.int:
    """The sector of a direction that is given as a fraction of a full turn, from 0 to 1."""
    return min(cython.cast(cython.int, turns * _SECTORS), _SECTORS - 1)


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _turns(x: cython.double, y: cython.double) -> cython.double:
    """The direction of (x, y), from 0 to 1 turn. It is within 0.1 degrees of the slower atan2."""
    # Within an octant, atan(t) is close to pi/4 t + t (1 - t) (0.2447 + 0.0663 t). See Rajan et al.
    # (2006), "Efficient approximations for the arctangent function".
    t: cython.double = min(fabs(x), fabs(y)) / max(fabs(x), fabs(y), 1e-300)
    turns: cython.double = t / 8 + t * (1 - t) * (0.2447 + 0.0663 * t) * (0.5 / M_PI)
    turns = 0.25 - turns if fabs(y) > fabs(x) else turns
    turns = 0.5 - turns if x < 0 else turns
    return 1 - turns if y < 0 else turns
