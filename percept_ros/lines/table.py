"""The table of lines, and what follows from its columns."""

import numpy as np

LINE_DTYPE = np.dtype(
    [
        ("scan", np.uint32),
        ("stamp", np.float64),
        ("alpha", np.float64),
        ("r", np.float64),
        ("var_alpha", np.float64),
        ("cov_alpha_r", np.float64),
        ("var_r", np.float64),
        ("x0", np.float64),
        ("y0", np.float64),
        ("x1", np.float64),
        ("y1", np.float64),
        ("points", np.uint32),
    ],
    align=True,
)
"""A row is the line `x cos(alpha) + y sin(alpha) = r`, seen from (x0, y0) to (x1, y1)."""


def covariances(lines: np.ndarray) -> np.ndarray:
    """The (n, 2, 2) covariances of (alpha, r)."""
    entries = [lines[name] for name in ("var_alpha", "cov_alpha_r", "cov_alpha_r", "var_r")]
    return np.stack(entries, axis=-1).reshape(-1, 2, 2)
