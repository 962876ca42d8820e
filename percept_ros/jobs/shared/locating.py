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
from percept_ros.io.csv_tables import write_table
from percept_ros.io.trajectory_files import write_tum
from percept_ros.jobs.base import Job
from percept_ros.jobs.shared.fault_log import Episode, FaultLog
from percept_ros.jobs.shared.pose_table import POSE_DTYPE, pose_rows
from percept_ros.jobs.shared.trajectory_rows import TrajectoryRowIndex
from percept_ros.recordings import Record, Recording, Topic
from percept_ros.recordings.synchronized_scans import synchronized_scans
from percept_ros.report.sections.pose_history import WarningSpan, elapsed_times
from percept_ros.slam import Estimate
from percept_ros.slam.faults import kinds
from percept_ros.slam.scan_locator import ScanLocator
from percept_ros.slam.time_jumps import BackwardStampError

# The job warns if more than this fraction of the scans have no odometry. Chosen, not fitted: a few
# such scans are normal at the start and end of a recording, while many suggest a wrong frame name.
_MAX_FRACTION_WITHOUT_ODOMETRY = 0.1
# It also warns if odometry fails for longer than this (s). Chosen: the robot moves a metre or two.
_MAX_ODOMETRY_OUTAGE = 2.0


class LocatingJob(Job, ScanLocator):
    """A job that pairs each scan with its odometry and mounting, and collects the pose estimates.

    A subclass implements `ScanLocator`'s methods `locate` and `restart` (called when the stamps
    jump back), and `Job`'s methods `write` (the result files) and `section` (its part of the HTML
    report). Its `write` calls `write_poses`, which also gives one warning for each kind of fault
    that `problems` has had, or that the stamps, the odometry or tf have.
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
        self.pose_rows = np.empty(0, POSE_DTYPE)
        """The rows of `poses.csv`, one for each of the `estimates`, after `write_poses`."""
        self.warning_spans: list[WarningSpan] = []
        """For the report: (first, last, text) of each fault's episodes, after `write_trajectory`.

        `first` and `last` are indices into `estimates`.
        """
        self._faults = FaultLog()
        # The index of the latest scan and the jump (s) of its stamp, if it was skipped for that.
        self._skipped_for_stamp: tuple[int, float] | None = None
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
        scan, pose_index = measurement, len(self.estimates)
        self._row_index.set_stamp(index, scan.stamp)
        odometry = self.odometry_source.pose_at(scan.stamp)
        mounting = mounting_of(scan, self.odometry_source)
        try:
            # Nothing is reported yet: `write_trajectory` gives one warning for each kind of fault.
            estimate = self.locate_or_restart(index, scan, odometry, mounting, lambda _: None)
        except BackwardStampError as error:
            self._skipped_for_stamp = index, error.seconds
            return
        self.estimates.append(estimate)
        self._row_index.mark_processed(index)
        self._faults.add(pose_index, self.all_problems)
        if odometry is None:
            self._faults.add(pose_index, {kinds.NO_ODOMETRY: ""})
        if self.time_problem or self._skipped_for_stamp:
            self._add_time_problem(pose_index)

    def write_poses(
        self, out: Path, poses: np.ndarray | None = None, covariances: np.ndarray | None = None
    ) -> None:
        """Writes `poses.csv` to the folder `out`, sets `pose_rows`, and calls `write_trajectory`.

        The (n, 3) `poses` and (n, 3, 3) `covariances`, if given, replace those of the `estimates`.
        """
        self.pose_rows = rows = pose_rows(self.estimates, poses, covariances)
        write_table(out / "poses.csv", POSE_DTYPE, [rows])
        self.write_trajectory(out, np.column_stack([rows["x"], rows["y"], rows["yaw"]]))

    def write_trajectory(self, out: Path, poses: np.ndarray) -> None:
        """Writes `trajectory.tum` to the folder `out`, and warns once of each fault of the input.

        `poses` is (n, 3), with one pose in the map frame for each of the `estimates`. The file has
        a row for every scan: a skipped scan gets the pose of the processed one nearest in time.
        """
        self._warn_of_faults()
        stamps, pose_indices = self._row_index.stamps_and_pose_indices()
        write_tum(out / "trajectory.tum", stamps, *planar_to_3d(poses[pose_indices]))

    def _add_time_problem(self, pose_index: int) -> None:
        """Logs `time_problem`, and a scan that was skipped before that pose for its stamp."""
        skipped, self._skipped_for_stamp = self._skipped_for_stamp, None
        kind, text = self.time_problem or (kinds.WRONG_STAMP, "")
        if skipped:
            note = f"skipped message {skipped[0]}, whose stamp goes back by {skipped[1]:.1f} s"
            text = f"{text}; {note}" if text else note
        elif kind != kinds.RESTART:
            pose_index -= 1
        self._faults.add(pose_index, {kind: text})

    def _warn_of_faults(self) -> None:
        """Sets `warning_spans`, and passes their texts to the recording."""
        count, episodes = len(self.estimates), self._faults.episodes
        times = elapsed_times(np.array([estimate.stamp for estimate in self.estimates]))
        if self._skipped_for_stamp:  # It was the last scan.
            self._add_time_problem(count - 1)
        if text := self._describe_missing_odometry(times):
            for episode in episodes[kinds.NO_ODOMETRY]:
                episode.text = text
        else:
            episodes.pop(kinds.NO_ODOMETRY, None)
        source = self.odometry_source
        frames = source.problems(needs_mounting=False)
        for text in source.problems(needs_mounting=not self.has_mounting_parameters):
            kind = kinds.FRAMES if text in frames else kinds.DETACHED_LASER
            episodes[kind] = [Episode(0, count - 1, text)]
        warnings = self._faults.warnings(times, self._row_index.message_indices)
        self.warning_spans = [(e.first, e.last, w.text) for w in warnings for e in w.episodes]
        for text in *map(str, warnings), *self.laser_status().problems:
            self.recording.warn(text, always=True)

    def _describe_missing_odometry(self, times: np.ndarray) -> str:
        """The warning of scans without odometry, if it is worth one. `times` (s) are the poses'."""
        episodes, p = self._faults.episodes.get(kinds.NO_ODOMETRY, []), self.parameters
        count = sum(episode.last + 1 - episode.first for episode in episodes)
        # Odometry that starts late has not failed.
        outage = max((times[e.last] - times[e.first] for e in episodes if e.first), default=0.0)
        if count <= _MAX_FRACTION_WITHOUT_ODOMETRY * len(times) and outage <= _MAX_ODOMETRY_OUTAGE:
            return ""
        if self.odometry_source.odom_frame is None and len(self.recording.odometry_topics()) > 1:
            return ""  # The recording has named that cause.
        return (
            f"{count} of {len(times)} scans have no odometry, either on a topic or in tf from "
            f"{p.odom_frame} to {p.base_frame}: the laser alone was used"
        )
