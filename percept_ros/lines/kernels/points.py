"""The first step of line extraction: the returns of one scan as 2D points with their noise.

The points [start, end) include `start` and exclude `end`. Their moments are their weighted sums
of 1, x, y, x^2, x y and y^2 (the fields w, x, y, xx, xy, yy), from which their least-squares line
follows. A breakpoint is a point too far from the one before it for both to be on one surface.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, M_PI, cos, fabs, sin, sqrt
from cython.cimports.percept_ros.lines.kernels.beams import plateau_range
from cython.cimports.percept_ros.lines.kernels.moments import (
    Moments,
    add_point,
    chi2_between,
    moments_between,
    zero_moments,
)
from cython.cimports.percept_ros.lines.kernels.sensor_motion import (
    Pose,
    Position,
    pose_on_path,
    sensor_position,
)

from percept_ros.lines.kernels.beams import RANGE_MAX_FACTOR

# The fraction of `range_max` above which a range is no return, as a C variable.
_RANGE_MAX_FACTOR = cython.declare(cython.double, RANGE_MAX_FACTOR)
# The limits on a valid range (m), whatever the scan's own limits are. The lower one excludes 0,
# which drivers write for no return. The upper one is far beyond any planar laser.
_MIN_RANGE = cython.declare(cython.double, 1e-6)
_MAX_RANGE = cython.declare(cython.double, 1e4)
# A scan is a full circle if it lacks less than this many beam steps of 2 pi. That allows for one
# missing beam, and half a step for a rounded `angle_increment`.
_FULL_CIRCLE_MARGIN = cython.declare(cython.double, 1.5)
# The largest step (m) between ranges that is taken for rounding by the driver. It is chosen
# as 10 cm, plus a margin for floating-point error.
_MAX_RANGE_RESOLUTION = cython.declare(cython.double, 0.11)

# The next two are empirical. docs/lines.md gives the accuracy measured with them.
# The largest distance between neighbouring points on one surface, as a multiple of their spacing
# on a surface that faces the sensor. 16 is a grazing angle of asin(1 / 16) = 3.6 degrees. A
# surface seen at less than that cannot be distinguished from a jump in depth.
_MAX_SPACING_RATIO = cython.declare(cython.double, 16)
# A spike differs in range from both neighbours by more than this many inlier tolerances. At 1 or
# less, points that are inliers of a wall would be removed.
_MIN_SPIKE_HEIGHT = cython.declare(cython.double, 1.5)


class Points:
    """Working memory for up to `capacity` points, of which the first `count` are in use.

    Call one of the `load_*` methods, then `set_noise`. For point i:

    - `x`, `y`: its position in the sensor's frame (m).
    - `ray_x`, `ray_y`, `ranges`, `beam`: its beam's unit direction, range (m) and number.
    - `range_variance`: the variance of its range (m^2).
    - `tolerance`: the largest distance (m) from a line at which it is an inlier.
    - `weight`: its inverse variance (1/m^2). Like `tolerance`, it includes the walls' unevenness.
    - `prefix_moments`: the moments of all points before it.

    points.pxd describes the attributes that apply to the whole scan.
    """

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.x, self.y, self.ray_x, self.ray_y, self.ranges = np.zeros((5, capacity))
        self.range_variance, self.tolerance, self.weight = np.zeros((3, capacity))
        self.beam = np.zeros(capacity, np.intc)
        self.beam_directions = np.zeros((capacity, 2))
        self.first_angle, self.angle_step, self.angle_count = 0.0, 0.0, 0
        self.prefix_moments = np.zeros((capacity + 1, 6))

    def load_scan(
        self, scan: Any, dx: cython.double, dy: cython.double, turn: cython.double
    ) -> None:
        """Loads the valid returns of a `Scan`, in the sensor's frame at the scan's first beam.

        From one beam to the next the sensor moves by (dx, dy) metres in its own frame and rotates
        by `turn` radians. Raises `ValueError` if the scan has more beams than `capacity`.

        A full-circle scan is read from its farthest point onwards, so that no wall is cut at the
        seam, where the last beam meets the first. `beam` then counts from that point.
        """
        ranges: cython.double[::1] = scan.ranges
        beam_count: cython.int = ranges.shape[0]
        if beam_count > self.capacity:
            raise ValueError(f"{beam_count} beams do not fit in a capacity of {self.capacity}")
        angle_min: cython.double = scan.angle_min
        increment: cython.double = scan.angle_increment
        self.beam_step = fabs(increment)
        self.ordered = True

        full_circle: cython.bint = (beam_count + _FULL_CIRCLE_MARGIN) * self.beam_step > 2 * M_PI
        if full_circle:
            # Drop the last beams if they overlap the first ones. Adding 0.75 keeps every beam that
            # is at least a quarter of a step short of a full turn.
            beam_count = min(beam_count, cython.cast(cython.int, 2 * M_PI / self.beam_step + 0.75))
        # A range is a return if low <= range < high.
        low: cython.double = max(cython.cast(cython.double, scan.range_min), _MIN_RANGE)
        high: cython.double = min(cython.cast(cython.double, scan.range_max), _MAX_RANGE)
        high *= _RANGE_MAX_FACTOR
        # Some drivers write a fixed range below `range_max` for no return. It shows as a plateau of
        # adjacent beams with exactly the same range.
        high = min(high, plateau_range(ranges[:beam_count], low, high))
        first: cython.int = _farthest_beam(ranges, beam_count, low, high) if full_circle else 0

        # The `beam` number just after the seam, and the angle (rad) that the sensor's rotation
        # during the scan may have left unseen there.
        self.seam_beam = beam_count - first
        self.first_beam = first
        self.seam_angle = fabs(turn) * beam_count

        self.update_beam_directions(angle_min, increment + turn, beam_count)
        # The smallest nonzero difference between neighbouring ranges reveals their rounding.
        smallest_change: cython.double = INFINITY
        previous_range: cython.double = INFINITY
        count: cython.int = 0
        scan_index: cython.int = first  # The index in `scan.ranges`. `beam` is 0 at `first`.
        beam: cython.int
        for beam in range(beam_count):
            beam_range: cython.double = ranges[scan_index]
            if low <= beam_range < high:
                ray_x: cython.double = self.beam_directions[scan_index, 0]
                ray_y: cython.double = self.beam_directions[scan_index, 1]
                self.x[count], self.y[count] = beam_range * ray_x, beam_range * ray_y
                self.ray_x[count], self.ray_y[count] = ray_x, ray_y
                self.ranges[count] = beam_range
                self.beam[count] = beam
                change: cython.double = fabs(beam_range - previous_range)
                smallest_change = min(smallest_change, change if change > 0 else INFINITY)
                previous_range = beam_range
                count += 1
            scan_index += 1
            if scan_index == beam_count:  # Wrap around at the seam.
                scan_index = 0
        self.count = count
        self.range_resolution = smallest_change if smallest_change < _MAX_RANGE_RESOLUTION else 0
        i: cython.int
        for i in range(count if dx or dy else 0):
            sensor: Position = sensor_position(self.scan_index(i), dx, dy, turn)
            self.x[i] += sensor.x
            self.y[i] += sensor.y

    def update_beam_directions(
        self, angle_min: cython.double, step: cython.double, count: cython.int
    ) -> cython.void:
        """Fills `beam_directions` for `count` beams, unless the previous scan's are the same."""
        if angle_min == self.first_angle and step == self.angle_step and count <= self.angle_count:
            return
        self.first_angle, self.angle_step, self.angle_count = angle_min, step, count
        # Each direction is the previous one rotated by one step, which saves a cos and a sin.
        cos_step: cython.double = cos(step)
        sin_step: cython.double = sin(step)
        x: cython.double = cos(angle_min)
        y: cython.double = sin(angle_min)
        i: cython.int
        for i in range(count):
            self.beam_directions[i, 0], self.beam_directions[i, 1] = x, y
            x, y = x * cos_step - y * sin_step, x * sin_step + y * cos_step

    def scan_index(self, i: cython.int) -> cython.int:
        """Returns the index in the scan's ranges of the beam that measured point i."""
        offset: cython.int = self.first_beam if self.beam[i] < self.seam_beam else -self.seam_beam
        return self.beam[i] + offset

    def move_along(self, path: cython.double[:, ::1], beam_count: cython.int) -> None:
        """Corrects the points of `load_scan`, which must have had no motion, for a sensor's path.

        `path` has k >= 2 rows (x, y, yaw): the sensor's poses at evenly spaced beams, from the
        first to the last of the scan's `beam_count`. The points end up in the frame of the path.
        """
        self.seam_angle = fabs(path[path.shape[0] - 1, 2] - path[0, 2])
        fraction_per_beam: cython.double = 1.0 / max(beam_count - 1, 1)
        i: cython.int
        for i in range(self.count):
            pose: Pose = pose_on_path(
                cython.address(path[0, 0]), path.shape[0], self.scan_index(i) * fraction_per_beam
            )
            ray_x: cython.double = pose.cos * self.ray_x[i] - pose.sin * self.ray_y[i]
            ray_y: cython.double = pose.sin * self.ray_x[i] + pose.cos * self.ray_y[i]
            self.ray_x[i], self.ray_y[i] = ray_x, ray_y
            self.x[i], self.y[i] = pose.x + self.ranges[i] * ray_x, pose.y + self.ranges[i] * ray_y

    def load_polar(self, ranges: cython.double[::1], bearings: cython.double[::1]) -> None:
        """Loads points from (n,) ranges (m) and bearings (rad), without filtering them.

        Raises `ValueError` if the arrays differ in length or are longer than `capacity`.
        """
        if not ranges.shape[0] == bearings.shape[0] <= self.capacity:
            raise ValueError("ranges and bearings differ in length, or exceed the capacity")
        self.count = ranges.shape[0]
        self.ordered = True
        i: cython.int
        for i in range(self.count):
            self.ray_x[i], self.ray_y[i] = cos(bearings[i]), sin(bearings[i])
            self.x[i], self.y[i] = ranges[i] * self.ray_x[i], ranges[i] * self.ray_y[i]
            self.ranges[i] = ranges[i]
            self.beam[i] = i

    def load_points(self, xy: cython.double[:, ::1]) -> None:
        """Loads (n, 2) points (m) that have no order. Their rays and ranges are placeholders.

        Raises `ValueError` if the array has another shape or is longer than `capacity`.
        """
        if xy.shape[0] > self.capacity or xy.shape[1] != 2:
            raise ValueError("the points do not have shape (n, 2), or exceed the capacity")
        self.count = xy.shape[0]
        self.ordered = False
        self.beam_step = 0
        i: cython.int
        for i in range(self.count):
            self.x[i], self.y[i] = xy[i, 0], xy[i, 1]
            self.ray_x[i], self.ray_y[i] = 1, 0
            self.ranges[i] = 0
            self.beam[i] = i

    def set_noise(
        self, std: cython.double, growth: cython.double, least: cython.double, parameters: Any
    ) -> None:
        """Sets each point's `range_variance`, `tolerance` and `weight`.

        The standard deviation (m) of a range is `max(std + growth * range, least)`. `parameters`
        are the `LineParameters`. Their `threshold` is the tolerance in standard deviations, and
        their `flatness` is how far (m) a wall may deviate from straight.
        """
        threshold: cython.double = parameters.threshold
        # A wall's unevenness, as the standard deviation that alone gives a tolerance of `flatness`.
        wall_std: cython.double = parameters.flatness / threshold
        i: cython.int
        computed: cython.int = self.count if growth else min(self.count, 1)
        for i in range(computed):
            range_std: cython.double = max(std + growth * self.ranges[i], least)
            self.range_variance[i] = range_std * range_std
        for i in range(computed):
            total_variance: cython.double = self.range_variance[i] + wall_std * wall_std
            self.tolerance[i] = threshold * sqrt(total_variance)
            self.weight[i] = 1 / total_variance
        if computed < self.count:  # All points have the first one's noise.
            _fill(cython.address(self.range_variance[0]), self.count)
            _fill(cython.address(self.tolerance[0]), self.count)
            _fill(cython.address(self.weight[0]), self.count)

    def drop_spikes(self) -> None:
        """Removes spikes, and then computes `prefix_moments` for the remaining points.

        A spike is a single return far in front of or behind both its neighbours, whose ranges are
        closer to each other than to its own.
        """
        kept: cython.int = min(self.count, 1)  # The first point is always kept.
        i: cython.int
        for i in range(1, self.count):
            if i + 1 < self.count:
                from_previous: cython.double = self.ranges[i] - self.ranges[kept - 1]
                from_next: cython.double = self.ranges[i] - self.ranges[i + 1]
                height: cython.double = min(fabs(from_previous), fabs(from_next))
                if (
                    height > _MIN_SPIKE_HEIGHT * self.tolerance[i]
                    and fabs(from_previous - from_next) < height
                ):
                    continue
            if kept < i:
                self.x[kept], self.y[kept] = self.x[i], self.y[i]
                self.ray_x[kept], self.ray_y[kept] = self.ray_x[i], self.ray_y[i]
                self.ranges[kept] = self.ranges[i]
                self.beam[kept] = self.beam[i]
                self.range_variance[kept] = self.range_variance[i]
                self.tolerance[kept] = self.tolerance[i]
                self.weight[kept] = self.weight[i]
            kept += 1
        self.count = kept
        self.update_prefix_moments()

    def update_prefix_moments(self) -> cython.void:
        """Recomputes `prefix_moments`, whose columns are the fields of `Moments` in order."""
        total: Moments = zero_moments()
        i: cython.int
        for i in range(self.count):
            total = add_point(total, self.x[i], self.y[i], self.weight[i])
            self.prefix_moments[i + 1, 0] = total.w
            self.prefix_moments[i + 1, 1] = total.x
            self.prefix_moments[i + 1, 2] = total.y
            self.prefix_moments[i + 1, 3] = total.xx
            self.prefix_moments[i + 1, 4] = total.xy
            self.prefix_moments[i + 1, 5] = total.yy

    def moments(self, start: cython.int, end: cython.int) -> Moments:
        """Returns the moments of the points [start, end), in constant time."""
        return moments_between(cython.address(self.prefix_moments[0, 0]), start, end)

    def chi2(self, start: cython.int, end: cython.int) -> cython.double:
        """Returns chi-squared of the least-squares line through the points [start, end)."""
        return chi2_between(cython.address(self.prefix_moments[0, 0]), start, end)

    def is_breakpoint(self, index: cython.int, max_gap: cython.double) -> cython.bint:
        """Whether point `index` is too far from the previous one for both to be on one surface.

        `max_gap` is the longest gap (m) without returns that a surface may have.
        """
        dx: cython.double = self.x[index] - self.x[index - 1]
        dy: cython.double = self.y[index] - self.y[index - 1]
        if dx * dx + dy * dy <= 4 * self.tolerance[index] ** 2:  # Within the least limit below.
            return False
        steps: cython.int = self.beam[index] - self.beam[index - 1]
        # The distance between adjacent beams on a surface that faces the sensor.
        spacing: cython.double = self.beam_step * min(self.ranges[index], self.ranges[index - 1])
        # Each of the two points may be one spacing from the gap's edge, and off by its tolerance.
        limit: cython.double = min(_MAX_SPACING_RATIO * spacing * steps, max_gap + 2 * spacing)
        limit += 2 * self.tolerance[index]
        return dx * dx + dy * dy > limit * limit

    def next_breakpoint(self, start: cython.int, max_gap: cython.double) -> cython.int:
        """Returns the index of the first breakpoint after `start`, or `count` if there is none."""
        end: cython.int = start + 1
        while end < self.count and not self.is_breakpoint(end, max_gap):
            end += 1
        return end

    def reorder(self, order: cython.int[::1], count: cython.int) -> cython.void:
        """Keeps only the points `order[:count]`, in that order, and updates `prefix_moments`.

        Only x and y are moved. So this is only for unordered points, which all have the same noise.
        """
        kept = np.asarray(order)[:count]
        for coordinates in (np.asarray(self.x), np.asarray(self.y)):
            coordinates[:count] = coordinates[kept]
        self.count = count
        self.update_prefix_moments()


@cython.cfunc
def _fill(values: cython.p_double, count: cython.int) -> cython.void:
    """Sets all of `count` values to the first one."""
    first: cython.double = values[0]
    i: cython.int
    for i in range(count):
        values[i] = first


@cython.cfunc
def _farthest_beam(
    ranges: cython.double[::1],
    beam_count: cython.int,
    low: cython.double,
    high: cython.double,
) -> cython.int:
    """Returns the index of the farthest return, among the ranges with `low <= range < high`.

    It is a good start for a full-circle scan, since it is never in the middle of a straight wall.
    Each return counts with the smallest range of itself and its two neighbours, so that a single
    outlier is not chosen.
    """
    best_range: cython.double = 0
    best_index: cython.int = 0
    # A window of three returns: the left one, the middle one and the current one.
    left_range: cython.double = 0
    middle_range: cython.double = 0
    middle_index: cython.int = 0
    i: cython.int
    for i in range(beam_count):
        if low <= ranges[i] < high:
            smallest: cython.double = min(left_range, middle_range, ranges[i])
            if smallest > best_range:
                best_range, best_index = smallest, middle_index
            left_range = middle_range
            middle_range, middle_index = ranges[i], i
    return best_index
