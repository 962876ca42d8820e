"""Removes the returns from the robot's own body, and from whatever else moves with it.

Such returns hold scan matching back, and leave a trail in the map. The parameters `min_range` and
`footprint` state where they are. Any others are learnt: as the robot moves, they keep their place
in the scan, where scans from other poses show empty space. `kernels.body` makes that comparison,
and keeps a score for each cell of a polar grid around the laser.
"""

import math
from collections import deque
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from percept_ros.core.measurements import Scan
from percept_ros.geometry.poses import between, compose, invert, transform_points
from percept_ros.geometry.transforms import Mounting
from percept_ros.maps.lines import segments
from percept_ros.maps.processed_scan import ProcessedScan
from percept_ros.slam.kernels import body
from percept_ros.slam.kernels.footprint import drop_in_footprint
from percept_ros.slam.parameters import MotionParameters

# The values below are empirical. They were set on simulated drives, and checked on the public
# laser recordings that docs/testing.md lists.

# A scan is compared with earlier ones each time the base has moved (m) or turned (rad) this far. It
# is several times the error within which two scans count as showing the same surface.
_COMPARISON_DISTANCE = 0.2
_COMPARISON_TURN = 0.2
# The number of those earlier scans. With fewer, one post of the robot that follows another at the
# comparison distance would pass for a fixed object.
_EARLIER_SCANS = 3
# Most robots do not see themselves. To save time, once no score has been above the first value for
# the second number of comparisons, only one in the third number is made.
_QUIET_SCORE = 1
_QUIET_COMPARISONS = 10
_QUIET_STRIDE = 4
# A part counts as still there if one of this many scans shows it, because thin, dark and shiny
# parts flicker.
_RECENT_SCANS = 5
# Returns within this distance (m) of a learnt cell are removed too. They are the tails of the
# noise, and the beams that graze an edge.
_MARGIN = 0.03
# `revision` grows at most once in this many comparisons, since cleaning a large map takes time.
_REVISION_SPACING = 5
# `clean` removes the surfels and segments within this distance (m) of a removed return. A surfel is
# the mean of the returns in a cell of 5 cm.
_FEATURE_DISTANCE = 0.06
# People who walk with the robot are learnt now and then, and reached scores of up to 21 in
# simulated crowds. So the warning waits for the largest score, or for a lower one in a cell that is
# nearer (m) than people walk.
_NEAR_RANGE = 0.3
_NEAR_WARNING_SCORE = 18
# It names the cells that have at least this fraction of the best score.
_LISTED_FRACTION = 0.6
# It lists at most this many parts, which keeps it to a few lines.
_MAX_LISTED_PARTS = 6


