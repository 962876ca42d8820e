"""The inner loops of `slam.faults.body_filter`, which finds the returns that move with the robot.

Everything is in the laser's frame, and polar. The full turn is divided into equal *sectors*, of
which sector 0 is centred on bearing 0. A *profile* is a scan with one range (m) for each sector:
that of its nearest return, inf if its beams had none, and NaN if the laser does not cover it. A
*grid* is indexed [sector, ring], where ring k has the ranges from k to k + 1 times `RING_WIDTH`.
An array of the wrong shape raises ValueError.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, M_PI, NAN, atan2, cos, fabs, floor, sin, sqrt

# The size of a grid. The values are chosen: 1 degree is the beam spacing of a cheap laser, 2 cm is
# about its noise, and the 3 m that the rings cover include a trailer.
_SECTORS = cython.declare(cython.int, 360)
_RINGS = cython.declare(cython.int, 150)
_RING_WIDTH = cython.declare(cython.double, 0.02)
_SECTOR_ANGLE = cython.declare(cython.double, 2 * M_PI / _SECTORS)
SECTORS, RINGS, RING_WIDTH, SECTOR_ANGLE = _SECTORS, _RINGS, _RING_WIDTH, _SECTOR_ANGLE
# The cosine and the sine of each sector's bearing.
_COS = cython.declare(cython.double[::1], np.cos(np.arange(_SECTORS) * _SECTOR_ANGLE))
_SIN = cython.declare(cython.double[::1], np.sin(np.arange(_SECTORS) * _SECTOR_ANGLE))

# The thresholds below are empirical. They were set on simulated drives, and checked on the public
# laser recordings that docs/testing.md lists.

# A return counts for all cells within this distance (m): range noise, and the sway of a cable.
_SPREAD = cython.declare(cython.double, 0.03)
# Two scans show the same surface if they agree within this (m): noise, and the motion's error.
_SAME_SURFACE = cython.declare(cython.double, 0.05)
# Adjacent sectors show one surface if their ranges differ by less than this fraction. It is that of
# a wall at a grazing angle of 10 degrees, with beams 2 degrees apart.
_MAX_RELATIVE_STEP = cython.declare(cython.double, 0.2)

# Glass and polished walls return only the beams that meet them squarely, so they too seem to move
# with a robot that drives along them. A return beside the robot therefore counts only in a turn,
# or if it is nearer (m) than robots usually pass walls. "Beside" is a cosine between the beam and
# the motion, that of 60 degrees, and the turn (rad) is that since the oldest of the earlier scans.
_MIN_WALL_RANGE = cython.declare(cython.double, 0.4)
_MAX_BESIDE_COSINE = cython.declare(cython.double, 0.5)
_MIN_TURN = cython.declare(cython.double, 0.15)

# A motion is doubted if more than the first fraction of the returns stayed in place against it, and
# less than the second moved as it predicts.
_MAX_CONTRADICTING_FRACTION = cython.declare(cython.double, 0.15)
_MIN_CONFIRMING_FRACTION = cython.declare(cython.double, 0.05)

# A cell's score counts the comparisons at which it had a moving return, less those at which it had
# none. It is learnt at the first score and forgotten below the second. The largest score bounds the
# time to forget.
_LEARN_SCORE = cython.declare(cython.int, 8)
_FORGET_SCORE = cython.declare(cython.int, 4)
_MAX_SCORE = cython.declare(cython.int, 32)
MAX_SCORE = _MAX_SCORE

# What a profile shows at a point: a surface, something farther, no return, or no information.
_SURFACE = cython.declare(cython.int, 0)
_SEEN_THROUGH = cython.declare(cython.int, 1)
_NO_RETURN = cython.declare(cython.int, 2)
_HIDDEN = cython.declare(cython.int, 3)
# The verdicts on a return. Where they meet in a cell, the larger one counts. 0 is no return, and
# `_RECENT` is one that was there a few scans ago: it may be flickering.
_RECENT = cython.declare(cython.uchar, 1)
_FIXED_IN_WORLD = cython.declare(cython.uchar, 2)
_UNDECIDED = cython.declare(cython.uchar, 3)
_MOVING = cython.declare(cython.uchar, 4)


def make_profile(scans: Any) -> np.ndarray:
    """Returns the profile of the nearest returns in a sequence of (`Scan`, ranges, least range).

    The (n,) ranges stand in for the scan's own. Those below the least range (m) are no returns.
    """
    result = np.empty(_SECTORS)
    profile: cython.double[::1] = result
    profile[:] = NAN
    ranges: cython.double[::1]
    low: cython.double
    i: cython.Py_ssize_t
    k: cython.int
    for scan, ranges, low in scans:
        step: cython.double = scan.angle_increment / _SECTOR_ANGLE
        high: cython.double = scan.range_max
        # A beam stands for its own sector, and for those to which it is the nearest beam.
        width: cython.double = min(max(fabs(step), 1) + 0.01, _SECTORS)
        first: cython.double = scan.angle_min % (2 * M_PI) / _SECTOR_ANGLE - width / 2
        for i in range(ranges.shape[0]):
            is_return: cython.bint = 0 < ranges[i] < high and ranges[i] >= low
            distance: cython.double = ranges[i] if is_return else INFINITY
            for k in range(_ceil(first + step * i), _ceil(first + step * i + width)):
                if not profile[_wrap(k)] < distance:
                    profile[_wrap(k)] = distance
    return result


def confirms_motion(
    profile: cython.double[::1], earlier: cython.double[::1], pose: cython.double[::1]
) -> bool:
    """Whether two profiles allow that the laser is now at `pose` (x, y, yaw) in the earlier frame.

    They do not if the laser in fact stood still, for all its surroundings would seem to follow it.
    """
    _check(profile.shape[0] == earlier.shape[0] == _SECTORS and pose.shape[0] == 3)
    returns: cython.int = 0
    confirming: cython.int = 0
    contradicting: cython.int = 0
    cos_yaw: cython.double = cos(pose[2])
    sin_yaw: cython.double = sin(pose[2])
    sector: cython.int
    for sector in range(0, _SECTORS, 3):  # A sample is enough for the two fractions.
        if not profile[sector] < INFINITY:
            continue
        x: cython.double = profile[sector] * _COS[sector]
        y: cython.double = profile[sector] * _SIN[sector]
        seen: cython.int = _look_up(
            cython.address(earlier[0]),
            pose[0] + cos_yaw * x - sin_yaw * y,
            pose[1] + sin_yaw * x + cos_yaw * y,
        )
        change: cython.double = fabs(profile[sector] - earlier[sector])
        returns += 1
        confirming += seen == _SURFACE and _SAME_SURFACE < change < INFINITY
        contradicting += seen != _SURFACE and change <= _SAME_SURFACE
    return (
        contradicting <= _MAX_CONTRADICTING_FRACTION * returns
        or confirming >= _MIN_CONFIRMING_FRACTION * returns
    )


def judge_returns(
    candidates: cython.double[::1],
    profiles: cython.double[:, ::1],
    poses: cython.double[:, ::1],
    learnt: cython.uchar[:, ::1],
) -> np.ndarray:
    """Returns a verdict for each sector's return in the profile `candidates`, for `update_scores`.

    `profiles` holds k earlier profiles, oldest first, and then the current one. `poses` has the
    laser's current pose (x, y, yaw) in the frame of each earlier one, and is (k, 3). The
    returns in the cells of the grid `learnt` are negated in `profiles`: they only hide things.

    Each earlier scan is asked for a surface where the return is in the world. And the current scan
    is asked for one where a return at the same place on the robot was in the world back then. A
    wall is found either way, even if it looks the same in every scan. A part of the robot is not.
    """
    result = np.zeros(_SECTORS, np.uint8)
    verdicts: cython.uchar[::1] = result
    count: cython.Py_ssize_t = poses.shape[0]
    _check(_is_grid(learnt) and candidates.shape[0] == profiles.shape[1] == _SECTORS)
    _check(profiles.shape[0] == count + 1 > 1 and poses.shape[1] == 3)
    sector: cython.int
    k: cython.Py_ssize_t
    rotations: cython.double[:, ::1] = np.empty((count, 2))
    for k in range(count):
        rotations[k, 0], rotations[k, 1] = cos(poses[k, 2]), sin(poses[k, 2])
    for k in range(count + 1):
        for sector in range(_SECTORS):
            if _is_in_cells(learnt, sector, profiles[k, sector]):
                profiles[k, sector] *= -1
    current: cython.p_double = cython.address(profiles[count, 0])
    for sector in range(_SECTORS):
        distance: cython.double = candidates[sector]
        if not distance < _RINGS * _RING_WIDTH:
            continue
        x: cython.double = distance * _COS[sector]
        y: cython.double = distance * _SIN[sector]
        surfaces: cython.int = 0
        empty: cython.int = 0
        seen_through: cython.int = 0
        asked: cython.int = 0
        for k in range(count - 1, -1, -1):
            c: cython.double = rotations[k, 0]
            s: cython.double = rotations[k, 1]
            dx: cython.double = x - poses[k, 0]
            dy: cython.double = y - poses[k, 1]
            world_x: cython.double = poses[k, 0] + c * x - s * y
            world_y: cython.double = poses[k, 1] + s * x + c * y
            if (world_x - x) ** 2 + (world_y - y) ** 2 < (2 * _SAME_SURFACE) ** 2:
                continue  # So short a move would not show.
            asked += 2
            before: cython.int = _look_up(cython.address(profiles[k, 0]), world_x, world_y)
            now: cython.int = _look_up(current, c * dx + s * dy, c * dy - s * dx)
            surfaces += (before == _SURFACE) + (now == _SURFACE)
            empty += (_SURFACE < before < _HIDDEN) + (_SURFACE < now < _HIDDEN)
            seen_through += (before == _SEEN_THROUGH) + (now == _SEEN_THROUGH)
            if surfaces == 4 and k:  # The oldest scan cannot outvote these.
                break
        is_near: cython.bint = distance < _MIN_WALL_RANGE
        is_turning: cython.bint = fabs(poses[0, 2]) >= _MIN_TURN
        stayed: cython.bint = fabs(fabs(profiles[count - 1, sector]) - distance) < _SAME_SURFACE
        if stayed and is_near and 3 * surfaces <= asked > 2:
            verdicts[sector] = _MOVING  # Even if other parts of the robot hide every empty place.
        elif stayed and (is_near or is_turning) and seen_through >= max(surfaces, 2):
            verdicts[sector] = _MOVING  # The end of a panel that lies along the motion.
        elif surfaces and empty <= 2 * surfaces:  # Fewer are chance, such as another post.
            verdicts[sector] = _FIXED_IN_WORLD
        elif empty < 2 or not (is_near or is_turning or _is_along(x, y, poses[0, 0], poses[0, 1])):
            verdicts[sector] = _UNDECIDED
        else:
            verdicts[sector] = _MOVING
    return result


def update_scores(
    scores: cython.uchar[:, ::1],
    learnt: cython.uchar[:, ::1],
    best_scores: cython.uchar[::1],
    candidates: cython.double[::1],
    verdicts: cython.uchar[::1],
    recent: cython.double[::1],
) -> bool:
    """Updates the grids `scores` and `learnt` (0 or 1), and returns whether `learnt` changed.

    It also updates `best_scores`, each sector's largest score. `verdicts` are those of
    `judge_returns` on the profile `candidates`. `recent` is the profile of the latest few scans.
    """
    _check(_is_grid(scores) and _is_grid(learnt) and best_scores.shape[0] == _SECTORS)
    _check(candidates.shape[0] == verdicts.shape[0] == recent.shape[0] == _SECTORS)
    # The verdict in each cell. Only the sectors that have a score or get one are filled in.
    marks: cython.uchar[:, ::1] = np.empty((_SECTORS, _RINGS), np.uint8)
    changed: cython.bint = False
    sector: cython.int
    ring: cython.int
    k: cython.int
    for sector in range(_SECTORS):
        if verdicts[sector] == _MOVING:
            width: cython.int = _sectors_within(_SPREAD, candidates[sector])
            for k in range(sector - width, sector + width + 1):
                best_scores[_wrap(k)] = 1
    for sector in range(_SECTORS):
        if best_scores[sector]:
            marks[sector, :] = 0
    in_use: cython.p_uchar = cython.address(best_scores[0])
    for sector in range(_SECTORS):
        _mark(cython.address(marks[0, 0]), in_use, sector, candidates[sector], verdicts[sector])
        _mark(cython.address(marks[0, 0]), in_use, sector, recent[sector], _RECENT)
    for sector in range(_SECTORS):
        best: cython.int = 0
        for ring in range(_RINGS if best_scores[sector] else 0):
            score: cython.int = scores[sector, ring]
            verdict: cython.uchar = marks[sector, ring]
            if verdict == _MOVING:
                score = min(score + 1, _MAX_SCORE)
            elif score == 0:
                continue
            # A side panel looks like a wall while the robot drives straight, so it stays learnt.
            elif verdict == 0 or (verdict == _FIXED_IN_WORLD and not learnt[sector, ring]):
                score -= 1
            scores[sector, ring] = score
            best = max(best, score)
            if score < _FORGET_SCORE if learnt[sector, ring] else score >= _LEARN_SCORE:
                learnt[sector, ring] ^= 1
                changed = True
        best_scores[sector] = best
    return changed


@cython.cfunc
@cython.exceptval(check=False)
def _mark(
    marks: cython.p_uchar,
    in_use: cython.p_uchar,
    sector: cython.int,
    distance: cython.double,
    verdict: cython.uchar,
) -> cython.void:
    """Raises the cells of the grid `marks` around a return to `verdict`, in the sectors in use."""
    if not distance < _RINGS * _RING_WIDTH:
        return
    first: cython.int = max(_ceil((distance - _SPREAD) / _RING_WIDTH - 0.5), 0)
    end: cython.int = min(_ceil((distance + _SPREAD) / _RING_WIDTH - 0.5), _RINGS)
    width: cython.int = _sectors_within(_SPREAD, distance)
    k: cython.int
    cell: cython.int
    for k in range(sector - width, sector + width + 1):
        if in_use[_wrap(k)]:
            for cell in range(_wrap(k) * _RINGS + first, _wrap(k) * _RINGS + end):
                marks[cell] = max(marks[cell], verdict)


def grow(cells: cython.uchar[:, ::1], margin: cython.double) -> np.ndarray:
    """Returns the grid of the cells that are within about `margin` (m) of a nonzero cell."""
    _check(_is_grid(cells))
    result = np.zeros((_SECTORS, _RINGS), np.uint8)
    grown: cython.uchar[:, ::1] = result
    depth: cython.int = _ceil(margin / _RING_WIDTH)
    sector: cython.int
    ring: cython.int
    k: cython.int
    m: cython.int
    for sector in range(_SECTORS):
        for ring in range(_RINGS):
            if cells[sector, ring]:
                width: cython.int = _sectors_within(margin, (ring + 0.5) * _RING_WIDTH)
                for k in range(sector - width, sector + width + 1):
                    for m in range(max(ring - depth, 0), min(ring + depth + 1, _RINGS)):
                        grown[_wrap(k), m] = 1
    return result


def drop_in_cells(
    ranges: cython.double[::1], bearings: cython.double[::1], cells: cython.uchar[:, ::1]
) -> None:
    """Sets to NaN those of the (n,) `ranges` whose returns are in a nonzero cell of the grid."""
    _check(_is_grid(cells) and ranges.shape[0] == bearings.shape[0])
    i: cython.Py_ssize_t
    for i in range(ranges.shape[0]):
        if _is_in_cells(cells, _sector_of(bearings[i]), ranges[i]):
            ranges[i] = NAN


@cython.cfunc
def _check(has_right_shape: cython.bint) -> cython.void:
    if not has_right_shape:
        raise ValueError("a profile, a grid or another array has the wrong shape")


@cython.cfunc
def _is_grid(cells: cython.uchar[:, ::1]) -> cython.bint:
    return cells.shape[0] == _SECTORS and cells.shape[1] == _RINGS


@cython.cfunc
@cython.inline
@cython.exceptval(check=False)
def _is_in_cells(
    cells: cython.uchar[:, ::1], sector: cython.int, distance: cython.double
) -> cython.bint:
    ring: cython.double = distance / _RING_WIDTH
    return 0 < ring < _RINGS and cells[sector, cython.cast(cython.int, ring)] != 0


@cython.cfunc
@cython.exceptval(check=False)
def _look_up(profile: cython.p_double, x: cython.double, y: cython.double) -> cython.int:
    """What the profile shows around the point (x, y): one of `_SURFACE` to `_HIDDEN`."""
    distance: cython.double = sqrt(x * x + y * y)
    sector: cython.int = _sector_of(atan2(y, x))
    width: cython.int = _sectors_within(_SAME_SURFACE, distance) + 1
    seen: cython.int = _SEEN_THROUGH
    previous: cython.double = NAN
    k: cython.int
    for k in range(sector - width, sector + width + 1):
        other: cython.double = profile[_wrap(k)]
        if fabs(other - distance) < _SAME_SURFACE or (
            (other < distance) != (previous < distance)
            and fabs(other - previous) < _MAX_RELATIVE_STEP * distance
        ):
            return _SURFACE
        if not fabs(other) > distance + _SAME_SURFACE:
            seen = _HIDDEN
        elif other == INFINITY:
            seen = max(seen, _NO_RETURN)
        previous = other
    return seen


@cython.cfunc
@cython.exceptval(check=False)
def _is_along(
    x: cython.double, y: cython.double, dx: cython.double, dy: cython.double
) -> cython.bint:
    """Whether the point (x, y) is ahead or behind for the motion (dx, dy), and not beside."""
    return (x * dx + y * dy) ** 2 >= _MAX_BESIDE_COSINE**2 * (x * x + y * y) * (dx * dx + dy * dy)


@cython.cfunc
@cython.exceptval(check=False)
def _sectors_within(length: cython.double, distance: cython.double) -> cython.int:
    """How many sectors, at least one, a `length` covers at `distance` from the laser (both m)."""
    return _ceil(length / max(distance, 2 * length) / _SECTOR_ANGLE)


@cython.cfunc
@cython.exceptval(check=False)
def _sector_of(bearing: cython.double) -> cython.int:
    turns: cython.double = (bearing / _SECTOR_ANGLE + 0.5) / _SECTORS
    fraction: cython.double = turns - floor(turns)
    return cython.cast(cython.int, fraction * _SECTORS) if 0 <= fraction < 1 else 0


@cython.cfunc
@cython.exceptval(check=False)
def _wrap(sector: cython.int) -> cython.int:
    while sector < 0:
        sector += _SECTORS
    while sector >= _SECTORS:
        sector -= _SECTORS
    return sector


@cython.cfunc
@cython.exceptval(check=False)
def _ceil(value: cython.double) -> cython.int:
    truncated: cython.int = cython.cast(cython.int, value)
    return truncated + (truncated < value)
