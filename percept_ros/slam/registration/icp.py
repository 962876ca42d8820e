"""Point-to-line ICP (iterative closest point), and the result type of all registration methods.

The iteration itself is compiled, in `kernels.icp`. A surfel is a row (x, y, nx, ny): a point on a
surface, in metres, and its unit normal. A pose is (x, y, yaw) in metres and radians, and its
information matrix is the inverse of its (3, 3) covariance.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from percept_ros.slam.kernels.icp import DEGENERACY_RATIO, MAX_NORMAL_NOISE, align_surfels
from percept_ros.slam.kernels.kd_tree import SurfelTree

NO_PRIOR = np.zeros((3, 3))
"""The information matrix of a guess that is only a starting point and does not bias the result."""

# Added to an information matrix's diagonal to make it invertible: 1 / (1000 m)^2.
_UNOBSERVED_INFORMATION = 1e-6
# Default error (m) of a guess: two 0.1 m cells of the correlative search, the coarse scan matching
# on a grid whose results ICP refines.
_DEFAULT_INITIAL_ERROR = 0.2
# The error (m) of a predicted pose is a minimum plus the standard deviation that it gives a point
# at a typical range (m). The maximum keeps ICP from pairing points with the wrong walls. All three
# are empirical.
_MIN_INITIAL_ERROR = 0.1
_TYPICAL_RANGE = 4
_MAX_INITIAL_ERROR = 0.6
# The laser's end-point error (m) that registration by points already allows for. ICP takes each of
# the 40 points of a wall 2 m long to be off by 4 cm. That fixes the wall's offset as well as its
# two ends do if each is off by 9 mm, which is this error at a range of 4 m.
_COVERED_ENDPOINT_STD = 0.0045


@dataclass(frozen=True)
class Registration:
    """The result of registering a scan against a reference, which is another scan or a map."""

    pose: np.ndarray
    """The scan's pose (x, y, yaw) in the reference's frame."""
    information: np.ndarray
    """The (3, 3) information matrix of `pose` in that frame, from the data alone, without a prior.

    It is singular where a direction is unobserved, as along a featureless corridor.
    """
    fit: float
    """The inlier ratio: the fraction of the scan that agrees with the reference, from 0 to 1."""

    @property
    def covariance(self) -> np.ndarray:
        """The (3, 3) covariance of `pose`. An unobserved direction has a variance of (1 km)^2."""
        return np.linalg.inv(self.information + _UNOBSERVED_INFORMATION * np.eye(3))

    @property
    def weakest_std(self) -> float:
        """The standard deviation (m) of the position in its least certain direction."""
        return float(np.sqrt(np.linalg.eigvalsh(self.covariance[:2, :2])[1]))

    def with_endpoint_error(self, endpoint_std: float) -> "Registration":
        """This result of matching points, with no more information than the laser's bias allows.

        `endpoint_std` (m) is the error of a wall's ends that does not average out over its points.
        """
        excess = max(endpoint_std / _COVERED_ENDPOINT_STD, 1)
        return replace(self, information=self.information / excess**2) if excess > 1 else self


def register_icp(
    reference: SurfelTree,
    surfels: np.ndarray,
    guess: np.ndarray,
    prior: np.ndarray = NO_PRIOR,
    initial_error: float = _DEFAULT_INITIAL_ERROR,
) -> Registration:
    """Registers (n, 4) `surfels` against `reference` by ICP, starting at the pose `guess`.

    `reference` is a k-d tree of surfels, and `guess` is the pose of `surfels` in its frame.
    `prior` is the (3, 3) information matrix of `guess`. `initial_error` is roughly how far, in
    metres, the guess may put a point from its true position. A larger value converges from farther
    away, but takes longer and pairs more points wrongly at first.
    """
    prior = np.array(prior, float, order="C")
    return Registration(*align_surfels(reference, surfels, guess, prior, initial_error))


def prediction_error(position_variance: float, yaw_variance: float) -> float:
    """The `initial_error` (m) of `register_icp` for a guess with these variances (m^2, rad^2)."""
    point_std = math.sqrt(position_variance + _TYPICAL_RANGE**2 * yaw_variance)
    return min(_MIN_INITIAL_ERROR + point_std, _MAX_INITIAL_ERROR)


def remove_degenerate_direction(normals: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Returns the (n, 2) `normals`, with those of a corridor's walls made exactly parallel.

    Their noise would otherwise seem to fix the position along the corridor. If the normals, with
    their (n,) `weights`, constrain both directions, they are returned unchanged. The ICP kernel
    applies the same rule; this version serves registration by lines and by the normal distributions
    transform (NDT).
    """
    # The eigenvalues, smallest first, tell how strongly the normals constrain each direction.
    eigenvalues, eigenvectors = np.linalg.eigh(normals.T * weights @ normals)
    if eigenvalues[0] >= DEGENERACY_RATIO * eigenvalues[1]:
        return normals
    corridor_axis = eigenvectors[:, 0]
    along_axis = normals @ corridor_axis
    # A component of MAX_NORMAL_NOISE or more belongs to a real feature, such as a door frame.
    noise = np.where(np.abs(along_axis) < MAX_NORMAL_NOISE, along_axis, 0)
    return normals - noise[:, None] * corridor_axis
