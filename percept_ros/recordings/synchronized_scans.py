"""Synchronisation of a recording's laser scans with its odometry and tf, for offline processing.

In a recording, the odometry for a scan's time often comes after the scan itself. The laser jobs
therefore hold each scan back until that data has been read, as a live node waits for tf.
"""

from collections import deque
from collections.abc import Callable, Iterator

from percept_ros.conversions.laser_input import planar_scan
from percept_ros.core.errors import InputError
from percept_ros.core.measurements import Cloud, Scan
from percept_ros.geometry.odometry_source import OdometrySource
from percept_ros.geometry.transforms import Transforms
from percept_ros.lines.sweep import middle_of_sweep
from percept_ros.node_parameters.common import LaserInputParameters
from percept_ros.recordings.recording import Record, Recording, Topic

# The maximum number of scans held back. It bounds the memory if the recording's time does not
# advance, so that the timeout never expires. It is 12.5 s of a 40 Hz laser.
_MAX_WAITING_SCANS = 500
# The interval between two records counts as at most this (s) towards a timeout, so that a wrong
# time or a step of the clock does not cause one. Chosen: odometry comes more often than this.
_MAX_RECORD_INTERVAL = 0.5

_DEFAULT_HEIGHTS = LaserInputParameters().heights


class _WaitingScan:
    """A message of the laser's topic. It is examined many times, but decoded only once."""

    def __init__(
        self, record: Record, since: float, to_scan: Callable[[Scan | Cloud], Scan]
    ) -> None:
        self.time, self.waiting_since = record.time, since
        self._decode, self._to_scan = record.decode, to_scan
        self._measurement: Scan | Cloud | None = None
        self._scan: Scan | None = None

    def measurement(self) -> Scan | Cloud:
        """The message as it was recorded. Raises InputError if it is invalid."""
        self._measurement = measurement = self._measurement or self._decode()
        return measurement

    def scan(self) -> Scan:
        """The message as a planar scan. Raises InputError if it is invalid."""
        self._scan = self._scan or self._to_scan(self.measurement())
        return self._scan


def synchronized_scans(
    recording: Recording,
    scans: Topic,
    odometry_source: OdometrySource,
    timeout: float,
    heights: tuple[float, float] = _DEFAULT_HEIGHTS,
    odometry_needed_until: Callable[[Scan], float | None] = middle_of_sweep,
) -> Iterator[Record]:
    """Yields the records of the topic `scans` in order, each once its odometry and tf are known.

    The recording's odometry and tf messages are added to `odometry_source` as they are read, so the
    caller can look up the robot's pose and the laser's mounting (its pose on the robot) for each
    scan. A scan is yielded without them after `timeout` seconds of the recording's time, and at the
    end of the recording. After a timeout, the mounting is not waited for again.

    Every record decodes to a `Scan`: a cloud is cut to the band `heights` (m above the base).
    `odometry_needed_until` gives the stamp up to which a scan needs odometry, or None if it needs
    none.
    """
    tf_topics = [
        topic
        for topic in recording.topics
        if topic.kind is Transforms and topic not in recording.duplicate_topics
    ]
    candidates = recording.odometry_topics()
    # With several odometry topics it is unclear which is the robot's, so none is used.
    odometry_topics = candidates if len(candidates) == 1 else []
    waiting: deque[_WaitingScan] = deque()
    elapsed = 0.0  # The recording's time (s) so far, by a clock that does not step.
    previous_time: float | None = None
    expect_mounting = bool(tf_topics)
    mounted_frame: str | None = None  # The latest frame of a scan whose mounting has been found.
    faulty_topics: set[Topic] = set()
    for topic in recording.unsupported_topics:
        if topic.name.rpartition("/")[2] in ("tf", "tf_static"):
            recording.warn(f"{topic.name} is not used: its type {topic.type} cannot be read as tf")

    def to_scan(measurement: Scan | Cloud) -> Scan:
        return planar_scan(measurement, odometry_source, heights, recording.warn)

    def has_timed_out(message: _WaitingScan) -> bool:
        return len(waiting) > _MAX_WAITING_SCANS or elapsed - message.waiting_since > timeout

    def can_release(message: _WaitingScan) -> bool:
        nonlocal expect_mounting, mounted_frame
        try:
            # The mounting comes first, because a cloud is levelled with it.
            if expect_mounting and (frame := message.measurement().frame_id) != mounted_frame:
                if odometry_source.mounting(frame) is None:
                    expect_mounting = not has_timed_out(message)
                    return not expect_mounting
                mounted_frame = frame
            stamp = odometry_needed_until(message.scan())
        except InputError:
            return True  # The caller gets the same error when it decodes the scan, and reports it.
        if stamp is None or not (tf_topics or odometry_topics):
            return True
        # `strict` keeps the newest pose from standing in for a later one.
        return odometry_source.pose_at(stamp, strict=True) is not None or has_timed_out(message)

    for record in recording.read([scans, *odometry_topics, *tf_topics]):
        if record.time is not None:
            if previous_time is not None and record.time > previous_time:
                elapsed += min(record.time - previous_time, _MAX_RECORD_INTERVAL)
            previous_time = record.time
        if record.topic == scans:
            waiting.append(_WaitingScan(record, elapsed, to_scan))
        else:
            try:
                _add_odometry_or_tf(record, odometry_source)
            except InputError as error:
                # Once for each topic, since a recording reports only a few warnings in all.
                if record.topic not in faulty_topics:
                    faulty_topics.add(record.topic)
                    recording.warn(f"skipped a message of {record.topic.name}: {error}")
        while waiting and can_release(waiting[0]):
            message = waiting.popleft()
            yield Record(scans, message.time, message.scan)
    odometry_source.mark_complete()
    for message in waiting:
        yield Record(scans, message.time, message.scan)
    if odometry_source.odom_frame is None or odometry_source.uses_topic:
        recording.warn_of_several_odometry_topics()


def _add_odometry_or_tf(record: Record, odometry_source: OdometrySource) -> None:
    """Adds a message to `odometry_source`. Raises InputError if it is invalid."""
    if record.topic.kind is Transforms:
        is_static = record.topic.name.endswith("tf_static")
        odometry_source.add_transforms(record.decode(), is_static)
    else:
        odometry_source.add_odometry(record.decode())
