"""Follows a laser's motion from scan to scan, and gives its path during each sweep.

A sweep is the pass over all beams of one scan. The motion is fitted to each scan and the one before
it. Odometry is the first guess, and stands in where the scans show too few walls. The fits also
reveal the times of the beams and the laser's heading on the robot.

A sweep's `duration` is the time from its first listed beam to its last, so it is negative if the
beams are listed in reverse. The times of a `Trajectory` count from the middle of the latest sweep.
A scan's *patches* are its points on walls, averaged in small groups.
"""

import math
from collections import Counter, deque
from typing import NamedTuple

import numpy as np

from percept_ros.core.measurements import Scan
from percept_ros.geometry.odometry_buffer import PoseHistory
from percept_ros.geometry.transforms import Mounting
from percept_ros.lines.deskewing.mounting_check import MountingCheck
from percept_ros.lines.deskewing.scan_motion import ScanMotion, ScanMotionEstimator, ScanPair
from percept_ros.lines.deskewing.stamp_position import StampPositionEstimator
from percept_ros.lines.deskewing.sweep_timing import SweepTiming
from percept_ros.lines.deskewing.trajectory import Trajectory, odometry_trajectory
from percept_ros.lines.extractor import LineExtractor
from percept_ros.lines.kernels.matching.patches import Patches
from percept_ros.lines.kernels.matching.paths import path_extent, range_changes
from percept_ros.lines.kernels.matching.sweep_fit import KNOT_COUNT
from percept_ros.lines.parameters import LineParameters

# Where in a sweep its path is sampled, from the first listed beam to the last, about the middle.
_PATH_SAMPLES = np.linspace(-0.5, 0.5, 9)
_AT_REST = Trajectory(np.array([-1.0, 0.0]), np.zeros((2, 3)))

# The path's covariance is scaled by this, so that the range noise that is already in each line's
# covariance is not counted twice. It was set on simulated drives.
_PATH_COVARIANCE_SCALE = 0.4

# The values below were chosen, not fitted to data.
# How many sweeps count as recent, for a warning that follows the present state.
_RECENT_SWEEPS = 50
# How many earlier fits are repeated when the timing changes. The motion that revealed it may have
# begun that many scans before.
_REPEATED_FITS = 4
# A sensor that moves less than this (m, rad) in a sweep is at rest: a fit is no more exact.
_MIN_TRANSLATION = 0.002
_MIN_ROTATION = 0.001
# So is one whose fitted motion is not significant: the 99% quantile of chi-squared with 3 degrees
# of freedom. Correcting for it would only add noise.
_MAX_CHI2_AT_REST = 11.3
# That test takes the fit's standard deviations to be at most these (m, m, rad), so that a large
# motion is corrected even if it is poorly known.
_MAX_STD_AT_REST = np.array([0.008, 0.008, 0.003])
# If odometry is missing or wrong, the previous translation times this predicts the next. So the
# speed falls to 0 where the walls do not show it.
_SPEED_DECAY = 0.9
# A sensor may have moved if this fraction of its ranges has changed by this much (m).
_CHANGED_FRACTION = 0.15
_MIN_RANGE_CHANGE = 0.04
# It has begun to move faster if that change is this many times the previous scan's.
_SUDDEN_CHANGE_RATIO = 2


class SweepPath(NamedTuple):
    """The sensor's motion during one sweep, in its frame at the scan's stamp."""

    poses: np.ndarray
    """The (k, 3) poses (x, y, yaw) at evenly spaced beams, from the first listed to the last."""
    covariance: np.ndarray | None
    """The (3, 3) covariance that they add to each line, or None if they come from odometry."""


class _EarlierScan(NamedTuple):
    """The previous scan, with what is needed to compare the next one with it."""

    scan: Scan
    trajectory: Trajectory  # The sensor's motion up to the end of its sweep.
    patches: Patches | None  # Its points on walls, unless they have not been needed yet.
    fitted: bool  # Whether the scans gave `trajectory`.

    def prediction(self, interval: float) -> Trajectory:
        """The trajectory, to be extrapolated to a scan that is `interval` (s) later."""
        times, poses = self.trajectory
        return Trajectory(times - interval, poses * [_SPEED_DECAY, _SPEED_DECAY, 1])


