"""The straight runs (segments) of a scan's points, and the refinement of their borders.

A segmentation method fills `Segments`. The refinement that follows is the same for all methods.
Its measure is chi-squared: the weighted sum of the points' squared distances from their
least-squares line. A point's weight is the inverse variance (1/m^2) of that distance.

- [start, end) is the points from index `start` to before `end`.
- A border is the index at which one segment ends and the next starts.
- A breakpoint is a point too far from the previous one for both to be on one surface. `max_gap`
  is the longest gap (m) without returns that a surface may have.
- `unevenness` is how far (m) a real wall may lie to either side of its line. It is half of the
  parameter `flatness`.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.percept_ros.lines.kernels.moments import chi2_between
from cython.cimports.percept_ros.lines.kernels.points import Points

# The decrease in chi-squared at which two lines fit significantly better than one. They have two
# more parameters, and chi-squared with 2 degrees of freedom exceeds 16 with a probability of
# exp(-16 / 2), or 1 in 3,000.
_SIGNIFICANT_CHI2 = cython.declare(cython.double, 16)

# The values below are empirical. docs/lines.md gives the accuracy measured with them.
# The search for a better border stops this many points past the best one so far. This bounds the
# time on a straight wall, where all borders are about equally good.
_BORDER_SEARCH_POINTS = cython.declare(cython.int, 8)
# A segment of at most this many points is a fragment: it fits a line well only because it has so
# few. Chosen on real scans.
_MAX_FRAGMENT_POINTS = cython.declare(cython.int, 4)
# A fragment's point joins the adjacent segment if its squared distance from that line is below
# this many times the variance of its measured range, so within two standard deviations.
_MAX_ABSORBED_VARIANCES = cython.declare(cython.double, 4)


def merge_threshold(
    weight: cython.double, other_weight: cython.double, unevenness: cython.double
) -> cython.double:
    """Returns the largest increase in chi-squared at which two sets of points count as one line.

    The weights are each set's sum of inverse variances (1/m^2). A wall's unevenness does not
    average out as noise does, so its term grows with the weight of the smaller set.
    """
    return _SIGNIFICANT_CHI2 + unevenness * unevenness * min(weight, other_weight)


class Segments:
    """A list of `count` segments, for up to `capacity` points.

    Segment k is the points [start[k], end[k]). Segments are in ascending order and never overlap.
    """

    def __init__(self, capacity: int) -> None:
        self.start, self.end, self.old_start, self.old_end, self.stack = np.zeros(
            (5, capacity + 1), np.intc
        )

    def settle(self, points: Points, parameters: Any) -> None:
        """Refines the segments: moves borders, merges collinear neighbours and splits at bends.

        `parameters` are the `LineParameters`.
        """
        max_gap: cython.double = parameters.max_gap
        unevenness: cython.double = 0.5 * parameters.flatness
        self.move_borders(points, max_gap)
        self.merge_neighbours(points, max_gap, unevenness)
        count_before_split: cython.int = self.count
        self.split_bends(points, unevenness)
        if self.count > count_before_split:
            self.move_borders(points, max_gap)
            self.merge_neighbours(points, max_gap, unevenness)
        self.absorb_fragments(points, max_gap)

    def clear(self, points: Points) -> cython.void:
        """Empties the list. Raises `ValueError` if there are more points than its capacity."""
        if points.count >= self.start.shape[0]:
            raise ValueError("there are more points than the capacity of the segments")
        self.count = 0

    def add(self, start: cython.int, end: cython.int) -> cython.void:
        """Appends the segment [start, end), unless it is empty."""
        if end > start:
            self.start[self.count], self.end[self.count] = start, end
            self.count += 1

    def begin_rebuild(self) -> cython.void:
        """Moves the segments to `old_start` and `old_end`, and empties the list."""
        self.start, self.old_start = self.old_start, self.start
        self.end, self.old_end = self.old_end, self.end
        self.count = 0

    def split_bends(self, points: Points, unevenness: cython.double) -> cython.void:
        """Splits segments recursively wherever two lines fit significantly better than one.

        This finds bends and steps that are smaller than one point's noise, but show in many points.
        """
        old_count: cython.int = self.count
        self.begin_rebuild()
        k: cython.int
        for k in range(old_count):
            start: cython.int = self.old_start[k]
            # The stack holds the ends of the parts that are still to be tested, nearest on top.
            self.stack[0] = self.old_end[k]
            depth: cython.int = 1
            while depth:
                end: cython.int = self.stack[depth - 1]
                split: cython.int = _find_bend(points, start, end, unevenness)
                if split:
                    self.stack[depth] = split
                    depth += 1
                else:
                    self.add(start, end)
                    start = end
                    depth -= 1

    def merge_neighbours(
        self, points: Points, max_gap: cython.double, unevenness: cython.double
    ) -> cython.void:
        """Merges adjacent segments that fit one line and have no breakpoint between them."""
        old_count: cython.int = self.count
        self.begin_rebuild()
        k: cython.int
        for k in range(old_count):
            start: cython.int = self.old_start[k]
            end: cython.int = self.old_end[k]
            while self.count and self.end[self.count - 1] == start:
                previous_start: cython.int = self.start[self.count - 1]
                if points.is_breakpoint(start, max_gap):
                    break
                merged_chi2: cython.double = _chi2(points, previous_start, end)
                if merged_chi2 > _split_cost(points, previous_start, start, end, unevenness):
                    break
                start = previous_start
                self.count -= 1
            self.add(start, end)

    def move_borders(self, points: Points, max_gap: cython.double) -> cython.void:
        """Moves each border to the nearby index at which its two segments' chi-squared is least."""
        k: cython.int
        for k in range(1, self.count):
            start: cython.int = self.start[k - 1]
            border: cython.int = self.start[k]
            end: cython.int = self.end[k]
            if self.end[k - 1] != border or points.is_breakpoint(border, max_gap):
                continue
            best_chi2: cython.double = _chi2(points, start, border) + _chi2(points, border, end)
            best_border: cython.int = border
            direction: cython.int
            for direction in range(-1, 2, 2):  # -1, then 1.
                candidate: cython.int = border + direction
                while start < candidate < end:
                    chi2: cython.double = _chi2(points, start, candidate) + _chi2(
                        points, candidate, end
                    )
                    if (
                        chi2 > best_chi2 + _SIGNIFICANT_CHI2
                        or abs(candidate - best_border) > _BORDER_SEARCH_POINTS
                    ):
                        break
                    if chi2 < best_chi2:
                        best_chi2, best_border = chi2, candidate
                    candidate += direction
            self.end[k - 1] = self.start[k] = best_border

    def absorb_fragments(self, points: Points, max_gap: cython.double) -> cython.void:
        """Moves points from a fragment to the longer segment next to it, while they fit its line.

        Minimising chi-squared alone would leave a wall's last points in the fragment, since any
        line fits so few points well.
        """
        k: cython.int
        for k in range(1, self.count):
            start: cython.int = self.start[k - 1]
            border: cython.int = self.start[k]
            end: cython.int = self.end[k]
            if self.end[k - 1] != border:
                continue
            if end - border <= _MAX_FRAGMENT_POINTS < border - start:  # The second is a fragment.
                while border < end and _extends_line(points, start, border, border, max_gap):
                    border += 1
            elif border - start <= _MAX_FRAGMENT_POINTS < end - border:  # The first is a fragment.
                while border > start and _extends_line(points, border, end, border - 1, max_gap):
                    border -= 1
            self.end[k - 1] = self.start[k] = border


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _chi2(points: Points, start: cython.int, end: cython.int) -> cython.double:
    """`Points.chi2`, in a form that the compiler can inline. This file calls it most often."""
    return chi2_between(cython.address(points.prefix_moments[0, 0]), start, end)


