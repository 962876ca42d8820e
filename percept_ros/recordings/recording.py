"""The interface that the readers of all recording formats share.

A `Recording` has topics, as a ROS bag does, even if it is a log file or a folder of images. Reading
it yields one `Record` for each message. Decoding a record gives a measurement: one of this
package's ROS-free data classes, such as `Scan`, `Frame` (a grey image) or `Cloud`. The class that a
topic's messages decode to is called the topic's kind.
"""

import builtins
import logging
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import Any

from percept_ros.core.errors import InputError
from percept_ros.core.measurements import Cloud, Events, Frame, Measurement, Odometry, Scan
from percept_ros.geometry.camera import Camera
from percept_ros.geometry.transforms import Transforms

MULTI_ECHO_SCAN = "sensor_msgs/msg/MultiEchoLaserScan"

KINDS: dict[str, type] = {
    "sensor_msgs/msg/LaserScan": Scan,
    MULTI_ECHO_SCAN: Scan,
    "sensor_msgs/msg/Image": Frame,
    "sensor_msgs/msg/CompressedImage": Frame,
    "nav_msgs/msg/Odometry": Odometry,
    "sensor_msgs/msg/CameraInfo": Camera,
    "tf2_msgs/msg/TFMessage": Transforms,
    "sensor_msgs/msg/PointCloud2": Cloud,
    "dvs_msgs/msg/EventArray": Events,
}
"""The measurement class that each supported ROS message type is decoded to."""

# What error messages call each measurement class.
_KIND_DESCRIPTIONS = {
    Scan: "laser scans",
    Frame: "images",
    Odometry: "odometry",
    Cloud: "point clouds",
    Events: "events (t x y polarity)",
}
# Most distinct warnings that one recording reports. It was chosen to keep the terminal readable,
# because a damaged file can have an error in every message.
_MAX_WARNINGS = 10


@dataclass(frozen=True)
class Topic:
    """A named stream of messages in a recording. Topics are equal if name and type are."""

    name: str
    """The topic's name, such as `/scan`."""
    type: str
    """The ROS 2 message type, such as `sensor_msgs/msg/LaserScan`."""
    holds: builtins.type | None = field(default=None, compare=False)
    """The measurement class that the messages decode to. If None, `KINDS` gives it.

    It is needed because a `PointCloud2` may contain a point cloud or an event camera's events.
    """

    @property
    def kind(self) -> builtins.type | None:
        """The measurement class that the messages decode to, or None if they are not supported."""
        return self.holds or KINDS.get(self.type)


# The topics given to recordings whose format has no topic names, such as logs and image folders.
SCAN = Topic("scan", "sensor_msgs/msg/LaserScan")
IMAGE = Topic("image", "sensor_msgs/msg/Image")
ODOMETRY = Topic("odom", "nav_msgs/msg/Odometry")
POINTS = Topic("points", "sensor_msgs/msg/PointCloud2")
EVENTS = Topic("events", POINTS.type, Events)


@dataclass(frozen=True)
class Record:
    """One message of a recording, not yet decoded.

    An invalid message still gets a record, and fails only in `decode`. So a caller can skip it
    without changing the indices of the messages that follow.
    """

    topic: Topic
    """The topic that the message belongs to."""
    time: float | None
    """The time at which it was recorded, in seconds, or None if that cannot be read."""
    decode: Callable[[], Any]
    """Returns the measurement, an instance of `topic.kind`. Raises InputError if it is invalid."""
    serialize: Callable[[], bytes] | None = None
    """Returns the original message in ROS 2's wire format (CDR). None if there is no original."""


