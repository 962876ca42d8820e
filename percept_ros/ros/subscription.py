"""A subscription that follows its publishers' reliability and message type."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy

try:
    from rclpy.event_handler import SubscriptionEventCallbacks
except ImportError:  # Humble
    from rclpy.qos_event import SubscriptionEventCallbacks

_CHECK_PERIOD = 0.2  # s


class _Choice(NamedTuple):
    topic: str
    message_type: type
    reliable: bool


def type_name(message_type: type) -> str:
    """The name that the ROS graph has for a message class."""
    return f"{message_type.__module__.split('.')[0]}/msg/{message_type.__name__}"


class MatchedSubscription:
    """Reliable, unless a publisher is best-effort.

    Best-effort would lose most large images, and reliable hears nothing from a best-effort
    publisher. It starts reliable, so that a reliable publisher is heard from its first message.

    `options` lists (suffix of the topic, message type) in order of preference. The first that
    has a publisher is subscribed to.
    """

    def __init__(
        self,
        node: Node,
        topic: str,
        options: Sequence[tuple[str, type]],
        callback: Callable[[Any], None],
        depth: int,
    ) -> None:
        self._node, self._topic, self._options = node, topic, options
        self._callback, self._depth = callback, depth
        self._resolved = node.resolve_topic_name(topic)
        self._choice = self._offered() or _Choice(topic, options[0][1], True)
        self._subscription = self._subscribe()
        # Not on the node's clock, which stands still while `use_sim_time` waits for a bag.
        node.create_timer(
            _CHECK_PERIOD, self._follow, clock=Clock(clock_type=ClockType.STEADY_TIME)
        )

    def _offered(self) -> _Choice | None:
        for suffix, message_type in self._options:
            topic = self._resolved + suffix if suffix else self._topic
            reliabilities = [
                publisher.qos_profile.reliability
                for publisher in self._node.get_publishers_info_by_topic(topic)
                if publisher.topic_type == type_name(message_type)
            ]
            if reliabilities:
                return _Choice(
                    topic, message_type, ReliabilityPolicy.BEST_EFFORT not in reliabilities
                )
        return None

    def _follow(self) -> None:
        choice = self._offered()
        if choice and choice != self._choice:
            self._node.destroy_subscription(self._subscription)
            self._choice = choice
            self._subscription = self._subscribe()
            self._node.get_logger().info(
                f"listening to {self._subscription.topic_name} as {choice.message_type.__name__}, "
                + ("reliable" if choice.reliable else "best-effort")
            )

    def _subscribe(self) -> Any:
        policy = (
            ReliabilityPolicy.RELIABLE if self._choice.reliable else ReliabilityPolicy.BEST_EFFORT
        )
        return self._node.create_subscription(
            self._choice.message_type,
            self._choice.topic,
            self._callback,
            QoSProfile(depth=self._depth, reliability=policy),
            # The default callbacks would warn of the very mismatch that is about to be mended.
            event_callbacks=SubscriptionEventCallbacks(use_default_callbacks=False),
        )
