"""Predicts the robot's step to each scan, from odometry as far as the scans have confirmed it.

A step is the motion (x, y, yaw) from one scan to the next, in metres and radians, in the frame of
the robot's base. An information matrix is an inverse covariance.
"""

import math

import numpy as np

from percept_ros.geometry.poses import between, is_within
from percept_ros.slam.kernels.gaussians import add_information, fuse_poses
from percept_ros.slam.motion import MotionModel, Step
from percept_ros.slam.parameters import MotionParameters
from percept_ros.slam.tracking.mounting_estimator import MountingEstimator
from percept_ros.slam.tracking.odometry_check import OdometryCheck

# The values below are empirical. They were set on the drives of `simulation.faulty_drive` and on
# the Radish laser logs.

# Odometry has jumped if one step is wrong by this much (m, rad), and is this many times the true
# one.
_MIN_JUMP = 0.4, 0.4
_MIN_JUMP_RATIO = 3
# A scan that overrules a prediction leaves it its say in other directions, unless the position was
# wrong by more than this (m).
_MAX_PARTIAL_ERROR = 0.15
# The covariance of an overruled prediction grows by this multiple of its squared error.
_ERROR_INFLATION = 25
# Odometry says that the robot stands if a step is within this (m, rad).
_STANDSTILL = 0.005, 0.005
# The scan measures the whole step if its standard deviation (m) is below this in every direction.
_MAX_MEASURED_STD = 0.02
# A step's variance (m^2 plus rad^2) exceeds this after about twenty scans that did not measure it.
_MAX_KNOWN_VARIANCE = 0.2


class Predictor:
    """For each scan, call `predict`, and then `record_measurement` or `record_prediction`."""

    def __init__(self) -> None:
        self.odometry_check = OdometryCheck()
        """The verdict on odometry."""
        self.mounting_estimator = MountingEstimator()
        """The verdict on the laser's mounting."""
        self.uses_odometry = False
        """Whether the latest prediction is that of odometry, with its stated noise."""
        self.jump: np.ndarray | None = None
        """The latest step by odometry if that was a jump, and otherwise None."""
        self._motion = MotionModel()
        self._is_lost = False  # Whether the latest pose was only predicted.
        # The latest step by odometry, for the mounting that tracking assumes.
        self._odometry: Step | None = None

    @property
    def gap(self) -> float:
        """The time (s) since the previous scan if scans are missing in between, and otherwise 0."""
        return self._motion.gap

    @property
    def is_speed_unknown(self) -> bool:
        """Whether nothing has measured the speed in some direction for a good many scans."""
        return not self.uses_odometry and self._motion.carried_variance > _MAX_KNOWN_VARIANCE

    @property
    def is_speed_reliable(self) -> bool:
        """Whether the previous step is true even if odometry has just begun to fail.

        It may not be if it followed odometry that is unproven, or that says the robot stands.
        """
        if not self.uses_odometry or self._odometry is None:
            return True
        return self.odometry_check.is_proven and not is_within(self._odometry.motion, *_STANDSTILL)

    def step_clock(self, seconds: float) -> None:
        """Notes that the clock was set `seconds` ahead since the previous scan."""
        self._motion.step_clock(seconds)

    def predict(
        self, odometry: np.ndarray | None, stamp: float, parameters: MotionParameters
    ) -> Step:
        """Returns the expected step to the scan at `stamp` (s).

        `odometry` is the base's pose in the odometry frame, or None if it is missing.
        """
        model = self._motion
        expected = model.predict(odometry, stamp, parameters)
        self._odometry = step = model.odometry_step
        self.uses_odometry, self.jump = False, None
        if step is None:
            return expected
        self._odometry = step = Step(
            self.mounting_estimator.to_assumed_base(step.motion), step.covariance
        )
        if model.has_jumped:
            self.jump = step.motion
            return expected
        if not self.odometry_check.is_trusted:
            return self.odometry_check.weigh(step, model.repeated_step(), self._is_lost)
        self.uses_odometry = True
        return _with_heading_error(step) if model.gap else step

    def other_motions(self) -> list[np.ndarray]:
        """The steps to try if the predicted one does not fit."""
        by_odometry = [] if self._odometry is None else [self._odometry.motion]
        return [self._motion.repeated_step().motion, *by_odometry]

    def overruled(self, step: Step, measured: np.ndarray) -> Step:
        """Returns what remains of the predicted `step`, when the scan has shown `measured`."""
        if math.dist(step.motion[:2], measured[:2]) > _MAX_PARTIAL_ERROR:
            step = self._motion.repeated_step()
        error = measured - step.motion
        error[2] = math.remainder(error[2], math.tau)
        return Step(step.motion, step.covariance + _ERROR_INFLATION * np.outer(error, error))

    def record_prediction(self, pose: np.ndarray, step: Step) -> None:
        """Records the `pose` that the predicted `step` leads to, which no scan has confirmed."""
        self._motion.record_pose(pose, step.covariance)
        self._is_lost = True

    def record_measurement(
        self, pose: np.ndarray, step: Step, information: np.ndarray, is_one_step: bool
    ) -> None:
        """Records the `pose` that a scan has confirmed, and compares the motion with odometry.

        `step` has the motion since the previous scan, and the covariance of its prediction.
        `information` is the scan's (3, 3) information, in the base frame. Unless `is_one_step`, the
        motion also corrects the poses of earlier scans.
        """
        covariance = add_information(step.covariance, information)
        if not is_one_step:
            self._motion.forget_pose()
        self._motion.record_pose(pose, covariance)
        self._is_lost = False
        odometry, raw = self._odometry, self._motion.odometry_step
        if odometry is None or raw is None or not is_one_step:
            return
        measured = step.motion
        if not self.uses_odometry:  # Where the scan says nothing, it does not object to odometry.
            measured, _ = fuse_poses(odometry.motion, step.covariance, measured, information)
        if self.jump is not None or not is_within(odometry.motion, *_MIN_JUMP):
            is_wrong = not is_within(between(odometry.motion, step.motion), *_MIN_JUMP)
            is_jump = self.jump is not None or (
                _size(odometry.motion) > _MIN_JUMP_RATIO * _size(step.motion)
            )
            self.jump = odometry.motion if is_wrong and is_jump else None
            if self.jump is not None:
                return
        self.odometry_check.add(odometry, measured)
        (xx, xy, _), (_, yy, _), _ = information.tolist()
        weakest = (xx + yy) / 2 - math.hypot((xx - yy) / 2, xy)
        is_measured = weakest * _MAX_MEASURED_STD**2 > 1 and not self.gap
        if is_measured and self.mounting_estimator.add(raw.motion, step.motion):
            self.odometry_check = OdometryCheck()  # The odometry was not to blame.


def _size(motion: np.ndarray) -> float:
    """The metres plus the radians of a motion."""
    return math.hypot(motion[0], motion[1]) + abs(motion[2])


def _with_heading_error(step: Step) -> Step:
    """Adds to a long step's covariance what the error of the heading on the way does to its end."""
    x, y, _ = step.motion
    swing = np.array([-y, x, 0])  # The displacement of the end for each radian at the start.
    variance = step.covariance[2, 2]
    # The heading's error is a random walk, which gives the factors 1/3 and 1/2.
    cross = np.outer(swing, [0, 0, variance / 2])
    added = variance / 3 * np.outer(swing, swing) + cross + cross.T
    return Step(step.motion, step.covariance + added)
