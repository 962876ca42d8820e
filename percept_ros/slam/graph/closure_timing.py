"""Finds the keyframes that the two stamps of a camera's loop closure belong to.

The keyframe that is nearest in time may be the wrong one. A robot that stands still selects no
keyframes for minutes, and while there are no scans it may go anywhere. So the times of all scans
are recorded, each with the keyframe from which it was tracked.
"""

from collections import deque

import numpy as np

from percept_ros.core.growing_array import GrowingArray

MAX_STAMP_GAP = 1.0
"""Largest time (s) between an image and a scan that are taken to show the same place.

It was chosen to bridge the scans of a laser of 1 Hz. An indoor robot moves about a metre in that
time, which is well within the area that is searched to verify a closure.
"""
# Limit on the closures that wait for the scans to catch up, which bounds the memory if the camera's
# clock is far ahead. The oldest is dropped.
_MAX_WAITING = 100


class ClosureTiming:
    """Turns the image stamps of a camera's closures into keyframe stamps, for one run of SLAM.

    Both methods return the closures that can now be passed to `Mapper.add_camera_closure`, each as
    (query stamp, match stamp) in seconds. A closure with a stamp far from every scan is dropped.
    """

    def __init__(self) -> None:
        # A row for each unbroken series of scans at one keyframe: its first and last stamp, and the
        # keyframe's stamp.
        self._spans = GrowingArray(float, 3)
        # The index and the stamp of the latest keyframe, and the stamp of the latest scan.
        self._keyframe = -1
        self._keyframe_stamp = self._latest_stamp = -np.inf
        self._waiting: deque[tuple[float, float]] = deque(maxlen=_MAX_WAITING)

    def add_scan(self, stamp: float, keyframe: int) -> list[tuple[float, float]]:
        """Records a scan at `stamp` (s), whose pose is known relative to the latest keyframe.

        `keyframe` is that keyframe's index. The first scan with a new index is the keyframe itself.
        """
        is_keyframe = keyframe != self._keyframe
        if is_keyframe:
            self._keyframe, self._keyframe_stamp = keyframe, stamp
        if is_keyframe or not 0 <= stamp - self._latest_stamp <= 2 * MAX_STAMP_GAP:
            self._spans.append((stamp, stamp, self._keyframe_stamp))
        else:
            self._spans.values[-1, 1] = stamp
        self._latest_stamp = stamp
        return self._take_until(stamp) if self._waiting else []

    def add_closure(self, query_stamp: float, match_stamp: float) -> list[tuple[float, float]]:
        """Takes a camera's closure. If it is ahead of the scans, `add_scan` returns it later."""
        self._waiting.append((query_stamp, match_stamp))
        return self._take_until(self._latest_stamp + MAX_STAMP_GAP)

    def _take_until(self, stamp: float) -> list[tuple[float, float]]:
        """Removes the waiting closures up to `stamp` (s), and returns the usable ones."""
        closures = []
        for closure in [c for c in self._waiting if max(c) <= stamp]:
            self._waiting.remove(closure)
            query, match = map(self._keyframe_stamp_at, closure)
            if match is None and closure[1] < self._spans.values[0, 0]:
                # It is from before this run. The mapper checks it against a resumed map's stamps.
                match = closure[1]
            if query is not None and match is not None:
                closures.append((query, match))
        return closures

    def _keyframe_stamp_at(self, stamp: float) -> float | None:
        """The keyframe stamp of the scan that is nearest to `stamp`, or None if none is near."""
        # Newest first, as it is preferred if the clock has stepped back.
        first, last, keyframe_stamps = self._spans.values[::-1].T
        gaps = abs(stamp - np.clip(stamp, first, last))
        nearest = gaps.argmin()
        return float(keyframe_stamps[nearest]) if gaps[nearest] <= MAX_STAMP_GAP else None
