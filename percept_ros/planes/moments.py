"""Sets of points as ten sums: of 1, x, y, z, xx, xy, xz, yy, yz and zz."""

import numpy as np

_MATRIX = np.array([[0, 1, 2, 3], [1, 4, 5, 6], [2, 5, 7, 8], [3, 6, 8, 9]])


def moment_matrices(sums: np.ndarray) -> np.ndarray:
    """The (..., 4, 4) sums of p p', where p is (1, x, y, z)."""
    return sums[..., _MATRIX]


def centres(sums: np.ndarray) -> np.ndarray:
    return sums[..., 1:4] / sums[..., :1]


def scatter(sums: np.ndarray) -> np.ndarray:
    """The (..., 3, 3) covariances of the points."""
    mean = centres(sums)
    return sums[..., _MATRIX[1:, 1:]] / sums[..., :1, None] - mean[..., None] * mean[..., None, :]


def mean_squares(sums: np.ndarray, normals: np.ndarray, through: np.ndarray) -> np.ndarray:
    """Each set's mean squared distance from the plane with that normal through that point."""
    plane = np.concatenate([-(normals * through).sum(-1, keepdims=True), normals], axis=-1)
    total = np.einsum("...i,...ij,...j", plane, moment_matrices(sums), plane)
    return np.maximum(total / sums[..., 0], 0)


def summed(values: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """The sum of the rows in each of `count` groups."""
    return np.column_stack([np.bincount(groups, column, count) for column in values.T])


def boxes_of(sums: np.ndarray) -> np.ndarray:
    """The greatest x, y, z, -x, -y and -z of each set, if its points are evenly spread."""
    reach = np.sqrt(3 * np.maximum(np.diagonal(scatter(sums), axis1=1, axis2=2), 0))
    return np.hstack([centres(sums) + reach, reach - centres(sums)])


def joint_boxes(boxes: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """The box around each group's boxes."""
    order = np.argsort(groups, kind="stable")
    return np.maximum.reduceat(boxes[order], np.flatnonzero(np.diff(groups[order], prepend=-1)))
