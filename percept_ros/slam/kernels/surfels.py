"""Makes surfels from a laser scan, transforms them, and downsamples them.

A surfel (surface element) is a row (x, y, nx, ny): a point on a surface, in metres, and the unit
normal on the side from which the laser saw it. Scan registration works on (n, 4) arrays of them.
"""

import cython
import numpy as np
from cython.cimports.libc.math import cos, fabs, floor, isfinite, sin, sqrt

# The thresholds below are empirical. benchmarks/slam.py measures mapping with them on the Intel and
# Freiburg 079 laser logs. A "variance ratio" is the variance of some points across their fitted
# line over that along it: 0 for collinear points, and 1 for a round cluster.

# A point lies on a line segment if it is within this distance (m), a few times the range noise.
_MAX_SEGMENT_DISTANCE = cython.declare(cython.double, 0.04)
# A segment gives its points their normal only if its angle has a smaller standard deviation (rad)
# than this. Less certain segments are often clutter, whose nearest points give a better normal.
_MAX_SEGMENT_ALPHA_STD = cython.declare(cython.double, 0.025)
# Segments are extended by this (m) at each end, so that they include their own end points.
_SEGMENT_END_MARGIN = cython.declare(cython.double, 0.005)

# Radius (m) of the neighbourhood to which a normal is fitted. A larger one rounds off corners, and
# a smaller one gives noisy normals. Far away, where points are sparse, it is a fraction of range.
_NEIGHBOUR_RADIUS = cython.declare(cython.double, 0.15)
_NEIGHBOUR_RADIUS_PER_RANGE = cython.declare(cython.double, 0.03)
# A neighbourhood must be longer than this (m), or range noise would decide its direction.
_MIN_NEIGHBOURHOOD_LENGTH = cython.declare(cython.double, 0.08)
# Largest variance ratio of a neighbourhood. Above it the points are clutter with no clear normal.
_MAX_VARIANCE_RATIO = cython.declare(cython.double, 0.3)
# A narrow object is a post, such as a table leg, if both sides of it are this much (m) deeper.
_POST_DEPTH = cython.declare(cython.double, 0.3)

# A point without close neighbours gets a normal if it is in line with the previous and the next
# point. Three points can line up by chance, so the limits are strict. Their span is at most this
# length (m) or this fraction of the range, whichever is larger.
_MAX_SPARSE_SPAN = cython.declare(cython.double, 2.0)
_MAX_SPARSE_SPAN_PER_RANGE = cython.declare(cython.double, 0.2)
# The shorter of their two gaps is at least this fraction of the span, as on an unbroken wall.
_MIN_SPARSE_GAP_FRACTION = cython.declare(cython.double, 0.25)
# Their largest variance ratio.
_MAX_SPARSE_VARIANCE_RATIO = cython.declare(cython.double, 0.002)
# The sine of the smallest angle between their line and the beam (4.6 degrees). Points in line with
# the beam are more likely a jump in depth than a surface.
_MIN_GRAZING_SINE = cython.declare(cython.double, 0.08)

# Smallest cosine between normals that are averaged (37 degrees). It keeps apart the two sides of a
# thin wall and the two walls of a corner.
_MIN_MERGE_COSINE = cython.declare(cython.double, 0.8)
# Limit on |column| + |row| of a cell in the downsampling grid, which keeps its 64-bit key unique.
_MAX_CELL_INDEX = cython.declare(cython.double, 1e8)


