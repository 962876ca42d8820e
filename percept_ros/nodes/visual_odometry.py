"""The node `visual_odometry`, which estimates the motion of one calibrated camera.

Inputs: `image`, `camera_info` (unless a calibration file is given), and optionally the wheel
odometry `odom`, which makes the scale metric.
Outputs: `visual_odom` (pose and velocity), `path`, `landmarks` (a `PointCloud2` used as a table
of the 3D points in view), `~/state`, and the annotated picture `tracks_image`.

The poses are those of the camera's optical frame. The world frame is fixed at the camera's first
pose, with x forward, y left and z up. See docs/odometry.md.
"""

import threading
from typing import Any

import numpy as np
from nav_msgs.msg import Odometry, Path
from sensor_msgs.msg import CompressedImage, Image
from std_msgs.msg import Header, String

from percept_ros.conversions.images import frame_from_message
from percept_ros.core.even_sample import EvenSample
from percept_ros.geometry.poses_3d import quaternion
from percept_ros.node_parameters.visual_odometry import VisualOdometryParameters
from percept_ros.odometry import Estimate, State, VisualOdometry
from percept_ros.report.pictures.tracks import draw_tracks
from percept_ros.ros.inputs.camera import IMAGE_OPTIONS, CameraSource
from percept_ros.ros.inputs.optional_topic import OptionalTopicWaiter
from percept_ros.ros.messages import image_message
from percept_ros.ros.node.base import (
    DISPLAY_QOS_DEPTH,
    RESULT_QOS_DEPTH,
    PerceptNode,
    has_subscribers,
)
from percept_ros.ros.node.subscription import LATCHED, steady_timer
from percept_ros.ros.paths import path_message, pose_message

# These two values were chosen, not fitted to data.
# `path` has the final poses, then the recent ones that bundle adjustment may still change. This
# limit bounds the memory, and leaves room for the recent among the 1,000 that `path_message` keeps.
_MAX_FINAL_POSES = 700
# Seconds between two `path` messages. A path is not sent for every image, because building one of
# 1,000 poses takes longer than tracking an image.
_PATH_PERIOD = 1.0


