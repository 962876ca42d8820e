"""Reader of ROS 1 bags, and of ROS 2 bags in SQLite (.db3) or MCAP files.

The `rosbags` library deserialises the messages, so no ROS installation is needed. They are then
converted to measurements: this package's ROS-free classes, such as `Scan` and `Cloud`.

A *stored* topic is a topic as the bag lists it, and an *offered* topic is what `Bag.topics` shows
for it. The two have the same name and type, except for an event camera's `dvs_msgs/EventArray`.
That is offered as a `PointCloud2` with one point for each event, so that it can be played where
`dvs_msgs` is not installed.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from percept_ros.conversions.clouds import (
    cloud_from_message,
    events_from_message,
    measurement_type_of,
)
from percept_ros.conversions.echoes import scan_from_echoes
from percept_ros.conversions.event_arrays import EVENT_ARRAY, events_from_bytes
from percept_ros.conversions.images import camera_from_message, frame_from_message
from percept_ros.conversions.measurements import (
    odometry_from_message,
    scan_from_message,
    transforms_from_message,
)
from percept_ros.core.errors import InputError, PerceptError, one_line
from percept_ros.core.measurements import Cloud, Events, Frame, Measurement, Odometry, Scan
from percept_ros.geometry.camera import Camera
from percept_ros.geometry.transforms import Transforms
from percept_ros.recordings.bags.decompression import decompress_chunk
from percept_ros.recordings.bags.parts import ROS2_SUFFIXES, BagPart
from percept_ros.recordings.recording import (
    KINDS,
    MULTI_ECHO_SCAN,
    POINTS,
    Record,
    Recording,
    Topic,
)

__all__ = ["ROS2_SUFFIXES", "Bag"]

# The function that converts a deserialised message to each measurement class.
_CONVERTERS: dict[type | None, Any] = {
    Scan: scan_from_message,
    Frame: frame_from_message,
    Camera: camera_from_message,
    Odometry: odometry_from_message,
    Transforms: transforms_from_message,
    Cloud: cloud_from_message,
    Events: events_from_message,
}
# Messages of a PointCloud2 topic that are tried in order to learn its fields. An empirical value:
# it gets past a few empty or damaged messages at the start, and keeps opening a bag fast.
_MAX_PREVIEW_MESSAGES = 20


class Bag(Recording):
    """The sensor topics of a bag, as a recording. Topics of other types are ignored.

    `parts` are the bag's files, which are read one after another. `path` only gives the recording
    its name. `ros1` says that it is a ROS 1 bag. A file that cannot be read is skipped with a
    warning. Raises InputError if none can be read, and PerceptError if `rosbags` is not installed.

    Messages are parsed with the standard type definitions, since the supported types have never
    changed. So a bag that stores no definitions can be read, and so can one with an unparsable
    definition of some other type.
    """

    def __init__(self, path: Path, parts: Sequence[Path], ros1: bool = False) -> None:
        try:
            from rosbags.typesys import Stores, get_types_from_msg, get_typestore
        except ImportError:
            raise PerceptError("reading bags needs rosbags: pip install rosbags") from None
        super().__init__(name=str(path), topics=[])
        self._ros1 = ros1
        self._ros2_types = get_typestore(Stores.ROS2_HUMBLE)
        self._ros1_types = get_typestore(Stores.ROS1_NOETIC) if ros1 else self._ros2_types
        if ros1:  # The library's ROS 1 types lack tf.
            definition = "geometry_msgs/TransformStamped[] transforms"
            self._ros1_types.register(get_types_from_msg(definition, "tf2_msgs/msg/TFMessage"))
        self._parts = self._open_parts(parts)
        self._message_counts: Counter[Topic] = sum(
            (part.message_counts for part in self._parts), Counter()
        )
        # The keys of `KINDS` are the names of the supported ROS message types.
        self._offered_by_stored = {
            stored: offered
            for stored in self._message_counts
            if stored.type in KINDS and (offered := self._offered_topic(stored))
        }
        self.topics = sorted(set(self._offered_by_stored.values()), key=lambda topic: topic.name)
        self.unsupported_topics = [
            topic for topic, count in self._message_counts.items() if count and not topic.kind
        ]

    def read(self, topics: Sequence[Topic]) -> Iterator[Record]:
        """Yields the records of these topics. Their time is when the recorder received them."""
        wanted = {
            stored for stored, offered in self._offered_by_stored.items() if offered in topics
        }
        total = sum(self._message_counts[stored] for stored in wanted)
        for number, (stored, nanoseconds, data) in enumerate(self._raw_messages(wanted), 1):
            self.progress = min(number / total, 1)
            offered = self._offered_by_stored[stored]
            decode = partial(self._decode, stored, data)
            # The original bytes are of no use to a topic that is offered as another type.
            serialize = partial(self._to_ros2_bytes, offered, data) if offered == stored else None
            yield Record(offered, nanoseconds / 1e9, decode, serialize)

    def _open_parts(self, paths: Sequence[Path]) -> list[BagPart]:
        """Opens the readable files and warns of the others. Raises InputError if all fail."""
        parts = []
        errors = []
        for path in paths:
            try:
                parts.append(BagPart(path, self._ros1, self.warn))
            except InputError as error:
                errors.append(error)
        if errors and not parts:
            raise errors[0]
        for reason in errors:
            self.warn(f"a file of the bag is skipped: {reason}")
        return parts

    def _offered_topic(self, stored: Topic) -> Topic | None:
        """The topic to offer for a stored one, or None if it has no sensor data.

        The fields of a `PointCloud2` (whose type name is `POINTS.type`) show whether it holds
        points, events or neither. The result tables that this package's nodes publish hold neither.
        """
        if stored.type == EVENT_ARRAY:
            return Topic(stored.name, POINTS.type, holds=Events)
        if stored.type != POINTS.type:
            return stored
        for _, _, data in islice(self._raw_messages({stored}), _MAX_PREVIEW_MESSAGES):
            with suppress(InputError):
                if (message := self._deserialize(stored, data)).fields:
                    measurement_type = measurement_type_of(message)
                    if measurement_type is None:
                        return None
                    return Topic(stored.name, stored.type, holds=measurement_type)
        return stored  # No message showed its fields, so it is taken for a point cloud.

    def _raw_messages(self, stored_topics: set[Topic]) -> Iterator[tuple[Topic, int, bytes]]:
        """Yields each message's stored topic, time in nanoseconds and bytes, file after file."""
        for part in self._parts:
            yield from part.messages(stored_topics)

    def _deserialize(self, topic: Topic, data: bytes) -> Any:
        """Parses a message's bytes into an object with the fields of its ROS type."""
        if self._ros1:
            return _convert_or_raise(self._ros1_types.deserialize_ros1, topic, data)
        # A ROS 2 bag may compress each message separately. Uncompressed bytes pass unchanged.
        return _convert_or_raise(self._ros2_types.deserialize_cdr, topic, decompress_chunk(data))

    def _decode(self, stored: Topic, data: bytes) -> Measurement:
        """Converts a message's bytes to a measurement. Raises InputError if they are invalid."""
        if stored.type == EVENT_ARRAY:
            return events_from_bytes(data if self._ros1 else decompress_chunk(data), self._ros1)
        measurement_type = self._offered_by_stored[stored].kind
        convert = (
            scan_from_echoes if stored.type == MULTI_ECHO_SCAN else _CONVERTERS[measurement_type]
        )
        return convert(self._deserialize(stored, data))

    def _to_ros2_bytes(self, topic: Topic, data: bytes) -> bytes:
        """Converts a message's stored bytes to ROS 2's wire format (CDR), for publishing."""
        if self._ros1:
            return bytes(_convert_or_raise(self._ros2_types.ros1_to_cdr, topic, data))
        return decompress_chunk(data)


def _convert_or_raise(convert: Any, topic: Topic, data: bytes) -> Any:
    """Calls a conversion function of `rosbags` on a message, and raises InputError if it fails."""
    try:
        return convert(data, topic.type)
    except Exception as error:  # Its generated parsers raise many types of error on short data.
        raise InputError(f"it is not a valid {topic.type}: {one_line(error)}") from None
