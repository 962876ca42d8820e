"""Reader of CARMEN logs, the text format of the classic 2D laser data sets.

A log is plain text, or compressed with gzip or bzip2. Each row is one message, whose first field is
the row type. These types contain laser scans, in metres and radians:

    FLASER, RLASER  n ranges... laser_x laser_y laser_yaw x y yaw
    RAWLASERk       laser_type start fov step max_range accuracy mode n ranges... m remissions...
    ROBOTLASERk     as RAWLASERk, then laser_x laser_y laser_yaw x y yaw, speeds and safety margins

Each of them ends in `ipc_timestamp hostname logger_timestamp`, of which the first is used as the
stamp. FLASER and k = 1 are the front laser; RLASER and k = 2 are the rear laser. `n` and `m` count
the values that follow them. `laser_x laser_y laser_yaw` is the laser's pose and `x y yaw` the
robot's, both in the odometry frame. `start` is the first beam's bearing and `step` the angle
between beams. `laser_type`, `fov`, `accuracy`, `mode` and the remissions (intensities) are unused.

A laser's mounting (its pose on the robot) is computed from its first ROBOTLASER row. Without one,
it comes from the row `PARAM robot_frontlaser_offset` or `PARAM robot_rearlaser_offset`.
"""

import math
import re
import zlib
from array import array
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import BinaryIO

import numpy as np

from percept_ros.core.errors import InputError, one_line
from percept_ros.core.measurements import Odometry, Scan
from percept_ros.geometry.poses import between
from percept_ros.geometry.transforms import Transform, Transforms
from percept_ros.io.compressed_files import unpacked
from percept_ros.io.files import text_stream
from percept_ros.recordings.kernels.decimals import parse_float32
from percept_ros.recordings.recording import (
    ODOMETRY,
    SCAN,
    Record,
    Recording,
    Topic,
    decoded_record,
    invalid_record,
)

_REAR_SCAN = Topic("rear_scan", SCAN.type)
_TF = Topic("/tf", "tf2_msgs/msg/TFMessage")
_TF_STATIC = Topic("/tf_static", _TF.type)
# The PARAM rows that give a laser's distance from the robot's centre, and that laser's topic.
_OFFSET_PARAMETERS = {"robot_frontlaser_offset": SCAN, "robot_rearlaser_offset": _REAR_SCAN}
# A log may store each scan in several row types. Only the first of these that it has is read.
_ROW_TYPES_BY_PREFERENCE = {
    SCAN: ("ROBOTLASER1", "FLASER", "RAWLASER1"),
    _REAR_SCAN: ("ROBOTLASER2", "RLASER", "RAWLASER2"),
}

# Numbers of fields in the layouts above.
_POSE_FIELDS = 6  # The laser's pose and the robot's.
_TRAILER_FIELDS = 3  # ipc_timestamp, hostname and logger_timestamp.
_MIN_MOTION_FIELDS = 4  # Two speeds and two safety margins. Some logs have further fields.

# Rows that are searched for scans when the format is detected. An empirical value: it must get past
# the comments and PARAM rows at the start of a log, without reading all of a file that is no log.
_PREVIEW_ROWS = 5000
# Rows between two updates of the progress, each of which is a call to the operating system.
_ROWS_PER_PROGRESS = 500
# Records that are parsed at once. That is faster than parsing each between two scans' processing,
# which evicts the parser from the processor's caches.
_RECORDS_PER_BATCH = 128
# A design limit that keeps a corrupt file from exhausting memory. A real row has a few thousand.
_MAX_ROW_CHARACTERS = 1 << 24
# The type of a row as CARMEN writes it. Such a row need not be split to learn its type.
_PLAIN_ROW_TYPE = re.compile(r"\w+(?= )")

# Range in metres from which a reading counts as no return. SICK lasers report error codes as ranges
# between this value and the next metre, such as 81.83 and 81.91.
_SICK_MAX_RANGE = 81.0
# Bound on a stamp in seconds: a ROS 2 time stores its seconds as an int32.
_MAX_STAMP = 2**31
# What reading a truncated or corrupt file raises.
_READ_ERRORS = (EOFError, OSError, zlib.error, UnicodeError)


def find_scan_row_types(path: Path) -> dict[str, Topic]:
    """Finds the row type to read for each laser, from the start of the file.

    Returns the topic of each such row type, as in `{"FLASER": SCAN}`. It is empty if the file is
    not a CARMEN log with scans. Raises InputError if reading fails before any scan is found.
    """
    present = set()
    with _open_rows(path) as (_, rows):
        try:
            for row in islice(rows, _PREVIEW_ROWS):
                present.add(_row_type(row))
        except _READ_ERRORS as error:
            if not any(present.intersection(types) for types in _ROW_TYPES_BY_PREFERENCE.values()):
                raise InputError(f"{path} cannot be unpacked: {one_line(error)}") from None
    topic_by_row_type = {}
    for topic, row_types in _ROW_TYPES_BY_PREFERENCE.items():
        if available := [row_type for row_type in row_types if row_type in present]:
            topic_by_row_type[available[0]] = topic
    return topic_by_row_type


