"""Evenly spaced beams for the points of a cloud, and the range that a point gives its beam.

A point's *offset* is its bearing minus that of its beam, in beam steps: from -0.5 to 0.5.
"""

import math
from dataclasses import dataclass

import numpy as np

# The numbers of beams in a turn that a 3D cloud may get, from 0.25 to 2 degrees apart. The first
# is as fine as a good 2D laser.
_BEAM_COUNTS = (1440, 720, 360, 180)
# The finest grid is used whose beams have this many points on average, not counting empty ones.
# Chosen so that most beams have the two points at different heights that show an upright surface.
_MIN_POINTS_PER_BEAM = 5
# Points of a planar cloud whose bearings differ by less (rad) are echoes of one beam. It is 0.01
# degrees, finer than a 2D laser resolves, and it bounds the number of beams.
_MIN_BEAM_STEP = 1.7e-4
# The slopes towards a point's two neighbours belong to one surface if the ranges that they predict
# one beam away differ by less than this (m). It is about three times what 2 cm of noise causes.
_MAX_SLOPE_DIFFERENCE = 0.15
# The largest relative change in range per radian of bearing that is taken for a surface and not for
# a jump in depth. It is that of a wall seen at a grazing angle of 3 degrees.
_MAX_RELATIVE_SLOPE = 20.0


@dataclass(frozen=True)
class BeamGrid:
    """A full turn of beams, of which beam i has the bearing `angle_min + i * angle_increment`."""

    angle_min: float
    angle_increment: float

    @classmethod
    def of_3d_cloud(cls, bearings: np.ndarray) -> "BeamGrid":
        """The finest grid in which the points with these (n,) bearings (rad) are dense enough."""
        for count in _BEAM_COUNTS:
            grid = cls(-math.pi, math.tau / count)
            occupied = np.count_nonzero(np.bincount(grid.locate(bearings)[0]))
            if len(bearings) >= _MIN_POINTS_PER_BEAM * occupied:
                break
        return grid

    @classmethod
    def of_planar_cloud(cls, bearings: np.ndarray) -> "BeamGrid":
        """Recovers a 2D laser's own beams from the (n,) bearings (rad) of its returns."""
        gaps = np.diff(np.sort(bearings))
        gaps = gaps[gaps > _MIN_BEAM_STEP]
        if not len(gaps):
            return cls(-math.pi, math.tau / _BEAM_COUNTS[-1])
        # Missing returns make some gaps a multiple of the step, so a low quantile is a single one.
        rough_step = np.sort(gaps)[len(gaps) // 4]
        step = float(gaps[np.rint(gaps / rough_step) == 1].mean())
        # The circular mean of the bearings modulo the step, measured from -pi.
        phase = np.angle(np.exp(1j * math.tau * (bearings + math.pi) / step).sum())
        return cls(-math.pi + step * float(phase) / math.tau, step)

    @property
    def count(self) -> int:
        """The number of beams. The last is at least a quarter of a step short of a full turn."""
        return math.ceil(math.tau / abs(self.angle_increment) - 0.25)

    def starting_at(self, bearing: float, direction: int) -> "BeamGrid":
        """The same beams from the one nearest to `bearing`, counter-clockwise or, for -1, not."""
        step = abs(self.angle_increment)
        first = round((bearing - self.angle_min) / step)
        return BeamGrid(self.angle_min + first * step, direction * step)

    def locate(self, bearings: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Returns the (n,) beam numbers and offsets of points with these (n,) bearings (rad)."""
        turn = math.tau / abs(self.angle_increment)
        steps = (bearings - self.angle_min) / self.angle_increment
        steps -= turn * np.floor((steps + 0.5) / turn)
        beams = np.rint(steps).astype(np.intp).clip(0, self.count - 1)
        return beams, steps - beams

    def best_per_beam(self, beams: np.ndarray, cost: np.ndarray) -> np.ndarray:
        """The index of the point of least `cost` in each beam that has any, in beam order."""
        if not len(beams):
            return beams
        order = np.argsort(beams.astype(np.uint16), kind="stable")  # A radix sort for this type.
        beams, cost = beams[order], cost[order]
        starts = run_starts(beams)
        least = np.repeat(np.minimum.reduceat(cost, starts), np.diff(starts, append=len(beams)))
        best = np.flatnonzero(cost == least)
        return order[best[run_starts(beams[best])]]


def run_starts(values: np.ndarray) -> np.ndarray:
    """The indices at which a run of equal numbers begins, in (n,) values that are not negative."""
    return np.flatnonzero(np.diff(values, prepend=-1))


def resample(
    grid: BeamGrid, beams: np.ndarray, offsets: np.ndarray, ranges: np.ndarray
) -> np.ndarray:
    """Returns the (grid.count,) ranges along the beams, from at most one point for each.

    The arguments are (n,), in beam order. A beam without a point is NaN. Each point is moved along
    its surface to its beam's bearing: merely rounding the bearing would rotate a whole wall by up
    to half a step. Interpolating between two points would do too, but it would correlate their
    noise, and the lines' covariances would then be too small.
    """
    result = np.full(grid.count, np.nan)
    result[beams] = ranges
    if len(beams) < 3:
        return result
    # Along a straight wall the inverse range is a sinusoid, so it is nearly linear between beams.
    inverse = 1 / ranges
    turn = math.tau / abs(grid.angle_increment)
    positions = beams + offsets
    to_next = np.diff(positions, append=positions[0] + turn)
    to_previous = np.roll(to_next, 1)
    # Two points on either side of the border between their beams may have almost one bearing.
    after = (np.roll(inverse, -1) - inverse) / to_next.clip(min=0.5)
    before = np.roll(after, 1)
    central = (np.roll(inverse, -1) - np.roll(inverse, 1)) / (to_next + to_previous)
    # At the edge of a surface, only the side that continues to its next point gives the slope.
    one_sided = np.where(
        np.abs(after - np.roll(after, -1)) < np.abs(before - np.roll(before, 1)), after, before
    )
    smooth = np.abs(after - before) * ranges**2 < _MAX_SLOPE_DIFFERENCE
    slope = np.where(smooth, central, one_sided)
    slope[np.abs(slope) * ranges > min(_MAX_RELATIVE_SLOPE * abs(grid.angle_increment), 1)] = 0
    result[beams] = 1 / (inverse - slope * offsets)
    return result
