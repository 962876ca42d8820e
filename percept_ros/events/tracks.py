"""The lines that are being followed."""

import numpy as np

from percept_ros.events.kernels.filters import MAX_LINES, Filters
from percept_ros.events.kernels.support import BIN, BINS, claim, find_ends
from percept_ros.events.parameters import EventParameters
from percept_ros.events.table import EVENT_LINE_DTYPE


class Tracks:
    def __init__(self) -> None:
        filters = self._filters = Filters()
        self._lines, self._slots = np.asarray(filters.lines), np.asarray(filters.slots)
        self._covariances, self._states = (
            np.asarray(filters.covariances),
            np.asarray(filters.states),
        )
        self._density = np.empty((MAX_LINES, BINS), np.float32)  # A row is cleared for its line.
        self._next_id = 0

    def clear(self) -> None:
        """Ids are never used again."""
        self._filters.count = 0

    def update(
        self,
        t: np.ndarray,
        x: np.ndarray,
        y: np.ndarray,
        polarity: np.ndarray,
        dt: float,
        limits: EventParameters,
    ) -> np.ndarray:
        """Moves on by `dt` and takes the events, with t from now. Returns which are left."""
        filters = self._filters
        filters.predict(dt, limits.acceleration, limits.max_silence + 1.5 * limits.period)
        lines, slots = self._lines[: filters.count], self._slots[: filters.count]
        offset, speed = np.sqrt(self._covariances[: filters.count, :11:10]).T
        gates = limits.gate + np.minimum(offset, limits.gate)
        owner, places, votes, sums = claim(
            t, x, y, polarity, lines, gates, 2 * speed, limits.max_gap
        )
        ends = find_ends(lines, slots, self._density, owner, places, votes, dt, limits.max_gap)
        # Events that fill the gate evenly, as texture does, have a variance of gate² / 3.
        filters.update(sums, ends, dt, 0.24 * limits.gate**2, 0.7 * limits.min_length)
        return owner < 0

    def start(self, edges: list[list[float]], limits: EventParameters) -> None:
        """Starts a line on each edge as far as there is room, and merges those that coincide."""
        for edge in edges[: MAX_LINES - self._filters.count]:
            slot, half = self._slots[self._filters.count], edge[-1] / 2
            self._filters.start(edge)
            self._density[slot] = 0
            self._fill(slot, -half, half)
        for gain in self._filters.merge(limits.gate, limits.max_gap):
            self._fill(*gain)

    def snapshot(self, stamp: float, limits: EventParameters) -> np.ndarray:
        """Gives an id to each line that has proved itself. Returns what `table` needs of all."""
        count = self._filters.count
        ids, _, support, _, _, steps, _ = self._states[:count].T
        for k in ((ids < 0) & (support >= 1.5)).nonzero()[0].tolist():
            if steps[k] >= 2 and 2 * self._lines[k, 5] >= limits.min_length:
                ids[k], self._next_id = self._next_id, self._next_id + 1
        parts = self._states[:count, :2], self._lines[:count, :7], self._covariances[:count]
        return np.concatenate([np.full((count, 1), stamp), *parts], axis=1)

    def _fill(self, slot: int, start: float, end: float) -> None:
        self._density[slot].put(np.arange(round(start / BIN), round(end / BIN)), 3, mode="wrap")


def table(snapshots: np.ndarray, limits: EventParameters) -> np.ndarray:
    """The lines that have an id, and whose ends have a standard deviation under a quarter gate."""
    doubt = snapshots[:, 10] + snapshots[:, 15] * snapshots[:, 8] ** 2
    shown = snapshots[(snapshots[:, 1] >= 0) & (doubt < (limits.gate / 4) ** 2)].T
    stamp, ids, events, x, y, alpha, speed, turn, half, _ = shown[:10]
    var_offset, covariance, var_slope, var_speed = shown[[10, 11, 15, 20]]
    cos, sin = np.cos(alpha), np.sin(alpha)
    r, lever = x * cos + y * sin, y * cos - x * sin
    sign = np.copysign(1, r)
    rows = np.zeros(len(r), EVENT_LINE_DTYPE)
    rows["stamp"], rows["id"], rows["events"] = stamp, ids % 2**32, events
    rows["alpha"], rows["r"] = np.arctan2(sign * sin + 0.0, sign * cos), np.abs(r)
    # alpha changes by -slope, and r by offset - lever slope.
    rows["var_alpha"], rows["cov_alpha_r"] = var_slope, sign * (lever * var_slope - covariance)
    rows["var_r"] = var_offset + lever * (lever * var_slope - 2 * covariance)
    rows["x0"], rows["y0"] = x + half * sin, y - half * cos
    rows["x1"], rows["y1"] = x - half * sin, y + half * cos
    rows["vx"], rows["vy"], rows["omega"] = speed * cos, speed * sin, -turn
    rows["var_speed"] = var_speed
    return rows
