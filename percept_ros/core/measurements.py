"""What sensors deliver, free of ROS. Units are SI, and stamps are seconds."""

import math
from dataclasses import dataclass

import numpy as np

from percept_ros.core.errors import InputError

MAX_BEAMS = 1_000_000


@dataclass(frozen=True, eq=False)
class Scan:
    """One sweep of a planar laser. Beam `i` points at `angle_min + i * angle_increment`.

    A range that is NaN, not positive, below `range_min`, or at or above `range_max` is no return.
    `stamp` is the time of the first beam, and `time_increment` the time between beams.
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
            ranges = np.ascontiguousarray(self.ranges, dtype=np.float64)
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
        if self.angle_increment == 0 and len(ranges) > 1:
            raise InputError("the scan's angle_increment is 0")
        if (len(ranges) - 1) * abs(self.angle_increment) > 4 * math.pi:
            raise InputError(
                f"the scan's {len(ranges)} beams, {self.angle_increment:g} rad apart, "
                "make more than two turns: are its angles in degrees?"
            )
        object.__setattr__(self, "ranges", ranges)
        # Some drivers leave the limits at 0.
        if not self.range_min > 0:
            object.__setattr__(self, "range_min", 0.0)
        if not self.range_max > 0:
            object.__setattr__(self, "range_max", math.inf)

    @property
    def angles(self) -> np.ndarray:
        """The bearing of every beam."""
        return self.angle_min + self.angle_increment * np.arange(len(self.ranges))

    @property
    def returned(self) -> np.ndarray:
        """Which beams hit something."""
        ranges = self.ranges
        return (ranges > 0) & (ranges >= self.range_min) & (ranges < self.range_max)

    def points(self) -> np.ndarray:
        """The (n, 2) positions of the returns in the scan's frame."""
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


Measurement = Scan | Frame | Odometry
