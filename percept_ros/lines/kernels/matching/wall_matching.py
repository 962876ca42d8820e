"""Pairs the line segments (walls) of two nearby scans, and finds the scans' relative pose.

A `pose` is that of the second scan's sensor in the frame of the first scan, the `reference`. The
*overlap* of two scans is the length that their paired walls share, as a fraction of the smaller
scan's total length. Lengths are in metres and angles in radians.
"""

import cython
from cython.cimports.libc.math import atan2, fabs
from cython.cimports.percept_ros.geometry.kernels.small_matrix import invert_positive_definite
from cython.cimports.percept_ros.lines.kernels.matching.records import (
    Gate,
    Wall,
    position_on,
    x_at,
    y_at,
)
from cython.cimports.percept_ros.lines.kernels.matching.scan_walls import ScanWalls, transformed
from cython.cimports.percept_ros.lines.kernels.moments import position_along, signed_distance
from cython.cimports.percept_ros.lines.kernels.sensor_motion import Pose, make_pose

# The values below are empirical, and were set on the Intel and Freiburg 079 logs.

# The limits on angle (rad) and distance (m) in the first round of `align`, which cover the error of
# a prediction. Each further round halves them, and the last is near the noise of real lines.
_FIRST_ANGLE = cython.declare(cython.double, 0.32)
_FIRST_DISTANCE = cython.declare(cython.double, 0.32)
_ROUNDS = cython.declare(cython.int, 3)
# The variance (m^2) added to that of each wall's end, so that no single wall decides the pose.
_MIN_END_VARIANCE = cython.declare(cython.double, 0.02**2)
# The information (1/m^2, 1/rad^2) on each step of the pose. It stops a step along a corridor, where
# the walls do not determine one.
_DAMPING = cython.declare(cython.double, 30)

# `search_pose` tries to put each of this many of the longest walls on a wall of the reference...
_SEED_WALLS = cython.declare(cython.int, 3)
# ...if the shorter of the two has this fraction of the other's length...
_MIN_SEED_LENGTH_RATIO = cython.declare(cython.double, 0.6)
# ...and if that takes less than this rotation (its cosine: 41 degrees) and translation (m). With a
# rotation of 45 degrees, a rectangular room could match either way round.
_MIN_SEED_COSINE = cython.declare(cython.double, 0.75)
_MAX_SEED_TRANSLATION = cython.declare(cython.double, 1.5)


def find_partner(reference: ScanWalls, wall: Wall, gate: Gate) -> cython.int:
    """Returns the index of the nearest reference wall within `gate` of `wall`, or -1 if none is.

    `wall` must be in the reference's frame.
    """
    min_cosine: cython.double = 1 - 0.5 * gate.angle * gate.angle
    partner: cython.int = -1
    i: cython.int
    for i in range(reference.count):
        other: cython.pointer(Wall) = cython.address(reference.walls[i])
        if other.line.nx * wall.line.nx + other.line.ny * wall.line.ny < min_cosine:
            continue
        start: cython.double = max(position_on(wall, other[0], other.start), wall.start)
        end: cython.double = min(position_on(wall, other[0], other.end), wall.end)
        if end - start <= gate.shared * max(wall.end - wall.start, other.end - other.start):
            continue
        middle: cython.double = 0.5 * (start + end)
        distance: cython.double = fabs(
            signed_distance(other.line, x_at(wall, middle), y_at(wall, middle))
        )
        if distance < gate.distance:
            gate.distance = distance
            partner = i
    return partner


def align(reference: ScanWalls, scan: ScanWalls, pose: cython.pointer(Pose)) -> cython.double:
    """Refines `pose` by iterated pairing and least squares, and returns the overlap."""
    gate: Gate = Gate(_FIRST_ANGLE, _FIRST_DISTANCE, 0)
    shared_length: cython.double = 0
    for _ in range(_ROUNDS):
        shared_length = _refine_pose(reference, scan, pose, gate)
        gate.angle *= 0.5
        gate.distance *= 0.5
    return shared_length / min(reference.total_length, scan.total_length) if shared_length else 0