class CarmenLog(Recording):
    """A CARMEN log as a recording, with topics `scan`, `rear_scan`, `odom`, `/tf` and `/tf_static`.

    `forms` maps each row type to read to its topic, as `find_scan_row_types` returns it. Odometry
    is the robot's pose in each scan's row, so it has the same stamps as the scans. `/tf` repeats it
    as the transform from `odom` to `base_link`, and `/tf_static` has the lasers' mountings.
    """

    def __init__(self, path: Path, forms: dict[str, Topic]) -> None:
        self._path = path
        self._topic_by_row_type = forms
        # RAWLASER rows have no pose. Of two lasers with poses, only the first provides odometry.
        self._odometry_row_type = next(
            (row_type for row_type in forms if not row_type.startswith("RAW")), None
        )
        odometry_topics = [ODOMETRY, _TF] if self._odometry_row_type else []
        super().__init__(str(path), [*forms.values(), *odometry_topics, _TF_STATIC])
        self.duplicate_topics = odometry_topics[1:]

    def read(self, topics: Sequence[Topic]) -> Iterator[Record]:
        """Yields the records of these topics. In a damaged file, it warns and stops early."""
        with closing(self._read_one_by_one(topics)) as records:
            while batch := list(islice(records, _RECORDS_PER_BATCH)):
                yield from batch

    def _read_one_by_one(self, topics: Sequence[Topic]) -> Generator[Record, None, None]:
        file_size = self._path.stat().st_size
        offsets: dict[Topic, float] = {}
        mountings: dict[Topic, Transform] = {}
        wanted = {topic.name for topic in self.topics if topic in topics}
        with _open_rows(self._path) as (file, rows):
            try:
                for line_number, row in enumerate(rows, 1):
                    row_type = _row_type(row)
                    if line_number % _ROWS_PER_PROGRESS == 0:
                        self.progress = file.tell() / file_size
                    if row_type in self._topic_by_row_type:
                        fields = _split_row(row)
                        yield from self._records_of_row(
                            fields, line_number, wanted, offsets, mountings
                        )
                    elif row_type == "PARAM" and len(fields := _split_row(row)) > 2:
                        name, value = fields[1:3]
                        if name in _OFFSET_PARAMETERS:
                            offsets[_OFFSET_PARAMETERS[name]] = _finite_or_zero(value)
            except _READ_ERRORS as error:
                self.warn(f"{self.name} is damaged, and was read only in part: {one_line(error)}")
        self.progress = 1.0

    def _records_of_row(
        self,
        fields: list[str],
        line_number: int,
        wanted: set[str],
        offsets: dict[Topic, float],
        mountings: dict[Topic, Transform],
    ) -> Iterator[Record]:
        """Yields the records of one scan row: any new mounting, the odometry, and then the scan.

        `wanted` has the names of the topics to yield.
        `offsets` has each laser's distance from the robot's centre in metres, from the PARAM rows.
        `mountings` has the lasers seen so far, and is extended at a laser's first scan.
        """
        row_type = fields[0]
        topic = self._topic_by_row_type[row_type]
        try:
            scan, poses = _parse_scan_row(fields, "laser" if topic is SCAN else "rear_laser")
        except ValueError as error:
            if topic.name in wanted:
                yield invalid_record(topic, f"line {line_number}: {error}")
            return
        laser_pose, robot_pose = poses[:3], poses[3:]
        poses_are_finite = all(map(math.isfinite, poses))
        if topic not in mountings:
            offset = offsets.get(topic, 0.0)
            # (x, y, yaw): the front laser is ahead of the centre, and the rear one faces backwards.
            mounting = np.array([offset, 0, 0] if topic is SCAN else [-offset, 0, math.pi])
            if row_type.startswith("ROBOTLASER") and poses_are_finite:
                mounting = between(np.array(robot_pose), np.array(laser_pose))  # In the base frame.
            mountings[topic] = Transform.planar("base_link", scan.frame_id, mounting, scan.stamp)
            if _TF_STATIC.name in wanted:
                yield Record(_TF_STATIC, scan.stamp, partial(Transforms, [*mountings.values()]))
        if row_type == self._odometry_row_type and poses_are_finite:
            x, y, yaw = robot_pose
            if ODOMETRY.name in wanted:
                yield decoded_record(ODOMETRY, Odometry(x, y, yaw, scan.stamp))
            if _TF.name in wanted:
                base_in_odom = Transform.planar("odom", "base_link", robot_pose, scan.stamp)
                yield Record(_TF, scan.stamp, decode=partial(Transforms, [base_in_odom]))
        if topic.name in wanted:
            yield decoded_record(topic, scan)


