"""The motion model: predicts how the robot has moved since the previous scan, and how certainly.

The prediction is the starting point of scan matching and the input of the Kalman filters. Poses
and motions are (x, y, yaw) in metres and radians.
"""

import math
from typing import NamedTuple

import numpy as np

from percept_ros.geometry.poses import between, compose, is_within
from percept_ros.slam.parameters import MotionParameters

# All values below are empirical. benchmarks/slam.py measures mapping with them on the Intel and
# Freiburg 079 logs, which have odometry. Driving without odometry is tested in simulation.

# Standard deviation (m and rad) added at every scan, as even a standing robot rocks or is pushed.
_STANDSTILL_STD = 1e-3
# Wheels slip in a turn, so a radian of rotation adds the position error of this much travel (m).
_TRAVEL_PER_RADIAN = 0.2

# Odometry has jumped if its step exceeds a margin (m) plus what the robot can cover meanwhile: at a
# high indoor speed (m/s), or at a multiple of its recent speed. The elapsed time counts up to a
# limit (s), so that a wrong stamp excuses no jump. Scans without stamps have a wider margin (m).
_JUMP_MARGIN = 0.25
_MAX_SPEED = 2.0
_MAX_SPEED_RATIO = 2
_MAX_ELAPSED_TIME = 60
_UNSTAMPED_JUMP_MARGIN = 5.0
# Odometry that returns after up to this many scans is used across the gap. After a longer gap, its
# accumulated error would undo what scan matching has found meanwhile.
_MAX_ODOMETRY_GAP = 10

# Without odometry, the previous step (the motion from one scan to the next) is repeated. This is
# the standard deviation (m, m, rad) of the change from one step to the next. It is wide, so that
# the scan and not the prediction decides the pose.
_CONSTANT_VELOCITY_COVARIANCE = np.diag([0.1, 0.1, 0.1]) ** 2
# The repeated step is multiplied by this, so that a robot that sees nothing comes to a stop.
_VELOCITY_DECAY = 0.9
# A step beyond this distance (m) or turn (rad) is too large for one scan, and is not repeated.
_MAX_REPEATED_STEP = 1.5, 1.0
# The uncertainty of one step carries over to the next, up to this variance (m^2 plus rad^2).
_MAX_CARRIED_VARIANCE = 0.25

# Scans are missing if the interval is over this many periods. The period is a moving average of the
# intervals, each with this weight.
_MAX_INTERVAL_PERIODS = 3.5
_PERIOD_WEIGHT = 0.05
# The standard deviation of the unknown speed (m/s, rad/s) while scans are missing.
_UNKNOWN_SPEED_STD = 0.5


class Step(NamedTuple):
    """The robot's motion from one scan to the next."""

    motion: np.ndarray
    """The new pose (x, y, yaw) in the frame of the previous pose."""
    covariance: np.ndarray
    """The (3, 3) covariance of `motion`, in the same frame."""


def odometry_covariance(motion: np.ndarray, p: MotionParameters) -> np.ndarray:
    """Returns the (3, 3) covariance of an odometry `motion`, with the noise parameters in `p`.

    The variances are proportional to the translation and the rotation, so that their sum along a
    path does not depend on the scan rate. In `p`, `odometry_travel_std` (m) and
    `odometry_drift_std` (rad) are the errors of position and heading after driving 1 m, and
    `odometry_turn_std` (rad) is that of the heading after turning by 1 rad.
    """
    travel = math.hypot(motion[0], motion[1])
    angle = abs(motion[2])
    position_variance = p.odometry_travel_std**2 * (travel + _TRAVEL_PER_RADIAN * angle)
    heading_variance = p.odometry_drift_std**2 * travel + p.odometry_turn_std**2 * angle
    covariance = np.zeros((3, 3))
    covariance[0, 0] = covariance[1, 1] = position_variance + _STANDSTILL_STD**2
    covariance[2, 2] = heading_variance + _STANDSTILL_STD**2
    return covariance


