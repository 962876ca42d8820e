"""Access to the files of a ROS bag, at the level of serialised messages.

A recorder may split a bag into several files, here called parts. Each has an index, which says
where its messages are, and which the `rosbags` library needs. If the index is missing or the file
is damaged, `salvage_messages` scans the file from its start instead. ROS 1 and MCAP files group
their messages in chunks, which may be compressed.
"""

import shutil
import sqlite3
import tempfile
import weakref
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, suppress
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import yaml

from percept_ros.core.errors import InputError, one_line
from percept_ros.recordings.bags.decompression import MAX_CHUNK, decompress_chunk, decompress_file
from percept_ros.recordings.bags.salvage import salvage_messages
from percept_ros.recordings.bags.written_order import (
    has_stepped_back,
    in_written_order,
    written_times,
)
from percept_ros.recordings.recording import Topic, files_in

ROS2_SUFFIXES = (".db3", ".mcap")
"""The suffixes of a ROS 2 bag's SQLite and MCAP files. A compressed file adds `.zstd`."""

# Old message types, and the current type that has the same layout.
_TYPE_ALIASES = {"tf/msg/tfMessage": "tf2_msgs/msg/TFMessage"}
# Bytes that are enough for the first line of a ROS 1 bag, such as "#ROSRECORD V1.2".
_MAX_VERSION_LINE_BYTES = 20


def ros2_files(folder: Path) -> tuple[list[Path], list[str]]:
    """Finds the files of the ROS 2 bag in a folder.

    Returns the files in reading order, and warnings about those that are missing or not listed in
    `metadata.yaml`. Without usable metadata, all files are returned, ordered by name. Both lists
    are empty if the folder has no bag files.
    """
    found: dict[str, Path] = {}  # By file name, without ".zstd".
    for path in files_in(folder, (*ROS2_SUFFIXES, ".zstd")):
        name = path.name.removesuffix(".zstd")
        if name.lower().endswith(ROS2_SUFFIXES):
            # If a file and its compressed copy both exist, only the former is sure to be complete.
            found[name] = folder / name if (folder / name).is_file() else path
    if not found:
        return [], []
    try:
        metadata = yaml.safe_load((folder / "metadata.yaml").read_bytes())
        paths = metadata["rosbag2_bagfile_information"]["relative_file_paths"]
        listed = [PurePath(path).name.removesuffix(".zstd") for path in paths]
    except (OSError, yaml.YAMLError, LookupError, TypeError, ValueError, RecursionError):
        listed = []
    if not set(listed) & set(found):
        warning = f"{folder} has no metadata.yaml that lists its files: they are read in name order"
        return list(found.values()), [warning]
    warnings = [f"{folder / name} is missing from the bag" for name in listed if name not in found]
    warnings += [
        f"{path} is not in metadata.yaml, and is not read"
        for name, path in found.items()
        if name not in listed
    ]
    return [found[name] for name in listed if name in found], warnings


