"""The table of landmarks, which visual odometry gives and loop detection takes."""

import numpy as np

LANDMARK_DTYPE = np.dtype(
    [
        *((name, np.float32) for name in ("x", "y", "z")),
        ("id", np.uint32),
        *((name, np.float32) for name in ("u", "v", "depth", "sigma_depth")),
    ]
)
"""The landmarks that one frame shows. (x, y, z) is in the world, and (u, v) is the pixel.

`depth` is along that frame's optical axis, and `sigma_depth` is its standard deviation.
"""
