"""Locates the robot at each scan, for SLAM and localisation, and restarts if time jumps back.

The ROS nodes share this with the jobs, which process a recording offline. Time jumps back when a
bag loops, for example. A new *run* then starts, which does not build on the earlier scans. If only
the clock has been set, and the robot goes on from where it was, so does the run.
"""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np

from percept_ros.core.measurements import Scan
from percept_ros.geometry.odometry_source import OdometrySource
from percept_ros.geometry.transforms import Mounting
from percept_ros.lines.laser_status import LaserStatus, laser_status
from percept_ros.lines.sweep import SweepCorrector, middle_of_sweep
from percept_ros.slam.estimate import Estimate
from percept_ros.slam.faults import kinds
from percept_ros.slam.parameters import MotionParameters
from percept_ros.slam.time_jumps import TimeJumpDetector

# A single wrong stamp is named from this error (s). Chosen: a scan that is stamped on arrival is
# often late by less.
_MIN_NOTABLE_STAMP_ERROR = 1.0
# A gap in the scans is named from this length (s). Chosen: shorter ones are common under load.
_MIN_NOTABLE_GAP = 2.0


class ScanLocator:
    """A mixin that adds restarts to a node or job. A subclass implements `locate` and `restart`."""

    odometry_source: OdometrySource
    """Where the odometry comes from. If a subclass sets it, steps of the clock are found better."""
    time_problem: tuple[str, str] | None = None
    """The kind and the text of what the latest scan has shown about the stamps, if anything.

    The kind is RESTART, which concerns that scan, or CLOCK_STEP or WRONG_STAMP, which concern the
    one before: only the next scan tells those two apart.
    """
    _previous_index = 0  # That of the scan that was located last.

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

    @property
    def has_mounting_parameters(self) -> bool:
        """Whether the `laser_*` parameters give the mounting, so that tf is not needed for it."""
        parameters = getattr(self, "parameters", None)
        return isinstance(parameters, MotionParameters) and parameters.mounting is not None

    @property
    def problems(self) -> Mapping[str, str]:
        """What `locate` has found wrong at the latest scan: a text for each kind of fault.

        A subclass that finds faults overrides this. The job or node reports them.
        """
        return {}

    @property
    def all_problems(self) -> Mapping[str, str]:
        """The `problems`, with a gap in the scans as the rule for jumps of the stamps finds it."""
        problems = {kind: text for kind, text in self.problems.items() if kind != kinds.GAP}
        if (gap := self._time_jumps.gap) > _MIN_NOTABLE_GAP:
            problems[kinds.GAP] = f"there is a gap of {gap:.1f} s in the scans"
        return problems

    @property
    def clock_step(self) -> float:
        """The size (s) of the step of the clock that the latest scan has followed, or 0.

        The time that has passed since the scan before is the difference of their stamps less this.
        So a single wrong stamp counts as two opposite steps. It is set before `locate` is called.
        """
        return self._time_jumps.clock_step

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
        """Calls `locate`, after `restart` if time has jumped back and the robot has jumped too.

        For a restart or a step of the clock, `warn` is called once, with a text that names the scan
        by `index`, its number in the input. Raises BackwardStampError for the first scan that looks
        like a restart, which may only have a wrong stamp; the caller should skip it.
        """
        jumps = self._time_jumps
        source = getattr(self, "odometry_source", None)
        self.time_problem = None
        if jumps.is_restart(scan.stamp, odometry, scan, source.clock_step if source else None):
            text = f"the stamps jump back at message {index}, so a new run starts"
            self.time_problem = kinds.RESTART, text
            warn(text)
            self.restart()
        elif step := jumps.confirmed_step:
            text = _describe_step(step, self._previous_index)
            self.time_problem = kinds.CLOCK_STEP, text
            warn(text)
        elif abs(error := jumps.stamp_error) > _MIN_NOTABLE_STAMP_ERROR:
            side = "ahead of" if error > 0 else "behind"
            text = f"a scan's stamp is {abs(error):.1f} s {side} those around it"
            self.time_problem = kinds.WRONG_STAMP, text
        self._previous_index = index
        if jumps.clock_step and (corrector := self.sweep_corrector):
            corrector.tracker.timing.clock_step = jumps.clock_step
        return self.locate(scan, odometry, mounting)

    @cached_property
    def _time_jumps(self) -> TimeJumpDetector:
        """The detector, created on first use so that the mixin needs no constructor."""
        return TimeJumpDetector()


def _describe_step(size: float, index: int) -> str:
    """The warning of a step of `size` seconds before scan number `index`."""
    if size < 0:
        text = f"the clock steps back by {-size:.1f} s at message {index}, as when NTP sets it"
    else:
        text = (
            f"the clock steps forward by {size:.1f} s at message {index}, or the robot has "
            "stood during a gap of that length in its messages"
        )
    return f"{text}: the run continues"
