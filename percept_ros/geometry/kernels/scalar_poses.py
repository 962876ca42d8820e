"""The arithmetic of `geometry.poses` on single poses, which SLAM does many times for each scan.

A pose is any sequence that starts with x, y and yaw, in metres and radians. This is a Cython module
in Python syntax, and must be compiled.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import M_PI, cos, fmod, sin

_Pose = cython.struct(x=cython.double, y=cython.double, yaw=cython.double)

_ARRAY = cython.declare(object, np.ndarray)
_empty = cython.declare(object, np.empty)


def compose(first: Any, second: Any) -> np.ndarray:
    """The pose `second`, which is relative to `first`, in the parent frame of `first`."""
    a: _Pose = _read(first)
    b: _Pose = _read(second)
    cos_yaw: cython.double = cos(a.yaw)
    sin_yaw: cython.double = sin(a.yaw)
    x: cython.double = cos_yaw * b.x - sin_yaw * b.y
    y: cython.double = sin_yaw * b.x + cos_yaw * b.y
    return _array(a.x + x, a.y + y, a.yaw + b.yaw)


def between(first: Any, second: Any) -> np.ndarray:
    """The pose of `second` relative to `first`. Both are given in the same frame."""
    a: _Pose = _read(first)
    b: _Pose = _read(second)
    cos_yaw: cython.double = cos(a.yaw)
    sin_yaw: cython.double = sin(a.yaw)
    x: cython.double = b.x - a.x
    y: cython.double = b.y - a.y
    return _array(cos_yaw * x + sin_yaw * y, cos_yaw * y - sin_yaw * x, b.yaw - a.yaw)


@cython.cfunc
@cython.exceptval(check=True)
@cython.boundscheck(True)
def _read(pose: Any) -> _Pose:
    """The pose's three numbers. Raises IndexError if it has fewer."""
    values = pose.tolist() if type(pose) is _ARRAY else pose  # Indexing an array is slower.
    return _Pose(values[0], values[1], values[2])


@cython.cfunc
def _array(x: cython.double, y: cython.double, yaw: cython.double) -> object:
    """A new (3,) array of the pose, with the yaw wrapped to (-pi, pi]."""
    turn: cython.double = fmod(M_PI - yaw, 2 * M_PI)
    result = _empty(3)
    result[0], result[1], result[2] = x, y, M_PI - (turn + 2 * M_PI if turn < 0 else turn)
    return result
