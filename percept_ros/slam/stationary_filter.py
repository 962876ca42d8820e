"""Removes passing people from the latest keyframe while the robot stands still.

Moving objects normally fade from the occupancy grid because the beams of later keyframes pass
through their cells. A standing robot selects no keyframes, so instead its latest keyframe's ranges
are replaced with the median of the scans that were taken from the same pose.
"""

import numpy as np

from percept_ros.geometry.poses import is_within
from percept_ros.maps.processed_scan import ProcessedScan

# The values below are empirical, and are tested on simulated scans.

# The robot counts as at the keyframe's pose within this translation (m) and rotation (rad). They
# are small enough that a beam keeps hitting the same spot.
_MAX_OFFSET = 0.02, 0.005
# Likewise, the bearing of each beam may differ by this much (rad) from that in the keyframe.
_MAX_BEARING_CHANGE = 0.02
# Number of scans in a median. It is odd, so that the median is a measured range and never a mean.
_SAMPLE_COUNT = 9
# A range is replaced only if the median differs by over this (m), which is well above range noise.
_MIN_RANGE_CHANGE = 0.2


class StationaryScanFilter:
    """A median filter over the scans at the latest keyframe's pose.

    It keeps a few scans that are evenly spaced over the whole stop, however long that lasts.
    """

    def __init__(self) -> None:
        self._keyframe: ProcessedScan | None = None
        # The ranges of every `_stride`-th of the `_scan_count` scans at the keyframe's pose.
        self._samples: list[np.ndarray] = []
        self._scan_count = 0
        self._stride = 1

    def update(self, scan: ProcessedScan, offset: np.ndarray, is_keyframe: bool) -> bool:
        """Adds a scan, and returns whether this changed the latest keyframe's `ranges`.

        `offset` is the robot's pose (x, y, yaw) in that keyframe's frame. If `is_keyframe` is true,
        `scan` is the new latest keyframe, and later calls may modify it.
        """
        if is_keyframe:
            self._keyframe = scan
            self._samples = []
            self._scan_count = 0
            self._stride = 1
        keyframe = self._keyframe
        if (
            keyframe is None
            or len(scan.ranges) != len(keyframe.ranges)
            or not is_within(offset, *_MAX_OFFSET)
            # The beams that are cut from a point cloud may begin at another bearing each time.
            or not (np.cos(scan.bearings - keyframe.bearings) > np.cos(_MAX_BEARING_CHANGE)).all()
        ):
            return False
        self._scan_count += 1
        if (self._scan_count - 1) % self._stride:
            return False
        self._samples.append(scan.ranges)
        if len(self._samples) < _SAMPLE_COUNT:
            return False
        # np.median would give NaN for one invalid range, whereas sorting puts NaN last.
        median = np.sort(self._samples, axis=0)[_SAMPLE_COUNT // 2]
        # Drop every second sample and halve the rate, which keeps the spacing even.
        self._samples = self._samples[::2]
        self._stride *= 2
        near_median = np.isclose(median, keyframe.ranges, rtol=0, atol=_MIN_RANGE_CHANGE)
        changed = ~near_median & ~np.isnan(median)
        keyframe.ranges = np.where(changed, median, keyframe.ranges)
        return bool(changed.any())
