"""Measures how well a scan fits the map at a pose, and notices when that gets worse.

How much of a scan fits depends on the clutter, so each fit is judged against a moving average. A
pose is (x, y, yaw) in metres and radians. A surfel is a row (x, y, nx, ny): a point and its normal.
"""

from typing import NamedTuple

import numpy as np

from percept_ros.slam.kernels.icp import compute_inlier_ratio
from percept_ros.slam.kernels.kd_tree import SurfelTree
from percept_ros.slam.kernels.visibility import count_votes
from percept_ros.slam.tracking.local_map import LEVEL_RANGE, Observation

# The values below are empirical. They were set on the drives of `simulation.faulty_drive` and on
# the Radish laser logs.

# The weight of a map's surfel that beams pass through. It is below 1 because a wall has two faces.
_PASS_WEIGHT = 0.5
# The part of the map around the robot is cut out with this margin (m), so that it serves a while.
_CROP_MARGIN = 2.0

# The weight of each scan in the usual fit and in the recent one, which span about 50 and 3 scans.
_USUAL_WEIGHT = 0.02
_RECENT_WEIGHT = 0.3
# An inlier ratio is poor below the first fraction of the usual one, and bad below the second.
# Neither threshold falls below _MIN_INLIER_RATIO, a little less than is left in a refurnished room.
_POOR_FRACTION = 0.75
_BAD_FRACTION = 0.5
_MIN_INLIER_RATIO = 0.2
# A misfit is unusual above this multiple of the usual one, plus this constant.
_UNUSUAL_MISFIT = 1.4, 0.1
# The pose is in doubt after this many such scans in a row, so that one blocked scan raises none.
_SCANS_FOR_DOUBT = 3
# A misfit that exceeds the recent one by this is a sudden change, as when the robot is carried off.
_SUDDEN_RISE = 0.4


class Fit(NamedTuple):
    """How well some scans fit the map. Both values are fractions of the scans' surfels."""

    inlier_ratio: float
    """Those that lie on the map."""
    passed: float
    """The map's surfels that the beams pass through. Clutter cannot cause that."""

    @property
    def misfit(self) -> float:
        """What the pose leaves unexplained: 0 if all fits, and about 1 if nothing does."""
        return 1 - self.inlier_ratio + self.passed


class FitMeter:
    """Compares scans with the map whose surfels are in `tree`. Use it on one thread at a time."""

    def __init__(self, tree: SurfelTree) -> None:
        self._tree = tree
        # The surfels in a square around the robot, with its centre and half its side (m).
        self._crop, self._centre, self._radius = np.empty((0, 4)), np.zeros(2), 0.0

    def measure(self, seen: Observation, pose: np.ndarray) -> Fit:
        """The fit of `seen`, whose frame has the given `pose` in the map."""
        reach = LEVEL_RANGE + np.abs(seen.poses[:, :2]).sum(axis=1).max()
        if np.abs(pose[:2] - self._centre).max() + reach > self._radius:
            self._centre, self._radius = pose[:2].copy(), reach + _CROP_MARGIN
            surfels = self._tree.surfels
            surfels = surfels[np.abs(surfels[:, 0] - pose[0]) < self._radius]
            self._crop = surfels[np.abs(surfels[:, 1] - pose[1]) < self._radius]
        hits, passes = count_votes(seen.images, seen.poses, pose, self._crop, LEVEL_RANGE).T
        passed = _PASS_WEIGHT * np.count_nonzero(passes > hits) / max(len(seen.surfels), 1)
        return Fit(compute_inlier_ratio(self._tree, seen.surfels, pose), passed)


class FitMonitor:
    """Judges the fits of successive scans. `usual` is the one to expect at first."""

    def __init__(self, usual: Fit | None = None) -> None:
        self._usual = self._recent = usual or Fit(1.0, 0.0)
        self._unusual_scans = 0

    @property
    def is_unsettled(self) -> bool:
        """Whether the latest scan had an unusual misfit."""
        return self._unusual_scans > 0

    @property
    def has_doubt(self) -> bool:
        """Whether the latest few scans all had an unusual misfit."""
        return self._unusual_scans >= _SCANS_FOR_DOUBT

    def add(self, fit: Fit) -> None:
        """Records the fit of a scan."""
        self._recent = _blend(self._recent, fit, _RECENT_WEIGHT)
        if self.is_usual(fit):
            self._usual, self._unusual_scans = _blend(self._usual, fit, _USUAL_WEIGHT), 0
        else:
            self._unusual_scans += 1

    def is_usual(self, fit: Fit) -> bool:
        """Whether `fit` leaves little more unexplained than usual, and is not poor."""
        factor, constant = _UNUSUAL_MISFIT
        return fit.misfit < factor * self._usual.misfit + constant and not self.is_poor(fit)

    def is_poor(self, fit: Fit) -> bool:
        """Whether its inlier ratio is clearly lower than usual."""
        return fit.inlier_ratio < max(_POOR_FRACTION * self._usual.inlier_ratio, _MIN_INLIER_RATIO)

    def is_bad(self, fit: Fit) -> bool:
        """Whether its inlier ratio is so low that it says nothing for the pose."""
        return fit.inlier_ratio < max(_BAD_FRACTION * self._usual.inlier_ratio, _MIN_INLIER_RATIO)

    def is_sudden(self, fit: Fit) -> bool:
        """Whether `fit` is unusual, and far worse than those just before."""
        return fit.misfit > self._recent.misfit + _SUDDEN_RISE and not self.is_usual(fit)


def _blend(average: Fit, fit: Fit, weight: float) -> Fit:
    return Fit(*(old + weight * (new - old) for old, new in zip(average, fit, strict=True)))
