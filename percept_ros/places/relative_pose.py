"""The rotation and the direction of travel between the two views of a closure."""

import cv2
import numpy as np

from percept_ros.core.camera import Camera
from percept_ros.core.rigid import bearings, quaternion, trimmed_rotation

_MIN_INLIERS = 15
_ERROR = 0.0025  # of the image's longer side: 1.6 px at 640


def relative_pose(pairs: np.ndarray, camera: Camera) -> np.ndarray:
    """(qx, qy, qz, qw, tx, ty, tz) as in `LOOP_DTYPE`, from a `Verdict`'s pairs."""
    if len(pairs) < _MIN_INLIERS:
        return np.zeros(7)
    query, match = (camera.normalised(pairs[:, side] * camera.size - 0.5) for side in range(2))
    error = _ERROR * max(camera.size) / camera.matrix[0, 0]
    rotation, residuals = trimmed_rotation(bearings(query), bearings(match), 0.75)
    residual = np.quantile(residuals, 0.75)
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
    return np.append(quaternion(rotation), direction)
