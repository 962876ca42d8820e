"""Planes with covariances from point clouds."""

from percept_ros.planes.extractor import PlaneExtractor
from percept_ros.planes.labels import up_direction
from percept_ros.planes.parameters import PlaneParameters
from percept_ros.planes.table import LABELS, OUTLINE_DTYPE, PLANE_DTYPE, covariances, normals

__all__ = [
    "LABELS",
    "OUTLINE_DTYPE",
    "PLANE_DTYPE",
    "PlaneExtractor",
    "PlaneParameters",
    "covariances",
    "normals",
    "up_direction",
]
