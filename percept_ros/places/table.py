"""The table of loop closures."""

import numpy as np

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
    ],
    align=True,
)
"""A row says that input frame `query` shows the place of frame `match`, seen `runs_ago` runs ago.

q and t are the query camera's rotation and direction in the match camera's optical frame. Without
a calibration or enough inliers they are all 0, and t is also 0 if the camera only turned.
"""
