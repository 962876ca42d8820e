"""Synchronisation of a recording's laser scans with its odometry and tf, for offline processing.

In a recording, the odometry for a scan's time often comes after the scan itself. The laser jobs
therefore hold each scan back until that data has been read, as a live node waits for tf.
"""

from collections import deque
from collections.abc import Callable, Iterator
from functools import cache

from percept_ros.conversions.laser_input import planar_scan
from percept_ros.core.errors import InputError
from percept_ros.core.measurements import Scan
from percept_ros.geometry.odometry_source import OdometrySource
from percept_ros.geometry.transforms import Transforms
from percept_ros.lines.sweep import middle_of_sweep
from percept_ros.node_parameters.common import LaserInputParameters
from percept_ros.recordings.recording import Record, Recording, Topic

# The maximum number of scans held back. It bounds the memory if the recording's time does not
# advance, so that the timeout never expires. It is 12.5 s of a 40 Hz laser.
_MAX_WAITING_SCANS = 500
# A timeout needs this many records in a row to be late. One wrong time can be on two of them: an
# odometry message and its copy in tf.
_RECORDS_TO_TIME_OUT = 3

_DEFAULT_HEIGHTS = LaserInputParameters().heights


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
    tf_topics = [topic for topic in recording.topics if topic.kind is Transforms]
    candidates = recording.odometry_topics()
    # With several odometry topics it is unclear which is the robot's, so none is used.
    odometry_topics = candidates if len(candidates) == 1 else []
    # Of each waiting message: its record as it will be yielded, and the decoder of the original.
    waiting: deque[tuple[Record, Callable]] = deque()
    recent_times: deque[float] = deque(maxlen=_RECORDS_TO_TIME_OUT)
    expect_mounting = bool(tf_topics)
    faulty_topics: set[Topic] = set()
    for topic in recording.unsupported_topics:
        if topic.name.rpartition("/")[2] in ("tf", "tf_static"):
            recording.warn(f"{topic.name} is not used: its type {topic.type} cannot be read as tf")

    def hold(record: Record) -> None:
        # A waiting scan is examined many times, so its decoding is cached.
        original = cache(record.decode)
        scan = cache(lambda: planar_scan(original(), odometry_source, heights, recording.warn))
        waiting.append((Record(scans, record.time, scan), original))

    def can_release(record: Record, original: Callable) -> bool:
        nonlocal expect_mounting
        timed_out = len(waiting) > _MAX_WAITING_SCANS or all(
            abs(time - (record.time or 0)) > timeout for time in recent_times
        )
        try:
            # The mounting comes first, because a cloud is levelled with it.
            if expect_mounting and odometry_source.mounting(original().frame_id) is None:
                expect_mounting = not timed_out
                return timed_out
            stamp = odometry_needed_until(record.decode())
        except InputError:
            return True  # The caller gets the same error when it decodes the scan, and reports it.
        if timed_out or stamp is None or not (tf_topics or odometry_topics):
            return True
        # `strict` keeps the newest pose from standing in for a later one.
        return odometry_source.pose_at(stamp, strict=True) is not None

    for record in recording.read([scans, *odometry_topics, *tf_topics]):
        if record.time is not None:
            recent_times.append(record.time)
        if record.topic == scans:
            hold(record)
        else:
            try:
                _add_odometry_or_tf(record, odometry_source)
            except InputError as error:
                # Once for each topic, since a recording reports only a few warnings in all.
                if record.topic not in faulty_topics:
                    faulty_topics.add(record.topic)
                    recording.warn(f"skipped a message of {record.topic.name}: {error}")
        while waiting and can_release(*waiting[0]):
            yield waiting.popleft()[0]
    odometry_source.mark_complete()
    while waiting:
        yield waiting.popleft()[0]
    if odometry_source.odom_frame is None:
        recording.warn_of_several_odometry_topics()


def _add_odometry_or_tf(record: Record, odometry_source: OdometrySource) -> None:
    """Adds a message to `odometry_source`. Raises InputError if it is invalid."""
    if record.topic.kind is Transforms:
        is_static = record.topic.name.endswith("tf_static")
        odometry_source.add_transforms(record.decode(), is_static)
    else:
        odometry_source.add_odometry(record.decode())
