"""Surfels: rows (x, y, nx, ny) of a point on a surface and its normal towards the laser."""

import cython
import numpy as np
from cython.cimports.libc.math import cos, fabs, floor, isfinite, sin, sqrt

_PATCH = cython.declare(cython.double, 0.15)  # m around a point that give its normal
_ON_LINE = cython.declare(cython.double, 0.04)  # m
_JUMP = cython.declare(cython.double, 0.3)  # m of depth that set a post off from what is behind
_FARTHEST = cython.declare(cython.double, 1e8)  # cells


def surfels_of(
    ranges: cython.double[::1],
    bearings: cython.double[::1],
    segments: cython.double[:, ::1],
) -> np.ndarray:
    """The surfels of a scan in its own frame. A return with no telling normal gives none.

    A point takes the normal of the segment that it lies on, or else that of its neighbours.
    """
    if ranges.shape[0] != bearings.shape[0] or segments.shape[1] != 9:
        raise ValueError("ranges and bearings differ in length, or a segment has not 9 numbers")
    result = np.zeros((ranges.shape[0], 4))
    out: cython.double[:, ::1] = result
    points: cython.double[:, ::1] = np.empty((ranges.shape[0], 3))
    count: cython.Py_ssize_t = 0
    kept: cython.Py_ssize_t = 0
    i: cython.Py_ssize_t
    k: cython.Py_ssize_t
    for i in range(ranges.shape[0]):
        if isfinite(ranges[i]):
            points[count, 0] = ranges[i] * cos(bearings[i])
            points[count, 1] = ranges[i] * sin(bearings[i])
            points[count, 2] = ranges[i]
            count += 1
    for k in range(segments.shape[0]):
        nx: cython.double = cos(segments[k, 0])
        ny: cython.double = sin(segments[k, 0])
        start: cython.double = segments[k, 6] * nx - segments[k, 5] * ny - 0.005
        end: cython.double = segments[k, 8] * nx - segments[k, 7] * ny + 0.005
        for i in range(count):
            off: cython.double = points[i, 0] * nx + points[i, 1] * ny - segments[k, 1]
            if fabs(off) < _ON_LINE and start <= points[i, 1] * nx - points[i, 0] * ny <= end:
                out[i, 2], out[i, 3] = -nx, -ny
    for i in range(count):
        normal: cython.p_double = cython.address(out[i, 2])
        if normal[0] != 0 or normal[1] != 0 or _local_normal(points, count, i, normal):
            sign: cython.double = (
                -1 if normal[0] * points[i, 0] + normal[1] * points[i, 1] > 0 else 1
            )
            out[kept, 0], out[kept, 1] = points[i, 0], points[i, 1]
            out[kept, 2], out[kept, 3] = sign * normal[0], sign * normal[1]
            kept += 1
    return result[:kept]


@cython.cfunc
@cython.exceptval(check=False)
def _apart(
    points: cython.double[:, ::1], i: cython.Py_ssize_t, k: cython.Py_ssize_t
) -> cython.double:
    return sqrt((points[i, 0] - points[k, 0]) ** 2 + (points[i, 1] - points[k, 1]) ** 2)


@cython.cfunc
@cython.exceptval(check=False)
def _local_normal(
    points: cython.double[:, ::1],
    count: cython.Py_ssize_t,
    i: cython.Py_ssize_t,
    normal: cython.p_double,
) -> cython.bint:
    first: cython.Py_ssize_t = i
    last: cython.Py_ssize_t = i
    patch: cython.double = max(_PATCH, 0.03 * points[i, 2])
    while first > max(i - 64, 0) and _apart(points, i, first - 1) < patch:
        first -= 1
    while last < min(i + 64, count - 1) and _apart(points, i, last + 1) < patch:
        last += 1
    if last - first >= 2 and _apart(points, first, last) > 0.08:
        return _across(points, first, last, normal) < 0.3
    if first == 0 or last == count - 1:
        return False
    if min(points[first - 1, 2], points[last + 1, 2]) > points[i, 2] + _JUMP:
        normal[0], normal[1] = points[i, 0] / points[i, 2], points[i, 1] / points[i, 2]
        return True
    # Sparse points count if they are in a row, as on a wall that is seen at a shallow angle.
    span: cython.double = _apart(points, i - 1, i + 1)
    shorter: cython.double = min(_apart(points, i, i - 1), _apart(points, i, i + 1))
    if span > max(2.0, 0.2 * points[i, 2]) or shorter < 0.25 * span:
        return False
    flat: cython.bint = _across(points, i - 1, i + 1, normal) < 0.002
    return flat and fabs(normal[0] * points[i, 0] + normal[1] * points[i, 1]) > 0.08 * points[i, 2]


