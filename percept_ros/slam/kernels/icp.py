"""Point-to-line ICP (iterative closest point) with a Cauchy loss and a Gaussian prior.

This is the inner loop of `registration.icp`. The error metric is that of Censi (2008), "An ICP
variant using a point-to-line metric"; here it is minimised by Gauss-Newton.

A surfel is a row (x, y, nx, ny): a point on a surface, in metres, and its unit normal. Each surfel
of the scan is paired with the nearest reference surfel that faces the same way, and its residual
is its signed distance from that surfel's tangent line. A pose is (x, y, yaw) in metres and radians.
"""

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, atan2, cos, fabs, sin, sqrt
from cython.cimports.percept_ros.slam.kernels.kd_tree import SurfelTree

# All values below are empirical. benchmarks/slam.py measures mapping with them on the Intel and
# Freiburg 079 laser logs.

# Limit on the iterations, which bounds the time spent on a scan that does not converge.
_MAX_ITERATIONS = cython.declare(cython.int, 30)
# The iteration has converged when a step moves the points by less than this (m), which is well
# below a laser's range noise. A step's rotation is counted at a typical indoor range (m).
_CONVERGED_STEP = cython.declare(cython.double, 5e-4)
_TYPICAL_RANGE = cython.declare(cython.double, 3)
# Added to the Hessian's diagonal, so that it can be solved when a direction is unobserved.
_DAMPING = cython.declare(cython.double, 1e-3)

# The scale of the Cauchy loss is the residual (m) at which a nearby point has half its weight. It
# starts wide, to pull in a poor guess, and ends at this value, a few times a laser's range noise.
_FINAL_SCALE = cython.declare(cython.double, 0.03)
# Each iteration multiplies the scale by a factor between these two. It shrinks slowly while the
# pose still moves, so that points that have not arrived yet are not rejected as outliers.
_FASTEST_SHRINK = cython.declare(cython.double, 0.4)
_SLOWEST_SHRINK = cython.declare(cython.double, 0.8)

# Largest distance (m) between paired surfels at the final scale. It must span the gaps between
# reference surfels, so far from the laser, where they are sparse, it is a fraction of the range.
_PAIR_DISTANCE = cython.declare(cython.double, 0.25)
_PAIR_DISTANCE_PER_RANGE = cython.declare(cython.double, 0.02)
# The nearest surfels are searched anew once the points have moved this far (m). It is well below
# the spacing of surfels, so that the search would mostly find the same ones.
_MAX_MOVEMENT_PER_SEARCH = cython.declare(cython.double, 0.02)
# Largest residual (m) of an inlier: above the noise of a wall, below the depth of most furniture.
_INLIER_RESIDUAL = cython.declare(cython.double, 0.08)
# Standard deviation (m) assigned to a residual. It is several times the range noise, because the
# errors of neighbouring points are correlated but are summed as if they were independent.
_RESIDUAL_STD = cython.declare(cython.double, 0.04)
# Range (m) at which that variance doubles, through bearing error and the tilt of the robot.
_VARIANCE_DOUBLING_RANGE = cython.declare(cython.double, 10)

# In a corridor, nearly all normals are perpendicular to its axis, and their small components along
# the axis are noise that would seem to fix the position. The geometry counts as degenerate in this
# way if the eigenvalues of the normals' 2 x 2 scatter matrix, smaller over larger, have a ratio
# below DEGENERACY_RATIO.
DEGENERACY_RATIO = 0.08
# Components along the axis that are smaller than this (the sine of 17 degrees) are then removed.
# Larger ones belong to real features, such as door frames.
MAX_NORMAL_NOISE = 0.3
# The same two values as C variables, for use without the GIL.
_DEGENERACY_RATIO = cython.declare(cython.double, DEGENERACY_RATIO)
_MAX_NORMAL_NOISE = cython.declare(cython.double, MAX_NORMAL_NOISE)


