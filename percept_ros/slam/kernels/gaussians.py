"""The arithmetic of Gaussian estimates of a planar pose, which tracking needs for every scan.

A pose is (x, y, yaw) in metres and radians. Every matrix is a (3, 3) float64 array in C order: a
covariance, or an information matrix (inverse covariance). Either may be singular, unless stated
otherwise. A wrong shape raises ValueError. For matrices this small, numpy's overhead would be ten
times the work.
"""

import cython
import numpy as np
from cython.cimports.libc.math import M_PI, cos, remainder, sin


def rotate_matrix(matrix: cython.double[:, ::1], yaw: cython.double) -> np.ndarray:
    """Returns R M R^T, where R rotates x and y by `yaw`: the matrix in the parent frame."""
    result = np.zeros((3, 3))
    rotation = cython.declare(cython.double[9])
    _set_rotation(rotation, yaw)
    _add_transformed(rotation, _entries(matrix), _entries(result))
    return result


def compose_covariance(
    pose: np.ndarray,
    covariance: cython.double[:, ::1],
    step: np.ndarray,
    step_covariance: cython.double[:, ::1],
) -> np.ndarray:
    """Returns the covariance of the pose that is reached from `pose` by the independent `step`.

    `step` and its covariance are in the frame of `pose`.
    """
    result = np.zeros((3, 3))
    out: cython.p_double = _entries(result)
    jacobian = cython.declare(cython.double[9])
    _set_rotation(jacobian, pose[2])
    _add_transformed(jacobian, _entries(step_covariance), out)
    step_x: cython.double = step[0]
    step_y: cython.double = step[1]
    x: cython.double = jacobian[0] * step_x + jacobian[1] * step_y
    y: cython.double = jacobian[3] * step_x + jacobian[4] * step_y
    _set_rotation(jacobian, 0)
    jacobian[2], jacobian[5] = -y, x  # An error in the yaw of `pose` swings the step around it.
    _add_transformed(jacobian, _entries(covariance), out)
    return result


def invert_matrix(matrix: cython.double[:, ::1]) -> np.ndarray:
    """Returns the inverse of a matrix that is not singular."""
    result = np.empty((3, 3))
    _invert(_entries(matrix), _entries(result))
    return result


def add_information(
    covariance: cython.double[:, ::1], information: cython.double[:, ::1]
) -> np.ndarray:
    """Returns the covariance after a measurement of the pose with this `information`."""
    result = np.empty((3, 3))
    _posterior(_entries(covariance), _entries(information), _entries(result))
    return result


def fuse_poses(
    prediction: np.ndarray,
    covariance: cython.double[:, ::1],
    measurement: np.ndarray,
    information: cython.double[:, ::1],
) -> tuple[np.ndarray, float]:
    """Runs a Kalman update of a predicted pose with a measured one.

    Returns the updated pose, and the squared Mahalanobis distance between the two. A direction in
    which the measurement has no information changes neither.
    """
    posterior = cython.declare(cython.double[9])
    innovation = cython.declare(cython.double[3])
    weighted = cython.declare(cython.double[3])
    pose = cython.declare(cython.double[3])
    _posterior(_entries(covariance), _entries(information), posterior)
    i: cython.int
    k: cython.int
    for i in range(3):
        pose[i] = prediction[i]
        innovation[i] = measurement[i]
        innovation[i] -= pose[i]
    innovation[2] = remainder(innovation[2], 2 * M_PI)
    for i in range(3):
        weighted[i] = 0
        for k in range(3):
            weighted[i] += information[i, k] * innovation[k]
    distance: cython.double = 0
    for i in range(3):
        change: cython.double = 0
        for k in range(3):
            change += posterior[3 * i + k] * weighted[k]
        pose[i] += change
        distance += weighted[i] * (innovation[i] - change)
    return np.array((pose[0], pose[1], remainder(pose[2], 2 * M_PI))), distance


@cython.cfunc
def _entries(matrix: cython.double[:, ::1]) -> cython.p_double:
    """The nine entries of a matrix, row by row. They are valid while its array exists."""
    if matrix.shape[0] != 3 or matrix.shape[1] != 3:
        raise ValueError("a matrix must be 3 x 3")
    return cython.address(matrix[0, 0])


@cython.cfunc
@cython.exceptval(check=False)
def _set_rotation(out: cython.p_double, yaw: cython.double) -> cython.void:
    out[0] = out[4] = cos(yaw)
    out[3] = sin(yaw)
    out[1] = -out[3]
    out[2] = out[5] = out[6] = out[7] = 0
    out[8] = 1


@cython.cfunc
@cython.exceptval(check=False)
def _multiply(a: cython.p_double, b: cython.p_double, out: cython.p_double) -> cython.void:
    i: cython.int
    k: cython.int
    for i in range(0, 9, 3):
        for k in range(3):
            out[i + k] = a[i] * b[k] + a[i + 1] * b[3 + k] + a[i + 2] * b[6 + k]


@cython.cfunc
@cython.exceptval(check=False)
def _add_transformed(a: cython.p_double, m: cython.p_double, out: cython.p_double) -> cython.void:
    """Adds a m a^T to `out`."""
    product = cython.declare(cython.double[9])
    _multiply(a, m, product)
    i: cython.int
    j: cython.int
    k: cython.int
    for i in range(3):
        for j in range(3):
            for k in range(3):
                out[3 * i + j] += product[3 * i + k] * a[3 * j + k]


@cython.cfunc
@cython.exceptval(check=False)
def _invert(m: cython.p_double, out: cython.p_double) -> cython.void:
    """Writes the adjugate of `m`, divided by its determinant."""
    i: cython.int
    k: cython.int
    for i in range(3):
        for k in range(3):
            # The cofactor of entry (i, k), from the two rows and columns that follow cyclically.
            row: cython.p_double = m + 3 * ((i + 1) % 3)
            next_row: cython.p_double = m + 3 * ((i + 2) % 3)
            out[3 * k + i] = (
                row[(k + 1) % 3] * next_row[(k + 2) % 3] - row[(k + 2) % 3] * next_row[(k + 1) % 3]
            )
    determinant: cython.double = m[0] * out[0] + m[1] * out[3] + m[2] * out[6]
    for i in range(9):
        out[i] /= determinant


@cython.cfunc
@cython.exceptval(check=False)
def _posterior(
    covariance: cython.p_double, information: cython.p_double, out: cython.p_double
) -> cython.void:
    """Writes (I + covariance information)^-1 covariance, which needs the inverse of neither."""
    product = cython.declare(cython.double[9])
    inverse = cython.declare(cython.double[9])
    _multiply(covariance, information, product)
    product[0], product[4], product[8] = product[0] + 1, product[4] + 1, product[8] + 1
    _invert(product, inverse)
    _multiply(inverse, covariance, out)
    # Rounding leaves it slightly asymmetric.
    out[1] = out[3] = (out[1] + out[3]) / 2
    out[2] = out[6] = (out[2] + out[6]) / 2
    out[5] = out[7] = (out[5] + out[7]) / 2
