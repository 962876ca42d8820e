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

_Z_95 = 1.96


def covariances(lines: np.ndarray) -> np.ndarray:
    """The (n, 2, 2) covariances of (alpha, r)."""
    entries = [lines[name] for name in ("var_alpha", "cov_alpha_r", "cov_alpha_r", "var_r")]
    return np.stack(entries, axis=-1).reshape(-1, 2, 2)


def band_corners(lines: np.ndarray, scale: float = 1.0) -> np.ndarray:
    """The (n, 3, 2, 2) outline of each segment's 95% band, `scale` times as wide as it is.

    Axis 1 is the start, the waist and the end of the segment; axis 2 its near and far side.
    """
    cos, sin = np.cos(lines["alpha"])[:, None], np.sin(lines["alpha"])[:, None]
    var_alpha, cross, var_r, r, x0, y0, x1, y1 = (
        lines[name][:, None]
        for name in ("var_alpha", "cov_alpha_r", "var_r", "r", "x0", "y0", "x1", "y1")
    )
    start, end = y0 * cos - x0 * sin, y1 * cos - x1 * sin
    waist = np.clip(cross / var_alpha, np.minimum(start, end), np.maximum(start, end))
    along = np.hstack([start, waist, end])
    # At `along` from the foot of the normal, the line's offset errs by dr - along * dalpha.
    std = np.sqrt(np.maximum(var_r - 2 * along * cross + along**2 * var_alpha, 0))
    offset = r[..., None] + (_Z_95 * scale * std)[..., None] * [-1, 1]
    x = offset * cos[..., None] - (along * sin)[..., None]
    y = offset * sin[..., None] + (along * cos)[..., None]
    return np.stack([x, y], axis=-1)
