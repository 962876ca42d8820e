"""Finds the laser's pose on the robot from the motion, if the stated one is wrong.

With a wrong mounting, tracking follows an *assumed base*: a frame that is fixed to the robot, but
is not its base. If X is that frame's pose on the true base, then a motion a by odometry and the
same motion b by the scans satisfy a X = X b, the hand-eye equation. With translations as complex
numbers x + iy, that is

    a = z b + (1 - exp(i angle)) t

where `angle` is the rotation of the motion, t is the translation of X and z is exp(i yaw of X). It
is solved by least squares. A pose is (x, y, yaw) in metres and radians.
"""

import cmath
import math
from itertools import combinations_with_replacement

import numpy as np

from percept_ros.geometry.poses import between, compose, invert, is_within
from percept_ros.geometry.transforms import Mounting
from percept_ros.slam.estimate import UNKNOWN_COVARIANCE
from percept_ros.slam.kernels.gaussians import compose_covariance

# The values below are empirical. They were set on the drives of `simulation.faulty_drive`, and
# checked on real logs and bags whose mounting is right.

# Steps are joined into stretches of this size (m, rad), which is well above the noise of a scan.
_STRETCH = 0.15, 0.2
# A stretch is used if the two motions differ by less than this fraction in angle, and in distance
# beyond what a laser this far (m) from its stated position adds in a turn. That leaves out slip.
_MAX_DIFFERENCE = 0.3
_MAX_LEVER_ARM = 2.5
# The weight of the earlier stretches falls by this factor with each new one.
_FADING = 0.99
# The yaw is known when the squared distances (m^2) that no turn explains add up to this, and the
# position when the squared angles (rad^2) do. The last value (rad^2) pulls an unknown position to
# 0.
_MIN_SQUARED_DISTANCE = 0.06
_MIN_SQUARED_ANGLE = 0.15
_POSITION_DAMPING = 0.005
# The stated mounting is wrong if X is beyond this (m, rad), and if X leaves less than this fraction
# of the squared error that the stated one does.
_TOLERANCE = 0.3, 0.15
_MAX_RESIDUAL_FRACTION = 0.25
# If only the position is off, the squared angles must add up to this (rad^2): about a full turn. A
# robot that is lifted and swung around moves as if its laser were elsewhere.
_MIN_SQUARED_ANGLE_FOR_OFFSET = 1.0
# The standard deviations of an estimated X: of its position (m) before and after a turn, and of its
# yaw (rad).
_UNKNOWN_POSITION_STD = 0.3
_POSITION_STD = 0.04
_YAW_STD = 0.03

_MIRROR = np.array([1.0, -1.0, -1.0])


