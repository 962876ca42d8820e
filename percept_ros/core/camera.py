"""A camera's calibration."""

from dataclasses import dataclass, field

import cv2
import numpy as np

from percept_ros.core.errors import InputError

_COEFFICIENTS = {False: (0, 4, 5, 8, 12, 14), True: (4,)}


@dataclass(frozen=True, eq=False)
class Camera:
    """The 3x3 `matrix` for images of `size` (width, height), and distortion as OpenCV has it."""

    matrix: np.ndarray
    size: tuple[int, int]
    distortion: np.ndarray = field(default_factory=lambda: np.zeros(0))
    fisheye: bool = False

    def __post_init__(self) -> None:
        matrix, distortion = (np.array(a, float).ravel() for a in (self.matrix, self.distortion))
        if len(matrix) != 9 or not (np.isfinite(matrix).all() and min(matrix[[0, 4]]) > 0):
            raise InputError("the camera is not calibrated: its matrix has no focal length")
        if len(distortion) not in _COEFFICIENTS[self.fisheye] or not np.isfinite(distortion).all():
            raise InputError(f"{distortion.tolist()} are no valid distortion coefficients")
        if min(self.size) < 1:
            raise InputError(f"the calibration is for an empty image of {self.size}")
        object.__setattr__(self, "matrix", matrix.reshape(3, 3))
        object.__setattr__(self, "distortion", distortion)

    def normalised(self, pixels: np.ndarray) -> np.ndarray:
        """Where the rays of (n, 2) pixels meet the plane z = 1."""
        undistort = cv2.fisheye.undistortPoints if self.fisheye else cv2.undistortPoints
        points = np.ascontiguousarray(pixels, float).reshape(-1, 1, 2)
        return np.reshape(undistort(points, self.matrix, self.distortion), (-1, 2))
