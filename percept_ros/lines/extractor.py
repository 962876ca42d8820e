"""The line extraction pipeline: from a laser scan to line segments with covariances.

A line is `x cos(alpha) + y sin(alpha) = r` in the scan's frame. The steps are:

1. Convert the returns to points, and estimate their noise (`Points`).
2. Divide the points into straight runs with the chosen segmentation method (`Segments`).
3. Merge the segments that lie on one wall, also across occlusions (`MergedSegments`).
4. Fit a line and its covariance to each merged segment (`Fitter`).
5. Add the error that shows only between viewpoints (`EndpointErrorEstimator`).

The steps themselves are compiled, and are in `kernels/`.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from percept_ros.core.errors import InputError, ParameterError
from percept_ros.core.measurements import MAX_BEAMS, Scan
from percept_ros.lines.kernels.endpoint_error import add_endpoint_error
from percept_ros.lines.kernels.fit import Fitter
from percept_ros.lines.kernels.inliers import InlierAssignment
from percept_ros.lines.kernels.limits import drop_uncertain
from percept_ros.lines.kernels.matching.endpoint_estimator import EndpointErrorEstimator
from percept_ros.lines.kernels.merging import MergedSegments
from percept_ros.lines.kernels.methods import (
    em,
    hough,
    incremental,
    ransac,
    regression,
    split_merge,
)
from percept_ros.lines.kernels.noise import estimate_range_noise
from percept_ros.lines.kernels.points import Points
from percept_ros.lines.kernels.segments import Segments
from percept_ros.lines.parameters import UNORDERED_METHODS, LineParameters
from percept_ros.lines.table import LINE_DTYPE, add_pose_covariance

# These methods cut the sequence of points, in beam order, into segments.
_ORDERED_SEGMENTERS = {
    "split_merge": split_merge.split_at_fitted_line,
    "endpoint_fit": split_merge.split_at_chord,
    "incremental": incremental.grow,
    "regression": regression.cluster,
}
# These methods ignore the order. They search for lines and assign the inliers to them.
_UNORDERED_SEARCHES = {"ransac": ransac.search, "hough": hough.search, "em": em.search}

# Points with a larger coordinate (m) are ignored. The limit is chosen far beyond any real map.
_MAX_COORDINATE = 1e9

# The settings of the noise estimate for unordered points. All are empirical.
# The lowest estimate (m). It keeps the weights finite on points without noise.
_MIN_STD = 1e-4
# The most neighbourhoods that are measured, which bounds the time.
_MAX_NEIGHBOURHOODS = 500
# The initial and the largest size of a neighbourhood, which is the points nearest to one point.
# A small one may not span the width of the noise, and a large one includes corners.
_MIN_NEIGHBOURS = 16
_MAX_NEIGHBOURS = 256
# The quantile that stands for a typical neighbourhood. It is below the median because corners and
# clutter only ever add thickness.
_TYPICAL_QUANTILE = 0.4
# The ratio of length to thickness above which a neighbourhood is shaped like a piece of a line.
_MIN_ELONGATION = 3


class LineExtractor:
    """Finds straight line segments, such as walls, in laser scans.

    The lines depend only on the scan and on `parameters`. Their covariances also include the
    *end-point error*, which one scan cannot show: range bias, and walls that are not quite flat.
    Unless `endpoint_std` states it, it is learnt from walls that are seen again as the sensor
    moves. So give each sensor an extractor of its own, and pass it the scans in order. It also
    reuses its working memory, so it cannot be shared between threads.

    Keyword arguments of the constructor override single parameters, as in
    `LineExtractor(method="ransac")`.
    """

    def __init__(self, parameters: LineParameters | None = None, **values: object) -> None:
        self.parameters = (parameters or LineParameters()).updated(values)
        """The settings. They may be replaced between calls."""
        self.endpoint_estimator = EndpointErrorEstimator()
        """Measures the end-point error, also if the parameter `endpoint_std` states it."""
        self._next_index = 0
        self._allocate(0)

    @property
    def endpoint_std(self) -> float:
        """The end-point error (m) that the covariances include: as stated, or else as learnt."""
        return float(self.parameters.endpoint_std or self.endpoint_estimator.std)

    def extract(
        self,
        scan: Scan,
        index: int | None = None,
        velocity: Sequence[float] | None = None,
        path: ArrayLike | None = None,
        path_covariance: np.ndarray | None = None,
    ) -> np.ndarray:
        """Returns the lines in a scan, as rows of `LINE_DTYPE` in the scan's frame.

        `index` is the scan's number, which fills the `scan` column. By default it is one more than
        in the previous call.

        `velocity` is the sensor's (vx, vy, yaw rate) in its own frame, in m/s and rad/s. If it is
        given, the scan is corrected for the sensor's motion, and the lines are as seen from its
        pose at the first beam. For any other motion, `path` gives the sensor's (k, 3) poses at
        k >= 2 evenly spaced beams, from the first to the last, and the lines are in the frame of
        those poses. `path_covariance` is the (3, 3) covariance of their common error in that frame.
        Raises `InputError` if the motion is malformed or not finite.
        """
        lines = self.find_lines(scan, self._take_index(index), velocity, path)
        if path_covariance is not None:
            add_pose_covariance(lines, path_covariance)
        self.endpoint_estimator.add(lines)
        if endpoint_std := self.endpoint_std:
            add_endpoint_error(lines, endpoint_std)
        if endpoint_std or path_covariance is not None:  # The limits hold for the final values.
            return drop_uncertain(lines, self.parameters)
        return lines

    def find_lines(
        self,
        scan: Scan,
        index: int = 0,
        velocity: Sequence[float] | None = None,
        path: ArrayLike | None = None,
    ) -> np.ndarray:
        """Like `extract`, but it learns nothing, and the covariances cover only the noise."""
        p = self.parameters
        if len(scan.ranges) > self._points.capacity:
            self._allocate(len(scan.ranges))
        points, segments = self._points, self._segments

        points.load_scan(scan, *_motion_per_beam(scan, velocity))
        if path is not None:
            points.move_along(_checked_path(path, velocity), len(scan.ranges))
        # `set_noise` takes (std, growth, least): a range's standard deviation (m) is
        # max(std + growth * range, least). A `range_std` of 0 asks for an estimate of all three.
        # From the noise and `p`, `set_noise` derives each point's weight and inlier threshold.
        if p.range_std:
            points.set_noise(p.range_std, p.range_std_growth, 0.0, p)
        else:
            points.set_noise(*estimate_range_noise(points), p)
        points.drop_spikes()  # Single returns far in front of or behind both adjacent returns.
        if p.method in _ORDERED_SEGMENTERS:
            _ORDERED_SEGMENTERS[p.method](points, segments, p)
        else:
            # Fills `segments`: each ends where the next point is far off or on another line.
            self._assign_inliers().cut_in_beam_order(segments)
        segments.settle(points, p)  # Moves borders, joins adjacent segments, splits at bends.
        return self._merge_and_fit(index, scan.stamp)

    def extract_points(
        self, points: ArrayLike, index: int | None = None, stamp: float = 0.0
    ) -> np.ndarray:
        """Returns the lines among (n, 2) points (m) in any order, as rows of `LINE_DTYPE`.

        The points need not come from one sensor, so their noise is taken to be the same in all
        directions: `range_std`, or an estimate if that is 0. Points that are not finite are
        ignored. `index` is as in `extract`, and `stamp` (s) fills the column `stamp`.

        Raises `ParameterError` unless the method is `ransac`, `hough` or `em`, and `InputError`
        if the points have another shape or are more than `MAX_BEAMS`.
        """
        p = self.parameters
        if p.method not in UNORDERED_METHODS:
            raise ParameterError(
                f"method {p.method} needs a scan; for points use {', '.join(UNORDERED_METHODS)}"
            )
        xy = np.asarray(points, dtype=np.float64)
        if xy.ndim != 2 or xy.shape[1] != 2 or len(xy) > MAX_BEAMS:
            raise InputError(f"points must have shape (n, 2), n <= {MAX_BEAMS}, not {xy.shape}")
        usable = (np.abs(xy) < _MAX_COORDINATE).all(axis=1)  # False for NaN too.
        xy = np.ascontiguousarray(xy[usable])
        if len(xy) > self._points.capacity:
            self._allocate(len(xy))

        self._points.load_points(xy)
        # The two zeros: the noise does not grow with range, and has no lower bound.
        self._points.set_noise(p.range_std or _estimate_point_noise(xy), 0.0, 0.0, p)
        # Sorts each line's inliers along it, and cuts them into segments at the gaps.
        self._assign_inliers().cut_along_lines(self._segments)
        return self._merge_and_fit(self._take_index(index), stamp)

    def _take_index(self, index: int | None) -> int:
        """Returns `index`, or else the number after that of the previous call."""
        index = self._next_index if index is None else index
        self._next_index = index + 1
        return index

    def _allocate(self, capacity: int) -> None:
        """Allocates working memory for up to `capacity` points."""
        self._points = Points(capacity)
        self._segments = Segments(capacity)
        self._merged = MergedSegments(capacity)
        self._fitter = Fitter(capacity)

    def _assign_inliers(self) -> InlierAssignment:
        """Finds lines with the chosen unordered method, and assigns the loaded points to them."""
        assignment = InlierAssignment(self._points, self.parameters)
        _UNORDERED_SEARCHES[self.parameters.method](assignment)
        return assignment

    def _merge_and_fit(self, index: int, stamp: float) -> np.ndarray:
        """Merges collinear segments and returns the table of their fitted lines."""
        self._merged.link(self._points, self._segments, self.parameters)  # Refills `_merged`.
        return self._fitter.fit(self._points, self._merged, self.parameters, index, stamp)


def fit_line(
    ranges: ArrayLike, bearings: ArrayLike, range_std: float, bearing_std: float = 0.0
) -> np.void:
    """Fits one line to points in polar coordinates, and returns it as a row of `LINE_DTYPE`.

    `ranges` (m) and `bearings` (rad) have shape (n,), and `range_std` and `bearing_std` are the
    standard deviations of their noise. This is the weighted least-squares fit of `LineExtractor`,
    but it rejects no outliers and does not estimate the noise.

    Raises `InputError` if the points are malformed or do not determine a line, and
    `ParameterError` if `range_std` is 0 or a standard deviation is out of range.
    """
    parameters = LineParameters(range_std=range_std, bearing_std=bearing_std)
    ranges = np.array(ranges, np.float64, order="C", ndmin=1)
    bearings = np.array(bearings, np.float64, order="C", ndmin=1)
    same_shape = ranges.ndim == 1 and ranges.shape == bearings.shape
    if not same_shape or not np.isfinite([ranges, bearings]).all():
        raise InputError("ranges and bearings must be two equally long rows of finite numbers")
    if not range_std:
        raise ParameterError("range_std must be above 0")
    points = Points(len(ranges))
    points.load_polar(ranges, bearings)
    points.set_noise(range_std, 0.0, 0.0, parameters)  # No growth with range, no lower bound.
    # `fit_all` fits one line to all the points, and returns a table of that line or an empty one.
    lines: np.ndarray = Fitter(len(ranges)).fit_all(points, bearing_std)
    if not len(lines):
        raise InputError("a line needs at least two different points")
    return lines.view(LINE_DTYPE)[0]


def _motion_per_beam(scan: Scan, velocity: Sequence[float] | None) -> tuple[float, float, float]:
    """The sensor's motion (dx, dy, dyaw) from one beam to the next, in m and rad."""
    if velocity is None:
        return 0.0, 0.0, 0.0
    dx, dy, dyaw = (speed * scan.time_increment for speed in velocity)
    if not math.isfinite(dx + dy + dyaw):
        raise InputError(
            f"velocity {tuple(velocity)} or time_increment {scan.time_increment} is not finite"
        )
    return dx, dy, dyaw


