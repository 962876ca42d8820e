"""Finds where in its sweep a laser scan is stamped, by comparing the scans' motion with odometry.

The *position* is 0 if the stamp is the time of the earliest beam, and 1 if that of the latest.
When the robot starts, stops or turns, the scans and the odometry show the change at the same time
only if the position is right. At constant velocity, or without odometry, nothing reveals it.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from percept_ros.geometry.odometry_buffer import PoseHistory
from percept_ros.geometry.transforms import Mounting
from percept_ros.lines.deskewing.scan_motion import ScanMotion
from percept_ros.lines.deskewing.trajectory import Trajectory, odometry_trajectory

NAMED_POSITIONS = {"start": 0.0, "middle": 0.5, "end": 1.0}
"""The positions that drivers commonly use."""

_POSITIONS = np.linspace(0, 1, 21)  # The positions that are tested.
_SWEEP_SAMPLES = np.linspace(-0.5, 0.5, 5)  # Where in a sweep poses are averaged, about its middle.
_ODOMETRY_SAMPLES = 25  # Over three sweeps, so about as dense as a usual odometry topic.

# The values below are empirical: they were set on simulated drives, and checked on real recordings.
# The standard deviation of the odometry's error in a step between two scans, in distance (m) and
# rotation (rad): these constants, plus this fraction of the step.
_STEP_STD = np.array([0.004, 0.002])
_STEP_SCALE_STD = 0.03
# The variance of a whole sweep's step, as a multiple of the mean variance of the poses within it.
_FIT_VARIANCE_FACTOR = 3
# A step is evidence only if the scans show a change of velocity, and if the positions predict it
# differently, by these numbers of standard deviations. Otherwise the odometry's noise and jumps
# would add up over a long straight drive.
_MIN_CHANGE = 2
_MIN_SPREAD = 4
# A position is rejected if its cost, a negative log-likelihood, is this much above the lowest.
_REJECTION_COST = 3.0
# A rival is a position that is more than this from the best one.
_MIN_RIVAL_DISTANCE = 0.25
# The position counts as measured when every rival costs this much more.
_MEASURED_MARGIN = 10.0
# The search ends when every rival costs this much more.
_FINAL_MARGIN = 30.0
# At most this many steps wait for their odometry.
_MAX_PENDING = 4


class _Step(NamedTuple):
    """The motion from one sweep to the next, as the scans show it."""

    stamp: float  # Of the later scan.
    interval: float  # The time (s) since the stamp of the earlier one.
    motion: np.ndarray  # The distance (m) and rotation (rad) of each of the two `_sweep_steps`.
    std: np.ndarray  # The (2,) standard deviations of their differences from the odometry's.


class StampPositionEstimator:
    """Accumulates the cost of each position over the scans at which the velocity changes."""

    def __init__(self) -> None:
        self._margin = 0.0  # By how much the cheapest rival costs more than the best position.
        self._costs = np.zeros(len(_POSITIONS))
        self._pending: deque[_Step] = deque(maxlen=_MAX_PENDING)

    @property
    def has_evidence(self) -> bool:
        """Whether any change of velocity has been compared."""
        return bool(self._costs.any())

    @property
    def is_measured(self) -> bool:
        """Whether the data have ruled out all positions that are far from the best."""
        return self._margin > _MEASURED_MARGIN

    @property
    def finished(self) -> bool:
        """Whether the position is known well enough for further scans to be ignored."""
        return self._margin > _FINAL_MARGIN

    def position(self, default: float) -> float:
        """The `default` if the data allow it, or else a named position, or else the best one."""
        limit = self._costs.min() + _REJECTION_COST

        def cost(position: float) -> float:
            return float(self._costs[round(position * (len(_POSITIONS) - 1))])

        if cost(default) <= limit:
            return default
        named = min(NAMED_POSITIONS.values(), key=cost)
        return named if cost(named) <= limit else float(_POSITIONS[self._costs.argmin()])

    def add(
        self, stamp: float, earlier_stamp: float, fit: ScanMotion, interval: float, duration: float
    ) -> None:
        """Records the motion that was fitted to two scans, if its velocity changes.

        The later sweep is `interval` (s) after the earlier one. A sweep takes `duration` (s).
        """
        motion = _distances_and_rotations(_sweep_steps(fit.trajectory, interval, duration))
        between_sweeps, within_sweep = motion
        change = np.abs(within_sweep - between_sweeps * abs(duration) / interval)
        odometry_std = _STEP_STD + _STEP_SCALE_STD * np.abs(motion).max(axis=0)
        if (change > _MIN_CHANGE * odometry_std).any():
            # Along a corridor, the scans themselves hardly show the distance.
            var_x, var_y, var_yaw = fit.covariance_about(-duration / 2, duration).diagonal()
            std = np.sqrt(
                odometry_std**2 + _FIT_VARIANCE_FACTOR * np.array([var_x + var_y, var_yaw])
            )
            self._pending.append(_Step(stamp, stamp - earlier_stamp, motion, std))

    def discard_pending(self) -> None:
        """Forgets the recorded motions that have not been compared with odometry yet."""
        self._pending.clear()

    def compare_with(
        self, odometry: PoseHistory, mounting: Mounting, duration: float, until: float
    ) -> None:
        """Updates the costs with the recorded steps that need odometry only up to `until` (s).

        `mounting` is the sensor's pose on the robot's base, and a sweep takes `duration` (s).
        """
        while self._pending and self._pending[0].stamp + duration <= until:
            stamp, interval, measured, std = self._pending.popleft()
            times = np.linspace(-interval - duration, duration, _ODOMETRY_SAMPLES)
            trajectory = odometry_trajectory(odometry, mounting, stamp, times)
            if trajectory is None or len(trajectory.times) < len(times):
                continue
            middles = (0.5 - _POSITIONS) * duration  # Of the sweep, relative to its stamp.
            steps = _sweep_steps(trajectory, interval, duration, middles)
            errors = (_distances_and_rotations(steps) - measured) / std
            is_evidence = np.ptp(errors, axis=0) > _MIN_SPREAD
            self._costs += np.log1p(errors[:, is_evidence] ** 2 / 2).sum(axis=1)  # Cauchy's loss.
            far = np.abs(_POSITIONS - _POSITIONS[self._costs.argmin()]) > _MIN_RIVAL_DISTANCE
            self._margin = float(self._costs[far].min() - self._costs.min())


def _sweep_steps(
    trajectory: Trajectory, interval: float, duration: float, middles: ArrayLike = 0.0
) -> np.ndarray:
    """Returns the (..., 2, 3) steps (x, y, yaw) of a trajectory that describe its latest sweep.

    The first leads from the mean pose of the sweep `interval` (s) before to that of this sweep, and
    hardly depends on the order of the beams. The second leads from this sweep's start to its end.
    A sweep takes `duration` (s), and `middles`, of any shape, are the times of its middle.
    """
    times = np.add.outer(middles, np.add.outer([-interval, 0], abs(duration) * _SWEEP_SAMPLES))
    earlier, later = np.moveaxis(trajectory.at(times.ravel()).reshape(*times.shape, 3), -3, 0)
    return np.stack([(later - earlier).mean(axis=-2), later[..., -1, :] - later[..., 0, :]], -2)


def _distances_and_rotations(steps: np.ndarray) -> np.ndarray:
    """The (..., 2) distances and rotations of (..., 3) steps. They do not depend on the frame."""
    return np.stack([np.hypot(steps[..., 0], steps[..., 1]), steps[..., 2]], axis=-1)
