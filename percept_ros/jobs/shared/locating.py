"""The base class of the jobs `slam` and `localize`, which estimate a pose for every laser scan.

A pose is the (x, y, yaw) of the robot's base, in metres and radians. The laser's mounting is its
pose on the base. `jobs.base.Job` explains the interface of a job.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from percept_ros.conversions.laser_input import mounting_of
from percept_ros.core.measurements import Scan
from percept_ros.geometry.poses import planar_to_3d
from percept_ros.io.trajectory_files import write_tum
from percept_ros.jobs.base import Job
from percept_ros.jobs.shared.trajectory_rows import TrajectoryRowIndex
from percept_ros.recordings import Record, Recording, Topic
from percept_ros.recordings.synchronized_scans import synchronized_scans
from percept_ros.slam import Estimate
from percept_ros.slam.scan_locator import ScanLocator

# The job warns if more than this fraction of the scans have no odometry. Chosen, not fitted: a few
# such scans are normal at the start and end of a recording, while many suggest a wrong frame name.
_MAX_FRACTION_WITHOUT_ODOMETRY = 0.1


class LocatingJob(Job, ScanLocator):
    """A job that pairs each scan with its odometry and mounting, and collects the pose estimates.

    A subclass implements `ScanLocator`'s methods `locate` and `restart` (called when the stamps
    jump back), and `Job`'s methods `write` (the result files) and `section` (its part of the HTML
    report).
    """

    kind = Scan  # The type of the input, which selects the topic to read.
    input_help = "a ROS 1 or ROS 2 bag, or a CARMEN log"

    def __init__(self, parameters: Any, recording: Recording, topic: Topic) -> None:
        self.parameters = parameters
        """The job's parameters, a subclass of `FrameParameters`."""
        self.recording = recording
        """The recording that is being processed. It also collects the warnings."""
        self.odometry_source = parameters.make_odometry_source()
        """The `OdometrySource` that buffers the tf and odometry messages read so far."""
        self.estimates: list[Estimate] = []
        """The estimate for each scan so far. A scan skipped for an InputError has none."""
        self._scans_without_odometry = 0
        # For every scan, skipped or not: its stamp, and the index of its pose in `estimates`.
        self._row_index = TrajectoryRowIndex()

    def records(self, recording: Recording, topic: Topic) -> Iterator[Record]:
        """Returns the scans, each held back until its odometry and tf are read, or a timeout."""
        p = self.parameters
        return self._row_index.register(
            synchronized_scans(
                recording,
                topic,
                self.odometry_source,
                p.transform_timeout,
                p.heights,
                self.odometry_needed_until,
            )
        )

    def process(self, index: int, measurement: Scan) -> None:
        """Estimates the robot's pose for scan number `index`, and appends it to `estimates`."""
        scan = measurement
        self._row_index.set_stamp(index, scan.stamp)
        odometry = self.odometry_source.pose_at(scan.stamp)
        mounting = mounting_of(scan, self.odometry_source)
        self.estimates.append(
            self.locate_or_restart(index, scan, odometry, mounting, self.recording.warn)
        )
        self._row_index.mark_processed(index)
        if odometry is None:
            self._scans_without_odometry += 1

    def write_trajectory(self, out: Path, poses: np.ndarray) -> None:
        """Writes `trajectory.tum` to the folder `out`, and warns of problems with the inputs.

        `poses` is (n, 3), with one pose in the map frame for each of the `estimates`. The file has
        a row for every scan: a skipped scan gets the pose of the processed one nearest in time.
        """
        if self._scans_without_odometry > _MAX_FRACTION_WITHOUT_ODOMETRY * len(poses):
            self.recording.warn(
                f"{self._scans_without_odometry} of {len(poses)} scans have no odometry, either on "
                f"a topic or in tf from {self.parameters.odom_frame} to "
                f"{self.parameters.base_frame}: the laser alone was used"
            )
        for problem in self.laser_status().problems:
            self.recording.warn(problem)
        stamps, pose_indices = self._row_index.stamps_and_pose_indices()
        write_tum(out / "trajectory.tum", stamps, *planar_to_3d(poses[pose_indices]))
