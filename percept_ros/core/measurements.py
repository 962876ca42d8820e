"""The sensor measurements that the algorithms take, with no dependency on ROS.

Units are SI, angles are radians and stamps are seconds. `frame_id` names a coordinate frame, as in
ROS, whereas a `Frame` is a camera image. Each constructor validates its data, and raises InputError
if it cannot be used.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from percept_ros.core.errors import InputError

# The largest inputs that are accepted. They are far above what sensors deliver, and keep a corrupt
# message or file header from exhausting memory.
MAX_BEAMS = 1_000_000  # in one scan
MAX_POINTS = 50_000_000  # in one cloud
MAX_EVENTS = 20_000_000  # in one packet
MAX_SENSOR_SIDE = 4096  # pixels across an event camera

# A first bearing beyond this (rad) is corrupt. A float32 resolves it to no better than 0.001 rad.
_MAX_ANGLE = 1e4
# Stamps beyond this (s) are in the wrong unit: ROS keeps the seconds of a time in 32 bits.
_MAX_STAMP = 2**32
# The memory layout that the compiled Cython modules need, as flags for `np.require`.
_KERNEL_LAYOUT: Any = ["C_CONTIGUOUS", "ALIGNED", "WRITEABLE"]


@dataclass(frozen=True, eq=False)
class Scan:
    """One sweep of a planar laser, with the fields of a `sensor_msgs/LaserScan`.

    `ranges` has shape (n,), in metres. Beam `i` points at `angle_min + i * angle_increment`,
    counter-clockwise from the x axis of `frame_id`. A range that is NaN, not positive, below
    `range_min`, or at or above `range_max` means that the beam had no return. `stamp` is the time
    of the first beam, and `time_increment` the time between beams.
    """

    ranges: np.ndarray
    angle_min: float
    angle_increment: float
    range_min: float = 0.0
    range_max: float = math.inf
    time_increment: float = 0.0
    stamp: float = 0.0
    frame_id: str = ""

    def __post_init__(self) -> None:
        try:
            ranges = np.ascontiguousarray(self.ranges, np.float64)  # It has at least one axis.
            if not ranges.flags.carray:  # Not aligned, or not writeable.
                ranges = ranges.copy()
        except (TypeError, ValueError) as error:
            raise InputError(f"a scan's ranges must be numbers: {error}") from None
        if ranges.ndim != 1:
            raise InputError(f"a scan's ranges must be one row, not of shape {ranges.shape}")
        if len(ranges) > MAX_BEAMS:
            raise InputError(f"the scan has {len(ranges)} beams; the limit is {MAX_BEAMS}")
        if not (math.isfinite(self.angle_min) and math.isfinite(self.angle_increment)):
            raise InputError(
                f"the scan's angles are not finite: angle_min is {self.angle_min}, "
                f"angle_increment is {self.angle_increment}"
            )
        if abs(self.angle_min) > _MAX_ANGLE:
            raise InputError(f"the scan's angle_min, {self.angle_min:g} rad, is out of range")
        if self.angle_increment == 0 and len(ranges) > 1:
            raise InputError("the scan's angle_increment is 0")
        if (len(ranges) - 1) * abs(self.angle_increment) > 4 * math.pi:
            raise InputError(
                f"the scan's {len(ranges)} beams, {self.angle_increment:g} rad apart, "
                "make more than two turns: are its angles in degrees?"
            )
        object.__setattr__(self, "ranges", ranges)
        # Some drivers leave the limits at 0, which is taken to mean no limit.
        if not self.range_min > 0:
            object.__setattr__(self, "range_min", 0.0)
        if not self.range_max > 0:
            object.__setattr__(self, "range_max", math.inf)

    @property
    def angles(self) -> np.ndarray:
        """The (n,) bearing of every beam, in radians."""
        return self.angle_min + self.angle_increment * np.arange(len(self.ranges))

    @property
    def returned(self) -> np.ndarray:
        """An (n,) boolean mask of the beams that hit something."""
        ranges = self.ranges
        return (ranges > 0) & (ranges >= self.range_min) & (ranges < self.range_max)

    def limited_to(self, range_max: float) -> "Scan":
        """This scan with a maximum range of at most `range_max` (m), which must be positive."""
        if self.range_max <= range_max:
            return self
        # `dataclasses.replace` would check all fields again, which takes several times as long.
        limited = object.__new__(type(self))
        vars(limited).update(vars(self), range_max=range_max)
        return limited

    def points(self) -> np.ndarray:
        """The (m, 2) positions of the returns, in metres in the frame of the scan."""
        hit = self.returned
        angles = self.angles[hit]
        return self.ranges[hit, None] * np.column_stack([np.cos(angles), np.sin(angles)])


@dataclass(frozen=True, eq=False)
class Frame:
    """One camera image, as (height, width) grey values of type uint8."""

    image: np.ndarray
    stamp: float = 0.0
    frame_id: str = ""

    def __post_init__(self) -> None:
        image = np.ascontiguousarray(self.image)
        if image.ndim != 2 or image.dtype != np.uint8 or image.size == 0:
            raise InputError(
                "a frame must be a grey uint8 image of shape (height, width), "
                f"not {image.dtype} of shape {image.shape}"
            )
        object.__setattr__(self, "image", image)


@dataclass(frozen=True)
class Odometry:
    """The planar pose of the robot's base, `child_frame_id`, in the drifting frame `frame_id`."""

    x: float
    y: float
    yaw: float
    stamp: float = 0.0
    frame_id: str = "odom"
    child_frame_id: str = "base_link"

    def __post_init__(self) -> None:
        if not all(map(math.isfinite, (self.x, self.y, self.yaw))):
            raise InputError(f"the odometry pose ({self.x}, {self.y}, {self.yaw}) is not finite")


