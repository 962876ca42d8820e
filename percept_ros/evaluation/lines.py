"""Metrics for lines extracted from simulated laser scans, against the true walls.

A line is `x cos(alpha) + y sin(alpha) = r`, with r >= 0, in the sensor's frame. An extracted line
is a row of `lines.table.LINE_DTYPE`, which also has its covariance and the ends (x0, y0) and
(x1, y1) of its segment. A pose is the sensor's (x, y, yaw) in the world's frame.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from percept_ros.geometry.poses import wrap_angle
from percept_ros.simulation.laser import Laser
from percept_ros.simulation.world import World

# These four values define the metric of docs/lines.md. They were chosen, not fitted to data.
VISIBLE_BEAMS = 10
"""A wall is visible, and should be found, if at least this many consecutive beams hit it..."""
VISIBLE_LENGTH = 0.7
"""...and those beams span at least this length (m) of it."""
MATCH_ALPHA = math.radians(3)
"""The largest error in alpha (rad) of a line that matches a wall."""
MATCH_R = 0.05
"""The largest error in r (m) of a line that matches a wall."""

CHI2_95 = 5.991
"""The 95% quantile of chi-squared with 2 degrees of freedom."""


def squared_mahalanobis(error: np.ndarray, line: np.void) -> float:
    """The squared Mahalanobis distance of an error in (alpha, r), under the line's covariance."""
    covariance = [[line["var_alpha"], line["cov_alpha_r"]], [line["cov_alpha_r"], line["var_r"]]]
    return float(error @ np.linalg.solve(covariance, error))


def visible_walls(world: World, pose: np.ndarray, laser: Laser) -> set[int]:
    """Returns the indices of the walls on which at least 10 consecutive beams span 0.7 m."""
    spans = visible_spans(world, pose, laser)
    return {wall for wall, span in spans.items() if span >= VISIBLE_LENGTH}


def visible_spans(world: World, pose: np.ndarray, laser: Laser) -> dict[int, float]:
    """Returns the longest span (m) of at least 10 consecutive beams on each wall, by its index."""
    angles = laser.angles
    # What each beam hits: a wall's index, a higher number for a round post, or -1 for nothing.
    ranges, surfaces = world.cast(pose[:2], pose[2] + angles)
    surfaces[ranges >= laser.range_max] = -1
    beams = np.arange(len(angles))
    if math.isclose(abs(laser.field_of_view), 2 * math.pi):
        # Start where the surface changes, so that no wall is cut between the last and first beam.
        beams = np.roll(beams, -np.argmax(surfaces != surfaces[0]))
    spans: dict[int, float] = {}
    # Each run is a series of consecutive beams that hit one surface.
    for run in np.split(beams, np.flatnonzero(np.diff(surfaces[beams])) + 1):
        if len(run) >= VISIBLE_BEAMS and 0 <= surfaces[run[0]] < len(world.walls):
            end_beams = run[[0, -1]]
            first, last = ranges[end_beams] * np.exp(1j * angles[end_beams])  # Points as x + iy.
            wall = int(surfaces[run[0]])
            spans[wall] = max(spans.get(wall, 0.0), float(abs(last - first)))
    return spans


@dataclass
class LineScore:
    """Accumulates the accuracy of extracted lines over many scans.

    A line matches a wall if their alpha differs by at most 3 degrees and their r by at most 5 cm.
    """

    at_segment: bool = False
    """Whether the 5 cm apply to the distance of the segment's midpoint from the wall's line, and
    not to r. The error in r is measured where the line is nearest to the sensor, which may be
    metres from the segment."""
    walls: int = 0
    """The number of visible walls."""
    walls_found: int = 0
    """The number of visible walls that a line matches."""
    lines: int = 0
    """The number of extracted lines."""
    errors: list[np.ndarray] = field(default_factory=list)
    """For each line that matches a wall: its (alpha, r) minus the wall's, in rad and m."""
    mahalanobis: list[float] = field(default_factory=list)
    """For each of those errors: its squared Mahalanobis distance under the reported covariance."""

    def add(self, lines: np.ndarray, world: World, pose: np.ndarray, laser: Laser) -> None:
        """Scores the lines extracted from one scan, which `laser` took in `world` from `pose`."""
        true_lines = world.lines_from(pose)  # Each wall's (alpha, r) in the sensor's frame.
        true_alpha, true_r = true_lines.T
        # Points are complex numbers x + iy here, so that a factor exp(i angle) rotates them.
        wall_midpoints = world.walls.mean(axis=1) @ [1, 1j]  # In the world's frame.
        matched_walls: set[int] = set()
        for line in lines:
            errors = np.array([line["alpha"], line["r"]]) - true_lines  # One row for each wall.
            errors[:, 0] = wrap_angle(errors[:, 0])
            midpoint = complex(line["x0"] + line["x1"], line["y0"] + line["y1"]) / 2
            # The signed distance of the segment's midpoint from each wall's line.
            midpoint_errors = (midpoint * np.exp(-1j * true_alpha)).real - true_r
            close = np.abs(midpoint_errors if self.at_segment else errors[:, 1]) <= MATCH_R
            matches = np.flatnonzero(close & (np.abs(errors[:, 0]) <= MATCH_ALPHA))
            if len(matches):
                matched_walls.update(matches.tolist())
                # If several nearly collinear walls match, the error is taken from the nearest.
                midpoint_in_world = complex(*pose[:2]) + midpoint * np.exp(1j * pose[2])
                distances = np.abs(wall_midpoints[matches] - midpoint_in_world)
                self._add_error(errors[matches[distances.argmin()]], line)
        visible = visible_walls(world, pose, laser)
        self.walls += len(visible)
        self.walls_found += len(visible & matched_walls)
        self.lines += len(lines)

    def _add_error(self, error: np.ndarray, line: np.void) -> None:
        """Records a matched line's error in (alpha, r), and its squared Mahalanobis distance."""
        self.errors.append(error)
        self.mahalanobis.append(squared_mahalanobis(error, line))

    @property
    def recall(self) -> float:
        """The fraction of the visible walls that a line matches."""
        return self.walls_found / max(self.walls, 1)

    @property
    def false_fraction(self) -> float:
        """The fraction of the lines that match no wall."""
        return (self.lines - len(self.errors)) / max(self.lines, 1)

    @property
    def consistency(self) -> float:
        """The fraction of the errors inside the reported 95% ellipse. The ideal is 0.95."""
        return sum(value <= CHI2_95 for value in self.mahalanobis) / max(len(self.errors), 1)
