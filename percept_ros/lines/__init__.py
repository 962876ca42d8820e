"""Extraction of straight line segments, with covariances, from planar laser scans.

`LineExtractor` is the entry point, and `SweepCorrector` adds motion correction.
A line is given in polar form, `x cos(alpha) + y sin(alpha) = r`, in the scan's frame: alpha (rad)
is the direction of its normal, and r >= 0 its distance (m) from the origin. Results are structured
arrays of `LINE_DTYPE`, and `band_corners` outlines their 95% confidence bands for drawing. The
manual is docs/lines.md.
"""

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
