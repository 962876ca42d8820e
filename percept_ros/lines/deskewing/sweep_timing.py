"""What is known of when a laser measures its beams, from its scans, the parameters and the data.

A sweep is the pass over all beams of one scan. Its `duration` is the time (s) from the first listed
beam to the last, so it is negative if the beams are listed in reverse, and 0 if they are all
measured at once. The stamp's position in the sweep is 0 at its start and 1 at its end.
"""

import math
from bisect import bisect_left, bisect_right
from collections import deque

from percept_ros.core.measurements import Scan
from percept_ros.geometry.stamp_sequence import StampSequence
from percept_ros.lines.deskewing.beam_timing import (
    INSTANT,
    BeamTimingVote,
    Timing,
    candidate_timings,
    stated_duration,
)
from percept_ros.lines.deskewing.stamp_position import NAMED_POSITIONS, StampPositionEstimator
from percept_ros.lines.parameters import LineParameters

# The orders of the beams that each value of the parameter `deskew` allows.
_DIRECTIONS = {"auto": (1, -1), "forward": (1,), "backward": (-1,), "none": ()}

# The values below were chosen, not fitted to data.
# Scans whose stamps differ by more than this (s) are not successive.
_MAX_INTERVAL = 1.0
# The scan period is the mean of this many intervals between stamps. An interval counts as one
# period unless it is this many times as long, since many drivers stamp a scan when it arrives.
_PERIOD_INTERVALS = 16
_MAX_JITTER = 1.5
# The mean leaves out intervals above this multiple of the median, where scans were lost.
_MAX_MEDIAN_MULTIPLE = 2.5


class SweepTiming:
    """The duration of a laser's sweeps and the position of their stamps. The caller adds votes."""

    def __init__(self) -> None:
        self.vote = BeamTimingVote()
        """Decides between the candidates for the duration."""
        self.stamp_estimator = StampPositionEstimator()
        """Finds the stamp's position."""
        self.period = 0.0
        """The time (s) from one scan to the next, or 0 until it is known."""
        self.always_moving: bool | None = None
        """Whether the sensor has never rested, or None until odometry says. The caller sets it."""
        self.clock_step = 0.0
        """By how much (s) the clock has stepped before the next scan. The caller may set it."""
        self.has_jumped = False
        """Whether the clock has stepped, or time has gone back, before the latest scan."""
        self._stamps = StampSequence()
        self._intervals: deque[float] = deque(maxlen=_PERIOD_INTERVALS)
        # The beam layout and the `deskew` for which `is_settled_as_instant` was last true.
        self._instant_layout: tuple[float, float, int, str] | None = None
        # The latest result of `best`, and all that it depends on.
        self._best = INSTANT
        self._best_key: tuple[Scan, str, float, int] | None = None

    def add_interval(self, earlier: Scan, scan: Scan) -> float:
        """Updates `period`, and returns the time (s) between two successive scans' sweeps.

        The result is 0 if the scans are too far apart, out of order, or from different sensors.
        """
        step, self.clock_step = self.clock_step, 0.0
        interval = scan.stamp - earlier.stamp - step
        goes_back = interval < 0 and self._stamps.is_jump(interval)
        self.has_jumped = goes_back or step != 0
        self._stamps.add(scan.stamp)
        if goes_back or not abs(interval) < _MAX_INTERVAL or earlier.frame_id != scan.frame_id:
            return 0.0
        self._intervals.append(interval)
        ordered = sorted(self._intervals)
        median = (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2
        limit = _MAX_MEDIAN_MULTIPLE * abs(median)
        usual = ordered[bisect_left(ordered, -limit) : bisect_right(ordered, limit)] or [0.0]
        self.period = max(math.fsum(usual) / len(usual), 0.0)
        if interval < _MAX_JITTER * self.period:
            interval = self.period
        # Sweeps cannot overlap, unless it is their stated duration that is wrong.
        stated = abs(stated_duration(scan))
        return interval if stated > _MAX_JITTER * self.period > 0 else max(interval, stated)

    def candidates(self, scan: Scan, p: LineParameters) -> tuple[Timing, ...]:
        """The timings that the scan and the parameter `deskew` allow, with the stated one first."""
        return candidate_timings(scan, self.period, _DIRECTIONS[p.deskew])

    def best(self, scan: Scan, p: LineParameters) -> Timing:
        """The timing of this scan's beams that the votes so far favour."""
        key = scan, p.deskew, self.period, self.vote.vote_count
        if key != self._best_key:  # It is asked several times for each scan.
            self._best_key, self._best = key, self.vote.winner(self.candidates(scan, p))
        return self._best

    def duration(self, scan: Scan, p: LineParameters) -> float:
        """The duration (s) of this scan's sweep, by the best timing so far."""
        return self.best(scan, p).duration(scan, self.period)

    def is_settled_as_instant(self, scan: Scan, p: LineParameters) -> bool:
        """Whether the vote has ended, and found that scans like this one need no deskewing."""
        if not self.vote.finished:
            return False
        layout = scan.time_increment, scan.angle_increment, len(scan.ranges), p.deskew
        # While the period is unknown, the timings that follow from it are not candidates.
        if layout != self._instant_layout and self.period and self.best(scan, p) == INSTANT:
            self._instant_layout = layout
        return layout == self._instant_layout

    def is_finding_stamp_position(self, p: LineParameters) -> bool:
        """Whether the stamp's position is neither stated nor settled."""
        return p.stamp_position not in NAMED_POSITIONS and not self.stamp_estimator.finished

    def stamp_position(self, duration: float, p: LineParameters) -> float:
        """The position of the stamp in a sweep of this duration, as stated, found or assumed."""
        if p.stamp_position in NAMED_POSITIONS:
            return NAMED_POSITIONS[p.stamp_position]
        # A LaserScan is meant to be stamped at its first listed beam: the sweep's end, if the beams
        # are reversed. But RPLidar's driver reverses them and stamps the start. So the end is
        # assumed only if the user states the order, or odometry has shown only steady motion.
        steady = self.always_moving and not self.stamp_estimator.has_evidence
        assume_end = duration < 0 and (p.deskew != "auto" or steady)
        return self.stamp_estimator.position(default=1.0 if assume_end else 0.0)
