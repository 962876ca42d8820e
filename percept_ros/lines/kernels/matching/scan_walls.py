"""The line segments of one scan, in the form in which they are matched with those of another.

A wall lies on the line nx x + ny y = r. Its unit normal (nx, ny) points away from the sensor that
saw it, so r may be negative in another frame. Lengths are in metres and angles in radians.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import cos, sin
from cython.cimports.percept_ros.lines.kernels.matching.records import MAX_WALLS, Wall
from cython.cimports.percept_ros.lines.kernels.moments import Line, position_along
from cython.cimports.percept_ros.lines.kernels.records import LineRow
from cython.cimports.percept_ros.lines.kernels.sensor_motion import Pose

# Shorter segments (m) are left out. The limit only keeps divisions by the length safe.
_MIN_LENGTH = cython.declare(cython.double, 1e-3)


class ScanWalls:
    """The longest segments of a scan, as `count` structs `Wall` (see records.pxd)."""

    def load(self, lines: Any) -> cython.void:
        """Replaces the walls with the rows of `lines`, a contiguous array of `LINE_DTYPE`."""
        self.count = 0
        self.total_length = 0
        # The C struct `LineRow` has the layout of `LINE_DTYPE`.
        row_bytes: cython.uchar[::1] = lines.view(np.uint8)
        i: cython.int
        for i in range(len(lines)):
            wall: Wall = _wall_of(
                cython.cast(cython.pointer(LineRow), cython.address(row_bytes[0]))[i]
            )
            length: cython.double = wall.end - wall.start
            if not length > _MIN_LENGTH:
                continue
            # Insertion sort, which drops the shortest wall if there is no room.
            k: cython.int = self.count
            while k and self.walls[k - 1].end - self.walls[k - 1].start < length:
                if k < MAX_WALLS:
                    self.walls[k] = self.walls[k - 1]
                k -= 1
            if k < MAX_WALLS:
                self.walls[k] = wall
                self.count = min(self.count + 1, MAX_WALLS)
        for i in range(self.count):
            self.total_length += self.walls[i].end - self.walls[i].start


def transformed(wall: Wall, pose: Pose) -> Wall:
    """Transforms a wall from the frame of `pose` to that frame's parent."""
    nx: cython.double = pose.cos * wall.line.nx - pose.sin * wall.line.ny
    ny: cython.double = pose.sin * wall.line.nx + pose.cos * wall.line.ny
    wall.line = Line(nx, ny, wall.line.r + nx * pose.x + ny * pose.y)
    shift: cython.double = position_along(wall.line, pose.x, pose.y)
    wall.start += shift
    wall.end += shift
    wall.centre += shift
    return wall


@cython.cfunc
def _wall_of(row: LineRow) -> Wall:
    """Converts a row of the table of lines."""
    line: Line = Line(cos(row.alpha), sin(row.alpha), row.r)
    first: cython.double = position_along(line, row.x0, row.y0)
    last: cython.double = position_along(line, row.x1, row.y1)
    centre: cython.double = row.cov_alpha_r / row.var_alpha
    var_offset: cython.double = max(row.var_r - centre * row.cov_alpha_r, 0)
    start, end = min(first, last), max(first, last)
    return Wall(line, start, end, centre, var_offset, row.var_alpha, row.points)
