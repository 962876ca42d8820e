"""The odometry pose of the robot's base and the mounting of its laser, from tf or a topic."""

from collections.abc import Callable, Iterable
from threading import Condition

import numpy as np

from percept_ros.core.errors import InputError
from percept_ros.core.measurements import Odometry
from percept_ros.geometry.odometry_buffer import OdometryBuffer
from percept_ros.geometry.poses import compose
from percept_ros.geometry.transforms import (
    HISTORY_LENGTH,
    MAX_COORDINATE,
    MAX_INTERPOLATION_GAP,
    Mounting,
    Transform,
    TransformBuffer,
    planar_pose,
)


class OdometrySource:
    """Collects tf and the odometry topic, and looks up planar poses in them by time.

    tf is used where it has the pose, and the topic otherwise. The arguments name the frames of REP
    105. Stamps are in seconds, and poses in metres and radians. One thread may add data while
    another reads.
    """

    def __init__(
        self, map_frame: str = "map", odom_frame: str = "odom", base_frame: str = "base_link"
    ) -> None:
        self._map_frame = map_frame.lstrip("/")
        self._odom_frame = odom_frame.lstrip("/")
        self._base_frame = base_frame.lstrip("/")
        self.topic_only = False
        """Whether poses come only from the topic. tf still gives the mounting."""
        self._tf = TransformBuffer()
        # The messages of the odometry topic.
        self._readings = OdometryBuffer(HISTORY_LENGTH, MAX_INTERPOLATION_GAP)
        self._last_reading: Odometry | None = None
        self._lock = Condition()  # Re-entrant. It also wakes `wait_until` when data arrives.

    def add_transforms(self, transforms: Iterable[Transform], static: bool = False) -> None:
        """Stores the valid transforms, and then raises InputError if any was invalid."""
        errors = []
        with self._lock:
            for transform in transforms:
                try:
                    # map -> odom is what SLAM computes, so a recorded one must not be used.
                    if transform.parent.lstrip("/") != self._map_frame:
                        self._tf.add(transform, static)
                except InputError as error:
                    errors.append(error)
            self._lock.notify_all()
        if errors:
            raise errors[0]

    def add_odometry(self, reading: Odometry) -> None:
        """Stores a message of the odometry topic. Raises InputError for an absurd position."""
        if max(abs(reading.x), abs(reading.y)) >= MAX_COORDINATE:
            raise InputError(f"the odometry's position ({reading.x}, {reading.y}) is out of range")
        with self._lock:
            self._readings.add(reading)
            self._last_reading = reading
            self._lock.notify_all()

    @property
    def odom_frame(self) -> str | None:
        """The frame in which `pose_at` gives poses, or None if no odometry has arrived yet."""
        with self._lock:
            if self._tf.connects(self._odom_frame, self.base_frame):
                return self._odom_frame
            return (
                (self._last_reading.frame_id.lstrip("/") or self._odom_frame)
                if self._last_reading
                else None
            )

    @property
    def base_frame(self) -> str:
        """The configured base frame, or the odometry topic's child frame if tf lacks the former."""
        with self._lock:
            child = self._last_reading.child_frame_id.lstrip("/") if self._last_reading else ""
            return child if child and not self._tf.knows(self._base_frame) else self._base_frame

    def pose_at(self, stamp: float, strict: bool = False) -> np.ndarray | None:
        """The pose (x, y, yaw) of the base in the odometry frame at `stamp`, or None if unknown.

        For up to 0.5 s after the newest data, the newest pose is returned, unless `strict` is set.
        """
        with self._lock:
            base = self.base_frame
            if not self.topic_only:
                if (matrix := self._tf.lookup(self._odom_frame, base, stamp, strict)) is not None:
                    return planar_pose(matrix)
                if strict and self._tf.lookup(self._odom_frame, base, stamp) is not None:
                    return None  # tf is only behind. Without `strict` it would still answer.
            # As in tf, a stamp of 0 asks for the latest pose, unless the readings include time 0.
            if stamp == 0 and not self._readings.covers(0, 0):
                stamp = self._readings.latest
            pose = self._readings.pose_at(stamp, strict)
            if pose is None or self._last_reading is None:
                return None
            # The topic may describe another frame of the robot than the base. `offset` is the
            # latest (stamp 0) pose of the base in that frame.
            offset = self._tf.lookup(self._last_reading.child_frame_id, base, 0)
            return compose(pose, np.zeros(3) if offset is None else planar_pose(offset))

    def covers(self, start: float, end: float) -> bool:
        """Whether the pose is known at both stamps, without reaching past the newest data."""
        return (
            self.pose_at(end, strict=True) is not None
            and self.pose_at(start, strict=True) is not None
        )

    def is_world_frame(self, frame_id: str) -> bool:
        """Whether `frame_id` is the map or the odometry frame, which do not move with the robot."""
        return frame_id.lstrip("/") in (self._map_frame, self._odom_frame)

    def sensor_pose(self, frame_id: str) -> np.ndarray | None:
        """The latest 4 x 4 pose of the frame `frame_id` on the base, or None if tf lacks it."""
        with self._lock:
            return self._tf.lookup(self.base_frame, frame_id, 0)

    def mounting(self, frame_id: str) -> Mounting | None:
        """The pose of the sensor frame `frame_id` on the base, or None if tf does not have it."""
        matrix = self.sensor_pose(frame_id)
        if matrix is None:
            return None
        x, y, yaw = planar_pose(matrix).tolist()
        # matrix[2, 2] is the upward component of the sensor's z axis.
        return Mounting(x, y, yaw, upside_down=bool(matrix[2, 2] < 0))

    def wait_until(self, ready: Callable[[], bool], timeout: float) -> bool:
        """Waits up to `timeout` seconds for new data to make `ready()` true, and returns that."""
        with self._lock:
            return self._lock.wait_for(ready, timeout)
