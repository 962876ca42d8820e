"""The inputs that the jobs `loops` and `odometry` need in addition to a recording's images.

These are the camera's calibration, and the robot's wheel odometry, which gives monocular visual
odometry its metric scale.
"""

import re
from pathlib import Path
from typing import cast

import numpy as np

from percept_ros.core.errors import InputError
from percept_ros.geometry.camera import Camera
from percept_ros.geometry.odometry_buffer import OdometryBuffer
from percept_ros.io.calibration import Calibration
from percept_ros.recordings import Recording, Topic


class CameraInput:
    """Provides the calibration and the wheel odometry for the images of one topic."""

    def __init__(self, recording: Recording, topic: Topic, file: str) -> None:
        """Reads the calibration from `file`, or if that is "", from the topic's `camera_info`.

        Raises InputError if the file is given but cannot be used.
        """
        # A KITTI calib.txt describes four cameras. The name of the image folder, such as image_2
        # or image_02, says which one took the images.
        kitti_folder = re.fullmatch(r"image_0?([0-3])", Path(recording.name).resolve().name)
        camera_number = int(kitti_folder[1]) if kitti_folder else 0
        self._calibration_file = Calibration(file, camera_number) if file else None
        self._recorded_camera = None if file else recording.camera(topic)
        self._recording_name = recording.name
        self._odometry_messages = recording.odometry()
        self._odometry = OdometryBuffer()

    def require_calibration(self) -> None:
        """Raises InputError if neither a file nor the recording gives a calibration."""
        if not (self._calibration_file or self._recorded_camera):
            raise InputError(
                f"{self._recording_name} has no usable camera_info for its images: "
                "give --calibration FILE, a ROS calibration YAML or a KITTI calib.txt"
            )

    def camera(self, image: np.ndarray) -> Camera | None:
        """Returns the camera model, or None if there is no calibration.

        `image`, (height, width), gives the image size if the calibration file states none.
        InputError is then raised if the file's principal point does not fit that size.
        """
        if self._calibration_file:
            return self._calibration_file.camera(image)
        return self._recorded_camera

    def require_camera(self, image: np.ndarray) -> Camera:
        """Returns the camera model as `camera` does, but raises InputError if there is none."""
        self.require_calibration()
        return cast(Camera, self.camera(image))

    def wheel_pose_at(self, stamp: float) -> np.ndarray | None:
        """Returns the robot's (x, y, yaw) in the odometry frame at `stamp`, in metres and radians.

        Returns None if the odometry does not cover that time. The odometry is read as a stream,
        so call this once for each image, in order.
        """
        self._odometry.begin_message(stamp)
        self._odometry.read_until(stamp, self._odometry_messages)
        return self._odometry.pose_at(stamp) if self._odometry.covers(stamp, stamp) else None
