"""Trajectories in the TUM format: a row `stamp x y z qx qy qz qw` for each pose."""

from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from percept_ros.io.files import atomic_text_file

_ROW_FORMAT = "%.6f" + 7 * " %.9g" + "\n"
# Rows are formatted in blocks, which is faster than one by one. The size only bounds the memory.
_ROWS_PER_WRITE = 1000


def write_tum(path: Path, stamps: ArrayLike, positions: ArrayLike, quaternions: ArrayLike) -> None:
    """Writes (n,) stamps in seconds, (n, 3) positions and (n, 4) quaternions (x, y, z, w).

    Each pose is that of the robot or camera in the fixed frame, such as the map.
    """
    rows = np.column_stack(
        [stamps, np.reshape(positions, (-1, 3)), np.reshape(quaternions, (-1, 4))]
    )
    with atomic_text_file(path) as file:
        for start in range(0, len(rows), _ROWS_PER_WRITE):
            block = rows[start : start + _ROWS_PER_WRITE]
            file.write(_ROW_FORMAT * len(block) % tuple(block.ravel().tolist()))


def read_planar_tum(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Reads the (n,) stamps and (n, 3) poses (x, y, yaw) of a trajectory that a laser job wrote."""
    stamps, x, y, *_, qz, qw = np.loadtxt(path, ndmin=2).T
    return stamps, np.column_stack([x, y, 2 * np.arctan2(qz, qw)])
