"""What visual odometry says about a frame."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

UNKNOWN = 1e6
"""The variance of what was not measured."""


class State(str, Enum):
    STARTING = "starting"
    """There are no landmarks yet. The rotation is followed, and the position is held."""
    TRACKING = "tracking"
    LOST = "lost"
    """Nothing of the last view is seen, and the pose is held."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """`pose` is the 4x4 matrix of the camera's optical frame in the world.

    The world starts at the first camera, with x ahead, y to the left and z up. `covariance` is of
    the position and of a turn about the world's axes, against the landmarks in view. `velocity` is
    linear and angular in the camera's frame, over the last `period`, which is 0 if there is none.

    `settled` are the rows (stamp, x, y, z, qx, qy, qz, qw) of earlier frames that will change no
    more, and `retired` the (n, 3) landmarks that have left the map. Neither is kept.
    """

    stamp: float
    state: State
    pose: np.ndarray
    covariance: np.ndarray
    velocity: np.ndarray
    period: float
    settled: np.ndarray
    retired: np.ndarray

    @property
    def velocity_covariance(self) -> np.ndarray:
        """As if both ends of the step were as uncertain as this pose, and independent."""
        if not self.period:
            return UNKNOWN * np.eye(6)
        turn = np.kron(np.eye(2), self.pose[:3, :3])
        return np.asarray(2 * turn.T @ self.covariance @ turn / self.period**2)