class BagPart:
    """One file of a ROS 1 or ROS 2 bag. The file is never modified.

    Damage that still leaves some messages readable is reported to `warn`. Raises InputError if
    nothing can be read.

    Attributes:
        message_counts: The number of messages on each topic of this file.
    """

    def __init__(self, path: Path, ros1: bool, warn: Callable[[str], None]) -> None:
        self._original_path = path
        self._readable_path = path  # The original, or a temporary copy of it.
        self._ros1 = ros1
        self._warn = warn
        self.message_counts: Counter[Topic] = Counter()
        try:
            self._make_readable_copy_if_needed()
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        try:
            with closing(self._open_reader()) as reader:
                # A connection is the library's entry for one topic, or for one of its publishers.
                for connection in reader.connections:
                    topic = _make_topic(connection.topic, connection.msgtype)
                    self.message_counts[topic] += connection.msgcount
            self._has_index = True
        except Exception as error:  # For some damage, the library raises a bare AssertionError.
            self._has_index = False
            self._count_without_index(error)

    def messages(self, topics: Collection[Topic]) -> Iterator[tuple[Topic, int, bytes]]:
        """Yields (topic, recording time in nanoseconds, serialised message) for these topics.

        The recording time is when the recorder received the message, not its header's stamp. If
        the recorder's clock was set back, the later times continue from the earlier ones. If
        reading by the index fails midway, this warns, and continues with the later messages that a
        scan of the file recovers.
        """
        if not any(self.message_counts[topic] for topic in topics):
            return
        last_time = -1  # The recording time of the last message that was read by the index.
        if self._has_index:
            with closing(self._open_reader()) as reader:
                connections = [
                    connection
                    for connection in reader.connections
                    if _make_topic(connection.topic, connection.msgtype) in topics
                ]
                try:
                    topic_by_name = {topic.name: topic for topic in topics}
                    if times := self._times_if_stepped_back(reader, topic_by_name):
                        path = self._readable_path
                        stepped = in_written_order(path, times, topic_by_name.__getitem__)
                        for topic, last_time, data in stepped:
                            yield topic, last_time, data
                        return
                    topic_by_id = {c.id: _make_topic(c.topic, c.msgtype) for c in connections}
                    for connection, last_time, data in reader.messages(connections):
                        yield topic_by_id[connection.id], last_time, data
                    return
                except Exception as error:  # Each storage library has its own exception types.
                    self._warn(
                        f"{self._original_path} is damaged, and was read only in part: "
                        f"{one_line(error)}"
                    )
        for topic, nanoseconds, data in self._messages_without_index():
            if topic in topics and nanoseconds > last_time:
                yield topic, nanoseconds, data

    def _times_if_stepped_back(self, reader: Any, names: Collection[str]) -> dict[str, np.ndarray]:
        """The `written_times` of these topics if the recorder's clock went back, or else none."""
        with suppress(Exception):  # Damage is reported when the messages themselves are read.
            if has_stepped_back(times := written_times(reader, self._readable_path, names)):
                return times
        return {}

    def _messages_without_index(self) -> Iterator[tuple[Topic, int, bytes]]:
        """Yields what a scan of the file recovers on all topics, in the format of `messages`."""
        try:
            for message in salvage_messages(self._readable_path):
                yield _make_topic(message.topic, message.type), message.nanoseconds, message.data
        except InputError as error:
            self._warn(
                f"{self._original_path} was read only up to a chunk that cannot be unpacked: "
                f"{error}"
            )

    def _make_readable_copy_if_needed(self) -> None:
        """Makes a temporary copy if the file is compressed, or has a SQLite write-ahead log.

        An interrupted recorder leaves its last messages in that log, `<name>-wal`. Merging them
        modifies the database, so it is done on a copy.
        """
        original = self._original_path
        write_ahead_log = original.with_name(f"{original.name}-wal")
        if original.suffix == ".zstd":
            self._readable_path = self._temporary_folder() / original.stem
            if not decompress_file(original, self._readable_path):
                self._warn(f"{original} is cut off or damaged, and was unpacked only in part")
        elif write_ahead_log.is_file() and write_ahead_log.stat().st_size:
            copy = Path(shutil.copyfile(original, self._temporary_folder() / "bag.db3"))
            shutil.copyfile(write_ahead_log, f"{copy}-wal")
            with suppress(sqlite3.Error), closing(sqlite3.connect(copy)) as database:
                database.execute("PRAGMA journal_mode=DELETE")  # Leaving WAL mode merges the log.
            self._readable_path = copy
            self._warn(
                f"{original} was not closed: "
                f"its last messages are taken from {write_ahead_log.name}"
            )

    def _temporary_folder(self) -> Path:
        """Creates a folder that is deleted when this object is, or when the program exits."""
        folder = tempfile.mkdtemp(prefix="percept-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)

    def _open_reader(self) -> Any:
        """Opens the file with `rosbags`, limiting the size to which a chunk may decompress."""
        from rosbags import rosbag1, rosbag2

        path = self._readable_path
        reader: Any = rosbag1.Reader(path) if self._ros1 else rosbag2.Reader(path)
        try:
            reader.open()
        except Exception:
            with suppress(Exception):  # Older versions of rosbags leave the file open on failure.
                getattr(reader, "storage", reader).close()  # Only a ROS 2 reader has a `storage`.
            raise
        if self._ros1:  # Replace the library's decompression, which has no size limit.
            reader.chunks = {
                position: chunk._replace(decompressor=decompress_chunk)
                for position, chunk in reader.chunks.items()
            }
        else:
            chunks = getattr(reader.storage, "chunks", ())  # MCAP has chunks, and SQLite has none.
            if any(chunk.uncompressed_size > MAX_CHUNK for chunk in chunks):
                reader.close()
                raise InputError(f"a chunk unpacks to more than the limit of {MAX_CHUNK} bytes")
        return reader

    def _count_without_index(self, open_error: Exception) -> None:
        """Sets `message_counts` from a scan of the file. Raises InputError if it finds none.

        `open_error` is what `rosbags` raised when it tried to read the file by its index.
        """
        if self._ros1:
            self._reject_early_ros1_formats(open_error)
        self.message_counts = Counter(topic for topic, _, _ in self._messages_without_index())
        path = self._original_path
        cause = one_line(open_error)
        if not self.message_counts:
            raise InputError(
                f"{path} is damaged ({cause}): repair it with ROS 1's `rosbag reindex`"
                if self._ros1
                else f"{path} cannot be read as a ROS 2 bag: {cause}"
            )
        self._warn(
            f"{path} is cut off or damaged ({cause}), and is read without its index: "
            f"{self.message_counts.total()} messages were recovered"
        )

    def _reject_early_ros1_formats(self, open_error: Exception) -> None:
        """Raises InputError, with advice on converting it, if the bag is too old to be read."""
        with self._readable_path.open("rb") as file:
            first_line = file.readline(_MAX_VERSION_LINE_BYTES).decode("ascii", "replace").strip()
        if first_line.startswith("#ROS") and (version := first_line.rpartition("V")[2]) != "2.0":
            raise InputError(
                f"{self._original_path} is in the early ROS 1 bag format {version}, and only 2.0 "
                "can be read: replay it with ROS 1's `rosbag play`, and record it again with "
                "`rosbag record -a`"
            )
        # Early ROS 1 releases wrote format 2.0 with an index that fails an assertion in rosbags.
        if isinstance(open_error, AssertionError):
            raise InputError(
                f"{self._original_path} has the index of an early ROS 1, which cannot be read: "
                "rewrite it with ROS 1's `rosbag filter OLD.bag NEW.bag True`"
            )


def _make_topic(name: str, message_type: str) -> Topic:
    """Makes a `Topic`, with an old message type replaced by its current equivalent."""
    return Topic(name, _TYPE_ALIASES.get(message_type, message_type))
