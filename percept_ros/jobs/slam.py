"""The job `percept slam`: builds a map and estimates the robot's path from laser scans.

A pose is the (x, y, yaw) of the robot's base in the map frame, in metres and radians. If the
recording's time jumps back, as when two recordings were joined, a new run begins, with a map of
its own. This is the offline counterpart of the node `line_slam`. `jobs.base.Job` explains the
interface, and the base class `LocatingJob` pairs each scan with its odometry.
"""

from collections import deque
from collections.abc import Iterator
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
from percept_ros.slam.estimate import TRACKING


class SlamJob(LocatingJob):
    """Writes the maps, the SLAM state from which mapping can resume, and `trajectory.tum`.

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
        self.restart()

    @property
    def sweep_corrector(self) -> SweepCorrector:
        """What deskews the scans and extracts their lines."""
        return self._runs[-1][0].sweep_corrector

    def restart(self) -> None:
        """Starts a new run with a new SLAM instance. The earlier runs are kept for `write`."""
        self._runs.append((LineSlam(self.parameters, self.odometry_source), len(self.estimates)))

    def locate(
        self, scan: Scan, odometry: np.ndarray | None, mounting: Mounting | None
    ) -> Estimate:
        """Passes the scan, and the `closures` up to its stamp, to SLAM. Returns the pose estimate.

        `odometry` is the base's (x, y, yaw) in the odometry frame, and `mounting` is the laser's
        pose on the base. Either is None if it is not known.
        """
        slam, _ = self._runs[-1]
        estimate = slam.process(scan, odometry, mounting)
        while self.closures and self.closures[0][0] <= scan.stamp:
            slam.add_closure(*self.closures.popleft())
        return estimate

    def write(self, out: Path, results: Iterator[Any]) -> None:
        """Optimises each run a final time, and writes its maps and state.

        The last run goes to `out`, and earlier ones to `out/run_1`, `out/run_2` and so on. The
        trajectory covers all runs. Raises InputError if the job was to resume a saved map, but
        never found the robot in it.
        """
        for _ in results:  # Processes every scan, which fills `self.estimates`.
            pass
        # SLAM is always TRACKING, except while it searches for the robot in a resumed map.
        if self.estimates[-1].state != TRACKING:
            raise InputError(
                f"the robot was not found in {self.parameters.resume}: set initial_pose"
            )
        # Each run ends where the next one starts.
        ends = [start for _, start in self._runs[1:]] + [len(self.estimates)]
        paths = []
        for number, ((slam, start), end) in enumerate(zip(self._runs, ends, strict=True), 1):
            slam.finish()
            paths.append(slam.trajectory(self.estimates[start:end]))
            folder = out if number == len(self._runs) else out / f"run_{number}"
            folder.mkdir(exist_ok=True)
            # The keyframes and the pose graph, and the maps that are rendered from them.
            self._snapshot = slam.snapshot()
            self._maps = self._snapshot.map_set(self.parameters)
            self._snapshot.save(folder)
            self._maps.save(folder)
        self.poses = paths[-1]
        self.write_trajectory(out, np.concatenate(paths))

    def section(self) -> Section:
        """Returns the report's section: the last run's map, path and loop closures."""
        section = slam_section(self._snapshot, self._maps, self.poses)
        return replace(section, facts=self.laser_status().facts)
