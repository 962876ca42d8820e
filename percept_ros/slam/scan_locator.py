"""Locates the robot at each scan, for SLAM and localisation, and restarts if time jumps back.

The ROS nodes share this with the jobs, which process a recording offline. Time jumps back when a
bag loops, for example. A new *run* then starts, which does not build on the earlier scans.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from percept_ros.core.measurements import Scan
from percept_ros.geometry.transforms import Mounting
from percept_ros.lines.laser_status import LaserStatus, laser_status
from percept_ros.lines.sweep import SweepCorrector, middle_of_sweep
from percept_ros.slam.estimate import Estimate
from percept_ros.slam.time_jumps import TimeJumpDetector


class ScanLocator:
    """A mixin that adds restarts to a node or job. A subclass implements `locate` and `restart`."""

    @abstractmethod
    def locate(
        self, scan: Scan, odometry: np.ndarray | None, mounting: Mounting | None
    ) -> Estimate:
        """Estimates the robot's pose in the map at the scan's stamp.

        `odometry` is the base's pose (x, y, yaw) in the odometry frame at that stamp, and
        `mounting` is the laser's pose on the base. Either is None if it is not known.
        """
        raise NotImplementedError

    @abstractmethod
    def restart(self) -> None:
        """Starts a new run, because time has jumped back, as it does when a bag loops."""
        raise NotImplementedError

    @property
    def sweep_corrector(self) -> SweepCorrector | None:
        """What deskews the scans for `locate`. A subclass that has one overrides this."""
        return None

    def odometry_needed_until(self, scan: Scan) -> float:
        """The stamp (s) up to which odometry is needed, to predict the pose and to deskew."""
        if (corrector := self.sweep_corrector) is None:
            return middle_of_sweep(scan)
        span = corrector.required_odometry_span(scan)
        return max(span[1], scan.stamp) if span else scan.stamp

    def laser_status(self) -> LaserStatus:
        """What has been found out about the laser's errors and timing."""
        corrector = self.sweep_corrector
        return laser_status(corrector) if corrector else LaserStatus({}, [])

    def locate_or_restart(
        self,
        index: int,
        scan: Scan,
        odometry: np.ndarray | None,
        mounting: Mounting | None,
        warn: Callable[[str], object],
    ) -> Estimate:
        """Calls `locate`, after `restart` if time has jumped back.

        A jump is ignored if the odometry stays continuous across it. On a restart, `warn` is called
        with a text that names the scan by `index`, its number in the input. Raises InputError for
        the first scan after a jump, which may be only one wrong stamp; the caller should skip it.
        """
        if self._time_jumps.is_restart(scan.stamp, odometry):
            warn(f"the stamps jump back at message {index}, so a new run starts")
            self.restart()
        return self.locate(scan, odometry, mounting)

    @cached_property
    def _time_jumps(self) -> TimeJumpDetector:
        """The detector, created on first use so that the mixin needs no constructor."""
        return TimeJumpDetector()
