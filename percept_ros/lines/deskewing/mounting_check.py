"""Checks the laser's stated heading on the robot, by comparing its motion with the odometry.

If the laser faces another way than stated, the scans and the odometry show the same steps, but in
directions that differ by a fixed angle. If it is upside down, they also turn in opposite senses.
Steps in the plane are complex numbers x + iy here, so that a factor exp(i angle) rotates them.
"""

import cmath
import math

import numpy as np

from percept_ros.geometry.transforms import Mounting

# The values below were chosen, not fitted to data.
# A step shows the heading only if it is longer than this (m) times its rotation (rad). In a tighter
# turn, the laser's distance from the base moves it sideways.
_MIN_TURN_RADIUS = 1.0
# The evidence suffices when the products of the two sources' steps add up to these (m^2, rad^2).
_MIN_TRANSLATION_PRODUCT = 0.02
_MIN_ROTATION_PRODUCT = 0.02
# The steps must agree on the angle: the length of their sum is at least this fraction of the sum
# of their lengths. The stated yaw is kept if it is within this angle (rad).
_MIN_COHERENCE = 0.9
_MAX_YAW_ERROR = 0.2


class MountingCheck:
    """Accumulates pairs of steps, and corrects a mounting that they clearly contradict."""

    def __init__(self) -> None:
        # Sums of the base's step times the laser's: conjugated, as it is, and in absolute value.
        # The phase of the first is the yaw of an upright laser, and of the second if upside down.
        self._upright = self._upside_down = 0j
        self._total = 0.0
        self._rotation_product = 0.0

    def add(self, base_step: np.ndarray, laser_step: np.ndarray) -> None:
        """Adds a step (x, y, yaw): the base's by odometry, and the laser's by its scans."""
        self._rotation_product += base_step[2] * laser_step[2]
        base, laser = complex(*base_step[:2]), complex(*laser_step[:2])
        if abs(base) > _MIN_TURN_RADIUS * abs(base_step[2]):
            self._upright += base * laser.conjugate()
            self._upside_down += base * laser
            self._total += abs(base * laser)

    def corrected(self, stated: Mounting) -> Mounting:
        """Returns the `stated` mounting, with its yaw and its side replaced if they are wrong."""
        if abs(self._rotation_product) > _MIN_ROTATION_PRODUCT:
            stated = stated._replace(upside_down=bool(self._rotation_product < 0))
        product = self._upside_down if stated.upside_down else self._upright
        if self._total < _MIN_TRANSLATION_PRODUCT or abs(product) < _MIN_COHERENCE * self._total:
            return stated
        yaw = cmath.phase(product)
        is_wrong = abs(math.remainder(yaw - stated.yaw, math.tau)) > _MAX_YAW_ERROR
        return stated._replace(yaw=yaw) if is_wrong else stated
