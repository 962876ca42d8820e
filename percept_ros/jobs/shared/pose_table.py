"""The table `poses.csv`, in which the jobs `slam` and `localize` say how good each pose is."""

from collections.abc import Sequence

import numpy as np

from percept_ros.slam import Estimate

_COVARIANCE_COLUMNS = "var_x", "cov_x_y", "cov_x_yaw", "var_y", "cov_y_yaw", "var_yaw"
_FLOAT_COLUMNS = "stamp", "x", "y", "yaw", *_COVARIANCE_COLUMNS, "fit"
POSE_DTYPE = np.dtype([*((name, float) for name in _FLOAT_COLUMNS), ("state", "U9")])
"""A row of `poses.csv`: a scan's stamp, its pose, and the upper triangle of the pose's covariance.

`fit` is the fraction of the scan that agrees with the map. `state` is "searching", "tracking" or
"lost". The pose can be relied on only while "tracking".
"""


def pose_rows(
    estimates: Sequence[Estimate],
    poses: np.ndarray | None = None,
    covariances: np.ndarray | None = None,
) -> np.ndarray:
    """Returns a `POSE_DTYPE` row for each of the n > 0 `estimates`.

    The (n, 3) `poses` and (n, 3, 3) `covariances`, if given, replace those of the estimates.
    """
    if poses is None:
        poses = np.array([estimate.pose for estimate in estimates])
    if covariances is None:
        covariances = np.array([estimate.covariance for estimate in estimates])
    rows = np.empty(len(estimates), POSE_DTYPE)
    for name in "stamp", "fit", "state":
        rows[name] = [getattr(estimate, name) for estimate in estimates]
    rows["x"], rows["y"], rows["yaw"] = poses.T
    for name, i, j in zip(_COVARIANCE_COLUMNS, *np.triu_indices(3), strict=True):
        rows[name] = covariances[:, i, j]
    return rows
