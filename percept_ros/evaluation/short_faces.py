"""Metrics for short faces, such as a cabinet's side, and for lines that lie on no wall at all.

`evaluation.lines` matches a line to a wall by its alpha and r. A short face does not determine
those well, so an honest line on it can fail that match. Here a line is judged by where its segment
is, and its covariance is judged whatever the size of its error.

A line is a row of `lines.table.LINE_DTYPE`. A pose is the sensor's (x, y, yaw) in the world's
frame. Points are complex numbers x + iy, in metres.
"""

from dataclasses import dataclass, field

import numpy as np

from percept_ros.evaluation.lines import (
    CHI2_95,
    MATCH_ALPHA,
    MATCH_R,
    squared_mahalanobis,
    visible_spans,
)
from percept_ros.geometry.poses import invert, transform_points, wrap_angle
from percept_ros.simulation.laser import Laser
from percept_ros.simulation.world import World

# These values define the metric of docs/lines.md. They were chosen, not fitted to data.
SHORT_LENGTHS = (0.35, 0.65)
"""A face is short if the longest run of at least 10 beams on it spans a length (m) in this range.
A line is short if it is no longer than the upper value."""
ON_WALL_DISTANCE = 0.05
"""A line lies on a wall if both ends of its segment are within this distance (m) of the wall..."""
ON_WALL_STDS = 3
"""...or within this many standard deviations of the laser's `range_std`, if that is more."""


def distances_to_walls(points: np.ndarray, walls: np.ndarray) -> np.ndarray:
    """Returns the (n, m) distances of n points from m walls, given as (m, 2) starts and ends."""
    starts, vectors = walls[:, 0], walls[:, 1] - walls[:, 0]
    offsets = points[:, None] - starts
    distances: np.ndarray = np.abs(offsets - np.clip((offsets / vectors).real, 0, 1) * vectors)
    return distances


@dataclass
class ShortFaceScore:
    """Accumulates over many scans how well short faces are found, and which lines are no walls."""

    faces: int = 0
    """The number of short faces."""
    faces_found: int = 0
    """The number of short faces on which a line lies."""
    faces_matched: int = 0
    """The number of short faces with a line on them that is also within 3 degrees and 5 cm."""
    lines: int = 0
    """The number of extracted lines, of any length."""
    lines_on_no_wall: int = 0
    """The number of those that lie on no wall."""
    mahalanobis: list[float] = field(default_factory=list)
    """For each short line that lies on a wall: the squared Mahalanobis distance of its error."""

    def add(self, lines: np.ndarray, world: World, pose: np.ndarray, laser: Laser) -> None:
        """Scores the lines extracted from one scan, which `laser` took in `world` from `pose`."""
        walls = transform_points(invert(pose), world.walls) @ [1, 1j]
        starts, ends = lines["x0"] + 1j * lines["y0"], lines["x1"] + 1j * lines["y1"]
        distances = np.maximum(distances_to_walls(starts, walls), distances_to_walls(ends, walls))
        on_wall = distances.min(axis=1) <= max(ON_WALL_DISTANCE, ON_WALL_STDS * laser.range_std)
        true_lines = world.lines_from(pose)
        found, matched = set(), set()
        for k in np.flatnonzero(on_wall):
            line, wall = lines[k], int(distances[k].argmin())
            error = np.array([line["alpha"], line["r"]]) - true_lines[wall]
            error[0] = wrap_angle(error[0])
            found.add(wall)
            if abs(error[0]) <= MATCH_ALPHA and abs(error[1]) <= MATCH_R:
                matched.add(wall)
            if abs(ends[k] - starts[k]) <= SHORT_LENGTHS[1]:
                self.mahalanobis.append(squared_mahalanobis(error, line))
        spans = visible_spans(world, pose, laser)
        short = {wall for wall in spans if SHORT_LENGTHS[0] <= spans[wall] <= SHORT_LENGTHS[1]}
        self.faces += len(short)
        self.faces_found += len(short & found)
        self.faces_matched += len(short & matched)
        self.lines += len(lines)
        self.lines_on_no_wall += int(np.count_nonzero(~on_wall))

    @property
    def recall(self) -> float:
        """The fraction of the short faces on which a line lies."""
        return self.faces_found / max(self.faces, 1)

    @property
    def matched_fraction(self) -> float:
        """The fraction of the short faces with a line that is within 3 degrees and 5 cm."""
        return self.faces_matched / max(self.faces, 1)

    @property
    def no_wall_fraction(self) -> float:
        """The fraction of all lines that lie on no wall."""
        return self.lines_on_no_wall / max(self.lines, 1)

    @property
    def consistency(self) -> float:
        """The fraction of the short lines on a wall whose 95% ellipse contains the truth."""
        return sum(value <= CHI2_95 for value in self.mahalanobis) / max(len(self.mahalanobis), 1)
