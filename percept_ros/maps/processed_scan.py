"""`ProcessedScan`, the form in which SLAM and localisation match scans and build maps from them."""

from dataclasses import dataclass

import numpy as np


@dataclass(eq=False)
class ProcessedScan:
    """A 2D laser scan in the frame of the robot's base, with its features. Metres and radians.

    It has been deskewed where possible: the robot's motion within the sweep is undone.
    """

    stamp: float
    """The scan's stamp, in seconds. Deskewing refers all beams to this time."""
    origin: np.ndarray
    """The (2,) position of the laser, where all beams start."""
    reach: float
    """The least of the laser's maximum range, its range for "no return", and `max_range`."""
    bearings: np.ndarray
    """The (b,) float32 directions of the b beams, anticlockwise from the base's x axis."""
    ranges: np.ndarray
    """The (b,) float32 ranges: inf if the beam hit nothing within `reach`, NaN if it is invalid."""
    surfels: np.ndarray
    """(n, 4) surface elements: a point (x, y) and a unit normal (nx, ny) towards the laser."""
    segments: np.ndarray
    """The (m, 9) line segments, with the columns that `maps.lines.segments` defines.

    A row holds a line in normal form (2 values), its covariance (3), and its start and end (4).
    """
    endpoint_std: float = 0.0
    """The laser's end-point error (m), which the segments' covariances include. It is not saved.

    That is the error of a wall's ends that one scan cannot show, such as range bias.
    """
    sweep_path: np.ndarray | None = None
    """The laser's (k, 3) poses for which the scan was deskewed, or None. It is not saved.

    They are at evenly spaced beams from the first to the last, in the laser's frame at the stamp.
    """

    def points(self) -> np.ndarray:
        """Returns the (k, 2) positions of the beams that hit something, in the base's frame."""
        has_return = np.isfinite(self.ranges)
        bearings = self.bearings[has_return]
        directions = np.array([np.cos(bearings), np.sin(bearings)]).T
        return self.origin + self.ranges[has_return, None] * directions
