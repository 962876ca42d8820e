"""The rotation and the direction of travel between the two views of a closure."""

import cv2
import numpy as np

from percept_ros.core.camera import Camera

_MIN_INLIERS = 15
_ERROR = 0.0025  # of the image's longer side: 1.6 px at 640


def relative_pose(pairs: np.ndarray, camera: Camera) -> np.ndarray:
    """(qx, qy, qz, qw, tx, ty, tz) as in `LOOP_DTYPE`, from a `Verdict`'s pairs."""
    if len(pairs) < _MIN_INLIERS:
        return np.zeros(7)
    query, match = (camera.normalised(pairs[:, side] * camera.size - 0.5) for side in range(2))
    error = _ERROR * max(camera.size) / camera.matrix[0, 0]
    rotation, residual = _best_rotation(query, match)
    direction = np.zeros(3)
    if residual > error:  # There is parallax, without which the direction would be noise.
        essential, mask = cv2.findEssentialMat(
            query, match, np.eye(3), cv2.USAC_ACCURATE, 0.999, error / 2
        )
        if essential is None:
            return np.zeros(7)
        count, rotation, travel, *_ = cv2.recoverPose(
            essential[:3], query, match, np.eye(3), distanceThresh=1e4, mask=mask
        )
        if count < _MIN_INLIERS // 2:
            return np.zeros(7)
        direction = travel.ravel()
    vector = cv2.Rodrigues(rotation)[0].ravel()
    angle = np.linalg.norm(vector)
    return np.array([*vector * np.sinc(angle / (2 * np.pi)) / 2, np.cos(angle / 2), *direction])


def _best_rotation(query: np.ndarray, match: np.ndarray) -> tuple[np.ndarray, float]:
    """The rotation that best turns one set of rays into the other, and its 75% residual angle."""
    a, b = (np.column_stack([points, np.ones(len(points))]) for points in (query, match))
    a, b = (rays / np.linalg.norm(rays, axis=1, keepdims=True) for rays in (a, b))
    used = np.ones(len(a), bool)
    for _ in range(3):
        u, _, vt = np.linalg.svd(b[used].T @ a[used])
        rotation = u @ np.diag([1, 1, np.linalg.det(u @ vt)]) @ vt
        residuals = np.linalg.norm(a @ rotation.T - b, axis=1)
        limit = float(np.quantile(residuals, 0.75))
        used = residuals <= limit
    return rotation, limit