class BodyFilter:
    """Learns which returns move with the robot, and makes them invalid (NaN).

    Call `apply` with every scan, and then `add_motion` if the robot's motion is known.
    """

    def __init__(self) -> None:
        self.revision = 0
        """A counter that grows when more has been learnt, so that `clean` may remove more."""
        self.problem = ""
        """A warning about the learnt returns, or "". It keeps its words until they are gone."""
        grid_shape = body.SECTORS, body.RINGS
        self._scores = np.zeros(grid_shape, np.uint8)
        self._best_scores = np.zeros(body.SECTORS, np.uint8)  # The largest of each sector.
        self._quiet_count = 0  # Comparisons in a row, made or not, with no notable score.
        self._learnt = np.zeros(grid_shape, np.uint8)
        # The learnt cells with their margin, or None if there are none, and all that ever were.
        self._mask: np.ndarray | None = None
        self._ever_masked = np.zeros(grid_shape, np.uint8)
        self._mounting = Mounting()
        self._has_unannounced_cells = False
        self._comparisons_since_revision = _REVISION_SPACING
        # For the latest scans: the scan, its ranges without those that the parameters exclude, and
        # its `range_min`.
        self._recent: deque[tuple[Scan, np.ndarray, float]] = deque(maxlen=_RECENT_SCANS)
        self._awaits_motion = False
        # The base's motion (x, y, yaw) since the last comparison, and for each scan that was
        # compared, its profile and the laser's pose in a frame that follows from those motions.
        self._motion = 0.0, 0.0, 0.0
        self._earlier: deque[tuple[np.ndarray, np.ndarray]] = deque(maxlen=_EARLIER_SCANS)

    def apply(self, scan: Scan, parameters: MotionParameters, mounting: Mounting) -> Scan:
        """Returns the scan with NaN for the stated and the learnt returns from the robot.

        `mounting` is the laser's pose on the base. The given scan is not changed.
        """
        if self._awaits_motion:  # The motion up to the previous scan is unknown.
            self._earlier.clear()
        self._mounting = mounting
        ranges = scan.ranges
        if parameters.min_range:
            ranges = np.where(ranges < parameters.min_range, np.nan, ranges)
        if footprint := parameters.footprint_shape:
            ranges = ranges.copy()
            corners = _to_laser_frame(mounting, footprint.corners)
            drop_in_footprint(ranges, scan.angles, corners, footprint.radius)
        self._recent.append((scan, ranges, scan.range_min))
        self._awaits_motion = True
        if self._mask is not None:
            ranges = ranges.copy()
            body.drop_in_cells(ranges, scan.angles, self._mask)
        return scan if ranges is scan.ranges else replace(scan, ranges=ranges)

    def add_motion(self, step: ArrayLike) -> None:
        """Learns from the latest scan. `step` is the base's (x, y, yaw) since the scan before it.

        Leave the call out for a scan whose motion is not known.
        """
        dx, dy, turn = np.asarray(step, float).tolist()
        if not self._awaits_motion or not math.isfinite(dx + dy + turn):
            return
        self._awaits_motion = False
        x, y, yaw = self._motion
        cos, sin = math.cos(yaw), math.sin(yaw)
        x, y, yaw = self._motion = x + cos * dx - sin * dy, y + sin * dx + cos * dy, yaw + turn
        moved = math.hypot(x, y) >= _COMPARISON_DISTANCE or abs(yaw) >= _COMPARISON_TURN
        if moved or not self._earlier:
            self._compare(_laser_motion(self._mounting, np.array(self._motion)))
            self._motion = 0.0, 0.0, 0.0

    def clean(self, scan: ProcessedScan) -> bool:
        """Removes the learnt returns from a scan that was processed before they were learnt.

        Returns whether there were any. The scan's arrays are replaced and never modified, so
        another thread may be reading them.
        """
        if (mask := self._mask) is None:
            return False
        beams = np.flatnonzero(np.isfinite(scan.ranges))
        points = scan.points()
        x, y = _to_laser_frame(self._mounting, points).T
        if (path := scan.sweep_path) is not None:  # Deskewing has moved the robot's parts too.
            position = beams * (len(path) - 1) / max(len(scan.ranges) - 1, 1)
            path_x, path_y, turns = (np.interp(position, np.arange(len(path)), c) for c in path.T)
            x, y = x - path_x, y - path_y
            ranges, bearings = np.hypot(x, y), np.arctan2(y, x) - turns
        else:
            ranges, bearings = np.hypot(x, y), np.arctan2(y, x)
        body.drop_in_cells(ranges, bearings, mask)
        if not (dropped := np.isnan(ranges)).any():
            return False
        remaining = scan.ranges.copy()
        remaining[beams[dropped]] = np.nan
        scan.ranges = remaining
        scan.surfels = scan.surfels[~_is_near(scan.surfels[:, :2], points[dropped])]
        ends_dropped = _is_near(segments.endpoints(scan.segments), points[dropped])
        scan.segments = scan.segments[~ends_dropped.all(axis=1)]
        return True

    def _compare(self, laser_motion: np.ndarray) -> None:
        """Compares the latest scan with the earlier ones if that is due, and adds it to them."""
        earlier, (scan, _, _) = self._earlier, self._recent[-1]
        # The returns that the parameters exclude are not learnt, but they hide what is behind them.
        profile = body.make_profile([(scan, scan.ranges, 0.0)])
        pose = compose(earlier[-1][1], laser_motion) if earlier else np.zeros(3)
        if self._quiet_count >= _QUIET_COMPARISONS and self._quiet_count % _QUIET_STRIDE:
            self._quiet_count += 1
        elif earlier and body.confirms_motion(profile, earlier[-1][0], laser_motion):
            self._update_scores(profile, pose)
        else:
            earlier.clear()
        earlier.append((profile, pose))
        self._comparisons_since_revision += 1
        if self._has_unannounced_cells and self._comparisons_since_revision >= _REVISION_SPACING:
            self.revision += 1
            self._has_unannounced_cells, self._comparisons_since_revision = False, 0

    def _update_scores(self, profile: np.ndarray, pose: np.ndarray) -> None:
        """Learns from the latest scan, given its whole profile and the laser's pose."""
        candidates, recent = body.make_profile([self._recent[-1]]), body.make_profile(self._recent)
        profiles = np.array([*(other for other, _ in self._earlier), profile])
        poses = np.array([between(other, pose) for _, other in self._earlier])
        verdicts = body.judge_returns(candidates, profiles, poses, self._learnt)
        scores, best_scores = self._scores, self._best_scores
        if body.update_scores(scores, self._learnt, best_scores, candidates, verdicts, recent):
            self._update_mask()
        best = best_scores.max()
        self._quiet_count = self._quiet_count + 1 if best <= _QUIET_SCORE else 0
        if best >= _NEAR_WARNING_SCORE and not self.problem:
            best_near = scores[:, : round(_NEAR_RANGE / body.RING_WIDTH)].max()
            if best == body.MAX_SCORE or best_near >= _NEAR_WARNING_SCORE:
                listed = scores >= _LISTED_FRACTION * best
                self.problem = _describe(listed.view(np.uint8), self._mounting)

    def _update_mask(self) -> None:
        """Follows a change of the learnt cells."""
        if not self._learnt.any():
            self._mask, self.problem = None, ""
            return
        self._mask = body.grow(self._learnt, _MARGIN)
        if (self._mask > self._ever_masked).any():
            self._ever_masked |= self._mask
            self._has_unannounced_cells = True