def align_surfels(
    tree: SurfelTree,
    surfels: cython.double[:, ::1],
    guess: np.ndarray,
    prior: cython.double[:, ::1],
    initial_error: cython.double,
) -> tuple[np.ndarray, np.ndarray, float]:
    """Aligns (n, 4) `surfels` with the reference surfels in `tree`, starting at the pose `guess`.

    `prior` is the (3, 3) information matrix (inverse covariance) of `guess`. `initial_error` is
    roughly how far, in metres, the guess may put a point from its true position.

    Returns the pose of the surfels' frame in the tree's frame, its (3, 3) information matrix
    without the prior, and the fraction of the surfels that are inliers.
    Raises ValueError for a wrong shape.
    """
    if surfels.shape[1] != 4 or prior.shape[0] != 3 or prior.shape[1] != 3 or len(guess) != 3:
        raise ValueError("wrong shape: a surfel has 4 numbers, a pose has 3, and a prior is 3 x 3")
    result = np.array(guess, np.float64)
    information = np.zeros((3, 3))
    prior_mean: cython.double[::1] = result.copy()
    # `pose` and `hessian` are typed views of the two arrays that are returned.
    pose: cython.double[::1] = result
    hessian: cython.double[:, ::1] = information
    # One row for each pair: the residual's Jacobian (columns 0-2), the residual (3), a weight (4).
    pairs: cython.double[:, ::1] = np.empty((surfels.shape[0], 5))
    partners: cython.int[::1] = np.empty(surfels.shape[0], np.intc)
    unsearched: cython.double = INFINITY  # The movement since `partners` was last filled.
    gradient = cython.declare(cython.double[3])
    system = cython.declare(cython.double[9])  # The Hessian plus the prior and damping, row-major.
    step = cython.declare(cython.double[3])  # What an iteration subtracts from the pose.
    # The scale of the Cauchy loss. A point that is off by `initial_error` starts with about a fifth
    # of its weight.
    scale: cython.double = max(initial_error / 2, _FINAL_SCALE)
    pair_count: cython.Py_ssize_t = 0
    inliers: cython.Py_ssize_t = 0
    i: cython.Py_ssize_t
    k: cython.int
    with cython.nogil:
        for _ in range(_MAX_ITERATIONS):
            search: cython.bint = unsearched > _MAX_MOVEMENT_PER_SEARCH
            pair_count = _find_pairs(tree, surfels, pose, scale, partners, search, pairs)
            _build_normal_equations(pairs, pair_count, hessian, gradient)
            for i in range(3):
                for k in range(3):
                    system[3 * i + k] = hessian[i, k] + prior[i, k] + (_DAMPING if i == k else 0)
                    gradient[i] += prior[i, k] * (pose[k] - prior_mean[k])
            _solve(system, gradient, step)
            for k in range(3):
                pose[k] -= step[k]
            movement: cython.double = fabs(step[0]) + fabs(step[1]) + _TYPICAL_RANGE * fabs(step[2])
            unsearched = movement if search else unsearched + movement
            if scale == _FINAL_SCALE and movement < _CONVERGED_STEP:
                break
            # Shrink the scale as fast as allowed, but leave room for twice the latest movement.
            scale = min(_SLOWEST_SHRINK * scale, 2 * movement + _FASTEST_SHRINK * scale)
            scale = max(scale, _FINAL_SCALE)
        for i in range(pair_count):
            inliers += fabs(pairs[i, 3]) < _INLIER_RESIDUAL
        pose[2] = atan2(sin(pose[2]), cos(pose[2]))
    return result, information, inliers / max(cython.cast(cython.double, surfels.shape[0]), 1)


def compute_inlier_ratio(
    tree: SurfelTree, surfels: cython.double[:, ::1], pose: np.ndarray
) -> float:
    """Returns the fraction of the (n, 4) `surfels` that lie on a reference surface in `tree`.

    `pose` is the pose of the surfels' frame in the tree's frame.
    Raises ValueError for a wrong shape.
    """
    residuals = _pairs_at(tree, surfels, pose)[:, 3]
    return np.count_nonzero(np.abs(residuals) < _INLIER_RESIDUAL) / max(surfels.shape[0], 1)


