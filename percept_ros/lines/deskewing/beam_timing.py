"""Finds from the scans in which order a laser measured its beams, and how long that took.

A scan's `time_increment` should say both, but drivers list the beams in reverse, leave it at 0, or
get it wrong, and simulators set it though they measure all beams at once. So several *timings* are
candidates. Each gives the sweep a `duration`: the time (s) from the first listed beam to the last,
which is negative if they are listed in reverse. While the laser moves, a trajectory is fitted to
successive scans with each timing, and the right one fits best.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from percept_ros.core.measurements import Scan

# The chosen limits on the duration (s) of a sweep. In a shorter one the robot barely moves. A
# longer one means that `time_increment` is in the wrong unit.
_MIN_DURATION = 1e-4
_MAX_DURATION = 1.0
# The stated duration is in doubt if it and what the scan rate implies have a ratio below this.
# It may be right all the same, if only some of the laser's scans are published.
_MIN_PLAUSIBLE_FRACTION = 0.6

# The values below are empirical: they were set on simulated drives, and checked on real recordings.
# A scan's vote between two timings is the difference of their costs, as a fraction of the lowest
# cost plus this offset, and at most 1. Votes are summed as squares, so that weak ones hardly count.
_COST_OFFSET = 20.0
# One timing beats another if its votes exceed this many times the other's, plus a margin. The
# margin is small for the order alone, since both orders are common. It is larger for overruling
# the stated duration, and larger still for ending the vote.
_VOTE_RATIO = 4.0
_ORDER_MARGIN = 0.04
_DURATION_MARGIN = 0.5
_FINAL_MARGIN = 8.0
# The vote also ends when the squares of the voting scans' rotations add up to this (rad^2). If the
# timings do not differ by then, the choice does not matter.
_MAX_SQUARED_ROTATION = 1.0
# It ends from this sum on if the scans fit better without a sweep than with any. On real
# recordings, a laser with a notable sweep has shown the opposite by a sum of 0.1.
_MIN_SQUARED_ROTATION_FOR_INSTANT = 0.25
# A scan votes if its motion exceeds this (rad).
_MIN_MOTION = 0.003
# For that, a translation counts as the angle that it subtends at this distance (m).
_TYPICAL_RANGE = 4.0
# The limit rises by its initial value over every this many votes, which bounds their number.
_VOTES_PER_STEP = 10


class Timing(NamedTuple):
    """A hypothesis about the times of a scan's beams."""

    direction: int
    """1 if the beams are listed in the order that `time_increment` says, -1 if in reverse, and 0
    if they are all measured at once."""
    from_rate: bool = False
    """Whether the duration follows from the scan rate, as for a mirror that turns once per scan."""

    def duration(self, scan: Scan, period: float) -> float:
        """The time (s) from the first listed beam to the last, if scans are `period` apart."""
        if not self.direction:
            return 0.0
        if not self.from_rate:
            return self.direction * stated_duration(scan)
        return self.direction * _turns(scan) * (-period if stated_duration(scan) < 0 else period)


INSTANT = Timing(0)


def stated_duration(scan: Scan) -> float:
    """The time (s) from the first beam to the last by `time_increment`, or 0 if implausible."""
    duration = scan.time_increment * (len(scan.ranges) - 1)
    return duration if _MIN_DURATION < abs(duration) < _MAX_DURATION else 0.0


def candidate_timings(scan: Scan, period: float, directions: tuple[int, ...]) -> tuple[Timing, ...]:
    """The timings to be considered, with the one that the scan states first.

    `directions` are the allowed orders of the beams. `period` is 0 if it is not yet known.
    """
    stated = abs(stated_duration(scan))
    by_rate = _turns(scan) * period
    is_in_doubt = min(stated, by_rate) < _MIN_PLAUSIBLE_FRACTION * max(stated, by_rate)
    return _timings(directions, stated > 0, by_rate > 0 and is_in_doubt)


@cache
def _timings(directions: tuple[int, ...], as_stated: bool, from_rate: bool) -> tuple[Timing, ...]:
    return (
        *(Timing(direction) for direction in directions if as_stated),
        INSTANT,
        *(Timing(direction, from_rate=True) for direction in directions if from_rate),
    )


