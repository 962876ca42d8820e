"""The node `loop_detector`, which recognises places that a camera has seen before.

A "place" is a stored image, and a loop closure links the current image (the query) to one of them
(the match). Images are identified by their index in the input.

Inputs: `image`, and optionally `camera_info` (for the relative pose), `landmarks` from
`visual_odometry` (for a check in 3D) and `odom` (only to position the markers).
Outputs: `loop_closures` (a `PointCloud2` used as a table), `loop_markers` for RViz, and
`loop_image`, which shows the two matched images. Services: `~/save` and `~/reset`.
See docs/loops.md.
"""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
from sensor_msgs.msg import CompressedImage, Image
from visualization_msgs.msg import MarkerArray

from percept_ros.conversions.images import frame_from_message
from percept_ros.core.measurements import Frame
from percept_ros.node_parameters.loop_detector import LoopDetectorParameters
from percept_ros.places import LoopDetector
from percept_ros.report.pictures.matches import draw_match
from percept_ros.ros.inputs.camera import IMAGE_OPTIONS, CameraSource
from percept_ros.ros.inputs.landmarks import LandmarkSource
from percept_ros.ros.markers.loops import LoopMarkers
from percept_ros.ros.messages import image_message
from percept_ros.ros.node.base import DISPLAY_QOS_DEPTH, PerceptNode, has_subscribers
from percept_ros.ros.node.services import serve

# Seconds between two warnings of a missing calibration. It is long because closures are still
# detected without one.
_CALIBRATION_WARNING_PERIOD = 3600


class LoopDetectorNode(PerceptNode[LoopDetectorParameters]):
    """Runs a `LoopDetector` on the topic `image`. The constructor loads the place database.

    Threads:

    - The executor thread queues the images, and stores `camera_info`, `landmarks` and `odom`.
    - The worker thread decodes an image, waits for its calibration and landmarks, detects a
      closure, stores the image if it is a new place, and publishes all outputs.
    - Each call of `~/save` or `~/reset` runs in a new thread. It holds the detector's lock, so the
      worker waits until it is done.
    """

    def __init__(self, **node_options: Any) -> None:
        super().__init__(
            "loop_detector", LoopDetectorParameters(), table_topic="loop_closures", **node_options
        )
        self._detector = LoopDetector(self.parameters)
        self._detector_lock = threading.Lock()  # It also guards the two attributes below.
        self._loop_markers = LoopMarkers()
        self._marker_subscriber_count = 0
        self._marker_publisher = self.create_publisher(
            MarkerArray, "loop_markers", DISPLAY_QOS_DEPTH
        )
        self._picture_publisher = self.create_publisher(Image, "loop_image", DISPLAY_QOS_DEPTH)
        self._create_detector_service("~/save", self._detector.save)
        self._create_detector_service("~/reset", self._reset)
        self._odometry = self.subscribe_odometry()
        self._camera_source = CameraSource(self, self.parameters.calibration)
        self._landmark_source = LandmarkSource(self)
        self.subscribe_queued("image", IMAGE_OPTIONS)

    def process(self, index: int, message: Image | CompressedImage) -> None:
        """Publishes one image's loop closure, as a table of one row or none. Worker thread.

        `index` numbers the images received, from 0.
        """
        frame = frame_from_message(message)
        camera = self._camera_source.camera_for(frame.image)
        timeout = self.parameters.landmarks_timeout
        landmarks = self._landmark_source.landmarks_at(frame.stamp, timeout)
        # Running without a calibration is normal, unless `camera_info` or landmarks have arrived.
        if camera is None and (self._camera_source.camera_info_error or landmarks is not None):
            cause = self._camera_source.camera_info_error or "there is no calibration"
            self.warn(
                f"loop closures have no relative pose, and are not checked in 3D: {cause}",
                period=_CALIBRATION_WARNING_PERIOD,
            )
        with self._detector_lock:
            self._detector.parameters = self.parameters
            self._detector.camera = camera
            closures = self._detector.detect(frame, index, landmarks)
            # Whoever subscribes after seeing this table starts with the next image's markers.
            subscriber_count = self._marker_publisher.get_subscription_count()
            self.publish_table(message.header, closures)
            if len(closures) and has_subscribers(self._picture_publisher):
                matched_image = self._detector.matched_picture()
                inliers = self._detector.correspondences
                picture = draw_match(frame.image, matched_image, closures[0], inliers)
                self._picture_publisher.publish(image_message(message.header, picture))
            # A place from an earlier run, loaded from the database, has no position to draw.
            closures_in_this_run = closures[closures["runs_ago"] == 0]
            self._update_markers(
                index, frame, closures_in_this_run, message.header, subscriber_count
            )

    def diagnose(self) -> dict[str, object]:
        """Reports the number of stored places. Executor thread."""
        return {"places": self._detector.places}

    def destroy_node(self) -> None:
        """Stops the worker, and closes the place database."""
        super().destroy_node()
        with self._detector_lock:  # A service call may still be saving.
            self._detector.close()

    def _update_markers(
        self, index: int, frame: Frame, closures: np.ndarray, header: Any, subscriber_count: int
    ) -> None:
        """Records the image's pose and closures; publishes on a new closure or subscriber."""
        pose = self._odometry.pose_at(frame.stamp)
        # RViz shows a closure as an arch from its query to its match. So the pose is needed only if
        # this image was just stored as a place (`remembered`), or is the query of a closure.
        if pose is not None and (self._detector.remembered or len(closures)):
            self._loop_markers.set_pose(index, pose)
        for closure in closures:
            self._loop_markers.add_closure(index, int(closure["match"]))
        has_new_subscriber = subscriber_count > self._marker_subscriber_count
        self._marker_subscriber_count = subscriber_count
        # A new subscriber is sent the earlier closures without having to wait for the next one.
        if subscriber_count and (len(closures) or has_new_subscriber):
            markers = self._loop_markers.to_message(header, self._odometry.frame_id)
            self._marker_publisher.publish(markers)

    def _reset(self) -> None:
        """Forgets all places, in the database too, and all markers."""
        self._detector.reset()
        self._loop_markers = LoopMarkers()
        self._marker_subscriber_count = 0  # So that the next image clears the markers in RViz.

    def _create_detector_service(self, name: str, action: Callable[[], None]) -> None:
        """Creates a service that runs `action` under the lock, and replies with the place count."""

        def run_locked() -> str:
            with self._detector_lock:
                self._detector.parameters = self.parameters
                action()
                return f"{self._detector.places} places"

        serve(self, name, run_locked)
