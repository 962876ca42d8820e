"""The tables of planes and of their outlines."""

import numpy as np

LABELS = ("other", "floor", "ceiling", "wall")
"""The meaning of `label_id`."""

_PARTS = ("nx", "ny", "nz", "d")
COVARIANCE_COLUMNS = {
    (i, j): f"var_{a}" if i == j else f"cov_{a}_{b}"
    for i, a in enumerate(_PARTS)
    for j, b in enumerate(_PARTS)
    if i <= j
}

PLANE_DTYPE = np.dtype(
    [
        ("cloud", np.uint32),
        *((name, np.float64) for name in ("stamp", *_PARTS)),
        ("points", np.uint32),
        *((name, np.float64) for name in COVARIANCE_COLUMNS.values()),
        *((name, np.float64) for name in ("cx", "cy", "cz", "area", "rms")),
        ("plane", np.uint32),
        ("label_id", np.uint32),
    ],
    align=True,
)
"""A row is the plane `n . x = d`."""

OUTLINE_DTYPE = np.dtype(
    [("cloud", np.uint32), ("plane", np.uint32), *((axis, np.float64) for axis in "xyz")]
)
"""A row is a corner of a plane's outline."""


def normals(planes: np.ndarray) -> np.ndarray:
    """The (n, 3) unit normals."""
    return np.column_stack([planes["nx"], planes["ny"], planes["nz"]])


def covariances(planes: np.ndarray) -> np.ndarray:
    """The (n, 4, 4) covariances of (nx, ny, nz, d). Their rank is 3, since n has unit length."""
    result = np.zeros((len(planes), 4, 4))
    for (i, j), name in COVARIANCE_COLUMNS.items():
        result[:, i, j] = result[:, j, i] = planes[name]
    return result
