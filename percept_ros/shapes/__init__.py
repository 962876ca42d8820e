"""Lines, circles, ellipses, lanes and doors in images, by the Hough transform."""

from percept_ros.shapes.detector import ShapeDetector
from percept_ros.shapes.parameters import ShapeParameters
from percept_ros.shapes.table import KINDS, SHAPE_DTYPE, of_kind

__all__ = ["KINDS", "SHAPE_DTYPE", "ShapeDetector", "ShapeParameters", "of_kind"]
