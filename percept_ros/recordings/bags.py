"""ROS 1 bags, and ROS 2 bags in db3 or MCAP files."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from percept_ros.core.camera import Camera
from percept_ros.core.errors import InputError, PerceptError, one_line
from percept_ros.core.measurements import Frame, Measurement, Odometry, Scan
from percept_ros.core.transforms import Transforms
from percept_ros.recordings.recording import KINDS, Record, Recording, Topic
from percept_ros.ros.images import camera_from_message, frame_from_message
from percept_ros.ros.measurements import (
    odometry_from_message,
    scan_from_message,
    transforms_from_message,
)

ROS2_SUFFIXES = (".db3", ".mcap")

_CONVERTERS: dict[type | None, Any] = {
    Scan: scan_from_message,
    Frame: frame_from_message,
    Camera: camera_from_message,
    Odometry: odometry_from_message,
    Transforms: transforms_from_message,
}
# These types have never changed, so the standard definitions serve bags that carry none, and a
# definition of some other type that cannot be parsed is no obstacle.
_READ = set(KINDS)
_ALIASES = {"tf/msg/tfMessage": "tf2_msgs/msg/TFMessage"}


class Bag(Recording):
    """The sensor topics of a bag whose `parts` are read one after another."""

    def __init__(self, path: Path, parts: Sequence[Path], ros1: bool = False) -> None:
        try:
            from rosbags.typesys import Stores, get_typestore
        except ImportError:
            raise PerceptError("reading bags needs rosbags: pip install rosbags") from None
        self._parts, self._ros1 = parts, ros1
        self._ros2_types = get_typestore(Stores.ROS2_HUMBLE)
        self._ros1_types = get_typestore(Stores.ROS1_NOETIC) if ros1 else self._ros2_types
        self._counts: dict[Topic, int] = {}
        for part in parts:
            with closing(self._open(part)) as reader:
                for connection in reader.connections:
                    topic = _topic_of(connection)
                    if connection.msgcount and topic.type in _READ:
                        self._counts[topic] = self._counts.get(topic, 0) + connection.msgcount
        super().__init__(str(path), sorted(self._counts, key=lambda topic: topic.name))

    def read(self, topics: Sequence[Topic]) -> Iterator[Record]:
        total, done = sum(self._counts[topic] for topic in topics), 0
        for part in self._parts:
            for topic, nanoseconds, data in self._messages(part, topics):
                done += 1
                self.progress = min(done / total, 1)
                yield Record(
                    topic,
                    nanoseconds / 1e9,
                    partial(self._decode, topic, data),
                    partial(self._serialize, topic, data),
                )

    def _messages(self, part: Path, topics: Sequence[Topic]) -> Iterator[tuple[Topic, int, bytes]]:
        with closing(self._open(part)) as reader:
            connections = [c for c in reader.connections if _topic_of(c) in topics]
            try:
                # With no connections it would read them all.
                for connection, time, data in reader.messages(connections) if connections else ():
                    yield _topic_of(connection), time, data
            except Exception as error:  # The storage libraries each raise their own.
                self.warn(f"{part} is damaged, and was read only in part: {one_line(error)}")

    def _open(self, part: Path) -> Any:
        from rosbags import rosbag1, rosbag2

        try:
            reader = rosbag1.Reader(part) if self._ros1 else rosbag2.Reader(part)
            reader.open()
        except Exception as error:  # Some damage shows as a bare assertion.
            raise InputError(self._diagnosis(part, error)) from None
        return reader

    def _diagnosis(self, part: Path, error: Exception) -> str:
        if not self._ros1:
            return f"{part} cannot be read as a ROS 2 bag: {one_line(error)}"
        with part.open("rb") as file:
            version = file.readline(20).decode("ascii", "replace").strip().rpartition("V")[2]
        if version != "2.0":
            return (
                f"{part} is in the early ROS 1 bag format {version}, and only 2.0 can be read: "
                "replay it with ROS 1's `rosbag play`, and record it anew with `rosbag record -a`"
            )
        if isinstance(error, AssertionError):
            return (
                f"{part} has the index of an early ROS 1, which cannot be read: "
                "rewrite it with ROS 1's `rosbag filter OLD.bag NEW.bag True`"
            )
        return f"{part} is damaged ({one_line(error)}): repair it with ROS 1's `rosbag reindex`"

    def _decode(self, topic: Topic, data: bytes) -> Measurement:
        unpack = (
            self._ros1_types.deserialize_ros1 if self._ros1 else self._ros2_types.deserialize_cdr
        )
        return _CONVERTERS[topic.kind](_checked(unpack, topic, data))

    def _serialize(self, topic: Topic, data: bytes) -> bytes:
        return bytes(_checked(self._ros2_types.ros1_to_cdr, topic, data) if self._ros1 else data)


def _topic_of(connection: Any) -> Topic:
    return Topic(connection.topic, _ALIASES.get(connection.msgtype, connection.msgtype))


def _checked(convert: Any, topic: Topic, data: bytes) -> Any:
    try:
        return convert(data, topic.type)
    except Exception as error:  # Generated code, which fails wherever the bytes run out.
        raise InputError(f"it is no valid {topic.type}: {one_line(error)}") from None