def _checked_path(path: ArrayLike, velocity: Sequence[float] | None) -> np.ndarray:
    """The sensor's path as a contiguous (k, 3) array. Raises `InputError` if it is not valid."""
    poses = np.array(path, np.float64, order="C")
    if poses.ndim != 2 or len(poses) < 2 or poses.shape[1] != 3 or not np.isfinite(poses).all():
        raise InputError(f"a path must be two or more finite rows (x, y, yaw), not {poses.shape}")
    if velocity is not None:
        raise InputError("give the sensor's velocity or its path, not both")
    return poses


def _estimate_point_noise(xy: np.ndarray) -> float:
    """Estimates the standard deviation (m) of the noise of (n, 2) unordered points.

    On a wall, a point's nearest neighbours form a thin strip, whose thickness is the noise. The
    strip's thickness and length are the standard deviations along its principal axes.
    """
    from scipy.spatial import cKDTree  # Slow to import, and a live node never needs it.

    if len(xy) < 3:
        return _MIN_STD
    tree = cKDTree(xy)
    centres = xy[:: 1 + len(xy) // _MAX_NEIGHBOURHOODS]
    count = min(_MIN_NEIGHBOURS, len(xy))
    while True:
        _, indices = tree.query(centres, count)
        neighbours = xy[indices]  # (centres, count, 2)
        neighbours -= neighbours.mean(axis=1, keepdims=True)
        # Fitting a line uses up two degrees of freedom.
        variances = np.linalg.eigvalsh(neighbours.transpose(0, 2, 1) @ neighbours / (count - 2))
        typical_variances = np.quantile(variances, _TYPICAL_QUANTILE, axis=0)
        thickness, length = np.sqrt(np.maximum(typical_variances, 0))
        # A neighbourhood that is still round does not yet span the width of the noise.
        if length > _MIN_ELONGATION * thickness or 2 * count > min(len(xy), _MAX_NEIGHBOURS):
            return max(float(thickness), _MIN_STD)
        count *= 2
