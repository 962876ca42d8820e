"""Conversion of `PointCloud2` messages to point clouds, or to the events of an event camera.

A `PointCloud2` is a binary table: `height` x `width` points of `point_step` bytes each, whose named
fields are at fixed byte offsets. The message may come from rclpy or from a bag reader.
"""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np

from percept_ros.conversions.measurements import stamp_of
from percept_ros.core.errors import InputError
from percept_ros.core.measurements import Cloud, Events, check_point_count

FIELD_KINDS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 8: "f8"}
"""numpy's type code for each `datatype` of a `PointField`, from INT8 = 1 to FLOAT64 = 8."""

# What drivers call a point's time: Ouster's, Velodyne's, Livox's two, and laser_geometry's name.
_TIME_FIELDS = ("t", "time", "timestamp", "offset_time", "stamps")
# A point's time is within this (s) of the cloud's stamp. No lidar takes longer for a sweep.
_MAX_POINT_TIME = 1.0


def measurement_type_of(message: Any) -> type | None:
    """The class that a `PointCloud2` converts to, judged by its field names.

    It is `Events` for t, x, y and polarity (or p), `Cloud` for x, y and z, and otherwise None.
    """
    names = {field.name for field in message.fields}
    if {"t", "x", "y"} <= names and names & {"polarity", "p"}:
        return Events
    return Cloud if {"x", "y", "z"} <= names else None


def cloud_from_message(message: Any) -> Cloud:
    """Converts the fields x, y and z of a `PointCloud2` to a cloud in the message's frame.

    The cloud keeps the message's `height`, and the points' times if they can be interpreted. Raises
    InputError if the message is malformed.
    """
    points = np.stack(columns(message, ["x", "y", "z"]), axis=-1)
    return Cloud(points, stamp_of(message), message.header.frame_id, times=_point_times(message))


def _point_times(message: Any) -> np.ndarray | None:
    """The time of each point in seconds after the stamp, or None if no field plausibly gives it.

    Drivers write seconds or nanoseconds, counted from the stamp or from the epoch. The reading that
    puts all points near the stamp is taken.
    """
    stamp = stamp_of(message)
    names = {field.name for field in message.fields}
    for name in filter(names.__contains__, _TIME_FIELDS):
        try:
            (values,) = columns(message, [name])
        except InputError:
            continue  # The points are of use without their times.
        if not values.size:
            continue
        extremes = np.array([values.min(), values.max()], float)
        units = (1.0, 1e-9) if values.dtype.kind == "f" else (1e-9,)
        for unit, origin in product(units, (stamp, 0.0)):
            if (np.abs(extremes * unit - origin) < _MAX_POINT_TIME).all():
                return values.astype(float) * unit - origin
    return None


def events_from_message(message: Any) -> Events:
    """Converts a `PointCloud2` that has one point for each event of an event camera.

    Its fields are t in seconds, x and y in pixels, and polarity (or p), which is positive where the
    pixel became brighter. Raises InputError if the message is malformed.
    """
    polarity_name = "p" if any(field.name == "p" for field in message.fields) else "polarity"
    fields = columns(message, ["t", "x", "y", polarity_name])
    t, x, y, polarity = (values.ravel() for values in fields)
    if t.dtype.kind != "f":
        raise InputError(f"the events' t must be seconds as FLOAT64, not {t.dtype.name}")
    return Events(t, x, y, polarity, stamp_of(message), message.header.frame_id)


def columns(message: Any, names: Sequence[str]) -> list[np.ndarray]:
    """Returns the named fields of a `PointCloud2`, each as a (height, width) view of its data.

    An empty message gives arrays of shape (1, 0). Raises InputError if a field is missing, if the
    sizes and offsets do not fit the data, or if there are too many points.
    """
    height, width, point_step = message.height, message.width, message.point_step
    check_point_count(height * width)
    if not height * width:
        return [np.zeros((1, 0)) for _ in names]
    data_bytes = len(message.data)
    row_bytes = width * point_step  # Without padding.
    # Some drivers leave row_step at 0, or at its value before the cloud was filtered. So it is used
    # only if the size of the data shows that the rows are padded.
    row_step = row_bytes if data_bytes == height * row_bytes else max(message.row_step, row_bytes)
    if data_bytes < (height - 1) * row_step + row_bytes:
        raise InputError(
            f"the message has {data_bytes} bytes, "
            f"too few for {width}x{height} points of {point_step} bytes"
        )
    fields = {field.name: field for field in message.fields}
    byte_order = ">" if message.is_bigendian else "<"
    strides = row_step, point_step
    views = []
    for name in names:
        if name not in fields:
            raise InputError(f"the message has no field {name}, only {list(fields)}")
        datatype, offset = fields[name].datatype, fields[name].offset
        if datatype not in FIELD_KINDS:
            raise InputError(f"the field {name} has the unknown datatype {datatype}")
        dtype = np.dtype(byte_order + FIELD_KINDS[datatype])
        if offset + dtype.itemsize > point_step:
            raise InputError(
                f"the field {name} at byte {offset} ends after the point_step {point_step}"
            )
        views.append(np.ndarray((height, width), dtype, message.data, offset, strides))
    return views
