"""The result of line extraction: a structured array with one row for each line segment."""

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
"""One segment of the line `x cos(alpha) + y sin(alpha) = r`, in the scan's frame.

- `scan`, `stamp`: the index of the scan and its time (s).
- `alpha`: the direction of the line's normal (rad), with -pi < alpha <= pi.
- `r`: the line's distance from the origin (m), never negative.
- `var_alpha`, `cov_alpha_r`, `var_r`: the covariance of (alpha, r).
- `x0`, `y0`, `x1`, `y1`: the segment's two end points (m).
- `points`: the number of points that the line was fitted to.

The C struct `LineRow` in kernels/records.pxd must have the same layout.
"""


def covariances(lines: np.ndarray) -> np.ndarray:
    """Returns the (n, 2, 2) covariance matrices of (alpha, r) for n rows of `LINE_DTYPE`."""
    entries = [lines[name] for name in ("var_alpha", "cov_alpha_r", "cov_alpha_r", "var_r")]
    return np.stack(entries, axis=-1).reshape(-1, 2, 2)


def add_pose_covariance(lines: np.ndarray, covariance: np.ndarray) -> None:
    """Adds, in place, the effect on the lines of an error in the sensor's pose.

    `covariance` is the (3, 3) covariance of that pose (x, y, yaw), in the lines' frame.
    """
    normals = np.array([np.cos(lines["alpha"]), np.sin(lines["alpha"])])
    lines["var_alpha"] += covariance[2, 2]
    lines["cov_alpha_r"] += covariance[2, :2] @ normals
    lines["var_r"] += (normals * (covariance[:2, :2] @ normals)).sum(axis=0)