@dataclass(frozen=True, eq=False)
class Cloud:
    """A point cloud in metres in the frame `frame_id`. A point with NaN is a missing return.

    `points` is given as (n, 3), or as (height, width, 3) from a depth camera, and is stored row by
    row as (n, 3). `height` is the number of image rows of such an organised cloud, and otherwise 1.
    `viewpoint` is the position of the sensor in the same frame. `times`, if the sensor gives them,
    are the (n,) times of the points in seconds after `stamp`.
    """

    points: np.ndarray
    stamp: float = 0.0
    frame_id: str = ""
    viewpoint: tuple[float, float, float] = (0.0, 0.0, 0.0)
    height: int = 1
    times: np.ndarray | None = None

    def __post_init__(self) -> None:
        points = _numeric_array(self.points, "a cloud's points")
        if points.ndim not in (2, 3) or points.shape[-1] != 3:
            raise InputError(f"a cloud must be of shape (n, 3) or (h, w, 3), not {points.shape}")
        check_point_count(points.size // 3)
        if len(self.viewpoint) != 3 or not all(map(math.isfinite, self.viewpoint)):
            raise InputError(
                f"the cloud's viewpoint {self.viewpoint} is not a finite position (x, y, z)"
            )
        if points.ndim == 3:
            object.__setattr__(self, "height", len(points))
        # Only float32 input stays float32: georeferenced coordinates need double precision.
        dtype = np.float32 if points.dtype.str[1:] == "f4" else np.float64  # In either byte order.
        object.__setattr__(self, "points", np.require(points, dtype, _KERNEL_LAYOUT).reshape(-1, 3))
        if self.times is not None:
            times = _numeric_array(self.times, "a cloud's times").astype(float, copy=False).ravel()
            if len(times) != len(self.points) or not np.isfinite(times).all():
                raise InputError("a cloud's times must be finite, and one for each point")
            object.__setattr__(self, "times", times)


def check_point_count(count: int) -> None:
    """Raises InputError unless a cloud may have `count` points. Call it before allocating one."""
    if not 0 <= count <= MAX_POINTS:
        raise InputError(f"the cloud has {count} points; the limit is {MAX_POINTS}")


@dataclass(frozen=True, eq=False)
class Events:
    """A packet of events from a dynamic vision sensor, as four arrays of shape (n,).

    Event `i` says that the brightness of pixel (`x[i]`, `y[i]`) changed at time `t[i]`, in seconds.
    `x` is the column and `y` the row. `polarity` is given as positive where the pixel grew
    brighter, and is stored as 1 there and as 0 where it grew darker. `stamp` is that of the
    packet's message, and is not added to `t`.
    """

    t: np.ndarray
    x: np.ndarray
    y: np.ndarray
    polarity: np.ndarray
    stamp: float = 0.0
    frame_id: str = ""

    def __post_init__(self) -> None:
        t, x, y, polarity = (
            _numeric_array(values, "events") for values in (self.t, self.x, self.y, self.polarity)
        )
        if t.ndim != 1 or not t.shape == x.shape == y.shape == polarity.shape:
            raise InputError("the events' t, x, y and polarity must be rows of one length")
        if len(t) > MAX_EVENTS:
            raise InputError(f"the packet has {len(t)} events; the limit is {MAX_EVENTS}")
        if not np.abs(t).max(initial=0) < _MAX_STAMP:
            raise InputError("the events' times must be finite, and in seconds")
        for name, values in (("x", x), ("y", y)):
            if not 0 <= values.min(initial=0) <= values.max(initial=0) <= MAX_SENSOR_SIDE - 1:
                raise InputError(
                    f"the events' {name} runs from {values.min()} to {values.max()}; "
                    f"the limits are 0 and {MAX_SENSOR_SIDE - 1}"
                )
            pixels = np.rint(values) if values.dtype.kind == "f" else values
            object.__setattr__(self, name, np.require(pixels, np.uint16, _KERNEL_LAYOUT))
        object.__setattr__(self, "t", np.require(t, np.float64, _KERNEL_LAYOUT))
        object.__setattr__(self, "polarity", (polarity > 0).view(np.uint8))

    def __len__(self) -> int:
        return len(self.t)


def _numeric_array(values: object, name: str) -> np.ndarray:
    """`values` as an array. Booleans, integers and floats keep their type; others become float64.

    If they are not numbers, it raises an InputError that calls them `name`.
    """
    try:
        array = np.asarray(values)
        return array if array.dtype.kind in "biuf" else array.astype(np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}") from None


Measurement = Scan | Frame | Odometry | Cloud | Events