def _turns(scan: Scan) -> float:
    """The fraction of a full turn from the scan's first beam to its last, at most 1."""
    return min(abs(scan.angle_increment) * (len(scan.ranges) - 1) / math.tau, 1)


class BeamTimingVote:
    """Collects the scans' votes between timings."""

    def __init__(self) -> None:
        self.finished = False
        """Whether enough scans have voted."""
        self.vote_count = 0
        """The number of scans that have voted."""
        # For each (timing, rival): the sum of the squared votes for the first against the second.
        self._votes: defaultdict[tuple[Timing, Timing], float] = defaultdict(float)
        self._latest_winner: Timing | None = None
        self._winners: dict[tuple[Timing, ...], Timing] = {}  # By candidates, since the last vote.
        self._squared_rotation = 0.0

    def winner(self, candidates: tuple[Timing, ...]) -> Timing:
        """The first of the `candidates`, unless the votes clearly favour another."""
        winners = self._winners  # `add` replaces it, so another thread leaves no outdated entry.
        if (winner := winners.get(candidates)) is None:
            winner = winners[candidates] = self._find_winner(candidates)
        return winner

    def _find_winner(self, candidates: tuple[Timing, ...]) -> Timing:
        stated = winner = candidates[0]
        for timing in candidates[1:]:
            mirrored = timing._replace(direction=-timing.direction)
            margin = _ORDER_MARGIN if mirrored == stated else _DURATION_MARGIN
            # A flexible trajectory fits even an instant scan a little better. Only a real sweep
            # fits better in one order than in the other.
            # The latest winner needs only the margin, so that the choice does not flicker.
            ratio = 1.0 if timing == self._latest_winner else _VOTE_RATIO
            if self._beats(timing, winner, margin, ratio) and (
                mirrored in (timing, stated)
                or mirrored not in candidates
                or self._beats(timing, mirrored, _ORDER_MARGIN, ratio)
            ):
                winner = timing
        return winner

    def is_confirmed(self, candidates: tuple[Timing, ...]) -> bool:
        """Whether the winner has clearly beaten all other `candidates`."""
        return self._leads_all(candidates, _DURATION_MARGIN)

    def wants_vote(self, step: np.ndarray) -> bool:
        """Whether a scan should vote, given the sensor's step (x, y, yaw) since the one before."""
        motion = math.hypot(step[0] / _TYPICAL_RANGE, step[1] / _TYPICAL_RANGE, step[2])
        limit = _MIN_MOTION * (1 + self.vote_count / _VOTES_PER_STEP)
        return not self.finished and motion > limit

    def add(self, costs: Mapping[Timing, float], rotation: float) -> None:
        """Counts a scan's votes, from the cost of each candidate's fit and the rotation (rad)."""
        scale = min(costs.values()) + _COST_OFFSET
        for timing, rival in itertools.permutations(costs, 2):
            self._votes[timing, rival] += min(max(costs[rival] - costs[timing], 0) / scale, 1) ** 2
        self._latest_winner = self._find_winner(tuple(costs))
        self._winners = {}
        self.vote_count += 1
        self._squared_rotation += rotation**2
        is_instant = (
            self._latest_winner == INSTANT
            and self._squared_rotation > _MIN_SQUARED_ROTATION_FOR_INSTANT
        )
        self.finished = self._squared_rotation > _MAX_SQUARED_ROTATION or self._leads_all(
            tuple(costs), _ORDER_MARGIN if is_instant else _FINAL_MARGIN
        )

    def _leads_all(self, candidates: tuple[Timing, ...], margin: float) -> bool:
        winner = self.winner(candidates)
        return all(self._beats(winner, rival, margin) for rival in candidates if rival != winner)

    def _beats(
        self, timing: Timing, rival: Timing, margin: float, ratio: float = _VOTE_RATIO
    ) -> bool:
        # `get` leaves the dictionary unchanged, so that another thread may call this too.
        against = self._votes.get((rival, timing), 0.0)
        return self._votes.get((timing, rival), 0.0) > ratio * against + margin