class SweepTracker:
    """Estimates the path during each of one laser's successive scans."""

    def __init__(self, parameters: LineParameters, odometry: PoseHistory) -> None:
        self.parameters = parameters
        """The settings, which may be replaced between scans."""
        self.odometry = odometry
        """The poses of the robot's base over time. It may be empty."""
        self.timing = SweepTiming()
        """What has been found out about the times of the beams."""
        self.duration = 0.0
        """The duration (s) of the latest scan's sweep, or 0 if it is not to be corrected."""
        self.direction = 1
        """The beams' order in time: 1 if it is as `time_increment` says, -1 if the reverse."""
        self.motion_sources: Counter[str] = Counter(scans=0, odometry=0, unknown=0)
        """For how many sweeps the motion came from the "scans", from "odometry", or is "unknown".

        A scan whose ranges have hardly changed since the one before does not count as unknown.
        """
        self.recent_sources: deque[str] = deque(maxlen=_RECENT_SWEEPS)
        """The same names, for each of the latest sweeps."""
        self._deskew = parameters.deskew  # The value for which `timing` was found.
        self._motion_estimator = ScanMotionEstimator()
        self._mounting_check = MountingCheck()
        self._wall_finder = LineExtractor()  # With the defaults, whichever lines the user wants.
        self._earlier: _EarlierScan | None = None
        # The arguments of the latest fits, while the timing may still change.
        self._latest_pairs: deque[tuple[_EarlierScan, Scan, float]] = deque(maxlen=_REPEATED_FITS)
        self._last_range_change = 0.0  # Kept only until the vote on the timing is finished.

    @property
    def stated_mounting(self) -> Mounting:
        """The laser's pose on the robot's base, by the `laser_*` parameters."""
        p = self.parameters
        return Mounting(p.laser_x, p.laser_y, p.laser_yaw, p.laser_upside_down)

    @property
    def mounting(self) -> Mounting:
        """The mounting in use: the stated one, unless the laser's motion has contradicted it."""
        return self._mounting_check.corrected(self.stated_mounting)

    @property
    def is_timing_confirmed(self) -> bool:
        """Whether the scans have shown `duration` to be right, and it is not merely assumed."""
        if (earlier := self._earlier) is None:
            return False
        candidates = self.timing.candidates(earlier.scan, self.parameters)
        return len(candidates) > 1 and self.timing.vote.is_confirmed(candidates)

    def required_odometry_span(self, scan: Scan) -> tuple[float, float] | None:
        """Returns the (start, end) times (s) for which odometry helps to correct this scan.

        Returns None if the scan is not to be corrected. Until the data say where the stamp is, the
        span covers every sweep that contains the stamp.
        """
        p = self.parameters
        if self.timing.is_settled_as_instant(scan, p):
            return None
        if not (duration := self.timing.duration(scan, p)):
            return None
        if self.timing.is_finding_stamp_position(p) and not self.timing.stamp_estimator.is_measured:
            return scan.stamp - abs(duration), scan.stamp + abs(duration)
        middle = scan.stamp - self._stamp_time(scan)
        return middle - abs(duration) / 2, middle + abs(duration) / 2

    def track(self, scan: Scan) -> SweepPath | None:
        """Returns the sensor's path during the next scan, or None if it needs no correction.

        It is also None if nothing shows the motion, in this sweep or the one before.
        """
        p, earlier = self.parameters, self._earlier
        if p.deskew != self._deskew:  # Other timings are candidates now.
            self._deskew, self.timing = p.deskew, SweepTiming()
        if self.timing.is_settled_as_instant(scan, p):
            self.direction, self.duration, self.timing.clock_step = 1, 0.0, 0.0
            self._earlier = _EarlierScan(scan, _AT_REST, None, False)
            return None
        interval = self.timing.add_interval(earlier.scan, scan) if earlier else 0.0
        if self.timing.has_jumped:  # The earlier scans' stamps no longer find their odometry.
            self._latest_pairs.clear()
            self.timing.stamp_estimator.discard_pending()
        motion, patches = (
            self._estimate_motion(earlier, scan, interval) if earlier else (None, None)
        )
        self.direction = self.timing.best(scan, p).direction or 1
        self.duration = duration = self.timing.duration(scan, p)

        trajectory = motion.trajectory if motion else None
        if duration:
            trajectory = trajectory or self._odometry_trajectory(scan, duration, 0)
            if trajectory:
                self._count_source("scans" if motion else "odometry")
            elif earlier and _range_change(earlier.scan, scan) > _MIN_RANGE_CHANGE:
                self._count_source("unknown")
        self._earlier = _EarlierScan(scan, trajectory or _AT_REST, patches, motion is not None)
        if not duration:
            return None
        stamp_time = self._stamp_time(scan)
        if trajectory is None:
            if not (earlier and earlier.fitted and interval):
                return None
            # The previous motion is the best guess for one more sweep, but it may have stopped.
            poses = earlier.prediction(interval).relative_at(duration * _PATH_SAMPLES, stamp_time)
            return (
                SweepPath(poses, np.diag(np.mean(poses**2, axis=0))) if _is_motion(poses) else None
            )
        poses = trajectory.relative_at(duration * _PATH_SAMPLES, stamp_time)
        if not _is_motion(poses):
            return None
        if motion is None:
            return SweepPath(poses, None)
        covariance = motion.covariance_about(stamp_time, duration, _PATH_COVARIANCE_SCALE)
        extent = np.array(path_extent(poses)) / 2
        if (
            extent**2 / np.minimum(covariance.diagonal(), _MAX_STD_AT_REST**2)
        ).sum() < _MAX_CHI2_AT_REST:
            return None
        return SweepPath(poses, covariance)

    def _count_source(self, source: str) -> None:
        self.motion_sources[source] += 1
        self.recent_sources.append(source)

    def _estimate_motion(
        self, earlier: _EarlierScan, scan: Scan, interval: float
    ) -> tuple[ScanMotion | None, Patches | None]:
        """Returns the motion up to this scan, if it is needed and reliable, and the scan's patches.

        The scan also votes on the timing of the beams and on the position of the stamp.
        """
        p, timing = self.parameters, self.timing
        duration = timing.duration(scan, p)
        if not interval or len(timing.candidates(scan, p)) == 1:
            return None, None
        if not (duration or self._is_worth_a_vote(earlier, scan, interval)):
            return None, None

        motion, scans = self._fit(earlier, scan, interval)
        if not timing.vote.finished:
            self._vote_on_timing(earlier.scan, scan, interval, motion)
            if timing.duration(scan, p) != duration:
                duration = timing.duration(scan, p)
                self._restart_stamp_search()
                motion, scans = self._fit(earlier, scan, interval)
            if not timing.has_jumped:
                self._latest_pairs.append((earlier._replace(patches=None), scan, interval))
        if motion.reliable and duration and not timing.has_jumped:
            self._check_mounting(scan, motion, interval)
            stamp_time = self._stamp_time(scan)
            self._add_stamp_evidence(earlier.scan, scan, interval, motion)
            if self._stamp_time(scan) != stamp_time:  # Then other odometry belongs to the sweep.
                motion, scans = self._fit(earlier, scan, interval)
        return motion if motion.reliable else None, scans.later

    def _add_stamp_evidence(
        self, earlier: Scan, scan: Scan, interval: float, motion: ScanMotion
    ) -> None:
        """Compares the fitted motion with the odometry, while the stamp's position is unknown."""
        span = self.required_odometry_span(scan)
        if span and motion.reliable and self.timing.is_finding_stamp_position(self.parameters):
            duration = abs(self.timing.duration(scan, self.parameters))
            estimator = self.timing.stamp_estimator
            estimator.add(scan.stamp, earlier.stamp, motion, interval, duration)
            # Later odometry may not have arrived, and the result must not depend on whether it has.
            estimator.compare_with(self.odometry, self.mounting, duration, until=span[1])

    def _restart_stamp_search(self) -> None:
        """Discards what fits with a wrong timing said of the stamp, and repeats the latest ones."""
        self.timing.stamp_estimator = StampPositionEstimator()
        for earlier, scan, interval in self._latest_pairs:
            motion, _ = self._fit(earlier, scan, interval)
            self._add_stamp_evidence(earlier.scan, scan, interval, motion)

    def _is_worth_a_vote(self, earlier: _EarlierScan, scan: Scan, interval: float) -> bool:
        """Whether a scan whose beams seem to be measured at once could show that they are not."""
        if self.timing.vote.finished:
            return False
        previous_change, self._last_range_change = (
            self._last_range_change,
            _range_change(earlier.scan, scan),
        )
        if self._last_range_change < _MIN_RANGE_CHANGE:
            self.timing.always_moving = False
            return False
        # Skip the fit if odometry shows too little motion, unless the ranges change suddenly.
        odometry = self._odometry_trajectory(scan, 0, interval)
        return (
            not (odometry and _is_motion(odometry.poses))
            or self.timing.vote.wants_vote(odometry.last_step(interval))
            or self._last_range_change > _SUDDEN_CHANGE_RATIO * previous_change
        )

    def _fit(
        self, earlier: _EarlierScan, scan: Scan, interval: float
    ) -> tuple[ScanMotion, ScanPair]:
        """Fits the motion from the odometry and, unless that is confirmed, from a prediction."""
        duration = self.timing.duration(scan, self.parameters)
        patches = earlier.patches or self._patches(earlier.scan, earlier.trajectory, duration)
        odometry = self._odometry_trajectory(scan, duration, interval)
        prediction = earlier.prediction(interval)
        fits = []
        for guess in (odometry, prediction) if odometry else (prediction,):
            scans = ScanPair(patches, self._patches(scan, guess, duration), interval)
            motion = self._motion_estimator.estimate(
                scans, duration, guess, from_odometry=guess is odometry, search=guess is prediction
            )
            fits.append((motion, scans))
            if guess is odometry and motion.confirms(guess):
                break
        # Odometry that the scans contradict may have misled its fit, so the other is preferred.
        return next((fit for fit in reversed(fits) if fit[0].reliable), fits[0])

    def _vote_on_timing(
        self, earlier: Scan, scan: Scan, interval: float, motion: ScanMotion
    ) -> None:
        """Fits the scans with each candidate timing, and lets them vote, if they move enough."""
        p, timing = self.parameters, self.timing
        # With a wrong timing the fit may have missed the motion, so the odometry is tried as well.
        odometry = self._odometry_trajectory(scan, timing.duration(scan, p), interval)
        guesses = [motion.trajectory, *([odometry] if odometry else [])]
        if not any(timing.vote.wants_vote(guess.last_step(interval)) for guess in guesses):
            return
        if odometry and motion.confirms(odometry):
            guesses.pop()
        durations = {c: c.duration(scan, timing.period) for c in timing.candidates(scan, p)}
        # A wrong timing breaks the walls into pieces, which then fit it too well. So all candidates
        # are fitted to the walls of the one that leaves them the straightest.
        shifted = guesses[-1]._replace(times=guesses[-1].times + interval)
        pairs = [
            ScanPair(
                self._patches(earlier, shifted, d), self._patches(scan, guesses[-1], d), interval
            )
            for d in durations.values()
        ]
        scans = max(pairs, key=lambda pair: pair.earlier.straightness + pair.later.straightness)
        fits = {
            candidate: min(
                (self._motion_estimator.estimate(scans, duration, guess) for guess in guesses),
                key=lambda fit: fit.cost,
            )
            for candidate, duration in durations.items()
        }
        best = min(fits.values(), key=lambda fit: fit.cost)
        if best.reliable:
            rotation = best.trajectory.last_step(interval)[2]
            timing.vote.add({candidate: fit.cost for candidate, fit in fits.items()}, rotation)

    def _stamp_time(self, scan: Scan) -> float:
        """The time (s) of the scan's stamp, counted from the middle of its sweep."""
        p = self.parameters
        duration = self.timing.duration(scan, p)
        return (self.timing.stamp_position(duration, p) - 0.5) * abs(duration)

    def _patches(self, scan: Scan, trajectory: Trajectory, duration: float) -> Patches:
        """The scan's points on walls, which are found after correcting for `trajectory`."""
        path = trajectory.relative_at(duration * _PATH_SAMPLES, 0)
        return Patches(scan, self._wall_finder.find_lines(scan, path=path), path)

    def _odometry_trajectory(
        self, scan: Scan, duration: float, interval: float
    ) -> Trajectory | None:
        """The odometry during the sweep, and during `interval` (s) before it, if there is any.

        It also notes in `timing` whether the odometry shows the robot at rest.
        """
        timing = self.timing
        middle = scan.stamp - self._stamp_time(scan)
        count = KNOT_COUNT if interval and duration else len(_PATH_SAMPLES) if duration else 2
        times = np.linspace(-interval - abs(duration) / 2, abs(duration) / 2, count)
        trajectory = odometry_trajectory(self.odometry, self.mounting, middle, times)
        if trajectory and timing.always_moving is not False:
            timing.always_moving = _is_motion(trajectory.poses)
        return trajectory

    def _check_mounting(self, scan: Scan, motion: ScanMotion, interval: float) -> None:
        """Compares the step that the scans show with the odometry's, if there is any."""
        times = np.array([-interval, 0.0])
        position = Mounting(self.parameters.laser_x, self.parameters.laser_y)
        base = odometry_trajectory(self.odometry, position, scan.stamp, times)
        if base:
            stamp_time = self._stamp_time(scan)
            (laser_step,) = motion.trajectory.relative_at(
                times[1:] + stamp_time, stamp_time - interval
            )
            self._mounting_check.add(base.relative_at(times[1:], -interval)[0], laser_step)


def _is_motion(path: np.ndarray) -> bool:
    """Whether a (k, 3) path moves enough to be corrected for. False if it is not finite."""
    x, y, yaw = path_extent(path)
    return math.isfinite(x + y + yaw) and (
        math.hypot(x, y) > _MIN_TRANSLATION or yaw > _MIN_ROTATION
    )


def _range_change(earlier: Scan, scan: Scan) -> float:
    """A measure (m) of how much the sensor has moved: the change that many of its ranges exceed."""
    if len(earlier.ranges) != len(scan.ranges):
        return math.inf
    changes = range_changes(earlier, scan)
    if not len(changes):
        return 0.0
    rank = int((1 - _CHANGED_FRACTION) * len(changes))
    changes.partition(rank)
    return float(changes[rank])
