"""Keeps a reader of one topic's history on its own side of each step of the clock.

After the clock is set back, the same stamps occur twice. The *reader* is the sensor whose messages
are paired with that history, such as the laser with odometry. Its messages may wait in a queue, and
its stamps may step a few messages earlier or later. So the reader stays before a step until its own
stamps make a jump that matches.
"""

from typing import NamedTuple

from percept_ros.geometry.stamp_sequence import Jump, StampSequence

# The values below were chosen, not fitted to data.
# One step of the clock reaches two topics at most this far (s) apart. It is several periods of a
# slow laser, and less than the time for which a scan waits for its odometry by default.
_MAX_SKEW = 1.5
# Two topics measure one step alike to within this fraction of its size.
_SIZE_TOLERANCE = 0.2
# The most steps that are kept for a reader that does not come, which bounds the memory.
_MAX_STEPS = 100


class ClockStep(NamedTuple):
    """A step of the clock in a topic's history."""

    jump: Jump
    shift: float
    """What was added to the earlier stamps (s), to sort them before the later ones."""
    is_continuous: bool
    """Whether the robot went on from where it was. If not, another recording has begun."""


class ClockSteps:
    """The steps in one topic's history that its reader has not passed. It is not thread-safe."""

    def __init__(self, topic: StampSequence) -> None:
        self._topic = topic
        self._steps: list[ClockStep] = []
        self._reader: StampSequence | None = None
        self._stamp = 0.0  # Of the reader's current message.
        self._interval = Jump(0.0, 0.0, 0.0)  # Up to that message, even if it is in sequence.
        self._jump: Jump | None = None  # The reader's recent jump, until it is matched for good.
        self._match: ClockStep | None = None  # The step that its latest jump was matched with.
        self._is_awaited = False  # Whether `_jump` may yet appear on the topic.
        self._missed_count = 0  # The number of steps that came while the reader was away.
        self._topic_stamp: float | None = None  # The latest, when the current message began.

    @property
    def has_reader(self) -> bool:
        """Whether `follow` has been called."""
        return self._reader is not None

    @property
    def has_reader_jumped(self) -> bool:
        """Whether the reader has made a jump that no step matches yet."""
        return self._jump is not None and self._matching_index() is None

    def add(self, step: ClockStep) -> None:
        """Records a step that the topic's stamps have made."""
        self._steps = [*self._steps[1 - _MAX_STEPS :], step]

    def note_stamp(self, stamp: float) -> None:
        """Notes that the topic has had a stamp in sequence, after any `add` that it has caused."""
        if self._is_awaited and (jump := self._jump):
            has_gone_past = stamp > jump.before + _MAX_SKEW
            had_stepped = stamp < jump.before - _MAX_SKEW and stamp < self._stamp + _MAX_SKEW
            has_skipped_too = jump.size > 0 and self._topic.confirmed is not None
            self._is_awaited = not (has_gone_past or had_stepped or has_skipped_too)

    def follow(self, reader: StampSequence, stamp: float, oldest: float) -> None:
        """Moves on to the reader's next message, whose `stamp` has been added to `reader`.

        `oldest` is the first stamp of the history, with all shifts added.
        """
        is_first, self._reader = self._reader is None, reader
        if self._steps or self._jump:
            self._settle_previous_message(reader, oldest)
        self._interval = Jump(self._stamp, stamp, stamp - self._stamp - reader.period)
        self._stamp = stamp
        previous, self._topic_stamp = self._topic_stamp, self._topic.latest
        jump, latest = reader.pending, self._topic.latest
        # A reader that starts, or returns from a pause, at the topic's present has missed any step.
        was_away = is_first or (jump is not None and jump.size > _MAX_SKEW)
        is_present = latest is not None and abs(stamp - latest) < _MAX_SKEW
        self._missed_count = len(self._steps) if was_away and is_present else 0
        if jump:
            self._jump, self._match = jump, None
            self._is_awaited = latest is not None and latest < jump.before + _MAX_SKEW
            if jump.size > 0 and latest is not None:
                # If only the reader's messages were lost, the topic has gone on meanwhile.
                advance = latest - (latest if previous is None else previous)
                self._is_awaited &= advance < jump.size / 2 and latest < jump.after - jump.size / 2

    def matched_step(self) -> ClockStep | None:
        """The step that matches the reader's latest jump, if there is one."""
        index = self._matching_index()
        return self._match if index is None else self._steps[index]

    def shift(self, oldest: float) -> float | None:
        """What to add to a stamp of the reader to find it in the history.

        It is None while it is open on which side of a step the reader is. `oldest` is as for
        `follow`.
        """
        if self._reader is None or not (self._steps or self._is_awaited):
            return 0.0
        if self._is_awaited and self._matching_index() is None:
            return None
        ahead = self._steps[self._count_passed(oldest) :]
        if ahead:
            # Close to a step that is too small to show in the reader's stamps, it may be past it.
            before, _, size = ahead[0].jump
            least_interval = self._reader.period + (1 - _SIZE_TOLERANCE) * size
            if self._stamp > before + min(size, 0) and not self._reader.is_jump(least_interval):
                return None
        return sum(step.shift for step in ahead)

    def _settle_previous_message(self, reader: StampSequence, oldest: float) -> None:
        """Drops the steps that the previous message has passed, unless its stamp was wrong."""
        jump = self._jump
        if jump and jump.after == self._stamp and reader.confirmed is not jump:
            self._jump, self._is_awaited = None, False
            return
        self._match = self.matched_step()
        del self._steps[: self._count_passed(oldest)]
        if jump and (
            self._match or (not self._is_awaited and self._stamp > jump.after + _MAX_SKEW)
        ):
            self._jump, self._is_awaited = None, False

    def _matching_index(self) -> int | None:
        """The index of the first step that is the same event as the reader's jump."""
        if (jump := self._jump) is None:
            return None
        for index, (step, _, continuous) in enumerate(self._steps):
            # The reader's messages may have been lost around the step, but time never runs back.
            elapsed = jump.after - jump.before - step.size
            if jump.size < 0:
                if step.size < 0 and (elapsed > -_MAX_SKEW or not continuous):
                    return index
            elif (
                0 < (1 - _SIZE_TOLERANCE) * step.size < jump.size
                and jump.before < step.before + _MAX_SKEW
                and jump.after > step.after - _MAX_SKEW
            ):
                return index
        return None

    def _count_passed(self, oldest: float) -> int:
        """The number of steps that are before the reader's current message."""
        steps = self._steps
        index = self._matching_index()
        count = self._missed_count if index is None else index + 1
        while count < len(steps) and self._is_past(steps[count:], oldest):
            count += 1
        return count

    def _is_past(self, steps: list[ClockStep], oldest: float) -> bool:
        """Whether the reader has passed the first of `steps` without a jump that matches it."""
        before, _, size = steps[0].jump
        # A step back that is too small to make the reader's stamps jump still shortens an interval.
        interval = self._interval
        is_shortened = abs(interval.size - size) < -size / 2
        if is_shortened and self._jump is None and abs(interval.before - before) < _MAX_SKEW:
            return True
        first = oldest - sum(step.shift for step in steps)
        return not first - _MAX_SKEW < self._stamp < before + _MAX_SKEW
