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
    ],
    align=True,
)
"""A row says that input frame `query` shows the place of the earlier frame `match`."""
