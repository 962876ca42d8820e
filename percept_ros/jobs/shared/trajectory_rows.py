"""Gives a job's trajectory file one row for every input message, including the skipped ones.

A job is an offline run over a recording. It has no pose for a message that it had to skip, such as
a corrupt image. That message's row repeats the pose of a neighbour, so that row k of the trajectory
always belongs to message k.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from percept_ros.recordings import Record


class TrajectoryRowIndex:
    """Records the stamp of every message, and which messages have produced a pose."""

    def __init__(self) -> None:
        self._stamps: list[float] = []  # Of every message, in seconds; NaN if unknown.
        self._processed: list[int] = []  # The indices of the messages with a pose, ascending.

    def register(self, records: Iterable[Record]) -> Iterator[Record]:
        """Yields `records` unchanged, and adds a row for each, with the time it was recorded."""
        for record in records:
            self._stamps.append(np.nan if record.time is None else record.time)
            yield record

    def set_stamp(self, index: int, stamp: float) -> None:
        """Replaces the recording time of message `index` with the stamp of the decoded message."""
        self._stamps[index] = stamp

    def mark_processed(self, index: int) -> None:
        """Notes that message `index` has produced the next pose."""
        self._processed.append(index)

    @property
    def message_indices(self) -> list[int]:
        """For each pose, the index of the message that has produced it."""
        return self._processed

    def stamps_and_pose_indices(self) -> tuple[np.ndarray, np.ndarray]:
        """Returns two (n,) arrays for the n messages: each one's stamp, and the index of its pose.

        Poses are indexed in the order of the calls to `mark_processed`. A skipped message takes
        the pose of the previous or the next processed one, whichever is nearer in time. If its
        time is unknown, it takes both the pose and the stamp of the previous one, or of the first
        if there is no previous one. At least one message must have been processed.
        """
        stamps = np.array(self._stamps)
        processed = np.array(self._processed)
        # For each message, the first pose at or after it, and the last pose before it.
        next_pose = np.searchsorted(processed, np.arange(len(stamps)))
        previous_pose = (next_pose - 1).clip(min=0)
        next_pose = next_pose.clip(max=len(processed) - 1)
        time_to_previous = np.abs(stamps[processed[previous_pose]] - stamps)
        time_to_next = np.abs(stamps[processed[next_pose]] - stamps)
        nearest_pose = np.where(time_to_next <= time_to_previous, next_pose, previous_pose)
        return np.where(np.isnan(stamps), stamps[processed[nearest_pose]], stamps), nearest_pose
