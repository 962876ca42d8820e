"""The small steps that deskewing repeats for every scan: sampling paths, and comparing ranges.

A pose is (x, y, yaw) in metres and radians, with a yaw that is not wrapped.

This is a Cython module in Python syntax, and must be compiled.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, M_PI, cos, fabs, isfinite, remainder, sin


def sample_path(
    knot_times: cython.double[:],
    knots: cython.double[:, :],
    times: cython.double[:],
    end_steps: cython.Py_ssize_t,
) -> np.ndarray:
    """Interpolates (k, 3) poses at k >= 2 ascending `knot_times` to the (n, 3) poses at `times`.

    Beyond either end, the velocity is the mean over the `end_steps` steps at that end.
    """
    result = np.empty((times.shape[0], 3))
    poses: cython.double[:, ::1] = result
    i: cython.Py_ssize_t
    for i in range(times.shape[0]):
        _sample(knot_times, knots, times[i], end_steps, cython.address(poses[i, 0]))
    return result


def sample_relative_path(
    knot_times: cython.double[:],
    knots: cython.double[:, :],
    times: cython.double[:],
    end_steps: cython.Py_ssize_t,
    origin_time: cython.double,
) -> np.ndarray:
    """As `sample_path`, but in the frame of the pose at `origin_time`."""
    result = np.empty((times.shape[0], 3))
    poses: cython.double[:, ::1] = result
    origin = cython.declare(cython.double[3])
    pose = cython.declare(cython.double[3])
    _sample(knot_times, knots, origin_time, end_steps, origin)
    c: cython.double = cos(origin[2])
    s: cython.double = sin(origin[2])
    i: cython.Py_ssize_t
    for i in range(times.shape[0]):
        _sample(knot_times, knots, times[i], end_steps, pose)
        poses[i, 0] = c * (pose[0] - origin[0]) + s * (pose[1] - origin[1])
        poses[i, 1] = c * (pose[1] - origin[1]) - s * (pose[0] - origin[0])
        poses[i, 2] = pose[2] - origin[2]
    return result


def mounted_path(
    base_poses: cython.double[:, :], x: cython.double, y: cython.double, yaw: cython.double
) -> np.ndarray:
    """The (k, 3) poses of a sensor at (x, y, yaw) on a base, whose own yaws may be wrapped."""
    result = np.empty((base_poses.shape[0], 3))
    poses: cython.double[:, ::1] = result
    previous_yaw: cython.double = 0
    i: cython.Py_ssize_t
    for i in range(base_poses.shape[0]):
        c: cython.double = cos(base_poses[i, 2])
        s: cython.double = sin(base_poses[i, 2])
        poses[i, 0] = base_poses[i, 0] + c * x - s * y
        poses[i, 1] = base_poses[i, 1] + s * x + c * y
        previous_yaw += remainder(base_poses[i, 2] + yaw - previous_yaw, 2 * M_PI)
        poses[i, 2] = previous_yaw
    return result


def path_extent(poses: cython.double[:, :]) -> tuple:
    """The largest less the smallest x, y and yaw of (k, 3) poses, or inf if one is not finite."""
    extent = cython.declare(cython.double[3])
    axis: cython.Py_ssize_t
    i: cython.Py_ssize_t
    for axis in range(3):
        low: cython.double = INFINITY
        high: cython.double = -INFINITY
        for i in range(poses.shape[0]):
            if not isfinite(poses[i, axis]):
                return INFINITY, INFINITY, INFINITY
            low, high = min(low, poses[i, axis]), max(high, poses[i, axis])
        extent[axis] = high - low
    return extent[0], extent[1], extent[2]


def range_changes(earlier: Any, later: Any) -> np.ndarray:
    """The absolute change of range (m) of each beam that has a return in both of two `Scan`s."""
    first: cython.double[::1] = earlier.ranges
    second: cython.double[::1] = later.ranges
    first_min: cython.double = earlier.range_min
    first_max: cython.double = earlier.range_max
    second_min: cython.double = later.range_min
    second_max: cython.double = later.range_max
    result = np.empty(min(first.shape[0], second.shape[0]))
    changes: cython.double[::1] = result
    count: cython.Py_ssize_t = 0
    i: cython.Py_ssize_t
    for i in range(changes.shape[0]):
        a: cython.double = first[i]
        b: cython.double = second[i]
        if a > 0 and b > 0 and first_min <= a < first_max and second_min <= b < second_max:
            changes[count] = fabs(b - a)
            count += 1
    return result[:count]


@cython.cfunc
@cython.exceptval(check=False)
def _sample(
    knot_times: cython.double[:],
    knots: cython.double[:, :],
    time: cython.double,
    end_steps: cython.Py_ssize_t,
    pose: cython.p_double,
) -> cython.void:
    """Writes the pose at `time` to `pose`."""
    last: cython.Py_ssize_t = knot_times.shape[0] - 1
    # The pose lies on the line from the knot `near` through the knot `far`.
    near: cython.Py_ssize_t = 0
    far: cython.Py_ssize_t = end_steps
    if time >= knot_times[last]:
        near, far = last, last - end_steps
    elif time >= knot_times[0]:
        while knot_times[near + 1] <= time:
            near += 1
        far = near + 1
    elapsed: cython.double = time - knot_times[near]
    fraction: cython.double = elapsed / (knot_times[far] - knot_times[near]) if elapsed else 0
    axis: cython.Py_ssize_t
    for axis in range(3):
        pose[axis] = knots[near, axis] + fraction * (knots[far, axis] - knots[near, axis])
