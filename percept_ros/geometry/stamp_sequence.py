"""The one rule by which the stamps of a topic count as having jumped.

A stamp *jumps* if it is not about one period after the one before, by a margin that grows with the
topic's jitter. The next stamp decides what that was. If it continues from the jump, the jump is
*confirmed*: the clock was set, a bag has looped, or messages were lost. Otherwise one stamp was
wrong. Only the robot's motion can tell a clock that steps forward from lost messages.
"""

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

STAMP_RESOLUTION = 1e-6
"""Stamps closer than this (s) are equal. A float64 resolves today's Unix time to 2.4e-7 s."""
MOTION_PERIODS = 3
"""The number of periods before a jump that show how the robot was moving."""

# The least tolerance (s) on an interval. Chosen: an indoor robot moves 10 cm in that time.
_MIN_TOLERANCE = 0.2
# These values were set so that the Intel log, which is stamped in bursts, shows no step.
# An interval counts towards the period unless it exceeds this quantile by more than the tolerance.
_USUAL_QUANTILE = 0.9
# The tolerance is at least this multiple of the jitter: the period less the shortest interval.
_JITTER_FACTOR = 3.0
# Once seen, jitter fades by this factor at each renewal (see below).
_JITTER_DECAY = 0.98
# A step forward, or a gap that is reported, must exceed this multiple of the jitter.
_FORWARD_JITTER_FACTOR = 10.0
# Stamps that have run ahead by up to this (s) may go back by as much. That allowance shrinks by the
# second value at each message.
_MAX_LEAD = 1.0
_LEAD_DECAY = 0.7
# The distance across a jump is uncertain by this multiple of the spread of those beside it. It
# keeps the uneven odometry of the Freiburg 079 and Almeria logs from making a gap look like a step.
_UNEVENNESS_FACTOR = 3.0
# The values below were chosen, not fitted to data.
# A jump forward must also exceed this many periods, so that a slow topic may lose one message.
_MIN_FORWARD_PERIODS = 1.25
# The period and the jitter are those of this many intervals, and are renewed after every few.
_INTERVALS = 64
_INTERVALS_PER_UPDATE = 8
# The tolerance (s) until that few have been seen.
_INITIAL_TOLERANCE = 0.5
# A robot is moving if it is faster than this (m/s), which is well above odometry's noise at rest.
_MIN_SPEED = 0.02
# Across a step forward, it moves no farther than in this many periods, plus this margin (m).
_MAX_PERIODS_ACROSS = 3.0
_MAX_DRIFT_AT_REST = 0.02
# It also moves for less than this fraction of the time that the step has added.
_MAX_FRACTION_ACROSS = 1 / 3
# A robot at rest cannot show that. A gap in which it has not moved is a step from this length (s).
_MIN_STEP_AT_REST = 10.0
# It has been put somewhere else if it moves farther than this (m), plus twice its usual step.
_MAX_DISPLACEMENT = 0.5


class Jump(NamedTuple):
    """Two successive stamps (s) of a topic that are not one period apart."""

    before: float
    after: float
    size: float
    """Their difference less the period (s). It is negative for a jump back."""