class MountingEstimator:
    """Compares the steps by odometry and by the scans, and converts between the two bases."""

    def __init__(self) -> None:
        self.error: np.ndarray | None = None
        """X, the pose of the assumed base on the true one, or None if the two seem the same."""
        self.is_mirrored = False
        """Whether the scans turn against the odometry, as those of a laser that is upside down."""
        self._stretch = np.zeros(3), np.zeros(3)  # The motion so far by odometry and by the scans.
        self._angle_product = 0.0
        self._position_is_known = False
        # The sums of the products of b, 1 - exp(i angle) and a, with the first factor conjugated.
        # In the order bb, bc, ba, cc, ca, aa, where c is the second.
        self._products = [0j] * 6

    @property
    def is_wrong(self) -> bool:
        """Whether the motion contradicts the stated mounting."""
        return self.is_mirrored or self.error is not None

    def add(self, odometry_step: np.ndarray, scan_step: np.ndarray) -> bool:
        """Adds one step of the true base by odometry, and of the assumed base by the scans.

        Returns whether the stated mounting has just been found wrong.
        """
        was_wrong = self.is_wrong
        by_odometry = compose(self._stretch[0], odometry_step)
        by_scans = compose(self._stretch[1], scan_step)
        self._stretch = by_odometry, by_scans
        if not is_within(by_scans, *_STRETCH):
            self._stretch = np.zeros(3), np.zeros(3)
            self._add_stretch(by_odometry, by_scans)
        return self.is_wrong and not was_wrong

    def to_assumed_base(self, step: np.ndarray) -> np.ndarray:
        """Converts a step of the true base, as odometry gives it, to one of the assumed base."""
        step = step * _MIRROR if self.is_mirrored else step
        return step if self.error is None else between(self.error, compose(step, self.error))

    def to_true_base(
        self, pose: np.ndarray, covariance: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Converts a pose of the assumed base, and its (3, 3) covariance, to the true base."""
        if self.is_mirrored:  # So is the map, which no offset can mend.
            return pose, UNKNOWN_COVARIANCE
        if self.error is None:
            return pose, covariance
        std = _POSITION_STD if self._position_is_known else _UNKNOWN_POSITION_STD
        offset, offset_covariance = invert(self.error), np.diag([std, std, _YAW_STD]) ** 2
        return compose(pose, offset), compose_covariance(
            pose, covariance, offset, offset_covariance
        )

    def problem(self, stated: Mounting) -> str:
        """Says which mounting to set in place of the `stated` one. It is empty if that is right."""
        if self.is_mirrored:
            return (
                "the scans turn the other way than the odometry, so they are mirrored and the pose "
                f"cannot be trusted: set laser_upside_down:={str(not stated.upside_down).lower()}, "
                "correct the laser's mounting in tf, or correct the sign of the odometry"
            )
        if self.error is None:
            return ""
        x, y, yaw = compose(self.error, np.array(stated[:3])).round(2) + 0.0  # Turns -0.0 into 0.0.
        position = f"laser_x:={x:.2f} laser_y:={y:.2f} " if self._position_is_known else ""
        turn, distance = abs(math.degrees(self.error[2])), math.hypot(*self.error[:2])
        return (
            f"the scans and the odometry disagree by a fixed turn of {turn:.0f} degrees and by "
            f"{distance:.2f} m, so the laser's mounting is estimated: set {position}"
            f"laser_yaw:={yaw:.2f}, or publish the right one in tf"
        )

    def _add_stretch(self, by_odometry: np.ndarray, by_scans: np.ndarray) -> None:
        """Adds a stretch to the sums, unless the wheels slipped in it, and updates the estimate."""
        angle, odometry_angle = by_scans.item(2), by_odometry.item(2)
        if abs(abs(angle) - abs(odometry_angle)) > _MAX_DIFFERENCE * max(abs(angle), _STRETCH[1]):
            return
        self._angle_product = _FADING * self._angle_product + angle * odometry_angle
        if abs(self._angle_product) > _MIN_SQUARED_ANGLE:
            is_mirrored = self._angle_product < 0
            if is_mirrored != self.is_mirrored:
                self.is_mirrored, self.error = is_mirrored, None
                self._products = [0j] * 6
        a, b = complex(*by_odometry.tolist()[:2]), complex(*by_scans.tolist()[:2])
        if abs(abs(a) - abs(b)) > _MAX_DIFFERENCE * abs(b) + _MAX_LEVER_ARM * abs(angle):
            return
        row = b, 1 - cmath.exp(1j * angle), a.conjugate() if self.is_mirrored else a
        pairs = zip(self._products, combinations_with_replacement(row, 2), strict=True)
        self._products = [_FADING * total + x.conjugate() * y for total, (x, y) in pairs]
        self._solve()

    def _solve(self) -> None:
        """Updates `error` from the sums. c stands for 1 - exp(i angle)."""
        bb, bc, ba, squared_angle, ca, aa = self._products
        cc = squared_angle.real + _POSITION_DAMPING
        # Eliminating t leaves one equation for z.
        squared_distance = bb.real - abs(bc) ** 2 / cc
        if squared_distance < _MIN_SQUARED_DISTANCE:
            return
        z = cmath.exp(1j * cmath.phase(ba - bc * ca / cc))
        t = (ca - bc.conjugate() * z) / cc
        self._position_is_known = self._position_is_known or cc > _MIN_SQUARED_ANGLE
        residual = (aa + bb - 2 * z.conjugate() * ba).real - cc * abs(t) ** 2
        stated_residual = (aa + bb - 2 * ba).real
        t = t if self._position_is_known else 0j
        error = np.array([t.real, t.imag, cmath.phase(z)])
        if is_within(error, *_TOLERANCE):
            self.error = None
        elif residual < _MAX_RESIDUAL_FRACTION * stated_residual and (
            abs(error[2]) > _TOLERANCE[1] or cc > _MIN_SQUARED_ANGLE_FOR_OFFSET
        ):
            self.error = error
