"""Corrections of a scan's raw beams, which line extraction and SLAM share.

They recognise the ranges that stand for "no return" (the beam hit nothing), and correct the beams
for the sensor's motion during the scan (deskewing).
"""

import cython
from cython.cimports.libc.math import INFINITY, atan2, cos, hypot, isfinite, sin
from cython.cimports.percept_ros.lines.kernels.sensor_motion import (
    Pose,
    Position,
    pose_on_path,
    sensor_position,
)

RANGE_MAX_FACTOR = 0.999999
"""A range above this fraction of the scan's `range_max` counts as no return. The margin of 1e-6 is
about ten times the relative error of rounding either value to float32."""

# The fewest adjacent beams with exactly the same, largest range that count as a plateau. It is a
# design choice: range noise makes a run this long unlikely on a real surface.
_MIN_PLATEAU_BEAMS = cython.declare(cython.int, 8)


def plateau_range(
    ranges: cython.double[::1], low: cython.double, high: cython.double
) -> cython.double:
    """Returns the range (m) that this scan uses for "no return", or infinity if there is none.

    Some drivers write a fixed value below `range_max` for a beam that hit nothing. It shows as a
    plateau: many adjacent beams at exactly the scan's largest range. Of the (n,) `ranges`, only
    those with `low <= range < high` are considered.
    """
    # A quick test first: a plateau includes two beams that are successive multiples of this step.
    step: cython.int = _MIN_PLATEAU_BEAMS // 2
    i: cython.int = step
    while i < ranges.shape[0] and not low <= ranges[i] == ranges[i - step] < high:
        i += step
    if i >= ranges.shape[0]:
        return INFINITY
    largest: cython.double = 0
    run_length: cython.int = 0
    longest_run: cython.int = 0
    for i in range(ranges.shape[0]):
        if largest < ranges[i] < high and ranges[i] >= low:
            largest = ranges[i]
            run_length, longest_run = 0, 0
        run_length = run_length + 1 if ranges[i] == largest else 0
        longest_run = max(longest_run, run_length)
    return largest if longest_run >= _MIN_PLATEAU_BEAMS else INFINITY


def deskew_beams(
    ranges: cython.double[::1],
    bearings: cython.double[::1],
    dx: cython.double,
    dy: cython.double,
    dyaw: cython.double,
) -> None:
    """Rewrites (n,) ranges (m) and bearings (rad) in place, as seen from the pose at beam 0.

    From one beam to the next the sensor moves by (dx, dy) metres in its own frame and rotates by
    `dyaw` radians. Both `dyaw` and the bearings are anticlockwise, and bearing 0 is the x axis.
    The new bearings are in [-pi, pi], except where the range is not finite: such a beam is only
    rotated, without wrapping. Raises `ValueError` if the arrays differ in length.
    """
    if ranges.shape[0] != bearings.shape[0]:
        raise ValueError("ranges and bearings differ in length")
    beam: cython.int
    for beam in range(ranges.shape[0]):
        bearings[beam] += beam * dyaw
        if isfinite(ranges[beam]):
            sensor: Position = sensor_position(beam, dx, dy, dyaw)
            x: cython.double = sensor.x + ranges[beam] * cos(bearings[beam])
            y: cython.double = sensor.y + ranges[beam] * sin(bearings[beam])
            ranges[beam], bearings[beam] = hypot(x, y), atan2(y, x)


def deskew_beams_along(
    ranges: cython.double[::1], bearings: cython.double[::1], path: cython.double[:, ::1]
) -> None:
    """Like `deskew_beams`, but for any motion. The beams end up as seen from the path's origin.

    `path` has k >= 2 rows (x, y, yaw): the sensor's poses at evenly spaced beams, from the first
    to the last. Raises `ValueError` if an array has the wrong shape.
    """
    if ranges.shape[0] != bearings.shape[0] or path.shape[0] < 2 or path.shape[1] != 3:
        raise ValueError("ranges and bearings differ in length, or the path is malformed")
    fraction_per_beam: cython.double = 1.0 / max(ranges.shape[0] - 1, 1)
    beam: cython.int
    for beam in range(ranges.shape[0]):
        pose: Pose = pose_on_path(
            cython.address(path[0, 0]), path.shape[0], beam * fraction_per_beam
        )
        bearings[beam] += pose.yaw
        if isfinite(ranges[beam]):
            x: cython.double = pose.x + ranges[beam] * cos(bearings[beam])
            y: cython.double = pose.y + ranges[beam] * sin(bearings[beam])
            ranges[beam], bearings[beam] = hypot(x, y), atan2(y, x)
