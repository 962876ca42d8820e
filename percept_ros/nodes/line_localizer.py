"""The node `line_localizer`, which tracks the robot's pose in a known map with a 2D laser.

Inputs: `scan`, and optionally `odom`, tf, and `initialpose` (RViz's "2D Pose Estimate").
Outputs: `pose`, `~/state` (searching, tracking or lost), the transform from map to odom, and
`map_markers` (the map's line segments, for RViz). Faults of the input are logged, and shown on
`/diagnostics`. See docs/localize.md.
"""

from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from percept_ros.conversions.measurements import planar_pose_of
from percept_ros.core.errors import InputError
from percept_ros.core.measurements import Scan
from percept_ros.geometry.transforms import Mounting
from percept_ros.lines import SweepCorrector
from percept_ros.maps.files import open_map
from percept_ros.node_parameters.line_localizer import LineLocalizerParameters
from percept_ros.ros.markers.maps import map_markers
from percept_ros.ros.node.locating import LocatingNode
from percept_ros.ros.node.subscription import LATCHED, steady_timer
from percept_ros.slam import Estimate, LineLocalizer

# Seconds between two checks for new subscribers of `map_markers`. It is the longest time for which
# a newly started RViz shows no map. A shorter one wakes the node more often.
_SUBSCRIBER_CHECK_PERIOD = 1.0


class LineLocalizerNode(LocatingNode[LineLocalizerParameters]):
    """Runs a `LineLocalizer` on the topic `scan`. The constructor loads the map.

    Threads: the executor thread queues the scans, stores odometry, tf and `initialpose`, and
    publishes `map_markers` on a timer. The worker thread waits for a scan's odometry, tracks
    the scan, and publishes the pose, the state and tf. The search thread searches the whole map,
    and the worker never waits for it.
    """

    def __init__(self, **node_options: Any) -> None:
        super().__init__("line_localizer", LineLocalizerParameters(), **node_options)
        line_map, _ = open_map(self.parameters.map_path)  # The occupancy grid is not needed.
        self._search_thread = ThreadPoolExecutor(max_workers=1)
        self._localizer = LineLocalizer(
            line_map, self.parameters, self.odometry_source, self._search_thread
        )
        self._marker_publisher = self.create_publisher(MarkerArray, "map_markers", LATCHED)
        self._marker_subscriber_count = -1  # Below any real count, so the first call publishes.
        self._publish_map_to_new_subscribers()
        steady_timer(self, _SUBSCRIBER_CHECK_PERIOD, self._publish_map_to_new_subscribers)
        self.subscribe_unqueued(
            "initialpose", PoseWithCovarianceStamped, self._on_initial_pose, depth=1
        )
        self.subscribe_scans()

    def locate(
        self, scan: Scan, odometry: np.ndarray | None, mounting: Mounting | None
    ) -> Estimate:
        """Updates the localiser with one scan, and returns the pose in the map. Worker thread.

        `odometry` is the base's pose (x, y, yaw) in the odometry frame at the scan's stamp, and
        `mounting` is the laser's pose on the base. Either is None if it is not known.
        """
        self._localizer.parameters = self.parameters
        if step := self.clock_step:
            self._localizer.step_clock(step)
        return self._localizer.process(scan, odometry, mounting)

    @property
    def sweep_corrector(self) -> SweepCorrector:
        """What deskews the scans and extracts their lines."""
        return self._localizer.sweep_corrector

    @property
    def problems(self) -> Mapping[str, str]:
        """What the localiser has found wrong at the latest scan, by the kind of fault."""
        return self._localizer.problems

    def restart(self) -> None:
        """Forgets the pose after time has jumped back, as when a bag loops. Worker thread."""
        self._localizer.reset()

    def destroy_node(self) -> None:
        """Stops the worker, and then the search thread."""
        super().destroy_node()
        self._search_thread.shutdown(cancel_futures=True)

    def _on_initial_pose(self, message: PoseWithCovarianceStamped) -> None:
        """Stores a rough pose, which the next scan refines. Executor thread.

        Raises InputError if the pose is in a frame other than the map's.
        """
        frame = message.header.frame_id.lstrip("/")
        map_frame = self.parameters.map_frame
        if frame not in ("", map_frame.lstrip("/")):
            raise InputError(f"it is in the frame {frame!r}: set RViz's fixed frame to {map_frame}")
        self._localizer.set_pose(planar_pose_of(message.pose.pose))

    def _publish_map_to_new_subscribers(self) -> None:
        """Publishes the map's markers whenever the number of subscribers has grown.

        The topic is latched, but a subscriber with volatile durability gets no earlier message.
        """
        previous_count = self._marker_subscriber_count
        self._marker_subscriber_count = self._marker_publisher.get_subscription_count()
        if self._marker_subscriber_count > previous_count:
            header = Header(frame_id=self.parameters.map_frame)
            self._marker_publisher.publish(map_markers(header, self._localizer.line_map))
