"""Metrics that compare an estimated trajectory with the true one.

`path_error` is for 3D positions of unknown scale, as from monocular visual odometry. The others
are for planar poses (x, y, yaw), in metres and radians.
"""

import numpy as np

from percept_ros.geometry.poses import between_all, wrap_angle
from percept_ros.geometry.poses_3d import best_rotation

# In `relation_errors`, a stamp of the ground truth may be this much (s) later than that of the
# estimated pose. It allows for stamps that were rounded to microseconds in a text file.
_STAMP_TOLERANCE = 2e-6


def align_similarity(positions: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Returns the (n, 3) positions, rotated, scaled and translated to best fit the (n, 3) truth.

    Umeyama 1991, "Least-squares estimation of transformation parameters between two point
    patterns".
    """
    source, target = positions - positions.mean(axis=0), truth - truth.mean(axis=0)
    rotated = source @ best_rotation(source, target).T
    # The best scale is correlation / spread. The spread is 0 if all positions are the same.
    correlation = (rotated * target).sum()
    spread = (rotated**2).sum() or 1
    return np.asarray(truth.mean(axis=0) + rotated * correlation / spread)


def path_length(positions: np.ndarray) -> float:
    """Returns the summed distance between consecutive rows of (n, 2) or (n, 3) positions."""
    return float(np.linalg.norm(np.diff(positions, axis=0), axis=1).sum())


def path_error(positions: np.ndarray, truth: np.ndarray) -> float:
    """Returns the RMS position error as a fraction of the true path's length.

    Both arrays have shape (n, 3). The positions are first aligned with the truth in rotation,
    translation and scale, so this is the absolute trajectory error (ATE) divided by the length.
    """
    squared_errors = ((align_similarity(positions, truth) - truth) ** 2).sum(axis=1)
    return float(np.sqrt(squared_errors.mean())) / path_length(truth)


def pose_errors(estimated: np.ndarray, true: np.ndarray) -> np.ndarray:
    """Returns the (..., 3) differences `estimated - true`, with the yaw wrapped to within pi."""
    errors = estimated - true
    errors[..., 2] = wrap_angle(errors[..., 2])
    return errors


def largest_aligned_error(estimated: np.ndarray, true: np.ndarray) -> tuple[float, float]:
    """Returns the largest error in position (m) and in yaw (degrees) among (n, 3) poses.

    They are first rotated and translated as a whole, so that their positions best fit the truth.
    """
    # Positions are complex numbers x + iy here, so that a factor exp(i angle) rotates them.
    source, target = (poses[:, :2] @ [1, 1j] for poses in (estimated, true))
    source, target = source - source.mean(), target - target.mean()
    angle = np.angle(np.vdot(source, target))
    yaw_errors = wrap_angle(estimated[:, 2] + angle - true[:, 2])
    distances = np.abs(source * np.exp(1j * angle) - target)
    return float(distances.max()), float(np.degrees(np.abs(yaw_errors).max()))


def nees(errors: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Returns the normalised estimation error squared (NEES) of each pose.

    That is the squared Mahalanobis distance of the (..., 3) errors under the (..., 3, 3)
    covariances. Its mean is 3 if the covariances are right, and more if they are too small.
    """
    return (errors * np.linalg.solve(covariances, errors[..., None])[..., 0]).sum(axis=-1)


def relation_errors(
    stamps: np.ndarray, poses: np.ndarray, relations: np.ndarray
) -> tuple[float, float]:
    """Returns the mean translation error (m) and rotation error (degrees) of relative poses.

    `stamps` (n,) and `poses` (n, 3) are the estimated trajectory. `relations` (m, 8) has rows
    `t1 t2 x y z roll pitch yaw`: the true pose at the stamp t2, in the frame of the pose at t1.
    Both stamps (s) must be among `stamps`. z, roll and pitch are ignored.

    Kümmerle et al. 2009, "On measuring the accuracy of SLAM algorithms".
    """
    order = np.argsort(stamps)
    # The indices of the poses at each relation's t1 and t2.
    first, second = order[np.searchsorted(stamps[order], relations[:, :2].T - _STAMP_TOLERANCE)]
    true_motions = relations[:, [2, 3, 7]]  # x, y and yaw.
    errors = between_all(true_motions, between_all(poses[first], poses[second]))
    translation_error = np.hypot(errors[:, 0], errors[:, 1]).mean()
    rotation_error = np.degrees(np.abs(errors[:, 2])).mean()
    return float(translation_error), float(rotation_error)
