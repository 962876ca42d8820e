"""The first stage of localisation and SLAM: turns a raw laser scan into a `ProcessedScan`.

The returns from the robot's own body are removed. The scan is then deskewed (corrected for the
robot's motion during the sweep) and moved to the robot's base frame. Line segments and surfels are
extracted from it, where a surfel is a row (x, y, nx, ny): a point on a surface, in metres, and its
unit normal.
"""

import math

import numpy as np

from percept_ros.core.measurements import Scan
from percept_ros.geometry.odometry_buffer import PoseHistory
from percept_ros.geometry.transforms import Mounting
from percept_ros.lines import LineExtractor, SweepCorrector
from percept_ros.maps.processed_scan import ProcessedScan
from percept_ros.slam.faults.body_filter import BodyFilter
from percept_ros.slam.kernels.scan_features import scan_features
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
        self.body_filter = BodyFilter()
        """Removes the returns from the robot. It learns them only if it is told each motion."""
        self._reach = math.inf  # That of the previous scan (m).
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
        scan = self.body_filter.apply(scan.limited_to(p.max_range), p, mounting)

        lines = self.sweep_corrector.extract(scan, index=0)  # The scan's number is not needed here.
        path = self.sweep_corrector.applied_path  # The one that the lines have been corrected for.
        features = scan_features(scan, lines, path, mounting, self._reach, _SURFEL_CELL_SIZE)
        self._reach = features[0]
        return ProcessedScan(
            scan.stamp,
            np.array(mounting[:2], float),
            *features,
            endpoint_std=self.sweep_corrector.extractor.endpoint_std,
            sweep_path=path,
        )
