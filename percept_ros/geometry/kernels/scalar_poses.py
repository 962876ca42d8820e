"""The arithmetic of `geometry.poses` on single poses, which SLAM does many times for each scan.

A pose is any sequence that starts with x, y and yaw, in metres and radians. This is a Cython module
in Python syntax, and must be compiled.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import M_PI, cos, fabs, fmod, hypot, sin

_ARRAY = cython.declare(object, np.ndarray)
_empty = cython.declare(object, np.empty)


def compose(first: Any, second: Any) -> np.ndarray:
    """The pose `second`, which is relative to `first`, in the parent frame of `first`."""
    first, second = _indexable(first), _indexable(second)
    yaw: cython.double = first[2]
    x: cython.double = second[0]
    y: cython.double = second[1]
    x, y = cos(yaw) * x - sin(yaw) * y, sin(yaw) * x + cos(yaw) * y
    return _array(first[0] + x, first[1] + y, yaw + second[2])


def between(first: Any, second: Any) -> np.ndarray:
    """The pose of `second` relative to `first`. Both are given in the same frame."""
    first, second = _indexable(first), _indexable(second)
    yaw: cython.double = first[2]
    x: cython.double = second[0] - first[0]
    y: cython.double = second[1] - first[1]
    return _array(cos(yaw) * x + sin(yaw) * y, cos(yaw) * y - sin(yaw) * x, second[2] - yaw)


def is_within(step: Any, distance: cython.double, angle: cython.double) -> bool:
    """Whether a step translates by less than `distance` and rotates by less than `angle`."""
    step = _indexable(step)
    return hypot(step[0], step[1]) < distance and fabs(step[2]) < angle


@cython.cfunc
def _indexable(pose: Any) -> object:
    """The pose in a form that is quick to index. Raises IndexError if it is too short."""
    if len(pose) < 3:
        raise IndexError(f"a pose has three numbers, not {len(pose)}")
    return pose.tolist() if type(pose) is _ARRAY else pose


@cython.cfunc
def _array(x: cython.double, y: cython.double, yaw: cython.double) -> object:
    """A new (3,) array of the pose, with the yaw wrapped to (-pi, pi]."""
    turn: cython.double = fmod(M_PI - yaw, 2 * M_PI)
    result = _empty(3)
    result[0], result[1], result[2] = x, y, M_PI - (turn + 2 * M_PI if turn < 0 else turn)
    return result
