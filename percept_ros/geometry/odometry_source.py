"""The odometry pose of the robot's base and the mounting of its laser, from tf or a topic."""

import math
from collections.abc import Callable, Iterable
from threading import Condition, RLock

import numpy as np

from percept_ros.core.errors import InputError
from percept_ros.core.measurements import Odometry
from percept_ros.geometry.odometry_buffer import OdometryBuffer
from percept_ros.geometry.poses import compose, wrap_angle
from percept_ros.geometry.robot_frames import (
    RobotFrames,
    describe_detached_laser,
    describe_substitutes,
    find_frames,
)
from percept_ros.geometry.stamp_sequence import StampSequence
from percept_ros.geometry.time_series import TimeSeries
from percept_ros.geometry.transforms import (
    HISTORY_LENGTH,
    MAX_COORDINATE,
    MAX_INTERPOLATION_GAP,
    Mounting,
    Transform,
    TransformBuffer,
)

# A finding about the frames is reported once it has held for this much (s) of the scans' time.
# Chosen: the publishers of tf start within a second or two of each other.
_SETTLING_TIME = 3.0
# Until the stamps show the scans' period, it is taken to be that of a common laser (s).
_UNKNOWN_PERIOD = 0.1


class OdometrySource:
    """Collects tf and the odometry topic, and looks up planar poses in them by time.

    tf is used where it has the pose, and the topic otherwise. The arguments name the frames of REP
    105. If tf has them by other names, those are used, and `problems` says so. Stamps are in
    seconds, and poses in metres and radians. One thread may add data while another reads.
    """

    def __init__(
        self, map_frame: str = "map", odom_frame: str = "odom", base_frame: str = "base_link"
    ) -> None:
        self._map_frame = map_frame.lstrip("/")
        self._configured = RobotFrames(odom_frame.lstrip("/"), base_frame.lstrip("/"))
        self.topic_only = False
        """Whether poses come only from the topic. tf still gives the mounting."""
        self._tf = TransformBuffer()
        # The messages of the odometry topic.
        self._readings = OdometryBuffer(HISTORY_LENGTH, MAX_INTERPOLATION_GAP)
        self._topic_frames: RobotFrames | None = None  # Those that its latest message names.
        self._frames = self._configured  # Those in use.
        self._tf_has_odometry = self._frames.odom == self._frames.base
        self._tf_histories: list[
            TimeSeries
        ] = []  # Of the links from the odometry frame to the base.
        self._scan_stamps = StampSequence()
        # The warnings of substitute frames and of a detached laser, and their age (s).
        self._findings: tuple[str | None, str | None] = None, None
        self._age_of_findings = 0.0
        self._is_complete = False
        self._lock = RLock()
        self._new_data = Condition(self._lock)

    def add_transforms(self, transforms: Iterable[Transform], static: bool = False) -> None:
        """Stores the valid transforms, and then raises InputError if any was invalid."""
        errors = []
        with self._lock:
            revision = self._tf.revision
            for transform in transforms:
                try:
                    # map -> odom is what SLAM computes, so a recorded one must not be used.
                    if transform.parent.lstrip("/") != self._map_frame:
                        self._tf.add(transform, static)
                except InputError as error:
                    errors.append(error)
            if self._tf.revision != revision:
                self._update_frames()
            self._new_data.notify_all()
        if errors:
            raise errors[0]

    def add_odometry(self, reading: Odometry) -> None:
        """Stores a message of the odometry topic. Raises InputError for an absurd position."""
        if max(abs(reading.x), abs(reading.y)) >= MAX_COORDINATE:
            raise InputError(f"the odometry's position ({reading.x}, {reading.y}) is out of range")
        with self._lock:
            self._readings.add(reading)
            frames = reading.frame_id.lstrip("/"), reading.child_frame_id.lstrip("/")
            if self._topic_frames is None or frames != self._topic_frames[:2]:
                self._topic_frames = RobotFrames(*frames)
                self._update_frames()
            self._new_data.notify_all()

    def begin_scan(self, stamp: float, frame_id: str) -> None:
        """Announces the scan for which poses are looked up next. Call it for each, in order.

        Lookups are then by the clock of that scan, even if the clock has stepped since.
        """
        with self._lock:
            self._set_laser(frame_id)
            stamps = self._scan_stamps
            self._age_of_findings += stamps.period or _UNKNOWN_PERIOD
            if stamp:  # A stamp of 0 is unset, and asks for the latest pose.
                stamps.add(stamp)
                for history in (*self._tf_histories, self._readings.history):
                    history.follow(stamps, stamp)

    @property
    def clock_step(self) -> float | None:
        """The size (s) of the step of the odometry's clock that explains the scans' latest jump.

        It is 0 if odometry has gone on without a step. It is None if there is no odometry, if that
        is still open, or if the robot has jumped as well, as it does when a bag loops.
        """
        with self._lock:
            use_tf = self._tf_histories and not self.topic_only
            return (self._tf_histories[0] if use_tf else self._readings.history).clock_step

    def mark_complete(self) -> None:
        """Notes that no more data will come, so that `problems` need not wait for any."""
        self._is_complete = True

    def problems(self, needs_mounting: bool = True) -> list[str]:
        """Warnings about the frames, whose texts stay the same for as long as they apply.

        It is empty during the first seconds of scans, when tf may still be arriving. Pass False
        for `needs_mounting` if the laser's pose on the base is known without tf.
        """
        with self._lock:
            if self._age_of_findings < _SETTLING_TIME and not self._is_complete:
                return []
            return [text for text in self._findings[: 1 + needs_mounting] if text]

    @property
    def odom_frame(self) -> str | None:
        """The frame in which `pose_at` gives poses, or None if no odometry has arrived yet."""
        with self._lock:
            if self._tf_has_odometry:
                return self._frames.odom
            return (self._topic_frames.odom or self._frames.odom) if self._topic_frames else None

    @property
    def uses_topic(self) -> bool:
        """Whether the poses come from the odometry topic, and not from tf."""
        with self._lock:
            return self._topic_frames is not None and (self.topic_only or not self._tf_has_odometry)

    @property
    def base_frame(self) -> str:
        """The configured base frame, or the frame that stands in for it if tf lacks it."""
        return self._frames.base

    def pose_at(self, stamp: float, strict: bool = False) -> np.ndarray | None:
        """The pose (x, y, yaw) of the base in the odometry frame at `stamp`, or None if unknown.

        For up to 0.5 s after the newest data, the newest pose is returned, unless `strict` is set.
        """
        with self._lock:
            odom, base, _ = self._frames
            if self._tf_has_odometry and not self.topic_only:
                if from_tf := self._tf.lookup_planar(odom, base, stamp, strict):
                    return np.array(from_tf[:3])
                if strict and self._tf.lookup_planar(odom, base, stamp):
                    return None  # tf is only behind. Without `strict` it would still answer.
            if self._topic_frames is None:
                return None
            # As in tf, a stamp of 0 asks for the latest pose, unless the readings include time 0.
            if stamp == 0 and not self._readings.covers(0, 0):
                stamp = self._readings.latest
            if (pose := self._readings.pose_at(stamp, strict)) is None:
                return None
            # The topic may describe another frame of the robot than the base. `offset` is the
            # latest (stamp 0) pose of the base in that frame.
            child = self._topic_frames.base
            if child != base and (offset := self._tf.lookup_planar(child, base, 0)):
                return compose(pose, np.array(offset[:3]))
            if not -math.pi < pose[2] <= math.pi:
                pose[2] = wrap_angle(pose[2])
            return pose

    def covers(self, start: float, end: float) -> bool:
        """Whether the pose is known at both stamps, without reaching past the newest data."""
        return self.pose_at(end, strict=True) is not None and (
            start == end or self.pose_at(start, strict=True) is not None
        )

    def is_world_frame(self, frame_id: str) -> bool:
        """Whether `frame_id` is the map or the odometry frame, which do not move with the robot."""
        return frame_id.lstrip("/") in (self._map_frame, self._configured.odom, self._frames.odom)

    def sensor_pose(self, frame_id: str) -> np.ndarray | None:
        """The latest 4 x 4 pose of the laser's frame on the base, or None if tf lacks it."""
        with self._lock:
            self._set_laser(frame_id)
            return self._tf.lookup(self._frames.base, self._frames.laser, 0)

    def mounting(self, frame_id: str) -> Mounting | None:
        """The latest pose of the laser's frame on the base, or None if tf does not have it."""
        with self._lock:
            self._set_laser(frame_id)
            pose = self._tf.lookup_planar(self._frames.base, self._frames.laser, 0)
        return Mounting(*pose) if pose else None

    def wait_until(self, ready: Callable[[], bool], timeout: float) -> bool:
        """Waits up to `timeout` seconds for new data to make `ready()` true, and returns that."""
        with self._lock:
            return self._new_data.wait_for(ready, timeout)

    def _set_laser(self, frame_id: str) -> None:
        """Notes the frame of the scans, which shows the way through the tree to the base."""
        if (laser := frame_id.lstrip("/")) != self._configured.laser:
            self._configured = self._configured._replace(laser=laser)
            self._update_frames()

    def _update_frames(self) -> None:
        """Chooses the frames again, after the tree or a frame named in a message has changed."""
        tf, configured = self._tf, self._configured
        topic = self._topic_frames or RobotFrames("", "")
        self._frames = used = find_frames(tf, configured, topic, self._map_frame)
        self._tf_has_odometry = tf.connects(used.odom, used.base)
        self._tf_histories = tf.histories(used.odom, used.base)
        findings = describe_substitutes(tf, configured, used), describe_detached_laser(tf, used)
        if findings != self._findings:
            self._findings, self._age_of_findings = findings, 0.0
