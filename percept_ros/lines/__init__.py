"""Lines with covariances from laser scans."""

from percept_ros.lines.extractor import LineExtractor, fit_line
from percept_ros.lines.kernels.bands import band_corners
from percept_ros.lines.parameters import LineParameters
from percept_ros.lines.sweep import SweepCorrector
from percept_ros.lines.table import LINE_DTYPE, covariances

__all__ = [
    "LINE_DTYPE",
    "LineExtractor",
    "LineParameters",
    "SweepCorrector",
    "band_corners",
    "covariances",
    "fit_line",
]