def _finite_or_zero(text: str) -> float:
    """The number in `text`, or 0 if that is not a finite number."""
    try:
        return float(text) if math.isfinite(float(text)) else 0.0
    except ValueError:
        return 0.0


def _parse_scan_row(fields: list[str], frame_id: str) -> tuple[Scan, list[float]]:
    """Returns a row's scan and its six pose values, of which a RAWLASER row has none.

    Raises ValueError if the row is malformed.
    """
    row_type = fields[0]
    # The layouts are in the module's docstring. The header runs from `laser_type` to `mode`.
    has_header = row_type not in ("FLASER", "RLASER")
    beam_count_index = 8 if has_header else 1  # Of the field `n`.
    beam_count = _parse_count(fields, beam_count_index)
    ranges_start = beam_count_index + 1
    ranges_end = ranges_start + beam_count
    if has_header:
        remissions_end = ranges_end + 1 + _parse_count(fields, ranges_end)
        has_pose = not row_type.startswith("RAW")
        robot_field_count = _POSE_FIELDS + _MIN_MOTION_FIELDS if has_pose else 0
        _check_field_count(fields, remissions_end + robot_field_count + _TRAILER_FIELDS)
        range_max = float(fields[5])  # `max_range`
        if _SICK_MAX_RANGE < range_max < _SICK_MAX_RANGE + 1:  # Exclude the error codes.
            range_max = _SICK_MAX_RANGE
        angle_min = float(fields[2])  # `start`
        angle_increment = float(fields[4])  # `step`
        poses = fields[remissions_end : remissions_end + _POSE_FIELDS] if has_pose else []
    else:
        _check_field_count(fields, ranges_end + _POSE_FIELDS + _TRAILER_FIELDS, exactly=True)
        # The scan covers 180 degrees. An odd count (181) has a beam at both ends; an even count
        # (180) has the same spacing, and lacks the last beam.
        angle_min = -math.pi / 2
        angle_increment = math.pi / max(beam_count - beam_count % 2, 1)
        range_max = _SICK_MAX_RANGE
        poses = fields[ranges_end : ranges_end + _POSE_FIELDS]
    stamp_text = fields[-_TRAILER_FIELDS]
    stamp = float(stamp_text)
    if not 0 <= stamp < _MAX_STAMP:
        raise ValueError(f"{stamp_text} is not a valid time in seconds")
    # Round to float32, as a LaserScan message does. A node that receives the log as messages then
    # gives the same results as a program that reads it directly.
    angle_min, angle_increment, range_max = array("f", (angle_min, angle_increment, range_max))
    ranges = parse_float32(fields, ranges_start, ranges_end)
    scan = Scan(
        ranges, angle_min, angle_increment, range_max=range_max, stamp=stamp, frame_id=frame_id
    )
    return scan, list(map(float, poses))


def _parse_count(fields: list[str], index: int) -> int:
    """The non-negative integer in `fields[index]`. Raises ValueError if there is none."""
    _check_field_count(fields, index + 1)
    if not fields[index].isdecimal():
        raise ValueError(f"field {index + 1} of {fields[0]} must be a count, not {fields[index]!r}")
    return int(fields[index])


def _check_field_count(fields: list[str], count: int, exactly: bool = False) -> None:
    """Raises ValueError if the row has fewer than `count` fields, or, with `exactly`, more."""
    if len(fields) < count or (exactly and len(fields) > count):
        raise ValueError(f"{fields[0]} has {len(fields)} fields where {count} are needed")


def _row_type(row: str) -> str:
    """The row's first field, or "" if it has none."""
    plain = _PLAIN_ROW_TYPE.match(row)
    return plain[0] if plain else "".join(_split_row(row)[:1])


def _split_row(row: str) -> list[str]:
    """Splits a row at white space, or at the commas or semicolons that a spreadsheet writes.

    Commas are separators if one follows the row type, and decimal commas otherwise. A `#` starts
    a comment.
    """
    row = row.partition("#")[0]
    first_word = row.split(None, 1)[:1]
    if first_word and "," in first_word[0] and ";" not in first_word[0]:
        return row.replace(",", " ").replace('"', "").split()
    return row.replace(";", " ").replace(",", ".").replace('"', "").split()


@contextmanager
def _open_rows(path: Path) -> Iterator[tuple[BinaryIO, Iterator[str]]]:
    """Opens a log, and decompresses it if necessary.

    Gives the file on disk, whose position shows the progress, and an iterator over the rows. The
    iterator raises one of `_READ_ERRORS` at damaged data.
    """
    with path.open("rb") as file, unpacked(file) as content:

        def read_rows() -> Generator[str, None, None]:
            with text_stream(content) as text:
                while row := text.readline(_MAX_ROW_CHARACTERS):
                    if len(row) == _MAX_ROW_CHARACTERS:
                        raise OSError(
                            f"a row is longer than the limit of {_MAX_ROW_CHARACTERS} characters"
                        )
                    yield row

        with closing(read_rows()) as rows:
            yield file, rows