def _to_laser_frame(mounting: Mounting, points: np.ndarray) -> np.ndarray:
    """Transforms (n, 2) points from the base's frame to the laser's."""
    result = transform_points(invert(np.array(mounting[:3], float)), points)
    return result * [1, -1] if mounting.upside_down else result


def _laser_motion(mounting: Mounting, base_motion: np.ndarray) -> np.ndarray:
    """The laser's motion (x, y, yaw) in its own frame, for that of the base."""
    laser = np.array(mounting[:3], float)
    motion = between(laser, compose(base_motion, laser))
    return motion * [1, -1, -1] if mounting.upside_down else motion


def _is_near(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Which of the (..., 2) `points` are within `_FEATURE_DISTANCE` of one of the (n, 2) others."""
    offsets = points[..., None, :] - others
    return np.asarray(((offsets**2).sum(axis=-1) < _FEATURE_DISTANCE**2).any(axis=-1))


def _describe(learnt: np.ndarray, mounting: Mounting) -> str:
    """The warning for a grid of cells, with parameter values that would exclude them."""
    # A part is a run of sectors. They are taken from a free one on, so that no part is cut in two.
    in_use = learnt.max(axis=1) > 0
    order = np.roll(np.arange(body.SECTORS), -int(in_use.argmin()))
    runs = np.split(order, np.flatnonzero(np.diff(in_use[order])) + 1)
    parts = []
    for run in sorted((run for run in runs if in_use[run[0]]), key=len, reverse=True):
        first, last = (np.degrees(run[[0, -1]] * body.SECTOR_ANGLE) + 180) % 360 - 180
        rings = np.flatnonzero(learnt[run].any(axis=0))
        near, far = rings[0] * body.RING_WIDTH, (rings[-1] + 1) * body.RING_WIDTH
        span = "all around" if in_use.all() else f"from {first:.0f} to {last:.0f} degrees"
        parts.append(f"{span} at {near:.2f} to {far:.2f} m")
    if len(parts) > _MAX_LISTED_PARTS:
        parts[_MAX_LISTED_PARTS:] = [f"and {len(parts) - _MAX_LISTED_PARTS} more"]

    sectors, rings = np.nonzero(body.grow(learnt, _MARGIN))
    ranges = (rings + 1) * body.RING_WIDTH
    bearings = sectors * (-body.SECTOR_ANGLE if mounting.upside_down else body.SECTOR_ANGLE)
    points = ranges[:, None] * np.column_stack([np.cos(bearings), np.sin(bearings)])
    points = transform_points(np.array(mounting[:3], float), np.vstack([points, [0, 0]]))
    (x0, y0), (x1, y1) = np.floor(100 * points.min(axis=0)), np.ceil(100 * points.max(axis=0))
    corners = (np.array([[x1, y1], [x1, y0], [x0, y0], [x0, y1]]) / 100 + 0.0).tolist()
    return (
        "the laser sees the robot's own body, or something that moves with it "
        f"({', '.join(parts)}, in the laser's frame): these returns are now ignored. To ignore "
        f'them from the start, set footprint to "{corners}", or min_range to {ranges.max():.2f}'
    )