def compute_support(tree: SurfelTree, surfels: cython.double[:, ::1], pose: np.ndarray) -> float:
    """Returns the number of the (n, 4) `surfels` that lie on the reference, as ICP weights them.

    A surfel counts as 1 if it is near the laser and exactly on a reference surface of full weight.
    Unlike the inlier ratio, this falls smoothly as `pose` moves away from the best one. Raises
    ValueError for a wrong shape.
    """
    return float(_pairs_at(tree, surfels, pose)[:, 4].sum()) * _RESIDUAL_STD**2


def _pairs_at(tree: SurfelTree, surfels: cython.double[:, ::1], pose: np.ndarray) -> np.ndarray:
    """The (k, 5) pairs at `pose` and at the final scale. `_find_pairs` describes the columns."""
    if surfels.shape[1] != 4 or len(pose) != 3:
        raise ValueError("wrong shape: a surfel has 4 numbers, and a pose has 3")
    pairs, partners = np.empty((surfels.shape[0], 5)), np.empty(surfels.shape[0], np.intc)
    pose = np.array(pose, np.float64)
    return pairs[: _find_pairs(tree, surfels, pose, _FINAL_SCALE, partners, True, pairs)]


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _find_pairs(
    tree: SurfelTree,
    surfels: cython.double[:, ::1],
    pose: cython.double[::1],
    scale: cython.double,
    partners: cython.int[::1],
    search: cython.bint,
    pairs: cython.double[:, ::1],
) -> cython.Py_ssize_t:
    """Pairs the surfels, placed at `pose`, with the tree's, and returns the number of pairs.

    `scale` is that of the Cauchy loss, in metres. Each pair fills one row of `pairs`: the
    derivatives of the residual with respect to x, y and yaw (columns 0-2, of which the first two
    are the reference normal), the residual (3), and its weight in 1/m^2 (4).

    `partners` has each surfel's row in the tree, or -1. If `search` is true it is filled, and
    otherwise it is used as it is.
    """
    query = cython.declare(cython.double[4])  # A surfel of the scan, in the tree's frame.
    radius_squared = cython.declare(cython.double)
    cos_yaw: cython.double = cos(pose[2])
    sin_yaw: cython.double = sin(pose[2])
    count: cython.Py_ssize_t = 0
    i: cython.Py_ssize_t
    for i in range(surfels.shape[0]):
        # (x, y) is the point after the rotation and before the translation.
        x: cython.double = cos_yaw * surfels[i, 0] - sin_yaw * surfels[i, 1]
        y: cython.double = sin_yaw * surfels[i, 0] + cos_yaw * surfels[i, 1]
        query[0], query[1] = pose[0] + x, pose[1] + y
        query[2] = cos_yaw * surfels[i, 2] - sin_yaw * surfels[i, 3]
        query[3] = sin_yaw * surfels[i, 2] + cos_yaw * surfels[i, 3]
        point_range: cython.double = sqrt(x * x + y * y)
        final_limit: cython.double = max(_PAIR_DISTANCE, _PAIR_DISTANCE_PER_RANGE * point_range)
        # While the loss is wide, search three scales farther: there a pair has 10% of its weight.
        limit_squared: cython.double = (final_limit + 3 * (scale - _FINAL_SCALE)) ** 2
        if search:
            # Search all rows of the tree. The result is -1 if no match is within the limit.
            radius_squared = limit_squared
            partners[i] = tree.nearest(
                query, 0, tree.rows.shape[0], -1, cython.address(radius_squared)
            )
        nearest: cython.Py_ssize_t = partners[i]
        if nearest >= 0:
            nx: cython.double = tree.rows[nearest, 2]
            ny: cython.double = tree.rows[nearest, 3]
            dx: cython.double = query[0] - tree.rows[nearest, 0]
            dy: cython.double = query[1] - tree.rows[nearest, 1]
            if dx * dx + dy * dy > limit_squared:
                continue
            residual: cython.double = nx * dx + ny * dy
            pairs[count, 0], pairs[count, 1], pairs[count, 2] = nx, ny, ny * x - nx * y
            range_factor: cython.double = 1 + (point_range / _VARIANCE_DOUBLING_RANGE) ** 2
            pairs[count, 3] = residual
            # The inverse of the residual's variance at this range, reduced by the Cauchy loss
            # and by the weight of the reference surfel.
            pairs[count, 4] = tree.row_weights[nearest] / (
                _RESIDUAL_STD * _RESIDUAL_STD * (range_factor + (residual / scale) ** 2)
            )
            count += 1
    return count


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _build_normal_equations(
    pairs: cython.double[:, ::1],
    count: cython.Py_ssize_t,
    hessian: cython.double[:, ::1],
    gradient: cython.p_double,
) -> cython.void:
    """Writes the (3, 3) Gauss-Newton `hessian` and the (3,) `gradient` of the first `count` pairs.

    A row of `pairs` is the Jacobian (0-2, with the normal in 0-1), residual (3) and weight (4).
    In a corridor, it first removes the noise along the corridor's axis from the normals in `pairs`.
    """
    # The weighted scatter matrix of the normals, [[xx, xy], [xy, yy]].
    xx: cython.double = 0
    xy: cython.double = 0
    yy: cython.double = 0
    i: cython.Py_ssize_t
    j: cython.int
    k: cython.int
    for i in range(count):
        xx += pairs[i, 4] * pairs[i, 0] * pairs[i, 0]
        xy += pairs[i, 4] * pairs[i, 0] * pairs[i, 1]
        yy += pairs[i, 4] * pairs[i, 1] * pairs[i, 1]
    # Its eigenvalues are (xx + yy +/- eigenvalue_gap) / 2.
    eigenvalue_gap: cython.double = sqrt((xx - yy) ** 2 + 4 * xy * xy)
    degenerate: cython.bint = xx + yy - eigenvalue_gap < _DEGENERACY_RATIO * (
        xx + yy + eigenvalue_gap
    )
    # The corridor's axis is perpendicular to the dominant direction of the normals.
    dominant_angle: cython.double = 0.5 * atan2(2 * xy, xx - yy)
    axis_x: cython.double = -sin(dominant_angle)
    axis_y: cython.double = cos(dominant_angle)
    for j in range(3):
        gradient[j] = hessian[j, 0] = hessian[j, 1] = hessian[j, 2] = 0
    for i in range(count):
        along_axis: cython.double = pairs[i, 0] * axis_x + pairs[i, 1] * axis_y
        if degenerate and fabs(along_axis) < _MAX_NORMAL_NOISE:
            pairs[i, 0] -= along_axis * axis_x
            pairs[i, 1] -= along_axis * axis_y
        for j in range(3):
            gradient[j] += pairs[i, 4] * pairs[i, j] * pairs[i, 3]
            for k in range(3):
                hessian[j, k] += pairs[i, 4] * pairs[i, j] * pairs[i, k]


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _solve(a: cython.p_double, b: cython.p_double, x: cython.p_double) -> cython.void:
    """Solves a x = b by Gaussian elimination, overwriting `a` and `b`.

    `a` is a positive definite 3 x 3 matrix in row-major order, so `a[4 * i]` is on its diagonal.
    """
    i: cython.int
    j: cython.int
    k: cython.int
    for i in range(3):
        for j in range(i + 1, 3):
            factor: cython.double = a[3 * j + i] / a[4 * i]
            b[j] -= factor * b[i]
            for k in range(3):
                a[3 * j + k] -= factor * a[3 * i + k]
    x[2] = b[2] / a[8]
    x[1] = (b[1] - a[5] * x[2]) / a[4]
    x[0] = (b[0] - a[1] * x[1] - a[2] * x[2]) / a[0]
