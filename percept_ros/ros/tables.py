"""Result tables as `PointCloud2` messages: a row is a point, and a column is a named field.

`read_table` is the seam to ROS's `sensor_msgs_py`, which is used where a ROS installation has it.
"""

import functools

import numpy as np
from sensor_msgs.msg import PointCloud2, PointField
from std_msgs.msg import Header

from percept_ros.core.errors import InputError
from percept_ros.ros.messages import byte_array

try:
    from sensor_msgs_py.point_cloud2 import read_points
except ImportError:
    read_points = None

_KINDS = {
    PointField.INT8: "i1",
    PointField.UINT8: "u1",
    PointField.INT16: "i2",
    PointField.UINT16: "u2",
    PointField.INT32: "i4",
    PointField.UINT32: "u4",
    PointField.FLOAT32: "f4",
    PointField.FLOAT64: "f8",
}
_DATATYPES = {np.dtype(kind): datatype for datatype, kind in _KINDS.items()}


def table_message(header: Header, rows: np.ndarray) -> PointCloud2:
    return PointCloud2(
        header=header,
        height=1,
        width=len(rows),
        fields=_fields(rows.dtype),
        is_bigendian=not np.little_endian,
        point_step=rows.itemsize,
        row_step=rows.nbytes,
        data=byte_array(rows),
        is_dense=True,
    )


def read_table(message: PointCloud2) -> np.ndarray:
    """The message's rows as a structured array."""
    try:
        rows = read_table_with_numpy(message) if read_points is None else read_points(message)
    except (KeyError, ValueError, TypeError, AssertionError) as error:
        raise InputError(f"the table's fields do not fit its data: {error!r}") from None
    return np.asarray(rows)


def read_table_with_numpy(message: PointCloud2) -> np.ndarray:
    order = ">" if message.is_bigendian else "<"
    dtype = np.dtype(
        {
            "names": [field.name for field in message.fields],
            "formats": [order + _KINDS[field.datatype] for field in message.fields],
            "offsets": [field.offset for field in message.fields],
            "itemsize": message.point_step,
        }
    )
    return np.frombuffer(message.data, dtype, message.width * message.height)


@functools.cache
def _fields(dtype: np.dtype) -> list[PointField]:
    return [
        PointField(name=name, offset=field[1], datatype=_DATATYPES[field[0]], count=1)
        for name, field in (dtype.fields or {}).items()
    ]
