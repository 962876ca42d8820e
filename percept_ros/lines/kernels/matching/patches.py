"""Reduces a scan to patches: small groups of adjacent points on one wall, each at its mean.

The sensor's motion during a scan is estimated from these (see sweep_fit.py). They are short enough
to be measured in an instant, and are stored as the sensor saw them, with no motion correction.
"""

from typing import Any

import cython
from cython.cimports.libc.math import cos, fabs, sin, sqrt
from cython.cimports.percept_ros.lines.kernels.endpoint_model import endpoint_growth
from cython.cimports.percept_ros.lines.kernels.matching.records import MAX_PATCHES, Patch, Wall
from cython.cimports.percept_ros.lines.kernels.matching.scan_walls import ScanWalls
from cython.cimports.percept_ros.lines.kernels.moments import position_along, signed_distance
from cython.cimports.percept_ros.lines.kernels.sensor_motion import Pose, pose_on_path

# The values below are empirical.
# At most this many beams of a scan are used, which bounds the time.
_MAX_BEAMS = cython.declare(cython.int, 720)
# A patch spans at most the scan's number of beams divided by this.
_PATCHES_PER_SCAN = cython.declare(cython.int, 72)
# A point is on a wall if it is within this many standard deviations of it, plus this margin (m).
_MAX_STDS = cython.declare(cython.double, 3)
_MARGIN = cython.declare(cython.double, 0.01)
# The error (m) at range 0 that does not average out within a patch: range bias and unevenness.
_BIAS_STD = cython.declare(cython.double, 0.003)


class Patches:
    """The `count` patches of a `Scan`, in the order of its beams.

    `lines` are the scan's lines as a contiguous array of `LINE_DTYPE`, and `path` is the motion for
    which they were corrected: the sensor's (k, 3) poses at evenly spaced beams, with k >= 2.

    `straightness` is the sum of the walls' squared numbers of points. It is higher if the same
    points lie on fewer lines, so a wrong path lowers it.
    """

    def __init__(self, scan: Any, lines: Any, path: cython.double[:, ::1]) -> None:
        if path.shape[0] < 2 or path.shape[1] != 3:
            raise ValueError("the path must have shape (k, 3), with k >= 2")
        walls: ScanWalls = ScanWalls()
        walls.load(lines)
        self.wall_count = walls.count
        self.count = 0
        self.straightness = 0.0
        index: cython.int
        for index in range(walls.count):
            self.straightness += float(walls.walls[index].points) ** 2
        ranges: cython.double[::1] = scan.ranges
        beam_count: cython.int = ranges.shape[0]
        angle_min: cython.double = scan.angle_min
        increment: cython.double = scan.angle_increment
        stride: cython.int = 1 + (beam_count - 1) // _MAX_BEAMS
        max_span: cython.int = max(beam_count // _PATCHES_PER_SCAN, 1)
        # While a patch is filled, its position and fraction are sums over its points.
        patch: cython.pointer(Patch) = cython.NULL
        patch_end: cython.int = 0  # The first beam that is too late for the current patch.
        index = 0  # Of the latest point's wall.
        beam: cython.int = -stride
        while (beam := beam + stride) < beam_count and walls.count:
            x: cython.double = ranges[beam] * cos(angle_min + beam * increment)
            y: cython.double = ranges[beam] * sin(angle_min + beam * increment)
            fraction: cython.double = beam / max(beam_count - 1.0, 1)
            pose: Pose = pose_on_path(cython.address(path[0, 0]), path.shape[0], fraction)
            found: cython.int = _find_wall(walls, index, pose, x, y) if ranges[beam] > 0 else -1
            if found < 0:
                continue
            index = found
            if patch == cython.NULL or patch.wall != index or beam >= patch_end:
                if self.count == MAX_PATCHES:
                    break
                wall: Wall = walls.walls[index]
                patch = cython.address(self.patches[self.count])
                self.count += 1
                patch.wall = index
                patch.nx = pose.cos * wall.line.nx + pose.sin * wall.line.ny
                patch.ny = pose.cos * wall.line.ny - pose.sin * wall.line.nx
                # A wall needs two patches to have a direction.
                patch_end = beam + min(max_span, (wall.points + 1) // 2)
            patch.x += x
            patch.y += y
            patch.fraction += fraction
            patch.points += 1
        self.finish(walls)

    def finish(self, walls: ScanWalls) -> cython.void:
        """Turns the patches' sums into means, and sets their variances."""
        i: cython.int
        for i in range(self.count):
            patch: cython.pointer(Patch) = cython.address(self.patches[i])
            patch.x /= patch.points
            patch.y /= patch.points
            patch.fraction /= patch.points
            bias_std: cython.double = _BIAS_STD * endpoint_growth(patch.x, patch.y)
            patch.variance = _point_variance(walls.walls[patch.wall]) / patch.points + bias_std**2


@cython.cfunc
def _find_wall(
    walls: ScanWalls, first: cython.int, pose: Pose, x: cython.double, y: cython.double
) -> cython.int:
    """Returns the index of a wall on which the point (x, y) lies, or -1.

    The point was seen from `pose`, in the frame of the walls. Wall `first` is tried first.
    """
    x, y = pose.x + pose.cos * x - pose.sin * y, pose.y + pose.sin * x + pose.cos * y
    k: cython.int
    for k in range(first, first + walls.count):
        index: cython.int = k if k < walls.count else k - walls.count
        wall: cython.pointer(Wall) = cython.address(walls.walls[index])
        # The comparisons are false for a range that is not finite.
        if wall.start <= position_along(wall.line, x, y) <= wall.end and fabs(
            signed_distance(wall.line, x, y)
        ) < _MARGIN + _MAX_STDS * sqrt(_point_variance(wall[0])):
            return index
    return -1


@cython.cfunc
def _point_variance(wall: Wall) -> cython.double:
    """Returns the variance (m^2) of one point's distance from the wall."""
    return wall.var_offset * wall.points
