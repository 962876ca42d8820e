"""`scan` in; `lines` and `line_markers` out."""

from typing import Any

from sensor_msgs.msg import LaserScan
from visualization_msgs.msg import MarkerArray

from percept_ros.lines import LineExtractor
from percept_ros.nodes.parameters.line_extractor import LineExtractorParameters
from percept_ros.ros.line_markers import line_markers
from percept_ros.ros.measurements import scan_from_message
from percept_ros.ros.node import PerceptNode, has_listener


class LineExtractorNode(PerceptNode[LineExtractorParameters]):
    def __init__(self, **node_options: Any) -> None:
        super().__init__("line_extractor", LineExtractorParameters(), "lines", **node_options)
        self._extractor = LineExtractor()
        self._markers = self.create_publisher(MarkerArray, "line_markers", 10)
        self.listen("scan", [("", LaserScan)])

    def process(self, index: int, message: LaserScan) -> None:
        self._extractor.parameters = parameters = self.parameters
        lines = self._extractor.extract(scan_from_message(message), index)
        self.publish_table(message.header, lines)
        if has_listener(self._markers):
            self._markers.publish(line_markers(message.header, lines, parameters.band_scale))
