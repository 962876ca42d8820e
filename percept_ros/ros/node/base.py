"""`PerceptNode`, the base class of every node in this package.

A node has one main input topic, such as `scan` or `image`, and at least two threads:

- The executor thread is the one that spins the node, which is the main thread of a node process.
  It runs every ROS callback: it queues the main input, handles all other topics directly, runs the
  timers (diagnostics, and adapting each subscription's QoS to its publishers), and serves the
  parameter and lifecycle services.
- The worker thread takes the main input from the queue and calls `process`, which runs the
  algorithm and publishes its results. So a slow algorithm does not block the callbacks.

Most nodes publish their results as a "table": a numpy structured array, sent as a `PointCloud2`
with one point for each row and one field for each column.
"""

import threading
import traceback
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

import numpy as np
from nav_msgs.msg import Odometry
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.publisher import Publisher
from sensor_msgs.msg import PointCloud2

from percept_ros.conversions.measurements import odometry_from_message, stamp_of
from percept_ros.core.errors import PerceptError, describe
from percept_ros.geometry.odometry_buffer import OdometryBuffer
from percept_ros.geometry.transforms import HISTORY_LENGTH
from percept_ros.node_parameters.common import NodeParameters
from percept_ros.ros.node.diagnostics import Diagnostics, Warnings
from percept_ros.ros.node.input_queue import InputQueue
from percept_ros.ros.node.parameters import LiveParameters
from percept_ros.ros.node.subscription import MatchedSubscription
from percept_ros.ros.tables import table_message

# The dataclass that declares a node's parameters.
N = TypeVar("N", bound=NodeParameters)

# QoS history depths, in messages. They were chosen, not fitted to data.
RESULT_QOS_DEPTH = 200
"""For tables, poses and tf, which are small and should all arrive: 2 s at 100 Hz."""
DISPLAY_QOS_DEPTH = 10
"""For markers and pictures, which are large and of which only the latest matters."""
# The main input's depth is at least this, even if the parameter `queue_size` (the input queue's
# capacity) is smaller. A burst then reaches the input queue, which counts and reports what it
# drops, whereas the middleware would drop silently.
_MIN_INPUT_DEPTH = 30
# Odometry and tf get this depth for each message of `queue_size`, so that a stall which the input
# queue survives loses no odometry either. It is 200 Hz odometry with a 10 Hz sensor.
_ODOMETRY_PER_INPUT = 20

# Seconds between two warnings about bad stamps. A driver with this fault has it on every message,
# and the messages are still used, so an occasional reminder is enough.
_STAMP_WARNING_PERIOD = 60

# Every node publishes these, so the start-up log line does not list them as outputs.
_STANDARD_TOPICS = ("/parameter_events", "/diagnostics")


