"""A bounded history of stamped values, and the rules for looking one up by time.

The tf buffer and the odometry buffer both keep their history in this class.
"""

import math
from bisect import bisect_left
from typing import Generic, TypeVar

V = TypeVar("V")

STAMP_RESOLUTION = 1e-6
"""Stamps closer than this (s) are equal. A float64 resolves today's Unix time to 2.4e-7 s."""

# The limits below are design choices for topics of 10 Hz or more, not fitted values.
# Where interpolation is impossible, a value stands in for stamps at most this far (s) from its own.
_MAX_HOLD_TIME = 0.5
# A stamp is out of sequence if it differs from the latest by more than this (s). A step forward
# must also exceed this multiple of the latest interval, which lets a slow topic lose one message.
_MIN_JUMP = 0.5
_MIN_JUMP_INTERVALS = 2.5
# A delayed message has been overtaken by at most this many others. Any later, it is not needed for
# interpolation, and cannot be told from a message with a wrong stamp.
_MAX_OVERTAKERS = 2
# If time goes back by more than this (s), even the values from before the new time are discarded:
# the clock was set, or another recording has begun.
_MIN_RESTART = 5.0
# A stamp before the whole history suggests that from this much (s), as when a short bag loops.
_MIN_RESTART_BEFORE_HISTORY = 1.0


