"""A bounded history of a robot's stamped poses, and the rules for looking one up by time.

The tf buffer and the odometry buffer both keep their history in this class.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import Generic, TypeVar

from percept_ros.geometry.clock_steps import ClockStep, ClockSteps
from percept_ros.geometry.stamp_sequence import (
    MOTION_PERIODS,
    STAMP_RESOLUTION,
    Jump,
    StampSequence,
    is_continuous,
)

V = TypeVar("V")

# Where interpolation is impossible, a value stands in for stamps at most this far (s) from its own.
# It is a design choice for topics of 10 Hz or more, not a fitted value.
_MAX_HOLD_TIME = 0.5
# An earlier recording is kept this far (s) before the next, so that no lookup confuses the two.
_RECORDING_SEPARATION = 1e6


class TimeSeries(Generic[V]):
    """At most `capacity` values, sorted by their stamps in seconds. It is not thread-safe.

    Two values are interpolated only if they are less than `max_gap` seconds apart. `distance` gives
    the motion from one value to another, as `stamp_sequence.travel` measures it.

    A value whose stamp jumps (see `StampSequence`) stays outside the history until the next one
    confirms the jump, and is dropped otherwise. So one wrong stamp does no harm. If the clock has
    stepped, the earlier stamps are shifted to the new clock, and the history has no seam.

    Lookups are by the newest clock, unless a sensor that may lag behind calls `follow` for each of
    its messages. They are then by the clock of that sensor's current message (see `ClockSteps`).
    """

    def __init__(self, capacity: int, max_gap: float, distance: Callable[[V, V], float]) -> None:
        self._capacity, self._max_gap, self._distance = capacity, max_gap, distance
        self.clear()

    def __len__(self) -> int:
        return len(self._stamps)

    def clear(self) -> None:
        """Discards all values."""
        self._stamps: list[float] = []
        self._values: list[V] = []
        self._sequence = StampSequence()
        self._steps = ClockSteps(self._sequence)
        self._last_value: V | None = None  # The one that arrived last, even if out of sequence.
        # Whether the value that arrived last was inserted before the one with the latest stamp.
        self._previous_was_late = False

    @property
    def oldest_stamp(self) -> float:
        """The first stamp that lookups can reach, or infinity if there is none."""
        if (shift := self._shift()) is None:
            return jump.after if (jump := self._visible_jump()) else math.inf
        stamps = self._stamps
        if not stamps:
            return math.inf
        first = bisect_left(stamps, stamps[-1] + min(shift, 0) - _RECORDING_SEPARATION / 2)
        return stamps[first] - shift

    @property
    def latest_stamp(self) -> float:
        """The last stamp that lookups can reach, or minus infinity if there is none."""
        if (shift := self._shift()) is None:
            return jump.after if (jump := self._visible_jump()) else -math.inf
        return self._stamps[-1] - shift if self._stamps else -math.inf

    @property
    def latest_value(self) -> V | None:
        """The value with the last stamp of the newest clock, if there is any."""
        return self._values[-1] if self._values else None

    @property
    def clock_step(self) -> float | None:
        """The size (s) of the step of the clock that explains the latest jump of the follower.

        It is 0 if this topic's clock has made no such step. It is None if that is still open, or
        if the robot has jumped as well, as it does when a bag loops.
        """
        if step := self._steps.matched_step():
            return step.jump.size if step.is_continuous else None
        is_open = self._sequence.pending or len(self) < 2 or self._shift() is None
        return None if is_open else 0.0

    def add(self, stamp: float, value: V) -> None:
        """Inserts a value in stamp order, or replaces the one with the same stamp."""
        sequence = self._sequence
        previous_value, self._last_value = self._last_value, value
        sequence.add(stamp)
        if sequence.confirmed and previous_value is not None:
            self._continue_after(sequence.confirmed, previous_value, value)
        if not sequence.pending:
            self._insert(stamp, value)
            self._steps.note_stamp(stamp)

    def follow(self, sensor: StampSequence, stamp: float) -> None:
        """Makes lookups use the clock of the sensor's next message, which `sensor` has just had."""
        self._steps.follow(sensor, stamp, self._stamps[0] if self._stamps else math.inf)

    def bracket(self, stamp: float, strict: bool = False) -> tuple[V, V, float] | None:
        """The values before and after `stamp`, and its position between them, from 0 to 1.

        At a stored stamp the result is (value, value, 0). It has the same form outside the history
        and in a gap of `max_gap` or more, where a value within `_MAX_HOLD_TIME` stands in, the
        earlier if there are two. Without one the result is None. With `strict`, a stamp after the
        latest always gives None.

        A value that is out of sequence and not yet confirmed is returned for its own stamp, which
        the caller has then seen on another topic too. It also stands in if no other value can.
        """
        shift = self._shift()
        bracket = None if shift is None else self._bracket_in_history(stamp + shift, strict)
        if (jump := self._visible_jump()) and (value := self._last_value) is not None:
            distance = abs(stamp - jump.after)
            stands_in = bracket is None and not strict and distance <= _MAX_HOLD_TIME
            if distance <= STAMP_RESOLUTION or stands_in:
                return value, value, 0.0
        return bracket

    def _shift(self) -> float | None:
        """What to add to a stamp to find it in the history, or None if that is not known."""
        if self._steps.has_reader:
            return self._steps.shift(self._stamps[0] if self._stamps else math.inf)
        pending = self._sequence.pending
        return None if pending and pending.size < 0 else 0.0

    def _visible_jump(self) -> Jump | None:
        """The jump to the value that arrived last, if it is unconfirmed and lookups may see it."""
        jump = self._sequence.pending
        # A follower that has not gone back means the first occurrence of a stamp.
        if jump and jump.size < 0 and self._steps.has_reader and not self._steps.has_reader_jumped:
            return None
        return jump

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

    def _continue_after(self, jump: Jump, value: V, next_value: V) -> None:
        """Appends the first value after a confirmed jump. `next_value` has confirmed it."""
        stamps, values, sequence = self._stamps, self._values, self._sequence
        i = bisect_left(stamps, jump.after)
        if len(stamps) == 1 and not sequence.pending:
            # The very first stamp was out of sequence, unless the topic is merely slow.
            if jump.size < 0 or sequence.is_jump(jump.after - jump.before):
                self._discard_from(0)
        elif 0 < i < len(stamps) and _undoes(jump, stamps[i] - stamps[i - 1], sequence):
            self._discard_from(i)
        elif len(stamps) > 1 or jump.size < 0:
            distance = self._distance(values[-1], value)
            recent = values[-MOTION_PERIODS - 1 :]
            beside = [*map(self._distance, recent, recent[1:]), self._distance(value, next_value)]
            if jump.size < 0 or sequence.is_forward_step(jump, distance, beside):
                continuous = jump.size > 0 or is_continuous(distance, min(beside))
                shift = jump.after - max(sequence.period, 2 * STAMP_RESOLUTION) - stamps[-1]
                shift -= 0 if continuous else _RECORDING_SEPARATION
                stamps[:] = [stamp + shift for stamp in stamps]
                self._steps.add(ClockStep(jump, shift, continuous))
        self._insert(jump.after, value)

    def _insert(self, stamp: float, value: V) -> None:
        stamps, values = self._stamps, self._values
        if not stamps or stamp > stamps[-1]:
            self._previous_was_late = False
            stamps.append(stamp)
            values.append(value)
        else:
            if stamp < stamps[-1] and self._previous_was_late:
                self._discard_from(len(self) - 1)  # Two values in a row show that it was early.
            self._previous_was_late = bool(stamps) and stamp < stamps[-1]
            i = bisect_left(stamps, stamp)
            end = i + (stamps[i : i + 1] == [stamp])
            stamps[i:end], values[i:end] = [stamp], [value]
        if len(stamps) > self._capacity:
            # Drop the oldest fifth at once, since every deletion moves all remaining entries.
            count = max(self._capacity // 5, 1)
            del stamps[:count], values[:count]

    def _discard_from(self, index: int) -> None:
        del self._stamps[index:], self._values[index:]


def _undoes(jump: Jump, gap: float, sequence: StampSequence) -> bool:
    """Whether a jump back, which lands in a `gap` (s), shows that the later stamps were wrong."""
    return sequence.is_jump(gap) and -jump.size / 2 < gap < -2 * jump.size
