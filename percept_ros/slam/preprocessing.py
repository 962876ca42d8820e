"""The first stage of localisation and SLAM: turns a raw laser scan into a `ProcessedScan`.

The scan is deskewed (corrected for the robot's motion during the sweep) and moved to the robot's
base frame. Line segments and surfels are extracted from it, where a surfel is a row (x, y, nx, ny):
a point on a surface, in metres, and its unit normal.
"""

from dataclasses import replace

import numpy as np

from percept_ros.core.measurements import Scan
from percept_ros.geometry.odometry_buffer import PoseHistory
from percept_ros.geometry.transforms import Mounting
from percept_ros.lines import LineExtractor, SweepCorrector
from percept_ros.lines.kernels.beams import RANGE_MAX_FACTOR, deskew_beams_along, plateau_range
from percept_ros.maps.lines import segments
from percept_ros.maps.processed_scan import ProcessedScan
from percept_ros.slam.kernels.surfels import (
    downsample_surfels,
    surfels_from_scan,
    transform_surfels,
)
from percept_ros.slam.parameters import MotionParameters

# Cell size (m) to which surfels are downsampled, so that near walls, with their many returns, do
# not outweigh far ones. Empirical: a larger cell loses small features such as door frames.
_SURFEL_CELL_SIZE = 0.05


class ScanPreprocessor:
    """Prepares scans for matching. An `odometry` history helps to deskew them."""

    def __init__(
        self, parameters: MotionParameters | None = None, odometry: PoseHistory | None = None
    ) -> None:
        self.parameters = parameters or MotionParameters()
        """The settings, which may be replaced between scans."""
        self.sweep_corrector = SweepCorrector(LineExtractor(self.parameters), odometry)
        """Deskews each scan and extracts its lines."""
        # The parameters and the mounting with which the line extractor was last configured.
        self._applied_parameters: MotionParameters | None = None
        self._applied_mounting: Mounting | None = None

    def process(self, scan: Scan, mounting: Mounting | None = None) -> ProcessedScan:
        """Returns the scan's beams, surfels and line segments in the robot's base frame.

        `mounting` is the laser's pose on the base. The parameters `laser_x`, `laser_y`, `laser_yaw`
        and `laser_upside_down` override it if any is set. With neither, the laser is at the base's
        origin.
        """
        p = self.parameters
        mounting = p.mounting or mounting or Mounting()
        if self._applied_parameters is not p or self._applied_mounting != mounting:
            values = {f"laser_{name}": value for name, value in mounting._asdict().items()}
            self.sweep_corrector.extractor.parameters = p.updated(values)
            self._applied_parameters = p
            self._applied_mounting = mounting
        if scan.range_max > p.max_range:
            scan = replace(scan, range_max=p.max_range)

        lines = self.sweep_corrector.extract(scan, index=0)  # The scan's number is not needed here.
        # `walls` are the line segments. Like the beams, they start out in the laser's frame.
        walls = segments.from_lines(lines)
        # The path is the one that the line extraction has just corrected for.
        ranges, bearings = _deskewed_beams(scan, self.sweep_corrector.applied_path)
        if mounting.upside_down:
            walls = np.ascontiguousarray(segments.mirror(walls))
            bearings = -bearings
        laser_pose = np.array(mounting[:3], float)  # (x, y, yaw) in the base frame.
        surfels = transform_surfels(laser_pose, surfels_from_scan(ranges, bearings, walls))
        return ProcessedScan(
            stamp=scan.stamp,
            origin=laser_pose[:2],
            reach=scan.range_max,
            bearings=(bearings + laser_pose[2]).astype(np.float32),
            ranges=ranges.astype(np.float32),
            surfels=downsample_surfels(surfels, _SURFEL_CELL_SIZE),
            segments=segments.transform(laser_pose, walls),
            endpoint_std=self.sweep_corrector.extractor.endpoint_std,
        )


def _deskewed_beams(scan: Scan, path: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Returns the (n,) ranges (m) and bearings (rad) from the laser's pose at the scan's stamp.

    `path` has the laser's (k, 3) poses during the sweep, or is None for no deskewing. A range
    is inf if the beam hit nothing within the maximum range, and NaN if it is invalid.
    """
    ranges = np.where(scan.returned, scan.ranges, np.nan)
    bearings = np.asarray(scan.angles, float)
    limit = scan.range_max * RANGE_MAX_FACTOR  # Just below the maximum, to allow for rounding.
    # Some drivers report "no return" as a fixed range below the maximum, which shows as a plateau
    # of equal ranges. Those beams count as invalid.
    ranges[ranges == plateau_range(scan.ranges, scan.range_min, limit)] = np.nan
    ranges[scan.ranges >= limit] = np.inf
    if path is not None:
        deskew_beams_along(ranges, bearings, path)  # Changes both arrays in place.
    return ranges, bearings
