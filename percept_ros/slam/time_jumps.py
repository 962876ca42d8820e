"""Decides what a jump in the scans' stamps means: a step of the clock, or a new run.

`StampSequence` finds the jumps. If the robot goes on from where it was, the clock has been set, as
NTP does, and nothing else has changed. If time goes back and the robot jumps too, as when a bag is
played in a loop, SLAM and localisation start a new run.
"""

import math
from collections import deque
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from percept_ros.core.errors import InputError
from percept_ros.core.measurements import Scan
from percept_ros.geometry.poses import between
from percept_ros.geometry.stamp_sequence import (
    MOTION_PERIODS,
    Jump,
    StampSequence,
    is_continuous,
    travel,
)
from percept_ros.slam.registration.scans import register

# The limits below were chosen, not fitted to data.

# Time must go back by over this (s) for a new run, since no recording is shorter.
_MIN_RUN_DURATION = 1.0
# Two scans show the same place if this fraction of one lies on the other after registration.
_MIN_FIT = 0.7
# This many scans at the start of a run are remembered, to recognise it if it is played again.
_REMEMBERED_SCANS = 20


class BackwardStampError(InputError):
    """A scan's stamp goes back. Only the next scan shows whether a new run starts with it."""

    def __init__(self, seconds: float) -> None:
        super().__init__(
            f"the scan's stamp goes back by {seconds:.1f} s; "
            "if the next scan's does too, a new run starts"
        )
        self.seconds = seconds
        """How far the stamp goes back."""


class _Observation(NamedTuple):
    """A scan's stamp (s), with the odometry pose (x, y, yaw) and the scan if they are known."""

    stamp: float
    odometry: np.ndarray | None
    scan: Scan | None


class TimeJumpDetector:
    """Tells steps of the clock and restarts apart, by odometry or else by the scans themselves.

    A restart needs two scans in a row, so a single wrong stamp never discards the map.
    """

    def __init__(self) -> None:
        self.clock_step = 0.0
        """The part (s) of the interval before the latest scan that is not time that has passed."""
        self.confirmed_step = 0.0
        """The size (s) of the step before the previous scan, if the latest has confirmed one."""
        self.stamp_error = 0.0
        """By how much (s) the previous scan's stamp was wrong, if the latest has shown that."""
        self._sequence = StampSequence()
        self._recent: deque[_Observation] = deque(maxlen=MOTION_PERIODS + 1)  # Those accepted.
        self._first_scans: dict[float, Scan] = {}  # Of this run, by stamp.
        self._was_refused = False  # Whether the previous scan was refused for jumping back.

    @property
    def gap(self) -> float:
        """The time (s) from the previous scan to the latest if scans are missing between, or 0."""
        sequence, jump = self._sequence, self._sequence.pending
        if jump and sequence.period and sequence.exceeds_bursts(jump) and not self.clock_step:
            return jump.after - jump.before
        return 0.0

    def is_restart(
        self,
        stamp: float,
        odometry: np.ndarray | None,
        scan: Scan | None = None,
        odometry_step: float | None = None,
    ) -> bool:
        """Records a scan, and returns whether it starts a new run.

        `stamp` is in seconds, and `odometry` is the pose (x, y, yaw) at that time, or None.
        `odometry_step` is `OdometrySource.clock_step`. Raises BackwardStampError for the first scan
        that looks like a restart, which the caller should skip.
        """
        previous_step, self.clock_step, self.confirmed_step = self.clock_step, 0.0, 0.0
        self.stamp_error = 0.0
        if stamp == 0 and self._recent and not self._was_refused and odometry is not None:
            return False  # The driver has left the stamp unset.
        now, sequence = _Observation(stamp, odometry, scan), self._sequence
        previous_jump = sequence.pending
        sequence.add(stamp)
        jump = sequence.pending or (sequence.confirmed if self._was_refused else None)
        if jump and self._looks_restarted(jump, now, odometry_step):
            if not self._was_refused:
                self._was_refused = True
                raise BackwardStampError(jump.before - stamp)
            self._start_run(now)
            return True
        if (confirmed := sequence.confirmed) and (
            confirmed.size < 0
            or odometry_step
            or (previous_step and self._is_forward_step(confirmed, now, odometry_step))
        ):
            self.confirmed_step = odometry_step or confirmed.size
        if previous_jump and not (confirmed or jump or self._was_refused):
            self.stamp_error = previous_jump.size
        if (jump or previous_jump) and sequence.is_jump(interval := stamp - self._recent[-1].stamp):
            is_step = interval < 0 or not sequence.pending  # Also the return from a wrong stamp.
            if is_step or (jump and self._is_forward_step(jump, now, odometry_step)):
                self.clock_step = (jump and odometry_step) or interval - sequence.period
        self._accept(now)
        return False

    def _start_run(self, first: _Observation) -> None:
        self._sequence = StampSequence()
        self._sequence.add(first.stamp)
        self._recent.clear()
        self._first_scans.clear()
        self._accept(first)

    def _accept(self, now: _Observation) -> None:
        self._recent.append(now)
        self._was_refused = False
        if now.scan and len(self._first_scans) < _REMEMBERED_SCANS:
            self._first_scans[now.stamp] = now.scan

    def _looks_restarted(self, jump: Jump, now: _Observation, odometry_step: float | None) -> bool:
        """Whether time has gone back, and nothing shows that the robot is where it was."""
        if jump.before - jump.after <= _MIN_RUN_DURATION:
            return False
        earlier, previous = self._recent[-min(len(self._recent), 2)], self._recent[-1]
        # Odometry whose own clock has not stepped is of another time than this scan.
        if now.odometry is None or previous.odometry is None or odometry_step == 0:
            if self._is_played_again(now):
                return True
            now = now._replace(odometry=None)
        if odometry_step:
            return False
        distance = _distance(previous, now)
        return distance is None or not is_continuous(distance, _distance(earlier, previous) or 0.0)

    def _is_played_again(self, now: _Observation) -> bool:
        """Whether this very scan was among the first of the run."""
        first = self._first_scans.get(now.stamp)
        return bool(first and now.scan and first.ranges.tobytes() == now.scan.ranges.tobytes())

    def _is_forward_step(self, jump: Jump, now: _Observation, odometry_step: float | None) -> bool:
        """Whether a jump forward is a clock step. `now` is the first or second scan after it."""
        if odometry_step is not None:  # Odometry comes more often than scans, and shows more.
            return odometry_step > 0
        recent = [*self._recent, now]
        distances = list(map(_distance, recent, recent[1:]))
        across = distances.pop(-1 if now.stamp == jump.after else -2)
        beside = [distance or 0.0 for distance in distances]
        return across is not None and self._sequence.is_forward_step(jump, across, beside)


def _distance(first: _Observation, second: _Observation) -> float | None:
    """How far the robot has moved, as `travel` measures it, or None if nothing shows that."""
    if first.odometry is not None and second.odometry is not None:
        x, y, yaw = between(first.odometry, second.odometry)
        return travel(math.hypot(x, y), yaw)
    if first.scan and second.scan:
        # The stamps are in doubt, so neither scan is deskewed.
        scans = [replace(scan, time_increment=0.0, stamp=0.0) for scan in (first.scan, second.scan)]
        with suppress(InputError):  # A scan may have too few returns.
            for guess in (np.zeros(3), None):  # Without a guess, a wider search is made.
                registration = register(scans[0], scans[1], guess, method="icp")
                if registration.fit >= _MIN_FIT:
                    x, y, yaw = registration.pose
                    return travel(math.hypot(x, y), yaw)
    return None