@cython.cfunc
def _extends_line(
    points: Points, start: cython.int, end: cython.int, i: cython.int, max_gap: cython.double
) -> cython.bint:
    """Whether point i, just before or after [start, end), continues the line of those points."""
    increase: cython.double = _chi2(points, min(start, i), max(end, i + 1)) - _chi2(
        points, start, end
    )
    # The increase is about the point's squared distance from the line, times its weight.
    limit: cython.double = _MAX_ABSORBED_VARIANCES * points.range_variance[i] * points.weight[i]
    border: cython.int = max(i, start)
    return increase < limit and not points.is_breakpoint(border, max_gap)


@cython.cfunc
def _split_cost(
    points: Points, start: cython.int, split: cython.int, end: cython.int, unevenness: cython.double
) -> cython.double:
    """Returns the chi-squared of [start, split) and [split, end), plus a penalty for splitting.

    Two lines are the better model if the chi-squared of a single line is larger than this.
    """
    # prefix_moments[i, 0] is the total weight of the points before i.
    left_weight: cython.double = points.prefix_moments[split, 0] - points.prefix_moments[start, 0]
    right_weight: cython.double = points.prefix_moments[end, 0] - points.prefix_moments[split, 0]
    penalty: cython.double = merge_threshold(left_weight, right_weight, unevenness)
    return _chi2(points, start, split) + _chi2(points, split, end) + penalty


@cython.cfunc
def _find_bend(
    points: Points, start: cython.int, end: cython.int, unevenness: cython.double
) -> cython.int:
    """Returns the index at which to split [start, end), or 0 if one line fits well enough.

    Only the indices 1/2, 1/4, 1/8... of the way from either end are tried, down to parts of three
    points. `move_borders` finds the exact index afterwards.
    """
    best_cost: cython.double = _chi2(points, start, end)
    best_split: cython.int = 0
    part_size: cython.int = (end - start) // 2
    while part_size >= 3 and best_cost > _SIGNIFICANT_CHI2:
        from_end: cython.int
        for from_end in range(2):
            split: cython.int = end - part_size if from_end else start + part_size
            cost: cython.double = _split_cost(points, start, split, end, unevenness)
            if cost < best_cost:
                best_cost, best_split = cost, split
        part_size //= 2
    return best_split
