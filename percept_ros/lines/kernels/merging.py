"""Merges the collinear segments of a scan that lie on one wall, across gaps and occlusions.

This step comes between segmentation and the final fit. A segment is a straight run of consecutive
points. A group is the segments of one wall: it starts from one segment, its seed, and grows in both
directions. Each group that is large enough is output as a list of points for the fit.

Chi-squared is the weighted sum of the points' squared distances from their least-squares line. A
point's weight is its inverse variance, and its `tolerance` is the largest distance from a line at
which it is an inlier. `Moments` are the weighted sums over a set of points from which that line
follows; their `w` is the total weight.

Lengths are in metres, in the sensor's frame. A `Line` is nx x + ny y = r, and a signed distance is
positive behind it, seen from the sensor. Points are `ordered` if they are a scan's returns in the
order of their beams. Otherwise they have no beams or ranges.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import fabs, sqrt
from cython.cimports.percept_ros.lines.kernels.moments import (
    Line,
    Moments,
    add_moments,
    least_squares_line,
    line_chi2,
    position_along,
    signed_distance,
    zero_moments,
)
from cython.cimports.percept_ros.lines.kernels.points import Points
from cython.cimports.percept_ros.lines.kernels.segments import Segments, merge_threshold

# All values below are empirical, and those for occlusions and corners were adjusted on real scans.
# docs/lines.md gives the accuracy measured with them.

# How many segments past a group's end are tried. It bounds the time in clutter.
_LOOK_AHEAD_SEGMENTS = cython.declare(cython.int, 12)
# A segment is tried only if its nearer end is within this many tolerances of the group's line.
# This is a quick test before the chi-squared test, so it is generous.
_MAX_END_TOLERANCES = cython.declare(cython.double, 4)

# A point in a gap is behind or in front of the line if it is more than this many tolerances from
# it. That is above 1 so that noisy points of the wall itself count as neither.
_OFF_LINE_TOLERANCES = cython.declare(cython.double, 1.5)
# More points than this behind the line show an opening, such as a door. Fewer are stray returns.
_MAX_POINTS_BEHIND = cython.declare(cython.int, 2)
# More points than this that are close to the line, but did not join it, are another surface,
# unless at least as many points are in front of the line.
_MAX_POINTS_BESIDE = cython.declare(cython.int, 10)
# Short segments that are far apart may be collinear by chance. So an occluded gap may be at most
# these multiples of the two segments' total length and of the shorter one's length.
_MAX_GAP_PER_TOTAL_LENGTH = cython.declare(cython.double, 2)
_MAX_GAP_PER_SHORTER_LENGTH = cython.declare(cython.double, 8)

# The summed length of a group's segments must reach this fraction of `min_length`. It is below 1
# because the gaps do not count here. The fit applies `min_length` itself, from end to end.
_MIN_LENGTH_FRACTION = cython.declare(cython.double, 0.8)
# It must also reach this fraction of the group's length from end to end. Any two table legs are
# collinear, but little of the line between them is observed.
_MIN_OBSERVED_FRACTION = cython.declare(cython.double, 0.3)

# A beam could have hit either wall of a corner if its ranges to the two lines differ by less than
# this many standard deviations of range noise. Keeping such points would bias the fit.
_CORNER_STDS = cython.declare(cython.double, 2)
# For a beam that points past the corner, at the other wall, the limit is this many times larger.
_PAST_CORNER_FACTOR = cython.declare(cython.double, 3)


class MergedSegments:
    """The `count` groups of collinear segments in a scan of up to `capacity` points.

    Group k has the point indices `members[start[k]:start[k + 1]]`, and `initial_line(k)` is a
    first fit of its line. It extends from point `first[k]` to point `last[k]`. Those two may be
    corner points, which could belong to the adjoining wall and so are not among the members.

    `seed_of` holds the seed of each segment's group, or -1. Once a group has been output, its
    segments hold `-2 - seed` instead, which is negative but still identifies the group.
    """

    def __init__(self, capacity: int) -> None:
        self.seed_of, self.members, self.start, self.first, self.last = np.zeros(
            (5, capacity + 1), np.intc
        )
        self.longest_segment = np.zeros(capacity + 1)
        self.lines = np.zeros((capacity + 1, 3))  # Each group's (nx, ny, r).

    def link(self, points: Points, pieces: Segments, parameters: Any) -> None:
        """Groups the segments in `pieces`, and replaces the previous result.

        `parameters` are the `LineParameters`. Raises `ValueError` if there are more points than
        the capacity.
        """
        if points.count >= self.members.shape[0]:
            raise ValueError("there are more points than the capacity of the merged segments")
        self.points = points
        self.segments = pieces
        self.max_gap = parameters.max_gap
        self.max_occlusion = parameters.max_occlusion
        # How far a real, uneven wall may lie to either side of its line.
        self.unevenness = 0.5 * parameters.flatness
        k: cython.int
        for k in range(pieces.count):
            self.seed_of[k] = -1
        # Segments with many points become seeds first, because their lines extrapolate best.
        # Passes for at least 192, 96, ..., 6 and 3 points give that order roughly, without a sort.
        min_seed_points: cython.int = 192
        while min_seed_points >= 3:
            for k in range(pieces.count):
                if self.seed_of[k] < 0 and pieces.end[k] - pieces.start[k] >= min_seed_points:
                    self.seed_of[k] = k
                    moments: Moments = points.moments(pieces.start[k], pieces.end[k])
                    line: Line = least_squares_line(moments)
                    self.grow_group(k, cython.address(moments), cython.address(line), 1)
                    self.grow_group(k, cython.address(moments), cython.address(line), -1)
            min_seed_points //= 2

        min_points: cython.int = parameters.min_points
        min_length: cython.double = parameters.min_length
        self.count = 0
        for k in range(pieces.count):
            if self.seed_of[k] >= 0:
                self.output_group(k, min_points, min_length)

    def initial_line(self, group: cython.int) -> Line:
        """Returns the least-squares line through all points of a group's segments."""
        return Line(self.lines[group, 0], self.lines[group, 1], self.lines[group, 2])

    def grow_group(
        self,
        seed: cython.int,
        moments: cython.pointer(Moments),
        line: cython.pointer(Line),
        direction: cython.int,
    ) -> cython.void:
        """Adds the collinear segments after (`direction` 1) or before (-1) the seed to its group.

        `moments` and `line` are those of the group's points so far, and are updated.
        """
        points: Points = self.points
        segments: Segments = self.segments
        outermost: cython.int = seed  # The group's last segment so far in this direction.
        k: cython.int = seed
        while 0 <= k + direction < segments.count and abs(k - outermost) < _LOOK_AHEAD_SEGMENTS:
            k += direction
            start: cython.int = segments.start[k]
            end: cython.int = segments.end[k]
            near_end: cython.int = start if direction > 0 else end - 1
            distance: cython.double = signed_distance(
                line[0], points.x[near_end], points.y[near_end]
            )
            if not fabs(distance) < _MAX_END_TOLERANCES * points.tolerance[near_end]:
                continue
            if self.seed_of[k] >= 0 or end - start < 2:
                continue
            added: Moments = points.moments(start, end)
            merged: Moments = add_moments(moments[0], added)
            # How much worse one line fits both than a separate line for each.
            increase: cython.double = (
                line_chi2(merged) - line_chi2(moments[0]) - points.chi2(start, end)
            )
            if not increase < merge_threshold(moments.w, added.w, self.unevenness):
                continue
            merged_line: Line = least_squares_line(merged)
            if self.can_bridge_gap(merged_line, min(outermost, k), max(outermost, k)):
                self.seed_of[k] = seed
                outermost = k
                moments[0], line[0] = merged, merged_line

    def can_bridge_gap(self, line: Line, before: cython.int, after: cython.int) -> cython.bint:
        """Whether a wall along `line` may continue from segment `before` to segment `after`.

        The beams in between must not have passed through the line, and the gap must be short. It
        may be longer if something in front of the line occludes it.
        """
        points: Points = self.points
        # The gap lies between the points `left` and `right`.
        left: cython.int = self.segments.end[before] - 1
        right: cython.int = self.segments.start[after]
        gap: cython.double = _distance_along(line, points, left, right)
        if not points.ordered:
            return gap <= self.max_gap
        # Count the gap's points behind the line, in front of it, and close to it (`beside`).
        behind: cython.int = 0
        in_front: cython.int = 0
        i: cython.int
        for i in range(left + 1, right):
            distance: cython.double = signed_distance(line, points.x[i], points.y[i])
            behind += distance > _OFF_LINE_TOLERANCES * points.tolerance[i]
            in_front += distance < -_OFF_LINE_TOLERANCES * points.tolerance[i]
        beside: cython.int = right - left - 1 - behind - in_front
        if beside > max(_MAX_POINTS_BESIDE, in_front):
            return False
        if behind > _MAX_POINTS_BEHIND or (behind and gap > self.max_gap):
            return False
        # At each edge of the gap, the wall may go on unseen for the angle between two beams. Where
        # a full-circle scan wraps around (its seam), a rotating sensor may skip a further angle.
        unseen_angle: cython.double = points.beam_step
        if points.beam[left] < points.seam_beam <= points.beam[right]:
            unseen_angle += points.seam_angle
        nearer_range: cython.double = min(points.ranges[left], points.ranges[right])
        limit: cython.double = self.max_gap + 2 * unseen_angle * nearer_range
        # The gap is occluded if it has a point in front of the line and most of its beams return.
        # Point indices count only the returns, whereas `beam` numbers count all beams.
        if in_front and 2 * (right - left) > points.beam[right] - points.beam[left]:
            length_before: cython.double = _distance_along(
                line, points, self.segments.start[before], left
            )
            length_after: cython.double = _distance_along(
                line, points, right, self.segments.end[after] - 1
            )
            occluded_limit: cython.double = min(
                self.max_occlusion,
                _MAX_GAP_PER_TOTAL_LENGTH * (length_before + length_after),
                _MAX_GAP_PER_SHORTER_LENGTH * min(length_before, length_after),
            )
            limit = max(limit, occluded_limit)
        return gap <= limit

    def output_group(
        self, first_segment: cython.int, min_points: cython.int, min_length: cython.double
    ) -> cython.void:
        """Appends the group that begins at `first_segment` to the result, if it is large enough."""
        points: Points = self.points
        segments: Segments = self.segments
        seed: cython.int = self.seed_of[first_segment]
        done_marker: cython.int = -2 - seed
        moments: Moments = zero_moments()
        point_count: cython.int = 0
        observed_length: cython.double = 0
        longest_segment: cython.double = 0
        last_segment: cython.int = first_segment
        k: cython.int = first_segment
        while k < segments.count and k - last_segment <= _LOOK_AHEAD_SEGMENTS:
            if self.seed_of[k] == seed:
                moments = add_moments(moments, points.moments(segments.start[k], segments.end[k]))
                point_count += segments.end[k] - segments.start[k]
                length: cython.double = _distance(points, segments.start[k], segments.end[k] - 1)
                observed_length += length
                steps: cython.int = (
                    points.beam[segments.end[k] - 1] - points.beam[segments.start[k]]
                )
                if steps < segments.end[k] - segments.start[k]:  # No beam is missing.
                    longest_segment = max(longest_segment, length)
                self.seed_of[k] = done_marker
                last_segment = k
            k += 1
        first: cython.int = segments.start[first_segment]
        last: cython.int = segments.end[last_segment] - 1
        if point_count < min_points or observed_length < max(
            _MIN_LENGTH_FRACTION * min_length,
            _MIN_OBSERVED_FRACTION * _distance(points, first, last),
        ):
            return

        line: Line = least_squares_line(moments)
        group: cython.int = self.count
        member_count: cython.int = self.start[group]
        i: cython.int
        for k in range(first_segment, last_segment + 1):
            if self.seed_of[k] == done_marker:
                start: cython.int = segments.start[k] + self.count_corner_points(line, k, -1)
                end: cython.int = segments.end[k] - self.count_corner_points(line, k, 1)
                for i in range(start, end):
                    self.members[member_count] = i
                    member_count += 1
        self.start[group + 1] = member_count
        self.first[group], self.last[group] = first, last
        self.longest_segment[group] = longest_segment
        self.lines[group, 0], self.lines[group, 1], self.lines[group, 2] = line.nx, line.ny, line.r
        self.count += 1

    def count_corner_points(
        self, line: Line, segment: cython.int, direction: cython.int
    ) -> cython.int:
        """Returns how many points at one end of a segment could belong to the adjoining surface.

        `direction` is 1 for the segment's last points and -1 for its first. At most a quarter of
        its points are counted. In a scan they are chosen by where their beams meet the two lines,
        not by their measured ranges, so leaving them out does not bias the fit.
        """
        points: Points = self.points
        segments: Segments = self.segments
        max_count: cython.int = (segments.end[segment] - segments.start[segment]) // 4
        end_point: cython.int = (
            segments.end[segment] - 1 if direction > 0 else segments.start[segment]
        )
        count: cython.int = 0
        if not points.ordered:
            # The adjoining surface is unknown, but its points would be within the tolerance of
            # the segment's end.
            while count < max_count and (
                _distance_along(line, points, end_point, end_point - direction * count)
                < points.tolerance[end_point]
            ):
                count += 1
            return count

        other: cython.int = segment + direction
        if not 0 <= other < segments.count:
            return 0
        other_size: cython.int = segments.end[other] - segments.start[other]
        if other_size < 2 or self.seed_of[other] == self.seed_of[segment]:
            return 0
        # There is no corner if the scan jumps between this end and the next point.
        if points.is_breakpoint(max(end_point, end_point + direction), self.max_gap):
            return 0
        other_line: Line = least_squares_line(
            points.moments(segments.start[other], segments.end[other])
        )
        # The difference between a beam's ranges to the two lines changes sign at the corner.
        # `sign` makes it positive for the beams that point at the other wall.
        sign: cython.double = 0
        while count < max_count:
            i: cython.int = end_point - direction * count
            difference: cython.double = _range_difference(other_line, line, points, i)
            if not count:
                # Take the sign from a beam well on the other wall: up to four points into it.
                j: cython.int = end_point + direction * min(other_size, 4)
                sign = 1 if _range_difference(other_line, line, points, j) > 0 else -1
            limit: cython.double = _CORNER_STDS * sqrt(points.range_variance[i])
            if not -limit < sign * difference < _PAST_CORNER_FACTOR * limit:
                break
            count += 1
        return count


@cython.cfunc
def _distance_along(line: Line, points: Points, i: cython.int, j: cython.int) -> cython.double:
    """Returns the distance (m) between points i and j, measured along the line."""
    return fabs(position_along(line, points.x[j] - points.x[i], points.y[j] - points.y[i]))


@cython.cfunc
def _distance(points: Points, i: cython.int, j: cython.int) -> cython.double:
    """Returns the Euclidean distance (m) between points i and j."""
    return sqrt((points.x[j] - points.x[i]) ** 2 + (points.y[j] - points.y[i]) ** 2)


@cython.cfunc
def _range_difference(line: Line, other: Line, points: Points, i: cython.int) -> cython.double:
    """Returns the range (m) at which point i's beam meets `line`, minus that for `other`."""
    return _range_past_point(line, points, i) - _range_past_point(other, points, i)


@cython.cfunc
def _range_past_point(line: Line, points: Points, i: cython.int) -> cython.double:
    """Returns how far (m) past point i its beam meets the line. Negative if before the point."""
    cos_incidence: cython.double = line.nx * points.ray_x[i] + line.ny * points.ray_y[i]
    return -signed_distance(line, points.x[i], points.y[i]) / cos_incidence
