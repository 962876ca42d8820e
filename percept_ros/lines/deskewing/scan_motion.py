"""Estimates a laser's trajectory during two successive scans, from those scans.

Times are in seconds from the middle of the later scan's sweep. A sweep's `duration` is the time
from its first listed beam to its last, so it is negative if the beams are listed in reverse. The
least-squares fit itself is in `kernels/matching/sweep_fit.py`.
"""

from typing import NamedTuple

import numpy as np

from percept_ros.geometry.poses import rotation
from percept_ros.lines.deskewing.trajectory import Trajectory
from percept_ros.lines.kernels.matching.patches import Patches
from percept_ros.lines.kernels.matching.sweep_fit import KNOT_COUNT, SweepFit

# The values below are empirical: they were set on simulated drives, and checked on real recordings.
# A fit is reliable if at least this fraction of the later scan's wall points lie on walls of the
# earlier scan, and at least this many patches (small groups of adjacent points).
_MIN_INLIER_RATIO = 0.6
_MIN_INLIERS = 12
# If no guess gives a reliable fit, these extra turns (rad) between the scans are tried. The fit
# converges from about half of their spacing.
_EXTRA_TURNS = (0.35, -0.35, 0.7, -0.7)
# A fit contradicts its guess if it has moved farther than this (m, m, rad).
_MAX_GUESS_ERROR = np.array([0.05, 0.05, 0.05])
# The covariance is scaled by the fit's own residuals, but by no less than this factor.
_MIN_VARIANCE_FACTOR = 0.1
# A trajectory cuts the corner where the velocity changes between two of its poses. Its error is
# about this fraction of the largest change between successive steps.
_CORNER_ERROR = 0.125


class ScanPair(NamedTuple):
    """The points on walls of two successive scans, and the time (s) from one scan to the next."""

    earlier: Patches
    later: Patches
    interval: float

    def beam_times(self, duration: float) -> list[float]:
        """The times of the first and last beam of the earlier scan, and then of the later one."""
        half = duration / 2
        return [-self.interval - half, -self.interval + half, -half, half]

    def knot_times(self, duration: float) -> np.ndarray:
        """The times of the poses that are estimated, which span both sweeps."""
        return np.linspace(-self.interval - abs(duration) / 2, abs(duration) / 2, KNOT_COUNT)


class ScanMotion(NamedTuple):
    """A fitted trajectory, and how well it explains the scans."""

    trajectory: Trajectory
    cost: float
    """The negative logarithm of its likelihood, up to a constant that depends on the scans."""
    reliable: bool
    """Whether enough of the later scan lies on walls of the earlier one."""
    information: np.ndarray
    """The inverse covariance of the trajectory's flattened poses, given its first pose."""

    def confirms(self, guess: Trajectory) -> bool:
        """Whether the fit is reliable, and has stayed near the `guess` from which it started."""
        times, poses = self.trajectory
        errors = np.abs(poses - guess.relative_at(times, times[0]))
        return self.reliable and bool((errors < _MAX_GUESS_ERROR).all())

    def covariance_about(self, origin: float, duration: float, scale: float = 1.0) -> np.ndarray:
        """The (3, 3) mean covariance of the later sweep's poses, seen from that at `origin`.

        `duration` must not be 0. `scale` is a factor on the part that is due to range noise.
        """
        times, poses = self.trajectory
        covariance = np.linalg.inv(self.information).reshape(len(times), 3, len(times), 3)
        k = int(np.abs(times - origin).argmin())
        sweep = np.flatnonzero(times >= times[times <= 1e-9 - abs(duration) / 2][-1])
        cross = covariance[sweep, :, k].mean(axis=0)
        mean = covariance[sweep, :, sweep].mean(axis=0) + covariance[k, :, k] - cross - cross.T
        corner = _CORNER_ERROR * np.abs(np.diff(poses[max(sweep[0] - 1, 0) :], 2, axis=0)).max(
            axis=0
        )
        mean = scale * mean + np.diag(corner**2)
        to_origin = rotation(-poses[k, 2])
        return np.asarray(to_origin @ mean @ to_origin.T)


class ScanMotionEstimator:
    """Fits trajectories to pairs of scans. It holds only working memory."""

    def __init__(self) -> None:
        self._fit = SweepFit()

    def estimate(
        self,
        scans: ScanPair,
        duration: float,
        guess: Trajectory,
        from_odometry: bool = False,
        search: bool = False,
    ) -> ScanMotion:
        """Returns the trajectory that is fitted from `guess`, which may be `from_odometry`.

        With `search`, an unreliable fit is repeated with sudden turns added to the guess. Where the
        walls leave the motion open, as along a corridor, it stays near the guess.
        """
        times = scans.knot_times(duration)
        fit = self._fit
        best: ScanMotion | None = None
        for turn in (0.0, *_EXTRA_TURNS) if search else (0.0,):
            poses = guess.relative_at(times, times[0])
            if turn:  # It begins when the earlier sweep ends.
                poses[:, 2] += turn * np.maximum((times - times[-1]) / scans.interval + 1, 0)
            fit.fit(scans.earlier, scans.later, scans.beam_times(duration), poses, from_odometry)
            inliers = fit.inlier_ratio * scans.later.count
            reliable = fit.inlier_ratio >= _MIN_INLIER_RATIO and inliers >= _MIN_INLIERS
            if best is None or reliable or fit.cost < best.cost:
                information = fit.information() / max(fit.variance_factor, _MIN_VARIANCE_FACTOR)
                best = ScanMotion(Trajectory(times, poses), fit.cost, reliable, information)
            if reliable or min(scans.earlier.count, scans.later.count) < _MIN_INLIERS:
                break
        assert best is not None
        return best
