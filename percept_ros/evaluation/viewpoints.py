"""Tests line covariances without ground truth, by comparing walls seen from two viewpoints.

The lines of two scans are paired by geometry alone. For each pair, the relative pose of the scans
is computed from the other pairs, and the pair that was left out is compared under that pose. If the
covariances are right, its squared Mahalanobis distance is chi-squared with 2 degrees of freedom:
95% of the distances are below 5.99, and their median is 1.39.

Lines are rows of `lines.table.LINE_DTYPE`, for `x cos(alpha) + y sin(alpha) = r` in the sensor's
frame. A pose is the sensor's (x, y, yaw), in metres and radians.
"""

import math
from collections.abc import Sequence

import numpy as np

from percept_ros.geometry.poses import between, transform_points, wrap_angle
from percept_ros.lines.table import covariances

# These values define the measure of docs/lines.md. They were chosen, not fitted to data.
# The least and the largest distance (m) between two scans that are compared.
_MIN_BASELINE = 0.5
_MAX_BASELINE = 1.0
# Two lines are a pair if they differ by less than this angle (rad) and distance (m), and share
# this fraction of the longer one.
_MAX_ANGLE = math.radians(5)
_MAX_DISTANCE = 0.1
_MIN_SHARED_FRACTION = 0.7
# The fewest pairs in a comparison. The three that are not left out overdetermine the pose.
_MIN_PAIRS = 4
# The standard deviations (m, m, rad) assumed of the given relative pose. They are too wide to add
# information, and only keep the pose defined along a corridor.
_POSE_PRIOR_STD = np.array([1.0, 1.0, 1.0])


def split_by_scan(lines: np.ndarray, scan_count: int) -> list[np.ndarray]:
    """Splits the lines of a whole recording, in the order of their scans, into those of each."""
    return np.split(lines, np.searchsorted(lines["scan"], np.arange(1, scan_count)))


def viewpoint_distances(
    lines: Sequence[np.ndarray], poses: np.ndarray, stride: int = 1
) -> np.ndarray:
    """Returns the leave-one-out squared Mahalanobis distances of a recording's line pairs.

    `lines` has the lines of each of n scans, and `poses` (n, 3) the scans' approximate poses, which
    only serve to pair the lines. Every `stride`-th scan is compared with the first later one that
    is 0.5 to 1 m away.
    """
    distances = [np.empty(0)]
    for first in range(0, len(lines), stride):
        baselines = np.linalg.norm(poses[first:, :2] - poses[first, :2], axis=1)
        steps = int(np.argmax(baselines >= _MIN_BASELINE))
        if steps and baselines[steps] <= _MAX_BASELINE:
            second = first + steps
            pose = between(poses[first], poses[second])
            distances.append(leave_one_out_distances(lines[first], lines[second], pose))
    return np.concatenate(distances)


def leave_one_out_distances(first: np.ndarray, second: np.ndarray, pose: np.ndarray) -> np.ndarray:
    """Returns the squared Mahalanobis distance of each pair of lines of two scans.

    `pose` is the approximate pose of the second scan in the frame of the first.
    """
    i, j = _pairs(first, second, pose)
    if len(i) < _MIN_PAIRS:
        return np.empty(0)
    first, second = first[i], second[j]
    # The first scan's lines as the second would see them, minus what it did see.
    cos, sin = np.cos(first["alpha"]), np.sin(first["alpha"])
    errors = np.column_stack(
        [
            wrap_angle(first["alpha"] - pose[2] - second["alpha"]),
            first["r"] - pose[0] * cos - pose[1] * sin - second["r"],
        ]
    )
    pose_jacobians = np.zeros((len(i), 2, 3))
    pose_jacobians[:, 0, 2] = -1
    pose_jacobians[:, 1, :2] = -np.column_stack([cos, sin])
    line_jacobians = np.tile(np.eye(2), (len(i), 1, 1))
    line_jacobians[:, 1, 0] = pose[0] * sin - pose[1] * cos
    noise = line_jacobians @ covariances(first) @ line_jacobians.transpose(0, 2, 1)
    noise += covariances(second)

    # Each pair's share of the normal equations for the pose. Subtracting it leaves the pair out.
    weighted_jacobians = pose_jacobians.transpose(0, 2, 1) @ np.linalg.inv(noise)
    information = weighted_jacobians @ pose_jacobians
    gradients = weighted_jacobians @ errors[..., None]
    pose_covariances = np.linalg.inv(
        np.diag(_POSE_PRIOR_STD**-2) + information.sum(axis=0) - information
    )
    corrections = pose_covariances @ (gradients.sum(axis=0) - gradients)
    residuals = errors[..., None] - pose_jacobians @ corrections
    total = noise + pose_jacobians @ pose_covariances @ pose_jacobians.transpose(0, 2, 1)
    return np.asarray((residuals * np.linalg.solve(total, residuals)).sum(axis=(1, 2)))


def _pairs(first: np.ndarray, second: np.ndarray, pose: np.ndarray) -> tuple[np.ndarray, ...]:
    """The indices in `first` and in `second` of the lines that show the same piece of wall."""
    normals = np.column_stack([np.cos(first["alpha"]), np.sin(first["alpha"])])
    tangents = normals @ [[0, 1], [-1, 0]]
    ends = transform_points(pose, _end_points(second))  # In the first scan's frame.
    # Axis 0 is the first scan's line, axis 1 the second's, and axis 2 the two ends.
    across = np.einsum("ik,jek->ije", normals, ends) - first["r"][:, None, None]
    along = np.sort(np.einsum("ik,jek->ije", tangents, ends))
    own = np.sort(np.einsum("ik,iek->ie", tangents, _end_points(first)))[:, None]
    shared = np.minimum(along[..., 1], own[..., 1]) - np.maximum(along[..., 0], own[..., 0])
    longer = np.maximum(np.ptp(along, axis=2), np.ptp(own, axis=2))
    angles = wrap_angle(second["alpha"] + pose[2] - first["alpha"][:, None])
    return np.nonzero(
        (np.abs(angles) < _MAX_ANGLE)
        & (np.abs(across.mean(axis=2)) < _MAX_DISTANCE)
        & (shared > _MIN_SHARED_FRACTION * longer)
    )


def _end_points(lines: np.ndarray) -> np.ndarray:
    """The (n, 2, 2) end points of n lines."""
    return np.column_stack([lines[name] for name in ("x0", "y0", "x1", "y1")]).reshape(-1, 2, 2)