class VisualOdometryNode(PerceptNode[VisualOdometryParameters]):
    """Runs `VisualOdometry` on the topic `image`.

    Threads:

    - The executor thread queues the images, stores `camera_info` and `odom`, and publishes `path`
      on a timer. To copy the path it takes the estimator's lock, so it may wait for one image.
    - The worker thread decodes an image, waits for its calibration and wheel odometry, runs the
      tracking and the bundle adjustment, and publishes all other outputs.
    """

    def __init__(self, **node_options: Any) -> None:
        super().__init__(
            "visual_odometry", VisualOdometryParameters(), table_topic="landmarks", **node_options
        )
        self._camera_source = CameraSource(self, self.parameters.calibration)
        self._wheel_odometry = self.subscribe_odometry()
        self._wheel_odometry_waiter = OptionalTopicWaiter(self, "odom")
        self._tracking_state: State | None = None
        # Guards the three attributes below between the worker and the path timer.
        self._estimator_lock = threading.Lock()
        # Created on the first image, as it needs the calibration.
        self._estimator: VisualOdometry | None = None
        # An evenly spaced sample of the final poses, as rows (stamp, x, y, z, qx, qy, qz, qw).
        self._final_poses: EvenSample[np.ndarray] = EvenSample(_MAX_FINAL_POSES)
        # The header for the next `path`, or None if no image was tracked since the last one.
        self._pending_path_header: Header | None = None
        self._odometry_publisher = self.create_publisher(Odometry, "visual_odom", RESULT_QOS_DEPTH)
        self._path_publisher = self.create_publisher(Path, "path", LATCHED)
        self._picture_publisher = self.create_publisher(Image, "tracks_image", DISPLAY_QOS_DEPTH)
        self._state_publisher = self.create_publisher(String, "~/state", LATCHED)
        steady_timer(self, _PATH_PERIOD, self._publish_path)
        self.subscribe_queued("image", IMAGE_OPTIONS)

    def process(self, index: int, message: Image | CompressedImage) -> None:
        """Tracks one image, and publishes the camera's pose in the world frame. Worker thread.

        `index` numbers the images received, from 0. Raises InputError if there is no calibration.
        """
        frame = frame_from_message(message)
        camera = self._camera_source.require_camera_for(frame.image)
        wheel_pose = self._wait_for_wheel_pose(frame.stamp)
        header = Header(stamp=message.header.stamp, frame_id=self.parameters.world_frame)
        with self._estimator_lock:
            estimator = self._estimator = self._estimator or VisualOdometry(camera)
            estimator.camera = camera
            estimator.parameters = self.parameters
            estimate = estimator.track(frame, wheel_pose)
            for final_pose in estimate.settled:  # The poses that have just become final.
                self._final_poses.offer(final_pose.copy)  # It is copied only if it is kept.
            self._pending_path_header = header
        self._odometry_publisher.publish(_odometry_message(header, frame.frame_id, estimate))
        self.publish_table(header, estimator.landmarks())
        if estimate.state is not self._tracking_state:
            self._tracking_state = estimate.state
            self._state_publisher.publish(String(data=estimate.state.value))
        if has_subscribers(self._picture_publisher):
            picture = draw_tracks(frame.image, *estimator.tracks(), estimate.state.value)
            self._picture_publisher.publish(image_message(message.header, picture))

    def diagnose(self) -> dict[str, object]:
        """Reports the tracking state, and problems with the inputs. Executor thread."""
        problems = []
        if self._tracking_state is State.LOST:
            problems.append("the camera sees nothing that it can track")
        if self._wheel_odometry_waiter.late:
            problems.append("odom is behind the images, so it does not set the scale")
        if self._camera_source.camera_info_error and not self.parameters.calibration:
            problems.append(f"camera_info is refused: {self._camera_source.camera_info_error}")
        return {
            "state": (self._tracking_state or State.STARTING).value,
            "problem": "; ".join(problems),
        }

    def _wait_for_wheel_pose(self, stamp: float) -> np.ndarray | None:
        """The wheel odometry's (x, y, yaw) at `stamp`, or None if it is unused, absent or late."""
        p = self.parameters
        if not p.use_odometry:
            return None
        odometry = self._wheel_odometry
        odometry.begin_message(stamp)
        self._wheel_odometry_waiter.wait(
            lambda timeout: odometry.wait_for(stamp, timeout), p.odometry_timeout
        )
        return odometry.pose_at(stamp) if odometry.covers(stamp, stamp) else None

    def _publish_path(self) -> None:
        """Publishes the final and the recent poses, if an image was tracked. Executor thread."""
        if not has_subscribers(self._path_publisher):
            return
        with self._estimator_lock:
            header, self._pending_path_header = self._pending_path_header, None
            if not (header and self._estimator):
                return
            rows = np.vstack([*self._final_poses.items, self._estimator.recent_path()])
        stamps, positions, quaternions = rows[:, 0], rows[:, 1:4], rows[:, 4:]
        self._path_publisher.publish(path_message(header, stamps, positions, quaternions))


def _odometry_message(header: Header, camera_frame: str, estimate: Estimate) -> Odometry:
    """The camera's pose in the world frame, and its velocity in its own, with covariances."""
    message = Odometry(header=header, child_frame_id=camera_frame)
    position = estimate.pose[:3, 3]  # The pose is a 4x4 matrix.
    message.pose.pose = pose_message(position.tolist(), quaternion(estimate.pose).tolist())
    message.pose.covariance = estimate.covariance.ravel()
    linear, angular = message.twist.twist.linear, message.twist.twist.angular
    linear.x, linear.y, linear.z, angular.x, angular.y, angular.z = estimate.velocity.tolist()
    message.twist.covariance = estimate.velocity_covariance.ravel()
    return message
