"""The base of every node: callbacks only queue, and one worker thread does the work."""

import threading
import traceback
from collections import deque
from collections.abc import Sequence
from typing import Any, Generic, TypeVar

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.node import Node
from rclpy.publisher import Publisher
from sensor_msgs.msg import PointCloud2

from percept_ros.core.errors import InputError, PerceptError
from percept_ros.core.poses import OdometryBuffer
from percept_ros.ros.measurements import odometry_from_message
from percept_ros.ros.parameters import LiveParameters
from percept_ros.ros.settings import NodeParameters
from percept_ros.ros.subscription import MatchedSubscription
from percept_ros.ros.tables import table_message

N = TypeVar("N", bound=NodeParameters)

_WARNING_PERIOD = 5.0  # s
_HEAD_START = 0.003  # s
_TRANSPORT_DEPTH = 30
_TABLE_DEPTH = 200


class PerceptNode(Node, Generic[N]):
    """A subclass makes its publishers, calls `listen`, and implements `process`."""

    def __init__(
        self, name: str, defaults: N, table_topic: str | None = None, **node_options: Any
    ) -> None:
        super().__init__(name, **node_options)
        self._live = LiveParameters(self, defaults)
        if table_topic:
            self._table = self.create_publisher(PointCloud2, table_topic, _TABLE_DEPTH)
        self._waiting: deque[tuple[int, Any]] = deque()
        self._wake = threading.Condition()
        self._received = self._dropped = 0
        self._busy = self._closing = False
        self._worker = threading.Thread(target=self._work, daemon=True)

    @property
    def parameters(self) -> N:
        return self._live.current

    def process(self, index: int, message: Any) -> None:
        """Answers input message number `index`. Dropped and refused messages count too."""
        raise NotImplementedError

    def listen(self, topic: str, options: Sequence[tuple[str, type]]) -> None:
        """Starts feeding `process`. See `MatchedSubscription` for `options`."""
        depth = max(self.parameters.queue_size, _TRANSPORT_DEPTH)
        MatchedSubscription(self, topic, options, self._enqueue, depth)
        self._worker.start()
        outputs = [p.topic_name for p in self.publishers if p.topic_name != "/parameter_events"]
        self.get_logger().info(f"{self.resolve_topic_name(topic)} -> {', '.join(outputs)}")

    def listen_to_odometry(self) -> OdometryBuffer:
        """A buffer that fills from the topic `odom`, if there is one."""
        buffer = OdometryBuffer()

        def add(message: Odometry) -> None:
            try:
                buffer.add(odometry_from_message(message))
            except InputError as error:
                self.get_logger().warning(
                    f"refused odometry: {error}", throttle_duration_sec=_WARNING_PERIOD
                )

        MatchedSubscription(self, "odom", [("", Odometry)], add, _TABLE_DEPTH)
        return buffer

    def publish_table(self, header: Any, rows: np.ndarray) -> None:
        self._table.publish(table_message(header, rows))

    def destroy_node(self) -> None:
        with self._wake:
            self._closing = True
            self._wake.notify_all()
        if self._worker.is_alive():
            self._worker.join()
        super().destroy_node()

    def _enqueue(self, message: Any) -> None:
        with self._wake:
            self._waiting.append((self._received, message))
            self._received += 1
            surplus = max(len(self._waiting) - self.parameters.queue_size, 0)
            for _ in range(surplus):
                self._waiting.popleft()
            self._wake.notify()
            if not self._busy:
                # Going back to the executor would take the interpreter from the worker.
                self._wake.wait(_HEAD_START)
        if surplus:
            self._dropped += surplus
            self.get_logger().warning(
                f"input comes faster than it is processed: {self._dropped} of {self._received} "
                "messages dropped so far; slow it down or raise queue_size",
                throttle_duration_sec=_WARNING_PERIOD,
            )

    def _work(self) -> None:
        while True:
            with self._wake:
                self._busy = False
                self._wake.notify()
                self._wake.wait_for(lambda: self._waiting or self._closing)
                self._busy = True
                if self._closing:
                    return
                index, message = self._waiting.popleft()
            try:
                self.process(index, message)
            except PerceptError as error:
                self.get_logger().warning(
                    f"refused message {index}: {error}", throttle_duration_sec=_WARNING_PERIOD
                )
            except Exception:  # A node outlives any message.
                self.get_logger().error(
                    f"failed on message {index}:\n{traceback.format_exc()}",
                    throttle_duration_sec=_WARNING_PERIOD,
                )


def has_listener(publisher: Publisher) -> bool:
    return bool(publisher.get_subscription_count())
