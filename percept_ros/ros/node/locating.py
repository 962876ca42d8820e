"""`LocatingNode`, the base class of the nodes `line_slam` and `line_localizer`.

It pairs each laser scan with the odometry at its stamp and with the laser's mounting (its pose on
the robot's base), asks the subclass for the base's pose in the map, and publishes that pose.
Planar poses are arrays (x, y, yaw), in metres and radians.

Inputs: `scan`, which may also be a point cloud, and optionally `odom`, `/tf` and `/tf_static`.
Outputs: `pose`, `~/state`, `/tf`.
The state is "searching" until the robot is found in the map, and then "tracking" or "lost".
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from std_msgs.msg import Header, String

from percept_ros.conversions.laser_input import mounting_of
from percept_ros.core.errors import InputError
from percept_ros.core.measurements import Cloud, Scan
from percept_ros.geometry.poses import compose, invert, planar_to_3d
from percept_ros.geometry.transforms import Mounting, Transform
from percept_ros.node_parameters.common import FrameParameters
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
from percept_ros.ros.node.base import RESULT_QOS_DEPTH, PerceptNode
from percept_ros.ros.node.fault_reporter import FaultReporter
from percept_ros.ros.node.subscription import LATCHED
from percept_ros.ros.paths import pose_message
from percept_ros.ros.tf import TFMessage, tf_message
from percept_ros.slam.estimate import TRACKING, Estimate
from percept_ros.slam.faults import kinds
from percept_ros.slam.scan_locator import ScanLocator

# The dataclass that declares the node's parameters, which include the names of its tf frames.
F = TypeVar("F", bound=FrameParameters)

# These three values were chosen, not fitted to data.
# Longest time between two scans, in seconds, that scan matching is trusted to bridge without
# odometry. In that time an indoor robot moves a metre or two.
_MAX_GAP_WITHOUT_ODOMETRY = 2.0
# A scan without odometry is refused if its gap lies between _MAX_GAP_WITHOUT_ODOMETRY and this (s).
# A longer gap is more likely a pause or a clock jump than scans dropped under load.
_MAX_OVERLOAD_GAP = 120.0
# Longest extra wait, in seconds, for the odometry that deskewing needs. Deskewing undoes the motion
# of the robot during the laser's sweep. It needs odometry up to a sweep past the scan's stamp,
# which is 0.2 s for a laser as slow as 5 Hz.
_DESKEW_TIMEOUT = 0.3

# The rows and columns of x, y and yaw in ROS's 6x6 covariance of (x, y, z, roll, pitch, yaw).
_PLANAR_BLOCK = np.ix_([0, 1, 5], [0, 1, 5])


class LocatingNode(PerceptNode[F], ScanLocator):
    """A node that estimates the robot's pose in a map from laser scans.

    A subclass implements `locate` and `restart` (see `ScanLocator`), and ends its constructor by
    calling `subscribe_scans`. The faults that its `problems` name are logged once for each episode,
    and shown on `/diagnostics` while they last.

    Threads: the executor thread queues the scans, and stores odometry and tf in `odometry_source`.
    The worker thread waits for each scan's odometry and mounting, calls `restart` if time has
    jumped back, calls `locate`, and publishes the pose, the state and tf.
    """

    def __init__(self, name: str, defaults: F, **node_options: Any) -> None:
        super().__init__(name, defaults, **node_options)
        self.odometry_source = self.parameters.make_odometry_source()
        """The thread-safe history of tf and `odom`, which gives odometry poses and the mounting.

        Its `odom_frame` and `base_frame` are the frames in use, which messages on `odom` may name
        differently from the parameters. Its `odom_frame` is None until some odometry has arrived.
        """
        # A waiter waits for an optional input only while that has a publisher. After a timeout the
        # input is `late`, and is not waited for again until it has caught up.
        self._odometry_waiter = OptionalTopicWaiter(self, "odom", self._is_odometry_published)
        self._mounting_waiter = OptionalTopicWaiter(self, "/tf_static", self._is_tf_published)
        # The latest warning of each waiter. `/diagnostics` repeats it while the input is late.
        self._timeout_warnings: dict[OptionalTopicWaiter, str] = {}
        self._faults = FaultReporter(self.warn)
        self._latest_estimate: Estimate | None = None
        # The number of scans refused for lack of odometry since the last one that had odometry.
        self._refused_after_gap = 0
        self._pose_publisher = self.create_publisher(
            PoseWithCovarianceStamped, "pose", RESULT_QOS_DEPTH
        )
        self._state_publisher = self.create_publisher(String, "~/state", LATCHED)
        # `TFMessage` is None, and so is this publisher, where `tf2_msgs` is not installed.
        self._tf_publisher = TFMessage and self.create_publisher(TFMessage, "/tf", RESULT_QOS_DEPTH)

    def subscribe_scans(self) -> None:
        """Subscribes to odometry, tf and `scan`, and starts the worker. Call it once, and last."""
        subscribe_odometry_and_tf(self, self.odometry_source)
        self.subscribe_queued("scan", SCAN_TYPES)

    def process(self, index: int, message: ScanMessage) -> None:
        """Locates one scan, and publishes the pose, tf, and any change of state. Worker thread.

        `index` is its number among all scans received. Raises InputError if the scan is malformed,
        follows a gap that no odometry covers, or is the first after a jump back in time.
        """
        p = self.parameters
        measurement = measurement_from(message)
        deadline = time.monotonic() + p.transform_timeout
        if isinstance(measurement, Cloud):  # Only tf can say how to level it.
            self._wait_for_mounting(measurement.frame_id, deadline)
        scan = scan_from(self, measurement, self.odometry_source)
        odometry, mounting = self._wait_for_odometry_and_mounting(scan, deadline)
        self._refuse_gap_without_odometry(scan, odometry)
        previous = self._latest_estimate
        estimate = self.locate_or_restart(index, scan, odometry, mounting, warn=self.warn)
        self._report_faults(odometry is None or self._odometry_waiter.late)
        self._latest_estimate = estimate
        header = result_header(message, scan, p.map_frame)
        self._pose_publisher.publish(_estimate_message(header, estimate))
        self._publish_tf(estimate, odometry)
        if previous is None or previous.state != estimate.state:
            self._state_publisher.publish(String(data=estimate.state))

    def diagnose(self) -> dict[str, object]:
        """Reports the state, the fit to the map, late or faulty inputs, and the laser's errors.

        A non-empty "problem" sets the level on `/diagnostics` to WARN. Executor thread.
        """
        estimate = self._latest_estimate
        if estimate is None:
            return {}
        timeout_warnings = self._timeout_warnings.copy()  # The worker may add one meanwhile.
        problems = [text for waiter, text in timeout_warnings.items() if waiter.late]
        problems += self._faults.pop_texts()
        if estimate.state != TRACKING:
            problems.append(f"the robot's pose in the map is not known: {estimate.state}")
        return {
            "state": estimate.state,
            "fit": f"{estimate.fit:.2f}",
            **diagnostic_values(self, self.laser_status(), problems),
        }

    def _report_faults(self, lacks_odometry: bool) -> None:
        """Passes the latest scan's faults to the log and to `/diagnostics`."""
        problems = dict(self.all_problems)
        # A laser that tf does not connect to the base is reported when the wait for it times out.
        for text in self.odometry_source.problems(needs_mounting=False):
            problems[kinds.FRAMES] = text
        reported = [self.time_problem[0]] if self.time_problem else []
        if lacks_odometry:
            reported.append(kinds.NO_ODOMETRY)
        self._faults.update(problems, reported, time.monotonic())

    def _refuse_gap_without_odometry(self, scan: Scan, odometry: np.ndarray | None) -> None:
        """Raises InputError for a scan that has no odometry and comes long after the last one used.

        After scans were dropped, only odometry can say how far the robot has moved, so it is better
        to wait for a scan that has some. This applies only to a robot that has had odometry. In
        case its odometry has stopped for good, at most a full queue of scans is refused.
        """
        if odometry is not None:
            self._refused_after_gap = 0
            return
        previous = self._latest_estimate
        if previous is None or not self.odometry_source.odom_frame:
            return
        gap = scan.stamp - previous.stamp
        if (
            _MAX_GAP_WITHOUT_ODOMETRY < gap < _MAX_OVERLOAD_GAP
            and self._refused_after_gap < self.parameters.queue_size
        ):
            self._refused_after_gap += 1
            raise InputError(f"it comes {gap:.1f} s after the last scan used, and has no odometry")

    def _wait_for_odometry_and_mounting(
        self, scan: Scan, deadline: float
    ) -> tuple[np.ndarray | None, Mounting | None]:
        """Returns the base's odometry pose at the scan's stamp, and the laser's mounting from tf.

        It waits only for what has a publisher. Either result is None if it is not known by
        `deadline`, which is a `time.monotonic()` value.
        """
        p = self.parameters
        source = self.odometry_source
        # Just past the newest odometry, `pose_at` returns the newest pose, or None if `strict`.
        has_odometry = self._wait_or_warn(
            self._odometry_waiter,
            lambda: source.pose_at(scan.stamp, strict=True) is not None,
            deadline,
            f"no odometry for the scans: neither tf from {p.odom_frame} to {p.base_frame} nor "
            f"{self._odometry_waiter.topic} covers their stamps; the laser alone is used",
        )
        if has_odometry and scan.stamp:  # As in tf, a stamp of 0 means "the latest".
            until = self.odometry_needed_until(scan)
            source.wait_until(
                lambda: source.covers(start=until, end=until),
                min(_DESKEW_TIMEOUT, p.transform_timeout),
            )
        if not self.has_mounting_parameters:
            self._wait_for_mounting(scan.frame_id, deadline)
        return source.pose_at(scan.stamp), mounting_of(scan, source)

    def _wait_for_mounting(self, frame_id: str, deadline: float) -> None:
        """Waits until tf has the sensor's pose on the base, or until `deadline`."""
        source = self.odometry_source
        warning = f"no tf from {source.base_frame} to {frame_id!r}, so the laser is assumed to be "
        if self.has_mounting_parameters:
            warning += "level: publish that transform"
        else:
            warning += "at the base: publish that transform, or set laser_x, laser_y and laser_yaw"
        self._wait_or_warn(
            self._mounting_waiter, lambda: source.mounting(frame_id) is not None, deadline, warning
        )

    def _wait_or_warn(
        self, waiter: OptionalTopicWaiter, ready: Callable[[], bool], deadline: float, warning: str
    ) -> bool:
        """Waits until `ready()`, and returns whether it became true.

        It does not wait if the waiter's input is late or has no publisher. On reaching `deadline`,
        which is a `time.monotonic()` value, it logs `warning`.
        """

        def on_timeout() -> None:
            self._timeout_warnings[waiter] = warning
            self.warn(warning)

        wait_until_ready = partial(self.odometry_source.wait_until, ready)
        return waiter.wait(wait_until_ready, deadline - time.monotonic(), on_timeout)

    def _is_tf_published(self) -> bool:
        """Whether another node publishes tf. One publisher of `/tf` is this node itself."""
        return bool(TFMessage) and (
            publisher_count(self, "/tf") > 1 or publisher_count(self, "/tf_static") > 0
        )

    def _is_odometry_published(self) -> bool:
        """Whether odometry has arrived before, or could arrive on `odom` or through tf."""
        return bool(
            self.odometry_source.odom_frame
            or publisher_count(self, "odom")
            or self._is_tf_published()
        )

    def _publish_tf(self, estimate: Estimate, odometry: np.ndarray | None) -> None:
        """Broadcasts map -> odom, or map -> base if the robot has never had odometry.

        If the robot has odometry but this scan has none, nothing is sent.
        """
        p = self.parameters
        if not (self._tf_publisher and p.publish_tf):
            return
        odom_frame = self.odometry_source.odom_frame
        if not odom_frame:
            transform = Transform.planar(p.map_frame, p.base_frame, estimate.pose, estimate.stamp)
        elif odometry is not None:
            odom_in_map = compose(estimate.pose, invert(odometry))
            # Stamped `transform_lead` seconds ahead, so that lookups after this scan succeed.
            stamp = estimate.stamp + p.transform_lead
            transform = Transform.planar(p.map_frame, odom_frame, odom_in_map, stamp)
        else:
            return
        self._tf_publisher.publish(tf_message([transform]))


def _estimate_message(header: Header, estimate: Estimate) -> PoseWithCovarianceStamped:
    """The planar estimate as a 3D pose, with zero variance in z, roll and pitch."""
    message = PoseWithCovarianceStamped(header=header)
    covariance = np.zeros((6, 6))
    covariance[_PLANAR_BLOCK] = estimate.covariance
    positions, quaternions = planar_to_3d(estimate.pose)  # Shapes (1, 3) and (1, 4).
    message.pose.pose = pose_message(positions[0], quaternions[0])
    message.pose.covariance = covariance.ravel()
    return message
