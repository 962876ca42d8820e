"""Passes the faults that a node finds at each scan to its log and to `/diagnostics`.

An *episode* is a stretch of time in which the scans have the same kind of fault.
"""

import math
import threading
from collections.abc import Callable, Iterable, Mapping

from percept_ros.slam.faults import kinds

# The values below were chosen to inform a person without flooding the log.
# An episode ends when its fault has been absent for this long (s).
_MAX_PAUSE = 2.0
# The least time (s) between two log entries of one kind.
_LOG_PERIOD = 30.0
# These kinds may have been logged hours ago, so they do not stand in for what they cause.
_LONG_LASTING = kinds.ESTIMATED | {"moving objects"}


class FaultReporter:
    """Logs each episode once, through `log`, unless another fault has caused it.

    One thread may call `update` while another calls `pop_texts`.
    """

    def __init__(self, log: Callable[[str], object]) -> None:
        self._log = log
        # By kind: when it was last seen, and when it was last logged.
        self._seen_at: dict[str, float] = {}
        self._logged_at: dict[str, float] = {}
        self._handled: set[str] = set()  # The kinds whose episode needs no further log entry.
        self._gap: str | None = None  # The text of a gap before the previous scan.
        # The texts by kind: of the latest scan, and of all scans since `pop_texts`.
        self._current: dict[str, str] = {}
        self._recent: dict[str, str] = {}
        self._lock = threading.Lock()

    def update(self, problems: Mapping[str, str], reported: Iterable[str], now: float) -> None:
        """Takes a scan's `problems`, a text for each kind of fault, at the steady time `now` (s).

        `reported` are further kinds that are present, which the node reports in its own way.
        """
        present = [*problems, *reported]
        for kind in present:
            if kind != kinds.GAP and not self._is_active(kind, now):
                self._handled.discard(kind)
            self._seen_at[kind] = now
        # Only the next scan tells a gap from a wrong stamp or a step of the clock.
        current = dict(problems)
        gap, self._gap = self._gap, current.pop(kinds.GAP, None)
        if gap and not any(cause in present for cause in kinds.CAUSES[kinds.GAP]):
            current[kinds.GAP] = gap
            self._handled.discard(kinds.GAP)
        for kind in list(current):
            if kind != kinds.GAP and self._has_cause(kind, now):
                del current[kind]
                # A loss outlasts its cause. Any other fault that does is one of its own.
                if kind == kinds.POSE_LOST:
                    self._handled.add(kind)
            elif kind not in self._handled and self._may_log(kind, now):
                self._handled.add(kind)
                self._logged_at[kind] = now
                self._log(current[kind])
        with self._lock:
            self._current = current
            self._recent.update(current)

    def pop_texts(self) -> list[str]:
        """The texts of the faults that are present, or have been since the previous call."""
        with self._lock:
            texts, self._recent = {**self._recent, **self._current}, {}
        return list(texts.values())

    def _is_active(self, kind: str, now: float) -> bool:
        return now - self._seen_at.get(kind, -math.inf) <= _MAX_PAUSE

    def _has_cause(self, kind: str, now: float) -> bool:
        causes = kinds.CAUSES.get(kind, ())
        return any(self._is_active(cause, now) for cause in causes if cause not in _LONG_LASTING)

    def _may_log(self, kind: str, now: float) -> bool:
        return now - self._logged_at.get(kind, -math.inf) >= _LOG_PERIOD
