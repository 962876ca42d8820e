"""ORB features (Rublee et al. 2011), taken at one working size whatever the camera's."""

from dataclasses import dataclass

import cv2
import numpy as np

from percept_ros.core.pixels import scaled

_MAX_SIDE = 640
_MIN_SIDE = 400
_PATCH = 31


@dataclass(frozen=True, eq=False)
class Features:
    """`points` is (n, 2), in pixels of the working image. `descriptors` is (n, 32) bytes.

    `angles` are the features' orientations in degrees. `size` is the working (width, height).
    """

    points: np.ndarray
    angles: np.ndarray
    descriptors: np.ndarray
    size: tuple[int, int]


def orb_features(image: np.ndarray, count: int) -> Features:
    """Up to `count` features. A blank image has none."""
    image = scaled(image, min(max(*image.shape, _MIN_SIDE), _MAX_SIDE))
    size = image.shape[1], image.shape[0]
    if min(size) > 2 * _PATCH:
        orb = cv2.ORB_create(count, 1.3, 5, edgeThreshold=19, patchSize=_PATCH, fastThreshold=12)
        keypoints, descriptors = orb.detectAndCompute(image, None)
        if keypoints:
            angles = np.array([keypoint.angle for keypoint in keypoints], np.float32)
            return Features(cv2.KeyPoint_convert(keypoints), angles, descriptors, size)
    nothing = np.empty((0, 3), np.float32)
    return Features(nothing[:, :2], nothing[:, 2], np.empty((0, 32), np.uint8), size)
