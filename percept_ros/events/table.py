"""The table of tracked lines."""

import numpy as np

_MEASURES = "alpha r var_alpha cov_alpha_r var_r x0 y0 x1 y1 vx vy omega var_speed"

EVENT_LINE_DTYPE = np.dtype(
    [
        ("packet", np.uint32),
        ("stamp", np.float64),
        ("id", np.uint32),
        *((name, np.float64) for name in _MEASURES.split()),
        ("events", np.uint32),
    ],
    align=True,
)
"""A row is where the line `id` is at `stamp`: `x cos(alpha) + y sin(alpha) = r`, in pixels."""
