"""Planar poses (SE(2)), as arrays (x, y, yaw) in metres and radians.

A pose maps coordinates in its own frame to those of the frame in which it is given, its parent. A
relative pose, or step, is given in the frame of the pose that it starts from. Yaw is
anticlockwise, from the parent's x axis to the pose's own.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from percept_ros.geometry.kernels import scalar_poses


def wrap_angle(angle: ArrayLike) -> np.ndarray:
    """Wraps angles in radians to (-pi, pi]."""
    return np.pi - np.mod(np.pi - np.asarray(angle), 2 * np.pi)


def transform_points(pose: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Transforms (..., 2) points from the frame of `pose` to its parent frame."""
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    return points @ np.array([[cos, sin], [-sin, cos]]) + pose[:2]


def compose(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The pose `second`, which is relative to `first`, in the parent frame of `first`."""
    return scalar_poses.compose(first, second)


def invert(pose: np.ndarray) -> np.ndarray:
    """The inverse pose: that of the parent frame, relative to `pose`."""
    return scalar_poses.between(pose, (0.0, 0.0, 0.0))


def between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The pose of `second` relative to `first`. Both are given in the same frame."""
    return scalar_poses.between(first, second)


def compose_all(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """`compose` for arrays of shape (..., 3), with broadcasting."""
    cos, sin = np.cos(first[..., 2]), np.sin(first[..., 2])
    x, y, yaw = np.moveaxis(second, -1, 0)
    position = first[..., 0] + cos * x - sin * y, first[..., 1] + sin * x + cos * y
    return np.stack([*position, wrap_angle(first[..., 2] + yaw)], axis=-1)


def between_all(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """`between` for arrays of shape (..., 3), with broadcasting."""
    cos, sin = np.cos(first[..., 2]), np.sin(first[..., 2])
    x, y, yaw = np.moveaxis(second - first, -1, 0)
    return np.stack([cos * x + sin * y, cos * y - sin * x, wrap_angle(yaw)], axis=-1)


def rotation(yaw: float) -> np.ndarray:
    """The 3 x 3 matrix R that rotates (dx, dy) of a pose increment (dx, dy, dyaw) by `yaw`.

    It leaves dyaw as it is. A covariance C of such an increment becomes R C R^T.
    """
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def compose_jacobians(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The two 3 x 3 Jacobians of `compose`, with respect to `first` and to `second`."""
    second_jacobian, first_jacobian = rotation(first[2]), np.eye(3)
    x, y, _ = second_jacobian @ second  # The translation of `second`, along the parent's axes.
    first_jacobian[:2, 2] = -y, x  # The derivative of the result's position by the yaw of `first`.
    return first_jacobian, second_jacobian


def is_within(step: np.ndarray, distance: float, angle: float) -> bool:
    """Whether a step translates by less than `distance` and rotates by less than `angle`."""
    return scalar_poses.is_within(step, distance, angle)


def planar_to_3d(poses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Converts (n, 3) planar poses to (n, 3) positions and (n, 4) quaternions (x, y, z, w)."""
    x, y, yaw = np.reshape(poses, (-1, 3)).T
    zero = np.zeros_like(x)
    quaternions = np.column_stack([zero, zero, np.sin(yaw / 2), np.cos(yaw / 2)])
    return np.column_stack([x, y, zero]), quaternions