class PerceptNode(LifecycleNode, Generic[N]):
    """A lifecycle node that feeds one input topic through a queue to a worker thread.

    A subclass implements `process`. Its constructor creates its publishers and ends by calling
    `subscribe_queued`. The main input is processed only in the lifecycle state "active". No
    transition discards what the node has accumulated, such as a map.
    """

    def __init__(
        self, name: str, defaults: N, table_topic: str | None = None, **node_options: Any
    ) -> None:
        """Creates the node and declares a ROS parameter for each field of `defaults`.

        `table_topic` is the topic of `publish_table`. `node_options` go to rclpy's `Node`.
        Raises ParameterError if a parameter was given an invalid value at start-up.
        """
        super().__init__(name, **node_options)
        self._live_parameters = LiveParameters(self, defaults)
        if table_topic:
            self._table_publisher = self.create_publisher(
                PointCloud2, table_topic, RESULT_QOS_DEPTH
            )
        self.input_queue = InputQueue()
        """The main input's messages on their way to the worker thread, and their counts."""
        self.warn = Warnings(self)
        """`warn(text)` logs a rate-limited warning and shows it on `/diagnostics`. Thread-safe."""
        self._lifecycle_state = "unconfigured"
        self._previous_input_stamp = 0.0
        self._stamp_warning = ""  # About the previous message, if its stamp went back.
        self._worker = threading.Thread(target=self._run_worker, daemon=True)

    @property
    def parameters(self) -> N:
        """The current parameter values, as a frozen dataclass that any thread may read."""
        return self._live_parameters.current

    @property
    def undeclared_parameters(self) -> list[str]:
        """The names that were given a value at start-up but are not parameters of this node."""
        # `_parameter_overrides` is where rclpy's `Node` keeps the start-up values.
        return [name for name in self._parameter_overrides if not self.has_parameter(name)]

    @property
    def odometry_depth(self) -> int:
        """The QoS history depth for odometry and tf, which is at most what the tf buffer keeps."""
        wanted = _ODOMETRY_PER_INPUT * self.parameters.queue_size
        return min(max(wanted, RESULT_QOS_DEPTH), HISTORY_LENGTH)

    def process(self, index: int, message: Any) -> None:
        """Processes one message of the main input and publishes the results. Worker thread.

        `index` numbers all messages received, from 0, including those that were not processed.
        To refuse a message, raise a PerceptError: the node logs a warning and carries on.
        """
        raise NotImplementedError

    def diagnose(self) -> dict[str, object]:
        """Returns the node's own key-value pairs for `/diagnostics`. Executor thread.

        A non-empty text under the key "problem" becomes the status message, at level WARN.
        """
        return {}

    def subscribe_queued(self, topic: str, options: Sequence[tuple[str, type]]) -> None:
        """Subscribes to the main input and starts the node. Call it once, last in the constructor.

        It starts the diagnostics and the worker thread, and activates the node if the parameter
        `autostart` is set. `options` lists the accepted (topic suffix, message type) pairs in
        order of preference, as `[("", Image), ("/compressed", CompressedImage)]` does.
        """
        depth = max(self.parameters.queue_size, _MIN_INPUT_DEPTH)
        subscription = MatchedSubscription(self, topic, options, self._enqueue, depth)
        # No reference is kept: the object lives on through a timer that it creates on the node.
        Diagnostics(self, self.input_queue, subscription, self.warn, self._diagnostic_values)
        self._worker.start()
        if self.parameters.autostart:
            self.trigger_configure()
            self.trigger_activate()
        published = [publisher.topic_name for publisher in self.publishers]
        outputs = [name for name in published if name not in _STANDARD_TOPICS]
        self.get_logger().info(f"{self.resolve_topic_name(topic)} -> {', '.join(outputs)}")

    def subscribe_unqueued(
        self,
        topic: str,
        message_type: type,
        callback: Callable[[Any], object],
        depth: int,
        latched: bool = False,
    ) -> None:
        """Subscribes to a secondary topic, whose `callback` runs directly in the executor thread.

        The callback runs in every lifecycle state and must be quick. An exception in it is logged.
        `depth` is the QoS history depth. The subscription is transient-local if its publishers
        are. With `latched`, it is so even before a publisher appears.
        """

        def guarded_callback(message: Any) -> None:
            self.call_guarded(f"a message of {topic}", callback, message)

        # No reference is kept: the object lives on through a timer that it creates on the node.
        MatchedSubscription(self, topic, [("", message_type)], guarded_callback, depth, latched)

    def subscribe_odometry(self) -> OdometryBuffer:
        """Subscribes to `odom`, and returns a thread-safe buffer that the executor thread fills."""
        buffer = OdometryBuffer()

        def on_odometry(message: Odometry) -> None:
            buffer.add(odometry_from_message(message))

        self.subscribe_unqueued("odom", Odometry, on_odometry, self.odometry_depth)
        return buffer

    def call_guarded(self, subject: str, action: Callable[..., object], *arguments: Any) -> bool:
        """Calls `action(*arguments)` and returns whether it succeeded. Exceptions are logged.

        This is why no message can end the node. Bad input and file errors give a one-line warning,
        and anything else an error with its traceback. `subject` names what was being handled, such
        as "message 7".
        """
        try:
            action(*arguments)
        except (PerceptError, OSError) as error:
            self.warn(f"refused {subject}: {describe(error)}")
        except Exception:
            self.warn(f"failed on {subject}:\n{traceback.format_exc()}", error=True)
        else:
            return True
        return False

    def publish_table(self, header: Any, rows: np.ndarray) -> None:
        """Publishes the structured array `rows` on the constructor's `table_topic`."""
        self._table_publisher.publish(table_message(header, rows))

    def destroy_node(self) -> None:
        """Lets the worker finish its current message, abandons the queue, and destroys the node."""
        self.input_queue.close()
        if self._worker.is_alive():
            self._worker.join()
        super().destroy_node()

    def on_configure(self, state: Any) -> TransitionCallbackReturn:
        """Enters the lifecycle state "inactive". The constructor has done all the set-up."""
        return self._enter_state("inactive")

    def on_activate(self, state: Any) -> TransitionCallbackReturn:
        """Enters the lifecycle state "active", in which the main input is processed."""
        return self._enter_state("active")

    def on_deactivate(self, state: Any) -> TransitionCallbackReturn:
        """Enters the lifecycle state "inactive". Messages already queued are still processed."""
        return self._enter_state("inactive")

    def on_cleanup(self, state: Any) -> TransitionCallbackReturn:
        """Enters the lifecycle state "unconfigured", without discarding anything."""
        return self._enter_state("unconfigured")

    def on_shutdown(self, state: Any) -> TransitionCallbackReturn:
        """Enters the lifecycle state "finalized". The process keeps running."""
        return self._enter_state("finalized")

    def _enter_state(self, state: str) -> TransitionCallbackReturn:
        self._lifecycle_state = state
        return TransitionCallbackReturn.SUCCESS

    def _diagnostic_values(self) -> dict[str, object]:
        return {"lifecycle": self._lifecycle_state, **self.diagnose()}

    def _enqueue(self, message: Any) -> None:
        """The subscription callback of the main input. Executor thread."""
        queue = self.input_queue
        if self._lifecycle_state != "active":
            queue.count_ignored()
            return
        newly_dropped = queue.put(message, self.parameters.queue_size)
        if newly_dropped:
            self.warn(
                f"input arrives faster than it is processed: {queue.dropped} of {queue.received} "
                "messages dropped so far; slow it down or raise queue_size"
            )

    def _run_worker(self) -> None:
        """The worker thread's loop, which ends when the queue is closed."""
        for index, message in self.input_queue:
            if self.call_guarded(f"message {index}", self.process, index, message):
                self.input_queue.answered += 1  # Counts the messages processed successfully.
                self._warn_of_bad_stamp(index, stamp_of(message))
            else:
                self.input_queue.refused += 1

    def _warn_of_bad_stamp(self, index: int, stamp: float) -> None:
        """Warns if a processed message has a zero stamp, or an earlier one than its predecessor."""
        if stamp == 0:
            self.warn(f"message {index} has a zero stamp", period=_STAMP_WARNING_PERIOD)
            return
        # A `ScanLocator` reports a step of the clock itself. Only if the next message steps again
        # was it one wrong stamp.
        has_stepped = getattr(self, "clock_step", 0) != 0
        if has_stepped and self._stamp_warning:
            self.warn(self._stamp_warning, period=_STAMP_WARNING_PERIOD)
        self._stamp_warning = ""
        if stamp < self._previous_input_stamp:
            jump = self._previous_input_stamp - stamp
            self._stamp_warning = f"the stamp of message {index} goes back by {jump:.3f} s"
            if not has_stepped:
                self.warn(self._stamp_warning, period=_STAMP_WARNING_PERIOD)
        self._previous_input_stamp = stamp


def has_subscribers(publisher: Publisher) -> bool:
    """Whether anything subscribes to the topic. Nodes skip building costly outputs otherwise."""
    return bool(publisher.get_subscription_count())
