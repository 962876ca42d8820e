"""Lines in an event stream, each followed with a steady id."""

import math

import numpy as np

from percept_ros.core.errors import InputError
from percept_ros.core.measurements import MAX_EVENTS, Events
from percept_ros.events.kernels.pixels import LONE, Pixels
from percept_ros.events.parameters import EventParameters
from percept_ros.events.table import EVENT_LINE_DTYPE
from percept_ros.events.tracks import Tracks, table

MAX_STEPS = 20_000

_JUMP = 0.1  # s: a packet that ends further back than this starts a new run, as when a bag loops.
_HALF_LIFE = 0.25  # s, of a pixel's count of events

Columns = list[np.ndarray]


class EventLineTracker:
    """Works in steps of `period` on the events' clock, however they are cut into packets.

    `time` is the end of the last step.
    """

    def __init__(self, parameters: EventParameters | None = None) -> None:
        self.parameters = parameters or EventParameters()
        self._tracks = Tracks()
        self.reset()

    def reset(self) -> None:
        self._pixels = Pixels()
        self._tracks.clear()
        self._waiting: list[Columns] = []
        self._step = self.time = -np.inf
        self._snapshot = self._tracks.snapshot(self.time, self.parameters)
        self._last: tuple[np.ndarray, ...] = (np.zeros(0, int),) * 4

    @property
    def recent(self) -> Columns:
        """The x, y and polarity of the last step's events that are no noise."""
        return [column[self._last[3]] for column in self._last[:3]]

    @property
    def size(self) -> tuple[int, int]:
        """The width and height that the events have covered so far."""
        return self._pixels.width, self._pixels.height

    def lines(self) -> np.ndarray:
        """The lines at `time`."""
        return table(self._snapshot, self.parameters)

    def track(self, events: Events, index: int = 0) -> np.ndarray:
        """Rows of `EVENT_LINE_DTYPE` for each step that this packet completes."""
        states = [self._advance(now, *columns) for now, columns in self._completed_steps(events)]
        if not states:
            return np.zeros(0, EVENT_LINE_DTYPE)
        rows = table(np.concatenate(states), self.parameters)
        rows["packet"] = index
        return rows

    def _advance(
        self, now: float, t: np.ndarray, x: np.ndarray, y: np.ndarray, polarity: np.ndarray
    ) -> np.ndarray:
        limits, pixels, tracks = self.parameters, self._pixels, self._tracks
        if self.time > -np.inf and (halvings := now // _HALF_LIFE - self.time // _HALF_LIFE):
            pixels.forget(0.5**halvings)
        dt, self.time = min(now - self.time, 1e3), now

        # A line's gate is a filter of its own, so it also takes lone events, as of a slow edge.
        grade = pixels.grade(t, x, y, limits.noise_window, limits.hot_ratio)
        kept = grade.nonzero()[0]
        left = tracks.update(t[kept] - now, x[kept], y[kept], polarity[kept], dt, limits)
        lone = grade[kept] == LONE
        self._last = x, y, polarity, kept[~(left & lone)]
        new = kept[left & ~lone]
        unclaimed = t[new], x[new], y[new], polarity[new]
        tracks.start(pixels.find_edges(*unclaimed, now, limits.memory, limits.min_length), limits)
        self._snapshot = tracks.snapshot(now, limits)
        return self._snapshot

    def _completed_steps(self, events: Events) -> list[tuple[float, Columns]]:
        """The end and the events of each. A step is complete once a later event has come."""
        if not len(events):
            return []
        period = self.parameters.period
        columns = [events.t, events.x, events.y, events.polarity]
        if (events.t[1:] < events.t[:-1]).any():
            order = np.argsort(events.t, kind="stable")
            columns = [column[order] for column in columns]
        if columns[0][-1] < self._step * period - _JUMP:
            self.reset()
        first, last = (
            max(math.floor(t / period), self._step) for t in columns[0][[0, -1]].tolist()
        )
        steps, starts = [first], [0]
        if last > first:
            numbers = np.maximum(np.floor(columns[0] / period), first)
            starts += (1 + np.flatnonzero(np.diff(numbers))).tolist()
            steps = numbers[starts].tolist()
        if len(starts) > MAX_STEPS:
            raise InputError(
                f"the packet spans {len(starts)} periods; the limit is {MAX_STEPS}: "
                "are its times in seconds?"
            )
        completed = []
        for step, start, end in zip(steps, starts, [*starts[1:], len(events)], strict=True):
            if step > self._step and self._waiting:
                whole = self._waiting[0]
                if len(self._waiting) > 1:
                    whole = [np.concatenate(parts) for parts in zip(*self._waiting, strict=True)]
                completed.append(((self._step + 1) * period, whole))
                self._waiting = []
            self._step = step
            self._waiting.append([column[start:end] for column in columns])
        if len(self._waiting) > MAX_STEPS or sum(len(w[0]) for w in self._waiting) > MAX_EVENTS:
            self._waiting = []
            raise InputError("the events' time stands still")
        return completed
