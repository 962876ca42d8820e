"""`events` in; tracked lines and a picture of them out."""

import importlib
import math
from typing import Any

from sensor_msgs.msg import Image, PointCloud2

from percept_ros.events import EventLineTracker
from percept_ros.nodes.parameters.event_lines import EventLinesParameters
from percept_ros.report.overlays import draw_event_lines
from percept_ros.ros.clouds import events_from_message
from percept_ros.ros.messages import image_message
from percept_ros.ros.node import PerceptNode, has_listener


class EventLinesNode(PerceptNode[EventLinesParameters]):
    def __init__(self, **node_options: Any) -> None:
        super().__init__("event_lines", EventLinesParameters(), "event_lines", **node_options)
        self._tracker, self._drawn = EventLineTracker(self.parameters), -math.inf
        self._picture = self.create_publisher(Image, "event_image", 10)
        self.listen("events", [("", kind) for kind in _message_types()])

    def process(self, index: int, message: Any) -> None:
        tracker = self._tracker
        tracker.parameters = parameters = self.parameters
        lines = tracker.track(events_from_message(message), index)
        self.publish_table(message.header, lines)
        if abs(tracker.time - self._drawn) > parameters.picture_period and has_listener(
            self._picture
        ):
            self._drawn = tracker.time
            picture = draw_event_lines(tracker.size, tracker.recent, tracker.lines())
            self._picture.publish(image_message(message.header, picture))


def _message_types() -> list[type]:
    try:
        return [PointCloud2, importlib.import_module("dvs_msgs.msg").EventArray]
    except ImportError:
        return [PointCloud2]
