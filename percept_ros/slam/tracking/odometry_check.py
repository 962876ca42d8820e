"""Weighs odometry against the scans: drops it while it disagrees, and takes it back after.

The differences between the steps by odometry and by the scans are summed over the last half metre
of motion. Odometry fails if that sum is far more than its stated noise explains. Only directions
that the scans constrain count, so in a bare corridor they cannot object.

A step is the motion (x, y, yaw) from one scan to the next, in metres and radians, in the frame of
the robot's base.
"""

import math

import numpy as np

from percept_ros.slam.motion import Step

STANDS = (
    "the odometry says that the robot stands while the scans show it moving, as when it is carried "
    "or the odometry is a static transform; the laser alone is used meanwhile"
)
"""The problem of odometry that reports no motion."""
SLIPS = (
    "the odometry reports another motion than the scans show, as when the wheels slip; "
    "the laser alone is used meanwhile"
)
"""The problem of odometry that reports a wrong motion."""

# The values below are empirical. They were set on the drives of `simulation.faulty_drive` and on
# the Radish laser logs. An amount of motion is its metres plus its radians.

# Earlier differences fade by a factor of e over this much motion, and over this many scans.
_FADING_MOTION = 0.5
_FADING_SCANS = 100
# Standard deviations (m, rad) of the sum that are no fault, as from odometry that is a little late.
_TOLERATED_TRANSLATION = 0.03
_TOLERATED_ROTATION = 0.04
# The largest squared Mahalanobis norm of the sum: chi-squared's 99.9% quantile.
_CHI2_GATE = 16.3
# Odometry is taken back when it has reported this much motion without failing, and its squared
# norm is as small as that of good odometry mostly is. Odometry that stands proves nothing.
_MOTION_TO_REGAIN_TRUST = 0.4
_CHI2_TO_REGAIN_TRUST = 3.0
# Odometry stands if it reports less than this fraction of the motion that the scans show.
_STANDING_FRACTION = 0.2
# Above this variance (m^2) of a repeated step's position, the scans have not measured the speed.
_MAX_MEASURED_VARIANCE = 0.03
# A failure is named once the two differ in distance or in angle by this (m, rad). A difference in
# direction alone suggests a wrong mounting, and is named only when it reaches the last value (m).
_NOTABLE_DISTANCE = 0.25
_NOTABLE_ANGLE = 0.3
_NOTABLE_OFFSET = 3.0


class OdometryCheck:
    """The verdict on odometry, which `add` updates at every scan."""

    def __init__(self) -> None:
        self.is_trusted = True
        """Whether odometry may be used with its stated noise."""
        self.problem = ""
        """STANDS or SLIPS while it is distrusted for a notable error, and otherwise empty."""
        # Whether it has failed in translation, and not in rotation alone, and whether it last
        # failed for a motion that it reported, and not for one that it missed.
        self._translation_failed = False
        self._is_slipping = False
        # The fading sums of the differences, with x + iy as a complex number, and their variances.
        self._translation, self._translation_variance = 0j, 0.0
        self._rotation, self._rotation_variance = 0.0, 0.0
        self._agreed_motion = 0.0  # What odometry has reported since it last failed.
        # Since it lost trust: the sums of its steps and of the scans' steps.
        self._sums = np.zeros((2, 3))

    @property
    def is_proven(self) -> bool:
        """Whether it has reported some motion since it last failed, or since the start."""
        return self._agreed_motion > _MOTION_TO_REGAIN_TRUST

    def weigh(self, odometry: Step, repeated: Step, is_lost: bool) -> Step:
        """Returns the step to expect while odometry is distrusted.

        `odometry` is its step, and `repeated` the one that is expected without it. `is_lost`
        says that the previous scan gave no pose.
        """
        if not self._translation_failed:
            covariance = odometry.covariance.copy()
            covariance[2, 2] += repeated.covariance[2, 2]
            return Step(odometry.motion, covariance)
        # Wheels that turn again are a better guess than a speed that the scans have not measured.
        is_unmeasured = repeated.covariance[:2, :2].trace() > _MAX_MEASURED_VARIANCE
        if (is_lost or (is_unmeasured and not self._is_slipping)) and odometry.motion.any():
            return Step(odometry.motion, repeated.covariance)
        return repeated

    def add(self, odometry: Step, measured: np.ndarray) -> None:
        """Compares a step by odometry with the same step after the scan has corrected it."""
        x, y, yaw = odometry.motion.tolist()
        measured_x, measured_y, measured_yaw = measured.tolist()
        reported = math.hypot(x, y) + abs(yaw)
        shown = math.hypot(measured_x, measured_y) + abs(measured_yaw)
        fading = math.exp(-max(reported, shown) / _FADING_MOTION - 1 / _FADING_SCANS)
        self._translation = fading * self._translation + complex(measured_x - x, measured_y - y)
        self._rotation = fading * self._rotation + math.remainder(measured_yaw - yaw, math.tau)
        self._translation_variance *= fading**2
        self._translation_variance += odometry.covariance.item(0, 0)
        self._rotation_variance *= fading**2
        self._rotation_variance += odometry.covariance.item(2, 2)
        self._agreed_motion += reported
        if not self.is_trusted:
            self._sums += odometry.motion, measured
            self.problem = self.problem or self._name_problem()
        translation_chi2 = abs(self._translation) ** 2 / (
            self._translation_variance + _TOLERATED_TRANSLATION**2
        )
        rotation_chi2 = self._rotation**2 / (self._rotation_variance + _TOLERATED_ROTATION**2)
        if translation_chi2 + rotation_chi2 > _CHI2_GATE:
            if self.is_trusted:
                self._sums[:] = 0
            self.is_trusted = False
            self._translation_failed |= translation_chi2 > _CHI2_GATE / 4
            self._is_slipping = reported > _STANDING_FRACTION * shown
            self._translation, self._translation_variance = 0j, 0.0
            self._rotation = self._rotation_variance = self._agreed_motion = 0.0
        elif self.is_proven and translation_chi2 + rotation_chi2 < _CHI2_TO_REGAIN_TRUST:
            self.is_trusted, self._translation_failed, self.problem = True, False, ""

    def _name_problem(self) -> str:
        """STANDS or SLIPS, or an empty text if the error since the loss of trust is still small."""
        (x, y, yaw), (measured_x, measured_y, measured_yaw) = self._sums.tolist()
        distance, measured_distance = math.hypot(x, y), math.hypot(measured_x, measured_y)
        # In a turn, a laser that is not where it is said to be adds distance.
        allowance = _NOTABLE_DISTANCE * (1 + abs(yaw))
        if abs(distance - measured_distance) > allowance:  # A gyro may still report the turns.
            return STANDS if distance < _STANDING_FRACTION * measured_distance else SLIPS
        if abs(abs(yaw) - abs(measured_yaw)) > _NOTABLE_ANGLE:
            shown = measured_distance + abs(measured_yaw)
            return STANDS if distance + abs(yaw) < _STANDING_FRACTION * shown else SLIPS
        return SLIPS if math.hypot(x - measured_x, y - measured_y) > _NOTABLE_OFFSET else ""
