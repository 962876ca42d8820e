"""`image` and optionally `odom` in; `loop_closures`, `loop_markers` and `loop_image` out."""

from typing import Any

from sensor_msgs.msg import CompressedImage, Image
from visualization_msgs.msg import MarkerArray

from percept_ros.nodes.parameters.loop_detector import LoopDetectorParameters
from percept_ros.places import LoopDetector
from percept_ros.report.album import Album
from percept_ros.ros.images import frame_from_message
from percept_ros.ros.loop_markers import LoopMarkers
from percept_ros.ros.messages import image_message
from percept_ros.ros.node import PerceptNode, has_listener


class LoopDetectorNode(PerceptNode[LoopDetectorParameters]):
    def __init__(self, **node_options: Any) -> None:
        super().__init__("loop_detector", LoopDetectorParameters(), "loop_closures", **node_options)
        self._detector = LoopDetector(self.parameters)
        self._album, self._links = Album(), LoopMarkers()
        self._markers = self.create_publisher(MarkerArray, "loop_markers", 10)
        self._picture = self.create_publisher(Image, "loop_image", 10)
        self._marker_listeners = 0
        self._odometry = self.listen_to_odometry()
        self.listen("image", [("", Image), ("", CompressedImage), ("/compressed", CompressedImage)])

    def process(self, index: int, message: Image | CompressedImage) -> None:
        frame = frame_from_message(message)
        self._detector.parameters = self.parameters
        closures = self._detector.detect(frame, index)
        self.publish_table(message.header, closures)

        if self._detector.remembered:
            self._album.add(index, frame.image)
        if self._detector.remembered or len(closures):
            pose = self._odometry.pose_at(frame.stamp)
            if pose is not None:
                self._links.locate(index, pose)
        for closure in closures:
            self._links.link(index, int(closure["match"]))
            if has_listener(self._picture):
                picture = self._album.pair(frame.image, closure, self._detector.correspondences)
                self._picture.publish(image_message(message.header, picture))

        # A new listener is shown the earlier closures without waiting for the next.
        listeners, before = self._markers.get_subscription_count(), self._marker_listeners
        self._marker_listeners = listeners
        if listeners and (len(closures) or listeners > before):
            self._markers.publish(self._links.message(message.header, self._odometry.frame_id))
