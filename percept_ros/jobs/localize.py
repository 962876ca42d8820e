"""The job `percept localize`: estimates the robot's pose in a known map for each laser scan.

A pose is the (x, y, yaw) of the robot's base in the map frame, in metres and radians. This is the
offline counterpart of the node `line_localizer`. `jobs.base.Job` explains the interface, and the
base class `LocatingJob` pairs each scan with its odometry.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from percept_ros.core.even_sample import EvenSample
from percept_ros.core.measurements import Scan
from percept_ros.geometry.poses import transform_points
from percept_ros.geometry.transforms import Mounting
from percept_ros.jobs.shared.locating import LocatingJob
from percept_ros.jobs.shared.pose_table import POSE_DTYPE
from percept_ros.lines import SweepCorrector
from percept_ros.maps.files import open_map
from percept_ros.maps.lines import segments
from percept_ros.node_parameters.line_localizer import LineLocalizerParameters
from percept_ros.recordings import Recording, Topic
from percept_ros.report.page import Section
from percept_ros.report.sections.maps import map_section
from percept_ros.slam import Estimate, LineLocalizer
from percept_ros.slam.estimate import TRACKING

# The most scans whose points the report draws and compares with the map. It was chosen to bound
# the memory; longer recordings are sampled evenly.
_MAX_REPORT_SCANS = 200

# The spacing, in metres, of the points that stand in for a line map's walls when the report
# measures distances to them. It overstates a distance by at most half the spacing, 1 cm.
_WALL_SAMPLE_SPACING = 0.02


class LocalizeJob(LocatingJob):
    """Writes the poses to `trajectory.tum`, and with their covariances to `poses.csv`."""

    name = "localize"
    node = "line_localizer"
    dtype = POSE_DTYPE
    defaults = LineLocalizerParameters()

    def __init__(
        self, parameters: LineLocalizerParameters, recording: Recording, topic: Topic
    ) -> None:
        """Loads the map. Raises ParameterError if none is given, and InputError if it is bad."""
        super().__init__(parameters, recording, topic)
        # A line map holds the walls as segments. The occupancy grid is None if the file has none.
        line_map, self._grid = open_map(parameters.map_path)
        self._localizer = LineLocalizer(line_map, parameters, self.odometry_source)
        # For a sample of the scans, their (n, 2) points in the map frame.
        self._scan_points: EvenSample[np.ndarray] = EvenSample(_MAX_REPORT_SCANS)

    @property
    def sweep_corrector(self) -> SweepCorrector:
        """What deskews the scans and extracts their lines."""
        return self._localizer.sweep_corrector

    @property
    def problems(self) -> Mapping[str, str]:
        """What the localiser has found wrong at the latest scan, by the kind of fault."""
        return self._localizer.problems

    def restart(self) -> None:
        """Resets the localiser, because the recording's time has jumped back."""
        self._localizer.reset()

    def locate(
        self, scan: Scan, odometry: np.ndarray | None, mounting: Mounting | None
    ) -> Estimate:
        """Estimates the robot's pose at the scan's stamp.

        `odometry` is the base's (x, y, yaw) in the odometry frame, and `mounting` is the laser's
        pose on the base. Either is None if it is not known.
        """
        if step := self.clock_step:
            self._localizer.step_clock(step)
        estimate = self._localizer.process(scan, odometry, mounting)
        if processed_scan := self._localizer.latest_scan:  # `scan`, in the base's frame.
            self._scan_points.offer(
                lambda: transform_points(estimate.pose, processed_scan.points())
            )
        return estimate

    def write(self, out: Path, results: Iterator[Any]) -> None:
        """Writes both files to the folder `out`, and warns once of each kind of fault."""
        for _ in results:  # Processes every scan, which fills `self.estimates`.
            pass
        self.write_poses(out)

    def section(self) -> Section:
        """Returns the report's section: the map, the path, the scan points and the warnings.

        Its summary gives the median distance from the scan points to the nearest wall.
        """
        scan_points = np.concatenate(self._scan_points.items)
        line_map = self._localizer.line_map
        grid = self._grid
        if grid is None:
            wall_points, _ = segments.sample_points(line_map.segments, _WALL_SAMPLE_SPACING)
        else:
            # `argwhere` gives (row, column), and `cell_centres` takes (column, row).
            wall_points = grid.cell_centres(np.argwhere(grid.occupied)[:, ::-1])
        summary = f"{len(self.estimates)} scans located"
        if unknown := np.count_nonzero(self.pose_rows["state"] != TRACKING):
            summary += f", of which {unknown} are only guessed"
        if len(scan_points):
            distances, _ = cKDTree(wall_points).query(scan_points)
            median_cm = 100 * np.median(distances)
            summary += f"; half of their points are within {median_cm:.1f} cm of the map's walls"
        path = np.array([estimate.pose for estimate in self.estimates])
        section = map_section(
            "Localisation",
            summary,
            grid,
            line_map,
            path,
            poses=self.pose_rows,
            warnings=self.warning_spans,
            points=scan_points,
        )
        return replace(section, facts=self.laser_status().facts)