def search_pose(reference: ScanWalls, scan: ScanWalls, pose: cython.pointer(Pose)) -> cython.double:
    """Sets `pose` without a prediction, and returns the overlap, which is 0 if none was found."""
    best_overlap: cython.double = 0
    i: cython.int
    j: cython.int
    for j in range(min(scan.count, _SEED_WALLS)):
        wall: Wall = scan.walls[j]
        for i in range(reference.count):
            other: Wall = reference.walls[i]
            cos_yaw: cython.double = wall.line.nx * other.line.nx + wall.line.ny * other.line.ny
            ratio: cython.double = (wall.end - wall.start) / (other.end - other.start)
            if cos_yaw < _MIN_SEED_COSINE or min(ratio, 1 / ratio) < _MIN_SEED_LENGTH_RATIO:
                continue
            # The translation that puts one midpoint on the other, across and along the wall.
            across: cython.double = other.line.r - wall.line.r
            along: cython.double = 0.5 * (other.start + other.end - wall.start - wall.end)
            if across * across + along * along > _MAX_SEED_TRANSLATION**2:
                continue
            seed: Pose = make_pose(
                across * other.line.nx - along * other.line.ny,
                across * other.line.ny + along * other.line.nx,
                atan2(position_along(wall.line, other.line.nx, other.line.ny), cos_yaw),
            )
            overlap: cython.double = align(reference, scan, cython.address(seed))
            if overlap > best_overlap:
                best_overlap = overlap
                pose[0] = seed
    return best_overlap


def end_offset(
    reference: Wall, wall: Wall, position: cython.double, pose: Pose, jacobian: cython.p_double
) -> cython.double:
    """Returns the signed distance from the reference's line of the point at `position` on `wall`.

    `wall` has been transformed by `pose`. The three derivatives of the distance with respect to
    that pose are written to `jacobian`.
    """
    x: cython.double = x_at(wall, position)
    y: cython.double = y_at(wall, position)
    jacobian[0] = reference.line.nx
    jacobian[1] = reference.line.ny
    jacobian[2] = -position_along(reference.line, x - pose.x, y - pose.y)
    return signed_distance(reference.line, x, y)


@cython.cfunc
def _refine_pose(
    reference: ScanWalls, scan: ScanWalls, pose: cython.pointer(Pose), gate: Gate
) -> cython.double:
    """Pairs the walls and takes one Gauss-Newton step. Returns the length that the pairs share."""
    hessian = cython.declare(cython.double[9], [_DAMPING, 0, 0, 0, _DAMPING, 0, 0, 0, _DAMPING])
    gradient = cython.declare(cython.double[3], [0, 0, 0])
    jacobian = cython.declare(cython.double[3])
    shared_length: cython.double = 0
    j: cython.int
    k: cython.int
    for j in range(scan.count):
        wall: Wall = transformed(scan.walls[j], pose[0])
        partner: cython.int = find_partner(reference, wall, gate)
        if partner < 0:
            continue
        other: Wall = reference.walls[partner]
        start: cython.double = max(position_on(wall, other, other.start), wall.start)
        end: cython.double = min(position_on(wall, other, other.end), wall.end)
        shared_length += end - start
        variance: cython.double = _MIN_END_VARIANCE + 0.25 * (end - start) ** 2 * (
            wall.var_alpha + other.var_alpha
        )
        at_end: cython.int
        for at_end in range(2):
            offset: cython.double = end_offset(
                other, wall, end if at_end else start, pose[0], jacobian
            )
            for k in range(9):
                hessian[k] += jacobian[k // 3] * jacobian[k % 3] / variance
            for k in range(3):
                gradient[k] += jacobian[k] * offset / variance
    invert_positive_definite(hessian, 3)
    step = cython.declare(cython.double[3], [0, 0, 0])
    for k in range(9):
        step[k // 3] -= hessian[k] * gradient[k % 3]
    pose[0] = make_pose(pose.x + step[0], pose.y + step[1], pose.yaw + step[2])
    return shared_length
