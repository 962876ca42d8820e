"""The node `line_extractor`, which finds line segments with covariances in 2D laser scans.

Inputs: `scan`, which may also be a point cloud, and optionally `odom` and tf, for levelling a
cloud and for deskewing (undoing the robot's motion within a sweep).
Outputs: `lines` (a `PointCloud2` used as a table of lines) and `line_markers` for RViz.
See docs/lines.md.
"""

from functools import partial
from typing import Any

from visualization_msgs.msg import MarkerArray

from percept_ros.conversions.mounted_extractor import MountedExtractor
from percept_ros.core.measurements import Cloud
from percept_ros.node_parameters.line_extractor import LineExtractorParameters
from percept_ros.ros.inputs.laser import (
    SCAN_TYPES,
    ScanMessage,
    diagnostic_values,
    measurement_from,
    publisher_count,
    result_header,
    scan_from,
    subscribe_odometry_and_tf,
)
from percept_ros.ros.inputs.optional_topic import OptionalTopicWaiter
from percept_ros.ros.markers.lines import line_markers
from percept_ros.ros.node.base import DISPLAY_QOS_DEPTH, PerceptNode, has_subscribers
from percept_ros.ros.tf import TFMessage

# Least seconds between two warnings of late odometry. It is chosen long: the lines are published
# anyway, and odometry that arrives at about the timeout would cause a warning on many scans.
_LATE_ODOMETRY_WARNING_PERIOD = 30.0


class LineExtractorNode(PerceptNode[LineExtractorParameters]):
    """Runs a `LineExtractor` on the topic `scan`.

    Threads: the executor thread queues the scans and stores odometry and tf. The worker thread
    waits for those, deskews the scan, extracts its lines and publishes both outputs.
    """

    def __init__(self, **node_options: Any) -> None:
        super().__init__(
            "line_extractor", LineExtractorParameters(), table_topic="lines", **node_options
        )
        self._odometry_source = self.parameters.make_odometry_source()
        self._extractor = MountedExtractor(self.parameters, self._odometry_source)
        self._odometry_waiter = OptionalTopicWaiter(self, "odom", self._is_odometry_published)
        self._mounting_waiter = OptionalTopicWaiter(self, "/tf_static", self._is_tf_published)
        self._marker_publisher = self.create_publisher(
            MarkerArray, "line_markers", DISPLAY_QOS_DEPTH
        )
        subscribe_odometry_and_tf(self, self._odometry_source)
        self.subscribe_queued("scan", SCAN_TYPES)

    def process(self, index: int, message: ScanMessage) -> None:
        """Extracts and publishes the lines of one scan or cloud. Worker thread.

        `index` numbers the scans received, from 0, and fills the table's column `scan`. The lines
        are in the sensor's frame, or in the base's for the cloud of a tilted sensor.
        """
        p = self._extractor.parameters = self.parameters
        measurement = measurement_from(message)
        if isinstance(measurement, Cloud):
            self._wait_for_mounting(measurement.frame_id, p.odometry_timeout)
        scan = scan_from(self, measurement, self._odometry_source)
        source = self._odometry_source
        source.topic_only = source.topic_only or publisher_count(self, "odom") > 0
        stamp = self._extractor.odometry_needed_until(scan)
        has_odometry = stamp is not None and self._wait_for_odometry(stamp, scan.stamp)
        if has_odometry and self._extractor.uses_tf(scan):
            self._wait_for_mounting(scan.frame_id, p.odometry_timeout)
        lines, frame = self._extractor.in_result_frame(scan, self._extractor.extract(scan, index))
        header = result_header(message, scan, frame)
        self.publish_table(header, lines)
        if has_subscribers(self._marker_publisher):
            # `band_scale` widens each line's drawn confidence band, otherwise too thin to see.
            self._marker_publisher.publish(line_markers(header, lines, p.band_scale))

    def diagnose(self) -> dict[str, object]:
        """Reports what is known of the laser's errors and timing. Executor thread."""
        return diagnostic_values(self, self._extractor.laser_status())

    def _wait_for_odometry(self, stamp: float, scan_stamp: float) -> bool:
        """Waits for odometry up to `stamp`, and returns whether it came in time."""
        timeout = self.parameters.odometry_timeout

        def on_timeout() -> None:
            self.get_logger().warning(
                f"odometry is more than {timeout:g} s behind the scans, so it is not used",
                throttle_duration_sec=_LATE_ODOMETRY_WARNING_PERIOD,
            )

        source = self._odometry_source
        arrives = partial(source.wait_until, lambda: source.covers(stamp, stamp))
        # If the scan was stamped on arrival, that odometry is yet to be measured.
        lead = max(stamp - scan_stamp, 0) if timeout else 0
        return self._odometry_waiter.wait(arrives, timeout + lead, on_timeout)

    def _wait_for_mounting(self, frame_id: str, timeout: float) -> None:
        """Waits up to `timeout` seconds until tf has the sensor's pose on the base."""
        source = self._odometry_source
        arrives = partial(source.wait_until, lambda: source.sensor_pose(frame_id) is not None)
        self._mounting_waiter.wait(arrives, timeout)

    def _is_odometry_published(self) -> bool:
        """Whether odometry has arrived on `odom` or through tf, or `odom` has a publisher."""
        return bool(self._odometry_source.odom_frame or publisher_count(self, "odom"))

    def _is_tf_published(self) -> bool:
        return bool(TFMessage) and any(publisher_count(self, t) for t in ("/tf", "/tf_static"))
