"""Restores the order of a bag's messages if the recorder's clock was set back meanwhile.

Bag libraries sort messages by the time of recording, which then mixes those from before and after
the step. The order in the file is still right within each topic. It need not be across topics,
since a program may write a bag one topic after another.
"""

import heapq
import sqlite3
import struct
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from percept_ros.geometry.stamp_sequence import StampSequence
from percept_ros.recordings.bags.salvage import salvage_messages

T = TypeVar("T")

# A topic with fewer messages, such as /tf_static, is not expected to show a step. Chosen.
_MIN_MESSAGES = 10
# An MCAP record "Message Index" has an opcode, a length and a channel, and then the size of its
# entries in bytes. An entry is a message's time and its offset in the chunk.
_MCAP_INDEX_HEADER = struct.Struct("<BQHI")


def written_times(reader: Any, path: Path, names: Collection[str]) -> dict[str, np.ndarray]:
    """The recording times (ns) of the named topics' messages, in the order of the file.

    `reader` is the open `rosbags` reader of the file `path`. Only indices are read, if possible.
    """
    entries: defaultdict[str, list[Any]] = defaultdict(list)  # Each ends in the time.
    if hasattr(reader, "indexes"):  # ROS 1.
        for connection in (c for c in reader.connections if c.topic in names):
            index = reader.indexes[connection.id]
            entries[connection.topic] += ((e.chunk_pos, e.offset, e.time) for e in index)
    elif _is_sqlite(path):
        for name in names:
            entries[name] += _select(path, name, "messages.id, timestamp")
    else:
        topics = {connection.id: connection.topic for connection in reader.connections}
        with path.open("rb") as file:
            for chunk in reader.storage.chunks:
                for channel, offset in chunk.message_index_offsets.items():
                    if topics.get(channel) in names:
                        file.seek(offset)
                        *_, size = _MCAP_INDEX_HEADER.unpack(file.read(_MCAP_INDEX_HEADER.size))
                        entries[topics[channel]] += (
                            (chunk.chunk_start_offset, position, time)
                            for time, position in struct.iter_unpack("<QQ", file.read(size))
                        )
    return {name: np.array([row[-1] for row in sorted(rows)]) for name, rows in entries.items()}


def has_stepped_back(times: Mapping[str, np.ndarray]) -> bool:
    """Whether the recording times (ns) of most topics go back, as `written_times` gives them."""
    frequent = [values for values in times.values() if len(values) >= _MIN_MESSAGES]
    # The first test only saves time on the usual bag.
    stepped = [(np.diff(t) < 0).any() and (steady_times(t) != t).any() for t in frequent]
    return bool(2 * sum(stepped) > len(stepped))


def steady_times(times: np.ndarray) -> np.ndarray:
    """One topic's (n,) recording times (ns), by a clock that has not been set back."""
    sequence, steps = StampSequence(), np.zeros(len(times), np.int64)
    for index, seconds in enumerate((times / 1e9).tolist()):
        sequence.add(seconds)
        if sequence.confirmed and sequence.confirmed.size < 0:
            steps[index - 1] = round(1e9 * sequence.confirmed.size)
    return np.asarray(times - steps.cumsum())


def in_written_order(
    path: Path, times: Mapping[str, np.ndarray], topic_of: Callable[[str], T]
) -> Iterator[tuple[T, int, bytes]]:
    """Yields `topic_of(name)`, the steady time (ns) and the bytes of the messages of `times`."""

    def messages(name: str) -> Iterator[tuple[T, int, bytes]]:
        contents: Iterable[bytes] = (
            (data for (data,) in _select(path, name, "data"))
            if _is_sqlite(path)
            else (message.data for message in salvage_messages(path) if message.topic == name)
        )
        for time, data in zip(steady_times(times[name]).tolist(), contents, strict=False):
            yield topic_of(name), time, data

    return heapq.merge(*map(messages, times), key=lambda message: message[1])


def _is_sqlite(path: Path) -> bool:
    return path.suffix.lower() == ".db3"


def _select(path: Path, topic: str, columns: str) -> Iterator[Any]:
    """Yields these columns of a topic's messages in a SQLite file, in the order of writing."""
    uri = f"{path.absolute().as_uri()}?immutable=1"
    with closing(sqlite3.connect(uri, uri=True, check_same_thread=False)) as database:
        yield from database.execute(
            f"SELECT {columns} FROM messages JOIN topics ON topics.id = topic_id "
            "WHERE name = ? ORDER BY messages.id",
            [topic],
        )
