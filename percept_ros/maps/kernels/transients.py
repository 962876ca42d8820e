"""Finds the returns from passers-by that an occupancy grid cannot clear. Cython, to be compiled.

A person fades from the grid when other beams pass through the cells. But many drivers write an
invalid range, such as 0, for a beam that hits nothing. Such a *silent* beam marks no free space,
since it may also have met a dark surface. In open space, a person who follows the robot would so
leave a trail. Yet a thing that gave one scan a return from nearby would give the next scans one
too, if it were still there.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import M_PI, NAN, atan2, cos, fabs, floor, isnan, sin, sqrt

# The values below are empirical. They were set on simulated rooms, and on a recording of a
# TurtleBot3 that a person follows.

# A scan's beams are looked up in this many equal sectors of the full turn.
_SECTORS = cython.declare(cython.int, 360)
# Up to this range (m), a laser is expected to see again what it has seen once.
_RELIABLE_RANGE = cython.declare(cython.double, 1.7)
# A return is compared with this many scans before its own, and as many after it.
_NEIGHBOUR_SCANS = cython.declare(cython.int, 4)
# Another scan confirms it with a return within this distance (m): noise, and the poses' errors.
_SAME_SURFACE = cython.declare(cython.double, 0.05)
# If none does, it is dropped if this many had a clear view of the place.
_MIN_CLEAR_VIEWS = cython.declare(cython.int, 2)
# A sector that is silent in over this fraction of the scans has no view: the robot blocks it.
_MAX_SILENT_FRACTION = 0.98

# In place of a sector's nearest range: all its beams are silent. It is beyond any real range, and
# below the inf of a valid beam without a return. A sector without beams, or without a view, is NaN.
_SILENT = cython.declare(cython.float, 1e30)


def without_transients(scans: Any, laser_poses: cython.double[:, ::1]) -> list[np.ndarray]:
    """Returns each scan's `ranges`, with NaN for the near returns that its neighbours refute.

    `scans` are n of `ProcessedScan`, in the order of time. `laser_poses` has the laser's position
    and the base's yaw for each, in the map frame. A return stays unless a silent beam is among
    those that refute it, since the grid weighs all other evidence itself.
    """
    result = [scan.ranges for scan in scans]
    if not np.isnan(np.concatenate(result)).any():
        return result
    table = np.full((len(result), _SECTORS), np.nan, np.float32)
    nearest: cython.float[:, ::1] = table
    ranges: cython.float[::1]
    bearings: cython.float[::1]
    k: cython.Py_ssize_t
    i: cython.Py_ssize_t
    for k in range(nearest.shape[0]):
        _fill_sectors(cython.address(nearest[k, 0]), result[k], scans[k].bearings)
    is_silent = table == np.float32(_SILENT)
    table[is_silent & (is_silent.mean(axis=0) > _MAX_SILENT_FRACTION)] = np.nan

    for k in range(nearest.shape[0]):
        result[k] = result[k].copy()
        ranges, bearings = result[k], scans[k].bearings
        with cython.nogil:
            for i in range(ranges.shape[0]):
                if ranges[i] < _RELIABLE_RANGE:
                    angle: cython.double = laser_poses[k, 2] + bearings[i]
                    x: cython.double = laser_poses[k, 0] + ranges[i] * cos(angle)
                    y: cython.double = laser_poses[k, 1] + ranges[i] * sin(angle)
                    if _is_refuted(nearest, laser_poses, k, x, y):
                        ranges[i] = NAN
    return result


@cython.cfunc
def _fill_sectors(
    nearest: cython.p_float, ranges: cython.float[::1], bearings: cython.float[::1]
) -> cython.int:
    """Writes each sector's nearest range. A beam also fills the sectors up to the next beam."""
    if ranges.shape[0] != bearings.shape[0]:
        raise ValueError("ranges and bearings differ in length")
    i: cython.Py_ssize_t
    k: cython.int
    for i in range(ranges.shape[0]):
        distance: cython.float = _SILENT if isnan(ranges[i]) else ranges[i]
        sector: cython.int = _sector_of(bearings[i])
        # The signed number of sectors to the next beam. It is not trusted if it is over three.
        gap: cython.int = _sector_of(bearings[min(i + 1, ranges.shape[0] - 1)]) - sector
        gap = gap if -3 <= gap <= 3 else 0
        for k in range(min(gap + 1, 0), max(gap, 1)):
            if not nearest[sector + k] < distance:
                nearest[sector + k] = distance
    return 0


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _is_refuted(
    nearest: cython.float[:, ::1],
    laser_poses: cython.double[:, ::1],
    own: cython.Py_ssize_t,
    x: cython.double,
    y: cython.double,
) -> cython.bint:
    """Whether the scans around number `own` show that there is nothing at its return (x, y)."""
    clear_views: cython.int = 0
    silent_views: cython.int = 0
    k: cython.Py_ssize_t
    m: cython.int
    for k in range(
        max(own - _NEIGHBOUR_SCANS, 0), min(own + _NEIGHBOUR_SCANS + 1, nearest.shape[0])
    ):
        if k == own:
            continue
        dx: cython.double = x - laser_poses[k, 0]
        dy: cython.double = y - laser_poses[k, 1]
        distance: cython.double = sqrt(dx * dx + dy * dy)
        sector: cython.int = _sector_of(atan2(dy, dx) - laser_poses[k, 2])
        angle: cython.double = _SAME_SURFACE / max(distance, 2 * _SAME_SURFACE)
        width: cython.int = 1 + cython.cast(cython.int, angle * _SECTORS / (2 * M_PI))
        is_clear: cython.bint = distance < _RELIABLE_RANGE
        is_silent: cython.bint = False
        for m in range(sector - width, sector + width + 1):
            other: cython.float = nearest[k, (m + _SECTORS) % _SECTORS]
            if fabs(other - distance) < _SAME_SURFACE:
                return False
            is_clear = is_clear and other > distance
            is_silent = is_silent or other == _SILENT
        clear_views += is_clear
        silent_views += is_clear and is_silent
    return clear_views >= _MIN_CLEAR_VIEWS and silent_views > 0


@cython.cfunc
@cython.nogil
@cython.exceptval(check=False)
def _sector_of(bearing: cython.double) -> cython.int:
    turns: cython.double = bearing / (2 * M_PI) + 0.5 / _SECTORS
    fraction: cython.double = turns - floor(turns)
    return cython.cast(cython.int, fraction * _SECTORS) if 0 <= fraction < 1 else 0
