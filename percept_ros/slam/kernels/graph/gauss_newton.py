"""Optimises a graph of planar poses by Gauss-Newton, with a Cauchy loss.

This is the inner loop of `slam.graph.pose_graph`. A pose is (x, y, yaw) in metres and radians.
"""

import cython
import numpy as np
from cython.cimports.libc.math import cos, fabs, isfinite, sin
from cython.cimports.percept_ros.slam.kernels.graph.block_cholesky import BlockCholesky
from cython.cimports.percept_ros.slam.kernels.graph.blocks import (
    add_product_transposed,
    add_product_vector,
    multiply,
    relative_pose,
    wrapped,
)
from cython.cimports.percept_ros.slam.kernels.graph.edge_list import EdgeList
from cython.cimports.percept_ros.slam.kernels.graph.records import Edge

# The squared Mahalanobis distance at which the Cauchy loss halves an edge's weight: 3 sigma.
_CAUCHY_SCALE_SQUARED = cython.declare(cython.double, 9)
# The `trusted` edges are exempt from the loss for this many iterations. Empirical: enough to close
# most of a loop's error, after which a false edge can still be down-weighted.
_TRUSTED_ITERATIONS = cython.declare(cython.int, 2)
# Added to the Hessian's diagonal, so that it can be factorised when a direction is unobserved.
_DAMPING = cython.declare(cython.double, 1e-6)


def optimise_poses(
    edges: EdgeList,
    poses: cython.double[:, ::1],
    exempt_kind: cython.int,
    iterations: cython.int,
    trusted: cython.int,
    tolerance: cython.double,
) -> None:
    """Optimises the (n, 3) `poses` in place, except the first, which is held fixed.

    The loss never applies to edges of `exempt_kind`, and at first not to the last `trusted` edges.
    It stops after `iterations`, or once no coordinate changes by `tolerance` (m or rad). A change
    that is not finite is not applied. Raises ValueError for a wrong shape or a missing pose.
    """
    if poses.shape[1] != 3 or poses.shape[0] == 0:
        raise ValueError("wrong shape: there must be a pose, and it has 3 numbers")
    hessian: BlockCholesky = BlockCholesky(edges, poses.shape[0])
    # The gradient, which the solver turns into the change of the poses. Its rows are ranks.
    change: cython.double[:, ::1] = np.empty((poses.shape[0], 3))
    iteration: cython.int
    i: cython.int
    k: cython.int
    with cython.nogil:
        for iteration in range(iterations):
            hessian.blocks[:, :] = 0
            change[:, :] = 0
            for i in range(poses.shape[0]):
                for k in range(3):
                    hessian.block(i, i)[4 * k] = _DAMPING
            for i in range(edges.count):
                is_trusted: cython.bint = (
                    iteration < _TRUSTED_ITERATIONS and i >= edges.count - trusted
                )
                is_robust: cython.bint = edges.edges[i].kind != exempt_kind and not is_trusted
                _add_edge(edges.edges + i, is_robust, poses, hessian, change)
            hessian.factorise()
            hessian.solve(cython.address(change[0, 0]))
            largest: cython.double = 0
            total: cython.double = 0
            for i in range(poses.shape[0]):
                for k in range(3):
                    largest = max(largest, fabs(change[i, k]))
                    total += change[i, k]
            if not isfinite(total):
                break
            for i in range(1, poses.shape[0]):
                for k in range(3):
                    poses[i, k] -= change[hessian.ranks[i], k]
                poses[i, 2] = wrapped(poses[i, 2])
            # Only rotations are nonlinear, so the error that remains is of second order in this
            # change's angles. A loose tolerance is therefore enough.
            if largest < tolerance:
                break


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _add_edge(
    edge: cython.pointer(Edge),
    is_robust: cython.bint,
    poses: cython.double[:, ::1],
    hessian: BlockCholesky,
    gradient: cython.double[:, ::1],
) -> cython.void:
    """Adds one edge's terms to the normal equations. Those of node 0 are left out, to fix it."""
    if edge.first == edge.second:
        return
    residual = cython.declare(cython.double[3])
    # The transposed Jacobians of the residual by the first pose (0-8) and by the second (9-17),
    # and their products with the information matrix.
    jacobians = cython.declare(cython.double[18])
    weighted = cython.declare(cython.double[18])
    ranks = cython.declare(cython.int[2])
    i: cython.int
    k: cython.int
    first: cython.p_double = cython.address(poses[edge.first, 0])
    relative_pose(first, cython.address(poses[edge.second, 0]), residual)
    jacobians[9] = jacobians[13] = cos(first[2])
    jacobians[12] = sin(first[2])
    jacobians[10] = -jacobians[12]
    jacobians[11] = jacobians[14] = jacobians[15] = jacobians[16] = 0
    jacobians[17] = 1
    # Moving the first pose has the opposite effect, and rotating it also rotates the translation.
    for i in range(9):
        jacobians[i] = -jacobians[9 + i]
    jacobians[6], jacobians[7] = residual[1], -residual[0]
    for i in range(3):
        residual[i] -= edge.step[i]
    residual[2] = wrapped(residual[2])

    weight: cython.double = 1
    if is_robust:
        chi_squared: cython.double = 0
        for i in range(9):
            chi_squared += residual[i // 3] * edge.information[i] * residual[i % 3]
        weight = 1 / (1 + chi_squared / _CAUCHY_SCALE_SQUARED)
    ranks[0] = hessian.ranks[edge.first] if edge.first else -1
    ranks[1] = hessian.ranks[edge.second] if edge.second else -1
    for i in range(2):
        if ranks[i] < 0:
            continue
        multiply(jacobians + 9 * i, edge.information, weighted + 9 * i)
        add_product_vector(
            weight, weighted + 9 * i, residual, cython.address(gradient[ranks[i], 0])
        )
        for k in range(2):
            if 0 <= ranks[k] <= ranks[i]:
                block: cython.p_double = hessian.block(ranks[i], ranks[k])
                add_product_transposed(weight, weighted + 9 * i, jacobians + 9 * k, block)