def surfels_from_scan(
    ranges: cython.double[::1],
    bearings: cython.double[::1],
    segments: cython.double[:, ::1],
) -> np.ndarray:
    """Returns the (m, 4) surfels of a scan, in the laser's frame.

    `ranges` (m) and `bearings` (rad) are (n,). `segments` are the (k, 9) line segments extracted
    from the scan, as rows (alpha, r, three covariance entries, x0, y0, x1, y1) for the line
    x cos(alpha) + y sin(alpha) = r between the two end points. The direction from (x0, y0) to
    (x1, y1) must be (-sin(alpha), cos(alpha)).

    A point takes the normal of the segment that it lies on, or else one fitted to its neighbours.
    Beams without a finite range and points without a reliable normal are left out.
    Raises ValueError for a wrong shape.
    """
    if ranges.shape[0] != bearings.shape[0] or segments.shape[1] != 9:
        raise ValueError("ranges and bearings differ in length, or segments are not (k, 9)")
    result = np.zeros((ranges.shape[0], 4))
    out: cython.double[:, ::1] = result
    # Rows (x, y, range) of the finite returns, in beam order.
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
    # Give each point on a segment that segment's normal. The other normals stay (0, 0).
    for k in range(segments.shape[0]):
        # The columns used are 0: alpha, 1: r, 2: var_alpha, 5 and 6: (x0, y0), 7 and 8: (x1, y1).
        if segments[k, 2] > _MAX_SEGMENT_ALPHA_STD**2:
            continue
        nx: cython.double = cos(segments[k, 0])
        ny: cython.double = sin(segments[k, 0])
        # The coordinates of the two end points along the line.
        start: cython.double = segments[k, 6] * nx - segments[k, 5] * ny - _SEGMENT_END_MARGIN
        end: cython.double = segments[k, 8] * nx - segments[k, 7] * ny + _SEGMENT_END_MARGIN
        for i in range(count):
            residual: cython.double = points[i, 0] * nx + points[i, 1] * ny - segments[k, 1]
            if (
                fabs(residual) < _MAX_SEGMENT_DISTANCE
                and start <= points[i, 1] * nx - points[i, 0] * ny <= end
            ):
                out[i, 2], out[i, 3] = -nx, -ny
    # Fit the missing normals, point all normals at the laser, and compact the rows in place.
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
def _distance(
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
    """Writes the `normal` of point `i`, with either sign, and returns whether it is reliable.

    The first `count` rows of `points` are (x, y, range), in beam order.
    """
    first: cython.Py_ssize_t = i
    last: cython.Py_ssize_t = i
    point_range: cython.double = points[i, 2]
    radius: cython.double = max(_NEIGHBOUR_RADIUS, _NEIGHBOUR_RADIUS_PER_RANGE * point_range)
    # At most 64 neighbours on each side, which bounds the work for a dense scan of a close object.
    while first > max(i - 64, 0) and _distance(points, i, first - 1) < radius:
        first -= 1
    while last < min(i + 64, count - 1) and _distance(points, i, last + 1) < radius:
        last += 1
    if last - first >= 2 and _distance(points, first, last) > _MIN_NEIGHBOURHOOD_LENGTH:
        return _fit_normal(points, first, last, normal) < _MAX_VARIANCE_RATIO
    if first == 0 or last == count - 1:
        return False
    # A post is too narrow for a fit, so its normal is taken along the beam.
    if min(points[first - 1, 2], points[last + 1, 2]) > point_range + _POST_DEPTH:
        normal[0], normal[1] = points[i, 0] / point_range, points[i, 1] / point_range
        return True
    # Sparse points are usable if they are collinear, as on a wall seen at a shallow angle.
    span: cython.double = _distance(points, i - 1, i + 1)
    shorter_gap: cython.double = min(_distance(points, i, i - 1), _distance(points, i, i + 1))
    max_span: cython.double = max(_MAX_SPARSE_SPAN, _MAX_SPARSE_SPAN_PER_RANGE * point_range)
    if span > max_span or shorter_gap < _MIN_SPARSE_GAP_FRACTION * span:
        return False
    collinear: cython.bint = _fit_normal(points, i - 1, i + 1, normal) < _MAX_SPARSE_VARIANCE_RATIO
    # The laser's distance from the line, which is the range times the sine of the grazing angle.
    line_to_laser: cython.double = fabs(normal[0] * points[i, 0] + normal[1] * points[i, 1])
    return collinear and line_to_laser > _MIN_GRAZING_SINE * point_range


@cython.cfunc
@cython.exceptval(check=False)
def _fit_normal(
    points: cython.double[:, ::1],
    first: cython.Py_ssize_t,
    last: cython.Py_ssize_t,
    normal: cython.p_double,
) -> cython.double:
    """Fits a line to points `first` to `last`, inclusive, and writes its unit `normal`.

    Returns their variance across the line over that along it. If the points have no principal
    direction, it returns 1 and leaves `normal` unchanged.
    """
    # Sums of the coordinates relative to the first point, and of their products.
    x: cython.double = 0
    y: cython.double = 0
    xx: cython.double = 0
    xy: cython.double = 0
    yy: cython.double = 0
    k: cython.Py_ssize_t
    for k in range(first, last + 1):
        dx: cython.double = points[k, 0] - points[first, 0]
        dy: cython.double = points[k, 1] - points[first, 1]
        x, y = x + dx, y + dy
        xx, xy, yy = xx + dx * dx, xy + dx * dy, yy + dy * dy
    count: cython.double = last - first + 1
    # The scatter matrix about the mean. Its eigenvalues are (xx + yy +/- eigenvalue_gap) / 2.
    xx, xy, yy = xx - x * x / count, xy - x * y / count, yy - y * y / count
    eigenvalue_gap: cython.double = sqrt((xx - yy) ** 2 + 4 * xy * xy)
    if eigenvalue_gap < 1e-12:
        return 1
    # The cosine of twice the normal's angle. The half-angle formulas give the normal from it.
    cos_double_angle: cython.double = (yy - xx) / eigenvalue_gap
    normal[0] = sqrt(max(0.5 + 0.5 * cos_double_angle, 0))
    normal[1] = sqrt(max(0.5 - 0.5 * cos_double_angle, 0)) * (-1 if xy > 0 else 1)
    return (xx + yy - eigenvalue_gap) / (xx + yy + eigenvalue_gap)


def transform_surfels(pose: np.ndarray, surfels: cython.double[:, ::1]) -> np.ndarray:
    """Returns the (n, 4) `surfels` rotated and translated by `pose`, which is (x, y, yaw).

    If the surfels are in frame B and `pose` is the pose of B in frame A, the result is in frame A.
    Raises ValueError for a wrong shape.
    """
    if surfels.shape[1] != 4:
        raise ValueError("surfels must have shape (n, 4): a surfel has 4 numbers")
    result = np.empty((surfels.shape[0], 4))
    out: cython.double[:, ::1] = result
    x: cython.double = pose[0]
    y: cython.double = pose[1]
    cos_yaw: cython.double = cos(pose[2])
    sin_yaw: cython.double = sin(pose[2])
    i: cython.Py_ssize_t
    for i in range(surfels.shape[0]):
        out[i, 0] = x + cos_yaw * surfels[i, 0] - sin_yaw * surfels[i, 1]
        out[i, 1] = y + sin_yaw * surfels[i, 0] + cos_yaw * surfels[i, 1]
        out[i, 2] = cos_yaw * surfels[i, 2] - sin_yaw * surfels[i, 3]
        out[i, 3] = sin_yaw * surfels[i, 2] + cos_yaw * surfels[i, 3]
    return result


def downsample_surfels(surfels: cython.double[:, ::1], cell_size: cython.double) -> np.ndarray:
    """Downsamples (n, 4) `surfels` on a square grid with cells of `cell_size` metres.

    Returns the (m, 4) means of the groups of surfels that share a cell and face the same way, so
    one cell can give several. Surfels whose position is not finite or is out of the grid's limits
    are dropped. Raises ValueError for a wrong shape or a cell size that is not positive.
    """
    if surfels.shape[1] != 4 or not cell_size > 0:
        raise ValueError("a surfel has 4 numbers, and the cell size must be positive")
    # A hash table with linear probing. Each slot holds the index of a group, or -1. Its size is a
    # power of two and over twice the number of surfels, so it is never more than half full.
    table_size: cython.Py_ssize_t = 1 << int(2 * surfels.shape[0] + 1).bit_length()
    slots: cython.int[::1] = np.empty(table_size, np.intc)
    slots[:] = -1
    # For each group: the key of its cell, its number of surfels, and their sum.
    keys: cython.longlong[::1] = np.empty(surfels.shape[0], np.longlong)
    sizes: cython.double[::1] = np.zeros(surfels.shape[0])
    result = np.zeros((surfels.shape[0], 4))
    sums: cython.double[:, ::1] = result
    group_count: cython.int = 0
    i: cython.Py_ssize_t
    group: cython.int
    k: cython.int
    for i in range(surfels.shape[0]):
        column: cython.double = floor(surfels[i, 0] / cell_size)
        row: cython.double = floor(surfels[i, 1] / cell_size)
        if not fabs(column) + fabs(row) < _MAX_CELL_INDEX:
            continue
        # The key is unique, because its factor is over twice _MAX_CELL_INDEX.
        key: cython.longlong = cython.cast(cython.longlong, column) * 1000000007
        key += cython.cast(cython.longlong, row)
        # Multiplicative hashing with a large odd number. The low 12 bits mix poorly, so they go.
        hashed: cython.ulonglong = cython.cast(cython.ulonglong, key) * 1640531527
        slot: cython.Py_ssize_t = (hashed >> 12) & (table_size - 1)
        while True:
            group = slots[slot]
            if group < 0:
                group = slots[slot] = group_count
                keys[group] = key
                group_count += 1
                break
            # The sum of the cosines between this surfel's normal and those in the group.
            cosines: cython.double = sums[group, 2] * surfels[i, 2] + sums[group, 3] * surfels[i, 3]
            if keys[group] == key and cosines > _MIN_MERGE_COSINE * sizes[group]:
                break
            slot = (slot + 1) & (table_size - 1)
        sizes[group] += 1
        for k in range(4):
            sums[group, k] += surfels[i, k]
    # Turn each sum into a mean position and a unit normal.
    for group in range(group_count):
        length: cython.double = max(sqrt(sums[group, 2] ** 2 + sums[group, 3] ** 2), 1e-12)
        sums[group, 0], sums[group, 1] = (
            sums[group, 0] / sizes[group],
            sums[group, 1] / sizes[group],
        )
        sums[group, 2], sums[group, 3] = sums[group, 2] / length, sums[group, 3] / length
    return result[:group_count].copy()