class Recording(ABC):
    """Base class of the format readers: a stream of records that can be read more than once.

    Attributes:
        name: What errors and warnings call the recording, usually its path.
        topics: The topics that can be read.
        unsupported_topics: The topics that are there, but have a type that cannot be read.
        duplicate_topics: Those of `topics` that only repeat another, as tf may repeat odometry.
        progress: The fraction of the recording that `read` has passed, from 0 to 1.
        warnings: The first few distinct problems that were found in the recording.
    """

    def __init__(self, name: str, topics: Sequence[Topic]) -> None:
        self.name = name
        self.topics = list(topics)
        self.unsupported_topics: list[Topic] = []
        self.duplicate_topics: list[Topic] = []
        self.progress = 0.0
        self.warnings: list[str] = []

    @abstractmethod
    def read(self, topics: Sequence[Topic]) -> Iterator[Record]:
        """Yields the records of these topics in recorded order. Each call starts from the first."""

    def odometry_topics(self) -> list[Topic]:
        """The odometry topics named `odom` in any namespace, or else all odometry topics."""
        topics = [topic for topic in self.topics if topic.kind is Odometry]
        return [topic for topic in topics if topic.name.split("/")[-1] == "odom"] or topics

    def warn_of_several_odometry_topics(self) -> None:
        """If there are several odometry topics, says which one is used, or that none is."""
        candidates = self.odometry_topics()
        names = [topic.name for topic in self.topics if topic.kind is Odometry]
        if len(candidates) > 1:
            listed = ", ".join(topic.name for topic in candidates)
            text = f"no odometry is used, because there are several odometry topics: {listed}"
            self.warn(text, always=True)
        elif len(names) > 1:
            names.remove(used := candidates[0].name)
            text = f"of several odometry topics, {used} is used, and not {' or '.join(names)}"
            self.warn(text, always=True)

    def odometry(self) -> Iterator[Odometry]:
        """Yields the readings of the only odometry topic, or of the one named `odom`.

        An invalid message is skipped with a warning. If several topics qualify, it warns and yields
        nothing. If it passes over other topics, it says so.
        """
        candidates = self.odometry_topics()
        self.warn_of_several_odometry_topics()
        if len(candidates) != 1:
            return
        for record in self.read(candidates):
            try:
                yield record.decode()
            except InputError as error:
                self.warn(f"skipped a message of {record.topic.name}: {error}")

    def camera(self, images: Topic) -> Camera | None:
        """The calibration in the first `CameraInfo` message in the namespace of this image topic.

        Returns None if there is no such message, and also, with a warning, if it is invalid.
        """
        namespace = images.name.removesuffix("/compressed").rpartition("/")[0]
        info_topics = [
            topic
            for topic in self.topics
            if topic.kind is Camera and topic.name.rpartition("/")[0] == namespace
        ]
        if not info_topics:
            return None
        for record in self.read(info_topics[:1]):
            try:
                return record.decode()
            except InputError as error:
                self.warn(f"{record.topic.name} is not used: {error}")
                break
        return None

    def warn(self, text: str, *, always: bool = False) -> None:
        """Logs a warning and adds it to `warnings`, unless it is a repeat or there are too many.

        Set `always` for a finding about the whole recording, which no flood of others may hide.
        """
        if not always and text not in self.warnings and len(self.warnings) >= _MAX_WARNINGS:
            text = "further warnings are left out"
        if text not in self.warnings:
            self.warnings.append(text)
            logging.getLogger("percept_ros").warning(text)

    def choose(self, kind: type | None, name: str | None = None) -> Topic:
        """Selects the topic to read: the one with this name, or else the only one of this kind.

        `kind` is a measurement class such as `Scan`, or None to accept any, as when `percept play`
        picks a topic to publish. A leading slash in a name is ignored. Raises InputError, with a
        list of the alternatives, if no topic matches, or if several do and no name is given.
        Without a name, a `LaserScan` is preferred to a `MultiEchoLaserScan`.
        """
        candidates = [topic for topic in self.topics if kind in (None, topic.kind)]
        if kind is Scan and name is None:
            candidates = [topic for topic in candidates if topic.type == SCAN.type] or candidates
        wanted = _KIND_DESCRIPTIONS[kind] if kind else "messages that can be played"
        return self._choose_among(candidates, wanted, name)

    def choose_laser(self, name: str | None = None) -> Topic:
        """Selects a topic of scans, or one of point clouds if it is named or there are no scans."""
        scans = [topic for topic in self.topics if topic.kind is Scan]
        if scans and name is None:
            return self.choose(Scan)
        clouds = [topic for topic in self.topics if topic.kind is Cloud]
        return self._choose_among(scans + clouds, "laser scans or point clouds", name)

    def _choose_among(self, candidates: Sequence[Topic], wanted: str, name: str | None) -> Topic:
        """The candidate with this name, or the only one. Errors call the candidates `wanted`."""
        if not candidates:
            present = ", ".join(f"{topic.name} ({topic.type})" for topic in self.topics)
            raise InputError(
                f"{self.name} has no {wanted}" + (f", only {present}" if present else "")
            )
        names = ", ".join(topic.name for topic in candidates)
        if name is None:
            if len(candidates) > 1:
                raise InputError(f"{self.name} has {wanted} on {names}: choose one with --topic")
            return candidates[0]
        for topic in candidates:
            if topic.name.lstrip("/") == name.lstrip("/"):
                return topic
        raise InputError(f"{self.name} has no {wanted} on {name}, only on {names}")


def decoded_record(topic: Topic, measurement: Measurement) -> Record:
    """Makes a record of a measurement that is already decoded. Its time is the stamp."""
    return Record(topic, measurement.stamp, lambda: measurement)


def invalid_record(topic: Topic, reason: str) -> Record:
    """Makes a record of a message known to be invalid: decoding raises `InputError(reason)`."""

    def raise_error() -> Measurement:
        raise InputError(reason)

    return Record(topic, None, raise_error)


def files_in(folder: Path, suffixes: Sequence[str]) -> list[Path]:
    """Lists the folder's files with these suffixes in natural order: `2.png` before `10.png`.

    `suffixes` are in lower case and include the dot. Hidden files are ignored.
    """
    files = [
        path
        for path in folder.iterdir()
        if path.suffix.lower() in suffixes and not path.name.startswith(".") and path.is_file()
    ]
    # Names such as 12.5.png and 12.25.png are timestamps. Natural order would compare their
    # fractions as integers, and put .5 before .25.
    if all(re.fullmatch(r"[0-9]+\.[0-9]+", path.stem) for path in files):
        return sorted(files, key=lambda path: Decimal(path.stem))
    return sorted(files, key=_natural_sort_key)


def _natural_sort_key(path: Path) -> tuple[list[int | str], str]:
    """A sort key that compares runs of digits as integers, and other text without case."""
    parts = re.split(r"([0-9]+)", path.stem.lower())  # The digits are at the odd indices.
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], path.name
