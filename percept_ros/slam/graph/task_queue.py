"""Runs the SLAM back end's tasks in order, on another thread if there is one.

A pose is (x, y, yaw) in metres and radians.
"""

import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any, NamedTuple, TypeVar

import numpy as np

from percept_ros.core.futures import submit
from percept_ros.geometry.poses import compose
from percept_ros.slam.graph.mapper import Mapper
from percept_ros.slam.kernels.gaussians import compose_covariance
from percept_ros.slam.state import SlamState
from percept_ros.slam.tracker import Keyframe

T = TypeVar("T")

# With more than this many tasks (keyframes and closures) queued, the mapper skips scan matching to
# catch up. The value bounds the map's lag to about 120 m of driving at the default keyframe
# spacing, and is large enough that one slow optimisation does not reach it.
_MAX_BACKLOG = 300


class KeyframePose(NamedTuple):
    """The pose of a keyframe in the map."""

    number: int
    """The number of keyframes up to and including this one."""
    pose: np.ndarray
    covariance: np.ndarray


class GraphQueue:
    """Passes work to `mapper`, and knows the latest keyframe's pose even while that lags.

    The `executor` must have exactly one thread. Without one, each task runs at once. If the backlog
    grows too long, the mapper saves work.
    """

    def __init__(self, mapper: Mapper, executor: Executor | None) -> None:
        self.mapper = mapper
        """The mapper, which only tasks may use."""
        self.revision = 0
        """The number of tasks that have changed the map."""
        self.keyframe_count = 0
        """The number of keyframes, including those that are queued or that got no graph node."""
        self._executor = executor
        self._tasks: deque[Future] = deque()
        self._tasks_lock = threading.Lock()
        # The latest keyframe that the mapper has placed. Its thread replaces this as a whole, so it
        # can be read without a lock.
        self._placed = KeyframePose(0, np.zeros(3), np.zeros((3, 3)))
        # The keyframes after it, the newest of them, and the `_placed` from which that follows.
        self._queued: deque[Keyframe] = deque()
        self._latest = self._source = self._placed

    def latest_keyframe(self) -> KeyframePose:
        """The newest keyframe's pose. It includes the uncertainty of all that are still queued."""
        if (placed := self._placed) is not self._source and placed.number >= self._first_chained:
            while len(self._queued) > self.keyframe_count - placed.number:
                self._queued.popleft()
            self._latest = self._source = placed
            for keyframe in self._queued:
                self._latest = _follow(self._latest, keyframe)
        return self._latest

    def add_keyframe(self, keyframe: Keyframe) -> None:
        """Adds a keyframe whose step starts at the previous one."""
        self._latest = _follow(self.latest_keyframe(), keyframe)
        self._queued.append(keyframe)
        self.keyframe_count += 1
        self.change(self.mapper.add_keyframe, keyframe)

    def place_keyframe(
        self, pose: np.ndarray, covariance: np.ndarray, task: Callable[..., object], *arguments: Any
    ) -> None:
        """Adds a keyframe that does not follow from the previous one, by a `task` of the mapper.

        `pose` and its (3, 3) `covariance` say where it lies, until the task has run.
        """
        self.keyframe_count += 1
        self._queued.clear()
        self._latest = KeyframePose(self.keyframe_count, pose, covariance)
        self.change(task, *arguments)

    def restore(self, state: SlamState) -> None:
        """Fills the empty mapper with a saved state. It must come before all tasks."""
        for scan, pose, covariance in zip(state.views, state.poses, state.covariances, strict=True):
            self.mapper.add_node(scan, pose, covariance)
        self.keyframe_count = len(state.views)
        self._run(self.mapper.graph.restore, state.edges)

    def change(self, task: Callable[..., object], *arguments: Any) -> None:
        """Queues a task that changes the map. Any thread may call this."""
        if self._executor is None:
            self._run(task, *arguments)
            return
        with self._tasks_lock:
            tasks = self._tasks
            tasks.append(self._executor.submit(self._run, task, *arguments))
            while tasks and tasks[0].done():
                tasks.popleft().result()  # Re-raises an exception from the mapper's thread.
            self.mapper.skip_registration = len(tasks) > _MAX_BACKLOG

    def read(self, function: Callable[[], T]) -> "Future[T]":
        """Queues a function that reads the map."""
        return submit(self._executor, function)

    def raise_errors(self) -> None:
        """Waits for all tasks, and re-raises the first exception from any of them."""
        self.read(lambda: None).result()
        with self._tasks_lock:
            while self._tasks and self._tasks[0].done():
                self._tasks.popleft().result()

    @property
    def _first_chained(self) -> int:
        """The `number` of the keyframe from which the queued ones follow."""
        return self.keyframe_count - len(self._queued)

    def _run(self, task: Callable[..., object], *arguments: Any) -> None:
        """Runs a task, and notes the pose of the mapper's latest keyframe, which may have moved."""
        task(*arguments)
        self.revision += 1
        if count := len(self.mapper.trajectory):
            self._placed = KeyframePose(count, *self.mapper.latest_estimate)


def _follow(previous: KeyframePose, keyframe: Keyframe) -> KeyframePose:
    number, pose, covariance = previous
    covariance = compose_covariance(pose, covariance, keyframe.step, keyframe.covariance)
    return KeyframePose(number + 1, compose(pose, keyframe.step), covariance)