@cython.cfunc
@cython.exceptval(check=False)
def _across(
    points: cython.double[:, ::1],
    first: cython.Py_ssize_t,
    last: cython.Py_ssize_t,
    normal: cython.p_double,
) -> cython.double:
    """Writes the normal of these points, and returns their variance across over that along."""
    x: cython.double = 0
    y: cython.double = 0
    xx: cython.double = 0
    xy: cython.double = 0
    yy: cython.double = 0
    k: cython.Py_ssize_t
    for k in range(first, last + 1):
        dx: cython.double = points[k, 0] - points[first, 0]
        dy: cython.double = points[k, 1] - points[first, 1]
        x, y, xx, xy, yy = x + dx, y + dy, xx + dx * dx, xy + dx * dy, yy + dy * dy
    n: cython.double = last - first + 1
    xx, xy, yy = xx - x * x / n, xy - x * y / n, yy - y * y / n
    gap: cython.double = sqrt((xx - yy) ** 2 + 4 * xy * xy)
    if gap < 1e-12:
        return 1
    cos_twice: cython.double = (yy - xx) / gap
    normal[0] = sqrt(max(0.5 + 0.5 * cos_twice, 0))
    normal[1] = sqrt(max(0.5 - 0.5 * cos_twice, 0)) * (-1 if xy > 0 else 1)
    return (xx + yy - gap) / (xx + yy + gap)


def moved(pose: np.ndarray, surfels: cython.double[:, ::1]) -> np.ndarray:
    """Surfels given in the frame at `pose`, in the frame that `pose` is given in."""
    if surfels.shape[1] != 4:
        raise ValueError("a surfel has 4 numbers")
    result = np.empty((surfels.shape[0], 4))
    out: cython.double[:, ::1] = result
    x: cython.double = pose[0]
    y: cython.double = pose[1]
    c: cython.double = cos(pose[2])
    s: cython.double = sin(pose[2])
    i: cython.Py_ssize_t
    for i in range(surfels.shape[0]):
        out[i, 0] = x + c * surfels[i, 0] - s * surfels[i, 1]
        out[i, 1] = y + s * surfels[i, 0] + c * surfels[i, 1]
        out[i, 2] = c * surfels[i, 2] - s * surfels[i, 3]
        out[i, 3] = s * surfels[i, 2] + c * surfels[i, 3]
    return result


def fused(surfels: cython.double[:, ::1], cell: cython.double) -> np.ndarray:
    """The mean of the surfels that share a square cell and face the same way."""
    if surfels.shape[1] != 4 or not cell > 0:
        raise ValueError("a surfel has 4 numbers, and a cell a size")
    size: cython.Py_ssize_t = 1 << int(2 * surfels.shape[0] + 1).bit_length()
    slots: cython.int[::1] = np.full(size, -1, np.intc)
    keys: cython.longlong[::1] = np.empty(surfels.shape[0], np.longlong)
    weights: cython.double[::1] = np.zeros(surfels.shape[0])
    result = np.zeros((surfels.shape[0], 4))
    sums: cython.double[:, ::1] = result
    count: cython.int = 0
    i: cython.Py_ssize_t
    k: cython.int
    axis: cython.int
    for i in range(surfels.shape[0]):
        u: cython.double = floor(surfels[i, 0] / cell)
        v: cython.double = floor(surfels[i, 1] / cell)
        if not fabs(u) + fabs(v) < _FARTHEST:
            continue
        key: cython.longlong = cython.cast(cython.longlong, u) * 1000000007 + cython.cast(
            cython.longlong, v
        )
        mixed: cython.ulonglong = cython.cast(cython.ulonglong, key) * 1640531527
        slot: cython.Py_ssize_t = (mixed >> 12) & (size - 1)
        while True:
            k = slots[slot]
            if k < 0:
                k = slots[slot] = count
                keys[k] = key
                count += 1
                break
            facing: cython.double = sums[k, 2] * surfels[i, 2] + sums[k, 3] * surfels[i, 3]
            if keys[k] == key and facing > 0.8 * weights[k]:
                break
            slot = (slot + 1) & (size - 1)
        weights[k] += 1
        for axis in range(4):
            sums[k, axis] += surfels[i, axis]
    for k in range(count):
        length: cython.double = max(sqrt(sums[k, 2] ** 2 + sums[k, 3] ** 2), 1e-12)
        sums[k, 0], sums[k, 1] = sums[k, 0] / weights[k], sums[k, 1] / weights[k]
        sums[k, 2], sums[k, 3] = sums[k, 2] / length, sums[k, 3] / length
    return result[:count].copy()