class TimeSeries(Generic[V]):
    """At most `capacity` values, sorted by their stamps in seconds. It is not thread-safe.

    Two values are interpolated only if they are less than `max_gap` seconds apart.

    A value whose stamp is out of sequence stays outside the history until the next one arrives. If
    that one continues from it, time has really jumped. Otherwise its stamp was wrong, and it is
    dropped. So one wrong stamp neither discards the history nor is interpolated. While it is open
    whether time has restarted, lookups do not see the history, which may be of an earlier run.
    """

    def __init__(self, capacity: int, max_gap: float) -> None:
        self._capacity, self._max_gap = capacity, max_gap
        self._stamps: list[float] = []
        self._values: list[V] = []
        # The stamp and value that arrived last, if they are out of sequence.
        self._unconfirmed: tuple[float, V] | None = None
        # Whether the value that arrived last was inserted before the one with the latest stamp.
        self._previous_was_late = False

    def __len__(self) -> int:
        return len(self._stamps)

    @property
    def oldest_stamp(self) -> float:
        """The first stamp, or infinity if the series is empty."""
        if self._unconfirmed and self._may_have_restarted():
            return self._unconfirmed[0]
        return self._stamps[0] if self._stamps else math.inf

    @property
    def latest_stamp(self) -> float:
        """The last stamp, or minus infinity if the series is empty."""
        if self._unconfirmed and self._may_have_restarted():
            return self._unconfirmed[0]
        return self._stamps[-1] if self._stamps else -math.inf

    def add(self, stamp: float, value: V) -> None:
        """Inserts a value in stamp order, or replaces the one with the same stamp.

        Two stamps in a row in the past, as from a bag that loops, discard the later history.
        """
        unconfirmed, self._unconfirmed = self._unconfirmed, None
        if unconfirmed and stamp > unconfirmed[0] and not self._is_in_sequence(stamp):
            self._follow_jump(*unconfirmed, next_stamp=stamp)
        if self._is_in_sequence(stamp):
            self._insert(stamp, value)
        else:
            self._unconfirmed = stamp, value

    def clear(self) -> None:
        """Discards all values."""
        self._discard_from(0)
        self._unconfirmed = None

    def bracket(self, stamp: float, strict: bool = False) -> tuple[V, V, float] | None:
        """The values before and after `stamp`, and its position between them, from 0 to 1.

        At a stored stamp the result is (value, value, 0). It has the same form outside the history
        and in a gap of `max_gap` or more, where a value within `_MAX_HOLD_TIME` stands in, the
        earlier if there are two. Without one the result is None. With `strict`, a stamp after the
        latest always gives None.

        A value that is out of sequence and not yet confirmed is returned for its own stamp, which
        the caller has then seen on another topic too. It also stands in if no other value can.
        """
        if self._unconfirmed is None:
            return self._bracket_in_history(stamp, strict)
        unconfirmed_stamp, value = self._unconfirmed
        distance = abs(stamp - unconfirmed_stamp)
        if distance <= STAMP_RESOLUTION:
            return value, value, 0.0
        bracket = None if self._may_have_restarted() else self._bracket_in_history(stamp, strict)
        if bracket is None and not strict and distance <= _MAX_HOLD_TIME:
            return value, value, 0.0
        return bracket

    def _may_have_restarted(self) -> bool:
        """Whether the value that arrived last is so far in the past that time seems to restart."""
        if self._unconfirmed is None:
            return False
        stamp = self._unconfirmed[0]
        limit = _MIN_RESTART_BEFORE_HISTORY if stamp <= self._stamps[0] else _MIN_RESTART
        return stamp < self._stamps[-1] - limit

    def _bracket_in_history(self, stamp: float, strict: bool) -> tuple[V, V, float] | None:
        stamps, values = self._stamps, self._values
        i = bisect_left(stamps, stamp - STAMP_RESOLUTION)
        if i < len(stamps) and stamps[i] <= stamp + STAMP_RESOLUTION:
            return values[i], values[i], 0.0
        if 0 < i < len(stamps) and (gap := stamps[i] - stamps[i - 1]) < self._max_gap:
            return values[i - 1], values[i], (stamp - stamps[i - 1]) / gap
        if strict and i == len(stamps):
            return None
        for k in (i - 1, i):
            if 0 <= k < len(stamps) and abs(stamps[k] - stamp) <= _MAX_HOLD_TIME:
                return values[k], values[k], 0.0
        return None

    def _is_in_sequence(self, stamp: float) -> bool:
        """Whether `stamp` continues the history, or is only slightly delayed."""
        stamps = self._stamps
        if not stamps:
            return True
        if len(stamps) > _MAX_OVERTAKERS and stamp <= stamps[-_MAX_OVERTAKERS - 1]:
            return False
        interval = stamps[-1] - stamps[-2] if len(stamps) > 1 else 0.0
        return -_MIN_JUMP <= stamp - stamps[-1] <= max(_MIN_JUMP, _MIN_JUMP_INTERVALS * interval)

    def _follow_jump(self, stamp: float, value: V, next_stamp: float) -> None:
        """Continues the history from a value out of sequence, if the next stamp confirms it."""
        latest = self._stamps[-1]
        if stamp > latest:
            if len(self) == 1 and next_stamp - stamp <= _MIN_JUMP:
                self._discard_from(0)  # It was the very first stamp that was out of sequence.
        elif next_stamp < latest:
            restarted = next_stamp < latest - _MIN_RESTART
            self._discard_from(0 if restarted else bisect_left(self._stamps, stamp))
        else:
            return  # One stamp in the past, and then a gap.
        self._insert(stamp, value)

    def _insert(self, stamp: float, value: V) -> None:
        stamps, values = self._stamps, self._values
        latest = stamps[-1] if stamps else -math.inf
        if stamp < latest and self._previous_was_late:
            self._discard_from(len(self) - 1)  # Two values in a row show that it came too early.
        self._previous_was_late = bool(stamps) and stamp < stamps[-1]
        i = bisect_left(stamps, stamp)
        if stamps[i : i + 1] == [stamp]:
            values[i] = value
            return
        stamps.insert(i, stamp)
        values.insert(i, value)
        if len(stamps) > self._capacity:
            # Drop the oldest fifth at once, since every deletion moves all remaining entries.
            count = max(self._capacity // 5, 1)
            del stamps[:count], values[:count]

    def _discard_from(self, index: int) -> None:
        del self._stamps[index:], self._values[index:]