class StampSequence:
    """Follows the stamps of one topic, in seconds and in order of arrival."""

    def __init__(self) -> None:
        self.latest: float | None = None
        """The last stamp that was in sequence."""
        self.pending: Jump | None = None
        """The jump to the stamp that arrived last, if that is out of sequence."""
        self.confirmed: Jump | None = None
        """The jump that the stamp that arrived last has confirmed, if any."""
        self.period = 0.0
        """The usual interval (s), or 0 if there has been none."""
        self._tolerance = _INITIAL_TOLERANCE
        self._jitter = 0.0
        self._lead = 0.0  # How far (s) the latest stamps have run ahead of the period.
        self._intervals: deque[float] = deque(maxlen=_INTERVALS)
        self._interval_count = 0
        self._pending_rises = False  # Whether `pending` is after the jump that it has replaced.

    def is_jump(self, interval: float) -> bool:
        """Whether two successive stamps that are `interval` (s) apart would be out of sequence."""
        deviation = interval - self.period
        if deviation < 0:
            return deviation + self._lead < -self._tolerance and interval < -STAMP_RESOLUTION
        return deviation > self._tolerance and deviation > _MIN_FORWARD_PERIODS * self.period

    def add(self, stamp: float) -> None:
        """Takes the next stamp, and updates `pending` and `confirmed`. NaN and inf are ignored."""
        if not math.isfinite(stamp):
            self.confirmed = None
            return
        pending, self.pending, self.confirmed = self.pending, None, None
        if self.latest is None:
            self.latest = stamp
            return
        if pending and self._continues(pending, stamp):
            self.confirmed, self.latest, pending = pending, pending.after, None
            if self.confirmed.size > 0:  # The topic may have become slower.
                self._add_interval(self.confirmed.after - self.confirmed.before)
        interval = stamp - self.latest
        # A message with a wrong stamp has taken up one period, unless it was merely delayed.
        if self.is_jump(interval) and not (pending and not self.is_jump(interval - self.period)):
            self.pending = Jump(self.latest, stamp, interval - self.period)
            self._pending_rises = pending is not None and stamp > pending.after
        else:
            self.latest = stamp
            self._add_interval(interval)

    def is_forward_step(self, jump: Jump, distance: float, beside: Sequence[float]) -> bool:
        """Whether the robot's motion shows that the clock was set forward, and no time was lost.

        The robot has moved by `distance` across the jump, and by `beside` in each of a few
        periods next to it. See `travel` for the unit.
        """
        least, most = min(beside, default=0.0), max(beside, default=0.0)
        if distance > _MAX_PERIODS_ACROSS * most + _MAX_DRIFT_AT_REST:
            return False
        if jump.size > _MIN_STEP_AT_REST:
            return True
        if not least > _MIN_SPEED * self.period > 0:
            return False
        # If that time had passed, the robot would have moved much farther, even if unevenly.
        limit = least * (1 + _MAX_FRACTION_ACROSS * jump.size / self.period)
        return self.exceeds_bursts(jump) and distance + _UNEVENNESS_FACTOR * (most - least) < limit

    def exceeds_bursts(self, jump: Jump) -> bool:
        """Whether a jump goes further forward than a pause between two bursts of stamps would."""
        return jump.size > _FORWARD_JITTER_FACTOR * self._jitter

    def _continues(self, jump: Jump, stamp: float) -> bool:
        """Whether `stamp` follows on from the jump, and not from the stamps before it."""
        interval = stamp - jump.after
        if interval <= 0 or abs(interval - self.period) > abs(interval + jump.size - self.period):
            return False
        # Two wrong stamps in the past need not be a jump. A third that follows them makes it one.
        return jump.size > 0 or self._pending_rises or not self.is_jump(interval)

    def _add_interval(self, interval: float) -> None:
        lead = _LEAD_DECAY * self._lead + interval - self.period
        self._lead = min(lead, _MAX_LEAD) if lead > 0 else 0.0
        self._intervals.append(interval)
        self._interval_count = count = self._interval_count + 1
        if count < _INTERVALS_PER_UPDATE or count % _INTERVALS_PER_UPDATE == 0:
            ordered = sorted(self._intervals)
            # The mean is right for bursts, where the median is not. It must leave out the gaps.
            limit = ordered[int(_USUAL_QUANTILE * (len(ordered) - 1))] + self._tolerance
            usual = ordered[: bisect_right(ordered, limit)]
            self.period = max(sum(usual) / len(usual), 0.0)
            if count >= _INTERVALS_PER_UPDATE:
                self._jitter = max(self.period - ordered[0], _JITTER_DECAY * self._jitter)
                self._tolerance = max(_MIN_TOLERANCE, _JITTER_FACTOR * self._jitter)


def travel(translation: float, rotation: float) -> float:
    """One measure (m) of a motion: a rotation (rad) counts as the arc that it makes at 1 m."""
    return float((translation**2 + rotation**2) ** 0.5)


def is_continuous(distance: float, usual_distance: float) -> bool:
    """Whether a robot that has moved by `distance` across a jump back is still on its way.

    `usual_distance` is how far it moved in one period before. See `travel` for the unit.
    """
    return distance < _MAX_DISPLACEMENT + 2 * usual_distance
