"""Recent odometry readings, looked up by time."""

import math
from collections.abc import Iterator
from threading import Condition, RLock
from typing import Protocol

import numpy as np

from percept_ros.core.measurements import Odometry
from percept_ros.geometry.stamp_sequence import StampSequence, travel
from percept_ros.geometry.time_series import TimeSeries


class OdometryBuffer:
    """Up to `size` of the latest odometry readings. One thread may add while another reads.

    Stamps are in seconds. A pose is that of the robot's base, in metres and radians, in the frame
    that the attribute `frame_id` names. Readings that are `max_gap` seconds or more apart are not
    interpolated. The default gap suits callers that derive a velocity from the poses, since
    interpolation assumes a constant velocity over the gap.
    """

    def __init__(self, size: int = 4000, max_gap: float = 1.0) -> None:
        self.history: TimeSeries[Odometry] = TimeSeries(size, max_gap, _distance)
        """The readings. Unlike the methods here, it is not thread-safe."""
        self._sensor_stamps = StampSequence()
        self._lock = RLock()
        self._new_data = Condition(self._lock)
        self.frame_id = ""

    def add(self, reading: Odometry) -> None:
        """Stores a reading. A new `frame_id` discards the others.

        A single stamp that is out of sequence is ignored, and a slightly delayed reading is sorted
        in. See `TimeSeries` for steps of the clock.
        """
        with self._lock:
            if reading.frame_id != self.frame_id:
                self.history.clear()
            self.history.add(reading.stamp, reading)
            self.frame_id = reading.frame_id
            self._new_data.notify_all()

    def begin_message(self, stamp: float) -> None:
        """Announces the sensor's message for which poses are looked up next.

        Call it for each one in order, so that each gets the odometry of its own side of a step of
        the clock. Otherwise, lookups are by the clock of the latest readings.
        """
        with self._lock:
            self._sensor_stamps.add(stamp)
            self.history.follow(self._sensor_stamps, stamp)

    def read_until(self, stamp: float, readings: Iterator[Odometry]) -> None:
        """Adds from `readings` until one is at or after `stamp`, or until they run out."""
        # The first stamp may be wrong, which only the following readings can show.
        while (self.latest < stamp or len(self.history) < 2) and (reading := next(readings, None)):
            self.add(reading)

    @property
    def latest(self) -> float:
        """The newest stamp that is in sequence with the others, or minus infinity."""
        with self._lock:
            return self.history.latest_stamp

    def covers(self, start: float, end: float) -> bool:
        """Whether there are readings from at or before `start` to at or after `end`."""
        with self._lock:
            return self.history.oldest_stamp <= start and end <= self.latest

    def wait_for(self, stamp: float, timeout: float) -> bool:
        """Waits up to `timeout` seconds for a reading at or after `stamp`. True if there is one."""
        with self._lock:
            return self._new_data.wait_for(lambda: self.latest >= stamp, timeout)

    def pose_at(self, stamp: float, strict: bool = False) -> np.ndarray | None:
        """The interpolated pose (x, y, yaw) at `stamp`, or None if no reading is near that time.

        Outside the history, and in a gap of `max_gap` or more, a reading within half a second
        stands in unchanged. With `strict`, a stamp after the latest reading always gives None.
        The yaw is not wrapped, so it may lie beyond +-pi.
        """
        with self._lock:
            bracket = self.history.bracket(stamp, strict)
        if bracket is None:
            return None
        before, after, fraction = bracket
        turn = math.remainder(after.yaw - before.yaw, math.tau)
        return np.array(
            [
                before.x + fraction * (after.x - before.x),
                before.y + fraction * (after.y - before.y),
                before.yaw + fraction * turn,
            ]
        )


def _distance(first: Odometry, second: Odometry) -> float:
    """The motion from one reading to the other, as `travel` measures it."""
    translation = math.hypot(second.x - first.x, second.y - first.y)
    return travel(translation, math.remainder(second.yaw - first.yaw, math.tau))


class PoseHistory(Protocol):
    """Anything that gives the odometry pose of the robot's base by time."""

    def covers(self, start: float, end: float) -> bool:
        """Whether the history spans the stamps from `start` to `end`."""

    def pose_at(self, stamp: float) -> np.ndarray | None:
        """The pose (x, y, yaw) in the odometry frame at `stamp`, or None if it is not known."""
