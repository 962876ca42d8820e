"""Line extraction with motion correction (deskewing).

A laser measures its beams one after another, and the pass over all of them is one sweep. If the
robot moves meanwhile, straight walls appear bent. `SweepCorrector` gets the sensor's path during
the sweep from a `SweepTracker`, and passes it to a `LineExtractor`, which corrects each beam.
"""

import math

import numpy as np

from percept_ros.core.measurements import Scan
from percept_ros.geometry.odometry_buffer import OdometryBuffer, PoseHistory
from percept_ros.lines.deskewing.beam_timing import stated_duration
from percept_ros.lines.deskewing.sweep_tracker import SweepTracker
from percept_ros.lines.extractor import LineExtractor


def middle_of_sweep(scan: Scan) -> float:
    """Returns the time (s) halfway through the sweep, if the stamp is its start.

    If the scan's `time_increment` is implausible, this is the scan's stamp.
    """
    return scan.stamp + abs(stated_duration(scan)) / 2


class SweepCorrector:
    """Extracts lines from one laser's successive scans, corrected for its motion in each sweep.

    The motion is estimated from each scan and the one before it. `odometry` is optional: it serves
    as the first guess, and stands in where the scans show too few walls. So neither wrong odometry
    nor a wrong mounting bends the walls. The order of the beams and the position of the stamp in
    the sweep are found from the data, unless `deskew` and `stamp_position` state them.
    """

    def __init__(self, extractor: LineExtractor, odometry: PoseHistory | None = None) -> None:
        self.extractor = extractor
        """Extracts the lines. Its parameters include `deskew` and the laser's mounting."""
        self.odometry = OdometryBuffer() if odometry is None else odometry
        """The poses of the robot's base over time. The caller keeps it up to date."""
        self.applied_path: np.ndarray | None = None
        """The path for which the latest scan was corrected, or None if it was not.

        Its (k, 3) rows are the sensor's poses at evenly spaced beams, from the first listed to the
        last, in the sensor's frame at the stamp.
        """
        self.tracker = SweepTracker(extractor.parameters, self.odometry)
        """Estimates that path, and holds what has been found out about the laser's timing."""

    @property
    def direction(self) -> int:
        """The beams' order in time: 1 if it is as `time_increment` says, -1 if the reverse."""
        return -1 if self.extractor.parameters.deskew == "backward" else self.tracker.direction

    @property
    def applied_velocity(self) -> np.ndarray | None:
        """The mean (vx, vy, yaw rate) along `applied_path`, or None if there is none.

        It is in the sensor's frame, in m/s and rad/s, and is already multiplied by `direction`.
        """
        if (path := self.applied_path) is None:
            return None
        x, y, yaw = (path[-1] - path[0]) / (self.direction * self.tracker.duration)
        cos, sin = math.cos(path[:, 2].mean()), math.sin(path[:, 2].mean())
        return np.array([cos * x + sin * y, cos * y - sin * x, yaw])

    def required_odometry_span(self, scan: Scan) -> tuple[float, float] | None:
        """Returns the (start, end) times (s) for which odometry helps to correct this scan.

        Returns None if the scan is not to be corrected.
        """
        return self._updated_tracker().required_odometry_span(scan)

    def extract(self, scan: Scan, index: int) -> np.ndarray:
        """Returns the scan's lines as rows of `LINE_DTYPE`, in the sensor's frame at the stamp.

        `index` is the scan's number, for the rows' `scan` column.
        """
        self.applied_path, covariance = self._updated_tracker().track(scan) or (None, None)
        return self.extractor.extract(scan, index, None, self.applied_path, covariance)

    def _updated_tracker(self) -> SweepTracker:
        """The tracker, with the parameters and odometry that the caller may have replaced."""
        self.tracker.parameters, self.tracker.odometry = self.extractor.parameters, self.odometry
        return self.tracker
