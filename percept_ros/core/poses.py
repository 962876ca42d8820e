"""Planar poses, written as arrays (x, y, yaw)."""

import math
from bisect import bisect_left
from collections import deque
from threading import Condition
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from percept_ros.core.measurements import Odometry


def wrap_angle(angle: ArrayLike) -> np.ndarray:
    """The same direction in (-pi, pi]."""
    return np.pi - np.mod(np.pi - np.asarray(angle), 2 * np.pi)


def transform_points(pose: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Points (..., 2) given in the frame at `pose`, in the frame that `pose` is given in."""
    cos, sin = math.cos(pose[2]), math.sin(pose[2])
    return points @ np.array([[cos, sin], [-sin, cos]]) + pose[:2]


def compose(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Where the step `second` leads from the pose `first`."""
    cos, sin = math.cos(first[2]), math.sin(first[2])
    x, y = cos * second[0] - sin * second[1], sin * second[0] + cos * second[1]
    return np.array([first[0] + x, first[1] + y, _wrapped(first[2] + second[2])])


def invert(pose: np.ndarray) -> np.ndarray:
    """The step that leads from `pose` back to the origin."""
    return between(pose, np.zeros(3))


def between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The step that leads from `first` to `second`."""
    cos, sin = math.cos(first[2]), math.sin(first[2])
    x, y = second[0] - first[0], second[1] - first[1]
    return np.array([cos * x + sin * y, cos * y - sin * x, _wrapped(second[2] - first[2])])


def compose_all(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """`compose` for (..., 3) poses."""
    cos, sin = np.cos(first[..., 2]), np.sin(first[..., 2])
    x, y, turn = np.moveaxis(second, -1, 0)
    moved = first[..., 0] + cos * x - sin * y, first[..., 1] + sin * x + cos * y
    return np.stack([*moved, wrap_angle(first[..., 2] + turn)], axis=-1)


def between_all(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """`between` for (..., 3) poses."""
    cos, sin = np.cos(first[..., 2]), np.sin(first[..., 2])
    x, y, turn = np.moveaxis(second - first, -1, 0)
    return np.stack([cos * x + sin * y, cos * y - sin * x, wrap_angle(turn)], axis=-1)


def rotation(yaw: float) -> np.ndarray:
    """The 3 x 3 matrix that turns a change of pose, or with its transpose a covariance."""
    cos, sin = math.cos(yaw), math.sin(yaw)
    return np.array([[cos, -sin, 0.0], [sin, cos, 0.0], [0.0, 0.0, 1.0]])


def compose_jacobians(first: np.ndarray, second: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The derivatives of `compose` by its two arguments."""
    by_second, by_first = rotation(first[2]), np.eye(3)
    x, y, _ = by_second @ second
    by_first[:2, 2] = -y, x
    return by_first, by_second


def is_small(step: np.ndarray, distance: float, turn: float) -> bool:
    return math.hypot(step[0], step[1]) < distance and abs(step[2]) < turn


def _wrapped(angle: float) -> float:
    return math.pi - (math.pi - angle) % math.tau


class PoseHistory(Protocol):
    """Where the robot's base was, by odometry."""

    def covers(self, start: float, end: float) -> bool: ...

    def pose_at(self, stamp: float) -> np.ndarray | None: ...


class OdometryBuffer:
    """The latest odometry, looked up by stamp. One thread may add while another reads."""

    _TOLERANCE = 0.5  # s: a reading farther away in time says nothing about a stamp.
    _JUMP = 1.0  # s: a stamp further back than this starts a new run, as when a bag loops.

    def __init__(self, size: int = 4000) -> None:
        self._readings: deque[Odometry] = deque(maxlen=size)
        self._lock = Condition()
        self.frame_id = ""

    def add(self, reading: Odometry) -> None:
        with self._lock:
            if self._readings:
                step = reading.stamp - self._readings[-1].stamp
                if step < -self._JUMP or reading.frame_id != self.frame_id:
                    self._readings.clear()
                elif step <= 0:
                    return
            self._readings.append(reading)
            self.frame_id = reading.frame_id
            self._lock.notify_all()

    @property
    def latest(self) -> float:
        """The newest stamp, or minus infinity."""
        with self._lock:
            return self._readings[-1].stamp if self._readings else -math.inf

    def covers(self, start: float, end: float) -> bool:
        with self._lock:
            return end <= self.latest and self._readings[0].stamp <= start

    def wait_for(self, stamp: float, timeout: float) -> bool:
        """Waits until another thread has added a reading at or after `stamp`."""
        with self._lock:
            return self._lock.wait_for(lambda: self.latest >= stamp, timeout)

    def pose_at(self, stamp: float) -> np.ndarray | None:
        """The pose at `stamp`, interpolated, or None if no reading is near that time."""
        with self._lock:
            index = bisect_left(self._readings, stamp, key=lambda reading: reading.stamp)
            around = [self._readings[i] for i in (index - 1, index) if 0 <= i < len(self._readings)]
        near = [reading for reading in around if abs(reading.stamp - stamp) <= self._TOLERANCE]
        if not near:
            return None
        before, after = near[0], near[-1]
        share = 0.0 if before is after else (stamp - before.stamp) / (after.stamp - before.stamp)
        step = [after.x - before.x, after.y - before.y, float(wrap_angle(after.yaw - before.yaw))]
        return np.array([before.x, before.y, before.yaw]) + share * np.array(step)
