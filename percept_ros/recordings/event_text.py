"""Events as rows of text: `t x y p`, or as a header line says."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from percept_ros.core.measurements import Events
from percept_ros.recordings.number_rows import NumberRows
from percept_ros.recordings.recording import EVENTS, Record, Recording, Topic

_PACKET = 0.01  # s
_MAX_PACKET = 200_000  # events
_PER_SECOND = {"s": 1.0, "sec": 1.0, "ms": 1e3, "us": 1e6, "\xb5s": 1e6, "\u03bcs": 1e6, "ns": 1e9}
_NAMES = ("t", "ts", "time", "timestamp", "stamp"), ("x",), ("y",), ("p", "pol", "polarity")


def event_columns(table: NumberRows) -> list[int] | None:
    """Where t, x, y and the polarity are, or None if these are no events."""
    if table.names:
        found = [column for names in _NAMES if (column := table.find(*names)) is not None]
        return found if len(found) == 4 else None
    rows = table.preview[:, ~np.isnan(table.preview).all(axis=0)]
    if rows.shape[1] == 4:
        for order in ([0, 1, 2, 3], [3, 0, 1, 2]):  # The second is Prophesee's.
            t, x, y, polarity = rows.T[order]
            signs = np.diff(t, prepend=t[0]) >= 0, x == x.round(), y == y.round()
            if np.mean([*signs, np.isin(polarity, (-1, 0, 1))], axis=1).min() > 0.8:
                return np.flatnonzero(~np.isnan(table.preview).all(axis=0))[order].tolist()
    return None


class EventText(Recording):
    """Packets of 10 ms, each stamped with its first event's time."""

    def __init__(self, path: Path, table: NumberRows, columns: list[int]) -> None:
        super().__init__(str(path), [EVENTS])
        self._table, self._columns = table, columns
        self._per_second = _PER_SECOND.get(table.units[columns[0]] if table.units else "", 0.0)
        if not self._per_second:
            times = np.nan_to_num(table.preview[:, columns[0]], posinf=0, neginf=0)
            self._per_second = 1.0
            if times.any() and (times == times.round()).all():
                unit = "ns" if times.max() > 1e17 else "us"
                self._per_second = _PER_SECOND[unit]
                self.warn(
                    f"the times of {path.name} are whole numbers, and are taken as {unit}: "
                    "name another unit in a header line, such as `t[ms] x y p`"
                )

    def read(self, topics: Sequence[Topic]) -> Iterator[Record]:
        rest = np.zeros((0, 4))
        for block in self._table.blocks(self._columns, self.warn) if EVENTS in topics else ():
            usable = np.isfinite(block).all(axis=1)
            if not usable.all():
                self.warn(f"skipped rows of {self.name} that hold NaN or infinity")
            rows = np.concatenate([rest, block[usable] / [self._per_second, 1, 1, 1]])
            self.progress = self._table.progress
            packet = np.floor(rows[:, 0] / _PACKET)
            *packets, rest = np.split(rows, 1 + np.flatnonzero(np.diff(packet)))
            if len(rest) > _MAX_PACKET:
                packets, rest = [*packets, rest], rest[:0]
            yield from map(_record, packets)
        if len(rest):
            yield _record(rest)


def _record(rows: np.ndarray) -> Record:
    (t, x, y, polarity), stamp = rows.T, float(rows[0, 0])
    return Record(EVENTS, stamp, partial(Events, t, x, y, polarity, stamp, "camera"))