class MotionModel:
    """Predicts each step from odometry, or by repeating the previous step if there is none.

    For each scan, call `predict`, estimate the pose, and pass that to `record_pose`.
    """

    def __init__(self) -> None:
        self.odometry_step: Step | None = None
        """The latest step by odometry, or None if odometry is missing."""
        self.has_jumped = False
        """Whether `odometry_step` is longer than the robot can have moved."""
        self.gap = 0.0
        """The time (s) since the previous scan if scans are missing in between, and otherwise 0."""
        # The latest odometry pose and its stamp.
        self._odometry: tuple[np.ndarray, float] | None = None
        # The latest scan's stamp, and the usual time (s) between two scans, or 0 if not known.
        self._stamp: float | None = None
        self._period = 0.0
        # The latest estimated pose, the step that led to it, and that step's covariance.
        self._pose: np.ndarray | None = None
        self._last_step = Step(np.zeros(3), np.zeros((3, 3)))
        self._longest_step = 0.0  # The length (m) of the longest among the recent steps.
        # The number of scans since the latest odometry, and the motion estimated during them, in
        # the frame of the pose at that odometry.
        self._gap_scans = 0
        self._gap_motion = np.zeros(3)

    def predict(
        self, odometry: np.ndarray | None, stamp: float, parameters: MotionParameters
    ) -> Step:
        """Returns the expected step from the previous scan to the scan at `stamp` (s).

        `odometry` is the base's pose in the odometry frame, or None if it is missing. When it
        returns after a short gap, the step is its motion less what was estimated during the gap.
        A jump that can only be a reset of the odometry is treated like missing odometry.
        """
        self._add_stamp(stamp)
        previous, gap_scans = self._odometry, self._gap_scans
        self._gap_scans = 0 if odometry is not None else gap_scans + 1
        self.odometry_step, self.has_jumped = None, False
        if odometry is None:
            return self.repeated_step()
        self._odometry = odometry, stamp
        if previous is not None and gap_scans <= _MAX_ODOMETRY_GAP:
            motion = between(previous[0], odometry)
            self.has_jumped = self._is_jump(motion, abs(stamp - previous[1]))
            covariance = odometry_covariance(motion, parameters)
            self.odometry_step = Step(
                between(self._gap_motion, motion) if gap_scans else motion, covariance
            )
        if gap_scans:
            self._gap_motion = np.zeros(3)
        if self.odometry_step is None or self.has_jumped:
            return self.repeated_step()
        return self.odometry_step

    @property
    def carried_variance(self) -> float:
        """The trace of the covariance of the latest recorded step."""
        return float(self._last_step.covariance.trace())

    def repeated_step(self) -> Step:
        """The step that is expected without odometry: about the same as the previous one."""
        motion, carried = self._last_step
        motion = _VELOCITY_DECAY * motion
        # The robot may also have stopped, so the step's own size adds to the uncertainty.
        variances = motion**2 + (_UNKNOWN_SPEED_STD * min(self.gap, _MAX_ELAPSED_TIME)) ** 2
        # An error of the speed persists while nothing measures it, as along a bare corridor.
        carried = carried * min(_MAX_CARRIED_VARIANCE / (self.carried_variance + 1e-12), 1)
        return Step(motion, _CONSTANT_VELOCITY_COVARIANCE + np.diag(variances) + carried)

    def step_clock(self, seconds: float) -> None:
        """Notes that the clock was set `seconds` ahead since the previous scan."""
        if self._stamp is not None:
            self._stamp += seconds
        if self._odometry is not None:
            self._odometry = self._odometry[0], self._odometry[1] + seconds

    def forget_pose(self) -> None:
        """Forgets the recorded pose, so that a relocalisation is not mistaken for motion."""
        self._pose = None

    def record_pose(self, pose: np.ndarray, step_covariance: np.ndarray | None = None) -> None:
        """Records the pose that was estimated from the scan, in any fixed frame.

        `step_covariance` is the (3, 3) covariance of the step to it. By default that is exact.
        """
        step = np.zeros(3) if self._pose is None else between(self._pose, pose)
        if self._gap_scans:
            self._gap_motion = compose(self._gap_motion, step)
        self._pose = pose
        if not self.gap:
            length = min(math.hypot(step[0], step[1]), _MAX_REPEATED_STEP[0])
            self._longest_step = max(_VELOCITY_DECAY * self._longest_step, length)
            self._last_step = Step(
                step if is_within(step, *_MAX_REPEATED_STEP) else np.zeros(3),
                np.zeros((3, 3)) if step_covariance is None else step_covariance,
            )

    def _add_stamp(self, stamp: float) -> None:
        """Updates `gap` and the period."""
        interval = 0.0 if self._stamp is None else max(stamp - self._stamp, 0)
        self._stamp = stamp
        limit = _MAX_INTERVAL_PERIODS * self._period
        self.gap = interval if 0 < limit < interval else 0.0
        if self._period:
            self._period += _PERIOD_WEIGHT * (min(interval, limit) - self._period)
        else:
            self._period = min(interval, _MAX_ELAPSED_TIME)

    def _is_jump(self, motion: np.ndarray, elapsed: float) -> bool:
        """Whether `motion` is too long a way for `elapsed` seconds. Any turn is possible."""
        distance = math.hypot(motion[0], motion[1])
        if distance < _JUMP_MARGIN:
            return False
        if not self._period:
            return distance > _UNSTAMPED_JUMP_MARGIN
        max_speed = max(_MAX_SPEED, _MAX_SPEED_RATIO * self._longest_step / self._period)
        duration = min(max(elapsed, self._period), _MAX_ELAPSED_TIME)
        return distance > _JUMP_MARGIN + max_speed * duration
