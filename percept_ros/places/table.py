"""The table of loop closures."""

import numpy as np

_AXES = "x", "y", "z", "rx", "ry", "rz"
COVARIANCE_COLUMNS = [
    f"var_{a}" if a == b else f"cov_{a}_{b}" for k, a in enumerate(_AXES) for b in _AXES[k:]
]
"""The upper triangle, row by row."""

LOOP_DTYPE = np.dtype(
    [
        ("query", np.uint32),
        ("match", np.uint32),
        ("query_stamp", np.float64),
        ("match_stamp", np.float64),
        ("probability", np.float64),
        ("inliers", np.uint32),
        ("runs_ago", np.uint32),
        *((name, np.float64) for name in ("qx", "qy", "qz", "qw", "tx", "ty", "tz")),
        ("orthophoto", np.uint32),
        ("inliers_3d", np.uint32),
        *((name, np.float64) for name in ("distance", "scale", *COVARIANCE_COLUMNS)),
    ],
    align=True,
)
"""A row says that input frame `query` shows the place of frame `match`, seen `runs_ago` runs ago.

q and t are the query camera's rotation and direction in the match camera's optical frame. Without
a calibration or enough inliers they are all 0, and t is also 0 if the camera only turned.

The columns from `inliers_3d` on are 0 unless the closure was checked in 3D. The query camera's
position is then `distance` times t.
"""
