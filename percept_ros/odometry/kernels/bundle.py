"""The reprojection errors of bundle adjustment, and its normal equations.

A pose is the 4x4 matrix of a camera in the world, with rotation R and centre c. A point (a, b, rho)
is the ray (a, b, 1) and the inverse depth in its `anchor`, a constant pose (A, o). A camera sees
it along R' v, where v = A (a, b, 1) + rho (o - c), which also holds at infinity. A pose changes by
a shift and a turn about the world's axes. An observation is (x, y, weight) on the plane z = 1,
where the weight turns distances into pixels, and is 0 if the point was not seen. A lens
with the small terms (f, k1, k2) stretches that plane by 1 + f + k1 r^2 + k2 r^4.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import sqrt

_TERMS = cython.declare(cython.int, 3)
_BEHIND = cython.declare(cython.double, 1e3)  # px: the error of a point behind the camera


def reprojection_errors(
    poses: cython.double[:, :, ::1],
    anchors: cython.double[:, :, ::1],
    points: cython.double[:, ::1],
    observations: cython.double[:, :, ::1],
) -> np.ndarray:
    """In pixels, for each point and pose; 0 where it was not seen."""
    _check(poses, anchors, points, observations)
    errors: cython.double[:, ::1] = np.zeros((points.shape[0], poses.shape[0]))
    v = cython.declare(cython.double[3])
    q = cython.declare(cython.double[3])
    n: cython.Py_ssize_t
    k: cython.Py_ssize_t
    with cython.nogil:
        for n in range(points.shape[0]):
            for k in range(poses.shape[0]):
                if observations[n, k, 2] > 0:
                    errors[n, k] = _BEHIND
                    pose: cython.p_double = cython.address(poses[k, 0, 0])
                    anchor: cython.p_double = cython.address(anchors[n, 0, 0])
                    if _project(pose, anchor, cython.address(points[n, 0]), v, q):
                        x: cython.double = q[0] - observations[n, k, 0]
                        y: cython.double = q[1] - observations[n, k, 1]
                        errors[n, k] = observations[n, k, 2] * sqrt(x * x + y * y)
    return np.asarray(errors)


def normal_equations(
    poses: cython.double[:, :, ::1],
    anchors: cython.double[:, :, ::1],
    points: cython.double[:, ::1],
    observations: cython.double[:, :, ::1],
    shares: cython.double[::1],
    priors: cython.double[:, :, ::1],
    free: cython.Py_ssize_t,
    tolerance: cython.double,
    with_lens: cython.bint,
) -> Any:
    """For the last `free` poses and then the lens, with the points eliminated (Schur).

    `priors` is each point's positive definite (3, 3) information before these observations, which
    are weighted by its share and by Cauchy's function of width `tolerance`. Returns S and g, such
    that the step d solves S d = g; each point's information; and e and Y: its step is e - Y d.
    """
    _check(poses, anchors, points, observations)
    count: cython.Py_ssize_t = points.shape[0]
    if (priors.shape[0], priors.shape[1], priors.shape[2], shares.shape[0]) != (count, 3, 3, count):
        raise ValueError("there must be one share and one 3x3 prior for each point")
    if not 0 <= free <= poses.shape[0]:
        raise ValueError(f"{free} of {poses.shape[0]} poses cannot be free")
    terms: cython.Py_ssize_t = _TERMS if with_lens else 0
    size: cython.Py_ssize_t = 6 * free + terms
    system: cython.double[:, ::1] = np.zeros((size, size))
    gradient: cython.double[::1] = np.zeros(size)
    information: cython.double[:, :, ::1] = np.array(priors)
    steps: cython.double[:, ::1] = np.zeros((count, 3))
    gains: cython.double[:, :, ::1] = np.zeros((count, 3, size))
    coupling: cython.double[:, ::1] = np.zeros((3, size))
    v = cython.declare(cython.double[3])
    q = cython.declare(cython.double[3])
    pull = cython.declare(cython.double[3])
    by_pose = cython.declare(cython.double[6])
    by_point = cython.declare(cython.double[3])
    inverse = cython.declare(cython.double[9])
    by_lens = cython.declare(cython.double[3])
    lens: cython.Py_ssize_t = 6 * free
    n: cython.Py_ssize_t
    k: cython.Py_ssize_t
    i: cython.Py_ssize_t
    j: cython.Py_ssize_t
    axis: cython.int
    with cython.nogil:
        for n in range(count):
            anchor: cython.p_double = cython.address(anchors[n, 0, 0])
            point: cython.p_double = cython.address(points[n, 0])
            low: cython.Py_ssize_t = lens  # The rows of the poses that see this point.
            high: cython.Py_ssize_t = size if terms else 0
            pull[0] = pull[1] = pull[2] = 0
            for k in range(poses.shape[0]):
                pose: cython.p_double = cython.address(poses[k, 0, 0])
                weight: cython.double = observations[n, k, 2]
                if not (weight > 0 and _project(pose, anchor, point, v, q)):
                    continue
                x: cython.double = observations[n, k, 0] - q[0]
                y: cython.double = observations[n, k, 1] - q[1]
                weight *= weight / (1 + (x * x + y * y) * weight * weight / (tolerance * tolerance))
                weight *= shares[n]
                at: cython.Py_ssize_t = 6 * (k - poses.shape[0] + free)
                if at >= 0:
                    low, high = min(low, at), max(high, at + 6)
                for axis in range(2):
                    error: cython.double = y if axis else x
                    _derive(pose, anchor, point[2], v, q, axis, by_pose, by_point)
                    for i in range(3):
                        pull[i] += weight * by_point[i] * error
                        for j in range(3):
                            information[n, i, j] += weight * by_point[i] * by_point[j]
                    by_lens[0] = q[axis]
                    by_lens[1] = by_lens[0] * (q[0] * q[0] + q[1] * q[1])
                    by_lens[2] = by_lens[1] * (q[0] * q[0] + q[1] * q[1])
                    for i in range(terms):
                        weighted: cython.double = weight * by_lens[i]
                        gradient[lens + i] += weighted * error
                        for j in range(terms):
                            system[lens + i, lens + j] += weighted * by_lens[j]
                        for j in range(3):
                            coupling[j, lens + i] += weighted * by_point[j]
                    if at >= 0:
                        for i in range(6):
                            weighted = weight * by_pose[i]
                            for j in range(terms):
                                system[at + i, lens + j] += weighted * by_lens[j]
                            gradient[at + i] += weighted * error
                            for j in range(6):
                                system[at + i, at + j] += weighted * by_pose[j]
                            for j in range(3):
                                coupling[j, at + i] += weighted * by_point[j]

            _invert(cython.address(information[n, 0, 0]), inverse)
            for i in range(3):
                for j in range(3):
                    steps[n, i] += inverse[3 * i + j] * pull[j]
                    for k in range(low, high):
                        gains[n, i, k] += inverse[3 * i + j] * coupling[j, k]
            for i in range(low, high):
                a: cython.double = coupling[0, i]
                b: cython.double = coupling[1, i]
                c: cython.double = coupling[2, i]
                coupling[0, i] = coupling[1, i] = coupling[2, i] = 0
                gradient[i] -= a * steps[n, 0] + b * steps[n, 1] + c * steps[n, 2]
                for j in range(i, high):
                    system[i, j] -= a * gains[n, 0, j] + b * gains[n, 1, j] + c * gains[n, 2, j]
        for i in range(size):
            for j in range(i):
                system[i, j] = system[j, i]
    return system.base, gradient.base, information.base, steps.base, gains.base


def straightened(observations: np.ndarray, terms: cython.double[::1]) -> np.ndarray:
    """A copy of (..., 3) observations, without the bend of a lens with these terms."""
    if observations.shape[observations.ndim - 1] != 3 or terms.shape[0] != _TERMS:
        raise ValueError("observations must have three columns, and a lens three terms")
    result = np.array(observations, float, order="C")
    rows: cython.double[:, ::1] = result.reshape(-1, 3)
    n: cython.Py_ssize_t
    for n in range(rows.shape[0]):
        square: cython.double = rows[n, 0] * rows[n, 0] + rows[n, 1] * rows[n, 1]
        factor: cython.double = 1 - terms[0] - square * (terms[1] + square * terms[2])
        rows[n, 0] *= factor
        rows[n, 1] *= factor
    return result


def _check(poses: Any, anchors: Any, points: Any, observations: Any) -> None:
    count, views = points.shape[0], poses.shape[0]
    shapes = poses.shape, anchors.shape, points.shape, observations.shape
    if shapes != ((views, 4, 4), (count, 4, 4), (count, 3), (count, views, 3)):
        raise ValueError(f"poses, anchors, points and observations of shapes {shapes} do not fit")


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _project(
    pose: cython.p_double,
    anchor: cython.p_double,
    point: cython.p_double,
    v: cython.p_double,
    q: cython.p_double,
) -> cython.bint:
    """Fills v, and q with (x / z, y / z, 1 / z) of R' v. False if that points backwards."""
    i: cython.int
    for i in range(3):
        row: cython.p_double = anchor + 4 * i
        v[i] = row[0] * point[0] + row[1] * point[1] + row[2]
        v[i] += point[2] * (row[3] - pose[4 * i + 3])
    for i in range(3):
        q[i] = pose[i] * v[0] + pose[4 + i] * v[1] + pose[8 + i] * v[2]
    if not q[2] > 1e-3:
        return False
    q[2] = 1 / q[2]
    q[0], q[1] = q[0] * q[2], q[1] * q[2]
    return True


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _derive(
    pose: cython.p_double,
    anchor: cython.p_double,
    rho: cython.double,
    v: cython.p_double,
    q: cython.p_double,
    axis: cython.int,
    by_pose: cython.p_double,
    by_point: cython.p_double,
) -> cython.void:
    """The derivatives of one coordinate of the projection, from g, its derivative by v."""
    g = cython.declare(cython.double[3])
    i: cython.int
    by_point[0] = by_point[1] = by_point[2] = 0
    for i in range(3):
        g[i] = q[2] * (pose[4 * i + axis] - q[axis] * pose[4 * i + 2])
        by_pose[i] = -rho * g[i]
        by_point[0] += g[i] * anchor[4 * i]
        by_point[1] += g[i] * anchor[4 * i + 1]
        by_point[2] += g[i] * (anchor[4 * i + 3] - pose[4 * i + 3])
    by_pose[3] = g[1] * v[2] - g[2] * v[1]
    by_pose[4] = g[2] * v[0] - g[0] * v[2]
    by_pose[5] = g[0] * v[1] - g[1] * v[0]


@cython.cfunc
@cython.inline
@cython.nogil
@cython.exceptval(check=False)
def _invert(m: cython.p_double, inverse: cython.p_double) -> cython.void:
    """Of a symmetric 3x3 matrix, or zeros if it is singular."""
    inverse[0] = m[4] * m[8] - m[5] * m[5]
    inverse[1] = inverse[3] = m[2] * m[5] - m[1] * m[8]
    inverse[2] = inverse[6] = m[1] * m[5] - m[2] * m[4]
    inverse[4] = m[0] * m[8] - m[2] * m[2]
    inverse[5] = inverse[7] = m[1] * m[2] - m[0] * m[5]
    inverse[8] = m[0] * m[4] - m[1] * m[1]
    determinant: cython.double = m[0] * inverse[0] + m[1] * inverse[1] + m[2] * inverse[2]
    factor: cython.double = 1 / determinant if determinant > 0 else 0
    i: cython.int
    for i in range(9):
        inverse[i] *= factor
