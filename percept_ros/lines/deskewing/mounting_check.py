"""Checks the laser's stated heading on the robot, by comparing its motion with the odometry.

If the laser faces another way than stated, the scans and the odometry show the same steps, but in
directions that differ by a fixed angle. If it is upside down, they also turn in opposite senses.
Steps in the plane are complex numbers x + iy here, so that a factor exp(i angle) rotates them.
"""

import cmath
import math

import numpy as np

from percept_ros.geometry.transforms import Mounting

# The values below are empirical: they were set on simulated drives and an RPLidar recording.
# A step shows the heading only if it is longer than this (m) times its rotation (rad). In a tighter
# turn, an error in the laser's stated position moves it sideways.
_MIN_TURN_RADIUS = 0.5
# The two sources' steps must have this ratio of sizes, which leaves out jumps of the odometry.
_MIN_SIZE_RATIO = 0.5
# The evidence suffices when the products of the two sources' steps add up to these (m^2, rad^2).
_MIN_TRANSLATION_PRODUCT = 0.005
_MIN_ROTATION_PRODUCT = 0.02
# The steps must agree on the angle: the length of their sum is at least this fraction of the sum
# of their lengths. The stated yaw is kept if it is within this angle (rad).
_MIN_COHERENCE = 0.9
_MAX_YAW_ERROR = 0.5


class MountingCheck:
    """Accumulates pairs of steps, and corrects a mounting that they clearly contradict."""

    def __init__(self) -> None:
        # Sums over the steps b by odometry and s by the scans.
        self._upright = 0j  # Of b conj(s). Its phase is the yaw of an upright laser.
        self._upside_down = 0j  # Of b s. Its phase is the yaw of a laser that is upside down.
        self._total = 0.0  # Of |b| |s|.
        self._rotation_product = 0.0

    def add(self, base_step: np.ndarray, laser_step: np.ndarray) -> None:
        """Adds the laser's step (x, y, yaw): by odometry in the base's axes, and by its scans."""
        if _are_similar(base_step[2], laser_step[2]):
            self._rotation_product += base_step[2] * laser_step[2]
        base, laser = complex(*base_step[:2]), complex(*laser_step[:2])
        if _are_similar(base, laser) and abs(base) > _MIN_TURN_RADIUS * abs(base_step[2]):
            self._upright += base * laser.conjugate()
            self._upside_down += base * laser
            self._total += abs(base * laser)

    def corrected(self, stated: Mounting) -> Mounting:
        """Returns the `stated` mounting, with `yaw` and `upside_down` replaced if wrong."""
        if abs(self._rotation_product) > _MIN_ROTATION_PRODUCT:
            stated = stated._replace(upside_down=bool(self._rotation_product < 0))
        product = self._upside_down if stated.upside_down else self._upright
        if self._total < _MIN_TRANSLATION_PRODUCT or abs(product) < _MIN_COHERENCE * self._total:
            return stated
        yaw = cmath.phase(product)
        is_wrong = abs(math.remainder(yaw - stated.yaw, math.tau)) > _MAX_YAW_ERROR
        return stated._replace(yaw=yaw) if is_wrong else stated


def _are_similar(first: complex, second: complex) -> bool:
    """Whether two steps are of about the same size."""
    return min(abs(first), abs(second)) > _MIN_SIZE_RATIO * max(abs(first), abs(second))
