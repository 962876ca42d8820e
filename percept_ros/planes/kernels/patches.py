# mypy: disable-error-code="attr-defined"
"""Planar patches: one by RANSAC in each cube, and their growth into regions.

A set of points is kept as ten sums: of 1, x, y, z, xx, xy, xz, yy, yz and zz. A cube's sample
is 32 x, then 32 y, then 32 z: fixed counts let the compiler vectorise.
"""

import cython
import numpy as np
from cython.cimports.libc.math import sqrt

Plane = cython.struct(x=cython.double, y=cython.double, z=cython.double, d=cython.double)

_ENOUGH = cython.declare(cython.int, 200)  # Of more points, a sample stands for all.


def fit_patches(
    points: cython.float[:, ::1],
    spans: cython.Py_ssize_t[:, ::1],
    flatness: cython.double[::1],
    max_noise: cython.double,
    share: cython.double,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each (start, end) of `spans`, the sums over its best plane's inliers, and the noise.

    Third come the inliers' variances along their axes, the least first.
    The sums stay 0 where less than `share` of a sample lies on that plane.
    """
    limits = np.asarray(spans)
    if points.shape[1] != 3 or spans.shape[1] != 2 or flatness.shape[0] != spans.shape[0]:
        raise ValueError("points must be (n, 3), spans (m, 2) and flatness (m,)")
    if np.any((limits < 0) | (limits > points.shape[0]) | (np.diff(limits) < 3)):
        raise ValueError("every span must hold three of the points")
    sums: cython.double[:, ::1] = np.zeros((spans.shape[0], 10))
    noise: cython.double[::1] = np.zeros(spans.shape[0])
    spreads: cython.double[:, ::1] = np.zeros((spans.shape[0], 3))
    sample = cython.declare(cython.float[96])
    cube: cython.Py_ssize_t
    i: cython.Py_ssize_t
    k: cython.int
    for cube in range(spans.shape[0]):
        start: cython.Py_ssize_t = spans[cube, 0]
        count: cython.Py_ssize_t = spans[cube, 1] - start
        size: cython.int = min(count, 32)
        for k in range(32):
            i = start + (2 * min(k, size - 1) + 1) * count // (2 * size)
            sample[k], sample[32 + k], sample[64 + k] = points[i, 0], points[i, 1], points[i, 2]
        plane: Plane = _ransac(sample, size, flatness[cube])
        noise[cube] = min(_roughness(sample, size, plane), max_noise)
        reach: cython.double = max(flatness[cube], 4 * noise[cube])
        _refit(sample, size, cython.address(plane), reach)
        if _refit(sample, size, cython.address(plane), reach) < share * size:
            continue
        total = cython.declare(cython.double[10])
        for k in range(10):
            total[k] = 0
        stride: cython.Py_ssize_t = max(count // _ENOUGH, 1)
        for k in range(count // stride):
            i = start + k * stride
            if abs(_distance(plane, points[i, 0], points[i, 1], points[i, 2])) < reach:
                _add(total, points[i, 0], points[i, 1], points[i, 2])
        for k in range(10):
            sums[cube, k] = total[k] * count / (count // stride)
        if total[0] >= 3:
            _spreads(total, cython.address(spreads[cube, 0]))
    return np.asarray(sums), np.asarray(noise), np.asarray(spreads)


def grow_regions(
    sums: cython.double[:, ::1],
    tolerance: cython.double[::1],
    seeds: cython.Py_ssize_t[::1],
    starts: cython.Py_ssize_t[::1],
    neighbours: cython.Py_ssize_t[::1],
) -> np.ndarray:
    """Each patch's region. Patch p touches `neighbours[starts[p]:starts[p + 1]]`.

    It joins a region if its mean squared distance from the region's plane is within its
    `tolerance`, and if it does not lean against that plane by more than 30 degrees.
    """
    count: cython.Py_ssize_t = sums.shape[0]
    if sums.shape[1] != 10 or tolerance.shape[0] != count or starts.shape[0] != count + 1:
        raise ValueError("there must be sums, a tolerance and neighbours for each patch")
    for values, end in zip(
        [seeds, neighbours, starts], [count, count, len(neighbours) + 1], strict=True
    ):
        if np.any((np.asarray(values) < 0) | (np.asarray(values) >= end)):
            raise ValueError("an index is out of range")
    region: cython.Py_ssize_t[::1] = np.full(count, -1, np.intp)
    queue: cython.Py_ssize_t[::1] = np.zeros(count, np.intp)
    total = cython.declare(cython.double[10])
    regions: cython.Py_ssize_t = 0
    s: cython.Py_ssize_t
    n: cython.Py_ssize_t
    k: cython.int
    for s in range(seeds.shape[0]):
        if region[seeds[s]] >= 0:
            continue
        queue[0], region[seeds[s]] = seeds[s], regions
        for k in range(10):
            total[k] = sums[seeds[s], k]
        plane: Plane = _plane_of(total)
        head: cython.Py_ssize_t = 0
        tail: cython.Py_ssize_t = 1
        while head < tail:
            for n in range(starts[queue[head]], starts[queue[head] + 1]):
                patch: cython.Py_ssize_t = neighbours[n]
                own: cython.p_double = cython.address(sums[patch, 0])
                if region[patch] >= 0 or _mean_square(own, plane) > tolerance[patch]:
                    continue
                lean: Plane = _plane_of(own)
                if abs(_distance(lean, plane.x, plane.y, plane.z) + lean.d) > 0.866:
                    queue[tail], region[patch] = patch, regions
                    tail += 1
                    for k in range(10):
                        total[k] += own[k]
                    plane = _plane_of(total)
            head += 1
        regions += 1
    return np.asarray(region)


@cython.cfunc
@cython.exceptval(check=False)
def _ransac(p: cython.p_float, size: cython.int, reach: cython.double) -> Plane:
    """The plane through three points with the least truncated squared error (MSAC)."""
    n = cython.declare(cython.float[64])  # 16 trials, by x, y, z and d.
    cost = cython.declare(cython.float[16])
    picks = cython.declare(cython.int[3])
    cap: cython.float = 4 * reach * reach
    state: cython.uint = 12345
    k: cython.int
    t: cython.int
    for t in range(16):
        for k in range(3):  # One from each third, as the sample is in order of place.
            state = state * 1664525 + 1013904223
            picks[k] = ((k << 16) + (state >> 16)) * size // (3 << 16)
        a: cython.p_float = p + picks[0]
        b: cython.p_float = p + picks[1]
        c: cython.p_float = p + picks[2]
        ux, uy, uz = b[0] - a[0], b[32] - a[32], b[64] - a[64]
        vx, vy, vz = c[0] - a[0], c[32] - a[32], c[64] - a[64]
        x, y, z = uy * vz - uz * vy, uz * vx - ux * vz, ux * vy - uy * vx
        length: cython.double = sqrt(x * x + y * y + z * z)
        scale: cython.double = 1 / length if length > 0 else 0
        n[t], n[16 + t], n[32 + t] = x * scale, y * scale, z * scale
        n[48 + t] = n[t] * a[0] + n[16 + t] * a[32] + n[32 + t] * a[64]
        cost[t] = 0 if length > 0 else 1e30
    for k in range(size):
        for t in range(16):
            e: cython.float = (
                n[t] * p[k] + n[16 + t] * p[32 + k] + n[32 + t] * p[64 + k] - n[48 + t]
            )
            cost[t] += min(e * e, cap)
    k = 0
    for t in range(16):
        k = t if cost[t] < cost[k] else k
    return Plane(n[k], n[16 + k], n[32 + k], n[48 + k])


@cython.cfunc
@cython.exceptval(check=False)
def _roughness(p: cython.p_float, size: cython.int, plane: Plane) -> cython.double:
    """The noise, from how the residuals of neighbours in the plane differ. Shape adds little."""
    errors = cython.declare(cython.float[32])
    least = cython.declare(cython.float[32])
    steps = cython.declare(cython.float[32])
    i: cython.int
    k: cython.int
    for i in range(32):
        errors[i], least[i], steps[i] = _distance(plane, p[i], p[32 + i], p[64 + i]), 1e30, 0
    for k in range(size):
        for i in range(32):
            x: cython.float = p[k] - p[i]
            y: cython.float = p[32 + k] - p[32 + i]
            z: cython.float = p[64 + k] - p[64 + i]
            rise: cython.float = errors[k] - errors[i]
            apart: cython.float = x * x + y * y + z * z - rise * rise
            nearer: cython.bint = (apart > 0) & (apart < least[i])
            steps[i] = rise * rise if nearer else steps[i]
            least[i] = apart if nearer else least[i]
    median: cython.float = 0
    for k in range(size):
        below: cython.int = 0
        for i in range(size):
            below += steps[i] < steps[k]
        median = max(median, steps[k]) if below <= size // 2 else median
    return sqrt(median) / 0.954  # That of the difference of two normal errors.


@cython.cfunc
@cython.exceptval(check=False)
def _refit(
    p: cython.p_float, size: cython.int, plane: cython.pointer(Plane), reach: cython.double
) -> cython.double:
    """Fits the plane to its inliers, and returns their count."""
    total = cython.declare(cython.double[10])
    k: cython.int
    for k in range(10):
        total[k] = 0
    for k in range(size):
        if abs(_distance(plane[0], p[k], p[32 + k], p[64 + k])) < reach:
            _add(total, p[k], p[32 + k], p[64 + k])
    if total[0] >= 3:
        plane[0] = _plane_of(total)
    return total[0]


@cython.cfunc
@cython.exceptval(check=False)
def _plane_of(s: cython.p_double) -> Plane:
    """Total least squares. The normal dominates the powers of the scatter's adjugate."""
    x, y, z = s[1] / s[0], s[2] / s[0], s[3] / s[0]
    xx, xy, xz = s[4] - x * s[1], s[5] - x * s[2], s[6] - x * s[3]
    yy, yz, zz = s[7] - y * s[2], s[8] - y * s[3], s[9] - z * s[3]
    a, b, c = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
    d, e, f = xx * zz - xz * xz, xy * xz - xx * yz, xx * yy - xy * xy
    _power: cython.int
    for _power in range(3):
        if not a + d + f > 0:
            return Plane(0, 0, 1, z)
        scale: cython.double = 1 / (a + d + f) / (a + d + f)
        a, b, c, d, e, f = (
            (a * a + b * b + c * c) * scale,
            (a * b + b * d + c * e) * scale,
            (a * c + b * e + c * f) * scale,
            (b * b + d * d + e * e) * scale,
            (b * c + d * e + e * f) * scale,
            (c * c + e * e + f * f) * scale,
        )
    if d > a and d > f:
        a, b, c = b, d, e
    elif f > a:
        a, b, c = c, e, f
    length: cython.double = sqrt(a * a + b * b + c * c)
    return Plane(a / length, b / length, c / length, (a * x + b * y + c * z) / length)


@cython.cfunc
@cython.exceptval(check=False)
def _spreads(s: cython.p_double, result: cython.p_double) -> cython.void:
    """The scatter's eigenvalues: the least from the plane, the others from its two invariants."""
    x, y, z = s[1] / s[0], s[2] / s[0], s[3] / s[0]
    xx, yy, zz = s[4] / s[0] - x * x, s[7] / s[0] - y * y, s[9] / s[0] - z * z
    xy, xz, yz = s[5] / s[0] - x * y, s[6] / s[0] - x * z, s[8] / s[0] - y * z
    least: cython.double = max(_mean_square(s, _plane_of(s)), 0)
    squares: cython.double = xx * xx + yy * yy + zz * zz + 2 * (xy * xy + xz * xz + yz * yz)
    mean: cython.double = (xx + yy + zz - least) / 2
    half: cython.double = sqrt(max((squares - least * least) / 2 - mean * mean, 0))
    result[0], result[1], result[2] = least, mean - half, mean + half


@cython.cfunc
@cython.exceptval(check=False)
def _mean_square(s: cython.p_double, n: Plane) -> cython.double:
    squares: cython.double = n.x * n.x * s[4] + n.y * n.y * s[7] + n.z * n.z * s[9]
    squares += 2 * (n.x * n.y * s[5] + n.x * n.z * s[6] + n.y * n.z * s[8])
    return (squares - 2 * n.d * (n.x * s[1] + n.y * s[2] + n.z * s[3])) / s[0] + n.d * n.d


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _distance(n: Plane, x: cython.double, y: cython.double, z: cython.double) -> cython.double:
    return n.x * x + n.y * y + n.z * z - n.d


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _add(s: cython.p_double, x: cython.double, y: cython.double, z: cython.double) -> cython.void:
    s[0], s[1], s[2], s[3] = s[0] + 1, s[1] + x, s[2] + y, s[3] + z
    s[4], s[5], s[6] = s[4] + x * x, s[5] + x * y, s[6] + x * z
    s[7], s[8], s[9] = s[7] + y * y, s[8] + y * z, s[9] + z * z
