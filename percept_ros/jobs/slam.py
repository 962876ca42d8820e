"""The job `percept slam`: builds a map and estimates the robot's path from laser scans.

A pose is the (x, y, yaw) of the robot's base in the map frame, in metres and radians. If the
recording's time jumps back, as when two recordings were joined, a new run begins, with a map of
its own. This is the offline counterpart of the node `line_slam`. `jobs.base.Job` explains the
interface. The base class `LocatingJob` pairs each scan with its odometry, and warns of faults.
"""

from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from percept_ros.core.errors import InputError
from percept_ros.core.measurements import Scan
from percept_ros.geometry.transforms import Mounting
from percept_ros.jobs.shared.locating import LocatingJob
from percept_ros.lines import SweepCorrector
from percept_ros.node_parameters.line_slam import LineSlamParameters
from percept_ros.recordings import Recording, Topic
from percept_ros.report.page import Section
from percept_ros.report.sections.maps import slam_section
from percept_ros.slam import Estimate, LineSlam
from percept_ros.slam.estimate import SEARCHING


class SlamJob(LocatingJob):
    """Writes the maps, the state from which mapping can resume, `trajectory.tum` and `poses.csv`.

    After `write`, `poses` holds the (n, 3) optimised poses of the last run's scans.
    """

    name = "slam"
    node = "line_slam"
    defaults = LineSlamParameters()

    def __init__(self, parameters: LineSlamParameters, recording: Recording, topic: Topic) -> None:
        super().__init__(parameters, recording, topic)
        self.closures: deque[tuple[float, float]] = deque()
        """Loop closures found by a camera, which the caller may add before the job runs.

        Each is the stamps (s) of two images of one place, as (later, earlier). The closures must
        be in ascending order of the later stamp.
        """
        # For each run: its SLAM instance, and the index of its first scan in `self.estimates`,
        # the base class's list of what `locate` returned.
        self._runs: list[tuple[LineSlam, int]] = []
        # For each of the estimates: the (3, 3) covariance of its offset from its keyframe.
        self._offset_covariances: list[np.ndarray] = []
        self.restart()

    @property
    def sweep_corrector(self) -> SweepCorrector:
        """What deskews the scans and extracts their lines."""
        return self._runs[-1][0].sweep_corrector

    @property
    def problems(self) -> Mapping[str, str]:
        """What SLAM has found wrong with the input at the latest scan, by the kind of fault."""
        return self._runs[-1][0].problems

    def restart(self) -> None:
        """Starts a new run with a new SLAM instance. The earlier runs are kept for `write`."""
        # A thread for the mapper would cost more in handing over Python's lock than it gains.
        slam = LineSlam(self.parameters, self.odometry_source)
        self._runs.append((slam, len(self.estimates)))

    def locate(
        self, scan: Scan, odometry: np.ndarray | None, mounting: Mounting | None
    ) -> Estimate:
        """Passes the scan, and the `closures` up to its stamp, to SLAM. Returns the pose estimate.

        `odometry` is the base's (x, y, yaw) in the odometry frame, and `mounting` is the laser's
        pose on the base. Either is None if it is not known.
        """
        slam, _ = self._runs[-1]
        if step := self.clock_step:
            slam.step_clock(step)
        estimate = slam.process(scan, odometry, mounting)
        while self.closures and self.closures[0][0] <= scan.stamp:
            slam.add_closure(*self.closures.popleft())
        self._offset_covariances.append(slam.offset_covariance)
        return estimate

    def write(self, out: Path, results: Iterator[Any]) -> None:
        """Optimises each run a final time, and writes its maps and state, and all poses.

        The last run goes to `out`, and earlier ones to `out/run_1`, `out/run_2` and so on.
        `trajectory.tum` and `poses.csv` cover all runs, each in the frame of its own map. Raises
        InputError if the job was to resume a saved map, but never found the robot in it.
        """
        for _ in results:  # Processes every scan, which fills `self.estimates`.
            pass
        if all(estimate.state == SEARCHING for estimate in self.estimates):
            raise InputError(
                f"the robot was not found in {self.parameters.resume}: set initial_pose"
            )
        paths, covariances = self._write_runs(out)
        self.poses = paths[-1]
        self.write_poses(out, np.concatenate(paths), np.concatenate(covariances))

    def section(self) -> Section:
        """Returns the report's section on the last run: its map, path, poses and warnings."""
        start = len(self.estimates) - len(self.poses)
        warnings = [
            (max(first - start, 0), last - start, text)
            for first, last, text in self.warning_spans
            if last >= start
        ]
        section = slam_section(
            self._snapshot, self._maps, self.poses, poses=self.pose_rows[start:], warnings=warnings
        )
        return replace(section, facts=self.laser_status().facts)

    def _write_runs(self, out: Path) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Writes each run's maps and state. Returns its (n, 3) poses and (n, 3, 3) covariances."""
        # Each run ends where the next one starts.
        ends = [start for _, start in self._runs[1:]] + [len(self.estimates)]
        paths, covariances = [], []
        for number, ((slam, start), end) in enumerate(zip(self._runs, ends, strict=True), 1):
            slam.finish()
            estimates = self.estimates[start:end]
            if estimates and estimates[-1].state == SEARCHING:
                self.recording.warn(
                    f"in run {number}, the robot was not found in {self.parameters.resume}, so "
                    "nothing is added to that map",
                    always=True,
                )
            paths.append(slam.trajectory(estimates))
            covariances.append(slam.covariances(estimates, self._offset_covariances[start:end]))
            folder = out if number == len(self._runs) else out / f"run_{number}"
            folder.mkdir(exist_ok=True)
            # The keyframes and the pose graph, and the maps that are rendered from them.
            self._snapshot = slam.snapshot()
            self._maps = self._snapshot.map_set(self.parameters)
            self._snapshot.save(folder)
            self._maps.save(folder)
        return paths, covariances
