"""The table of objects in view."""

import numpy as np

CORNERS = [f"{axis}{k}" for k in range(4) for axis in "xy"]
ENTRIES = [f"h{row}{column}" for row in range(3) for column in range(3)]

OBJECT_DTYPE = np.dtype(
    [
        ("image", np.uint32),
        ("stamp", np.float64),
        ("object", np.uint32),
        ("inliers", np.uint32),
        *((name, np.float64) for name in ("score", *CORNERS, *ENTRIES)),
    ],
    align=True,
)
"""A row is one sighting. Pixels count from the centre of the top left one."""


def homographies(objects: np.ndarray) -> np.ndarray:
    """The (n, 3, 3) maps from the pixels of each object's picture to those of the image."""
    return np.column_stack([objects[name] for name in ENTRIES]).reshape(-1, 3, 3)
