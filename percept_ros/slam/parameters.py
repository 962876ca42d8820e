"""The user-facing parameters of localisation and SLAM, with their defaults, units and limits.

The defaults are empirical. benchmarks/slam.py measures their accuracy on the Intel and Freiburg 079
laser logs and on simulated drives. A parameter marked `fixed` can be set only at the start.
"""

import numbers
import re
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from percept_ros.core.errors import ParameterError
from percept_ros.core.parameters import parameter
from percept_ros.geometry.transforms import Mounting
from percept_ros.lines import LineParameters
from percept_ros.maps.parameters import MapParameters
from percept_ros.slam.estimate import MAX_POSE_VALUE

REGISTRATIONS = ("icp", "lines", "ndt")
"""The scan matchers: point-to-line ICP, line segments, and the normal distributions transform."""

# The largest coordinate or radius (m) of a footprint. It is chosen above the size of any vehicle,
# and refuses a footprint in millimetres.
_MAX_FOOTPRINT_SIZE = 30


class Footprint(NamedTuple):
    """The robot's outline in the base frame (m): a polygon, or a circle around one "corner"."""

    corners: np.ndarray
    """The (k, 2) corners in order, or the (1, 2) centre of the circle."""
    radius: float
    """The circle's radius, or 0 for a polygon."""


@dataclass(frozen=True)
class MotionParameters(LineParameters):
    """The parameters that localisation and SLAM share, in addition to those of line extraction.

    Odometry's variances grow in proportion to the motion, so each `odometry_` value is the standard
    deviation after one metre or one radian. `initial_pose` may also be given as three numbers,
    and `footprint` as a list of points or as a number. Raises ParameterError for an invalid value.
    """

    max_range: float = parameter(
        40.0, "Laser returns beyond this range are ignored.", unit="m", limits=(0.5, 500)
    )
    min_range: float = parameter(
        0.0, "Laser returns nearer than this are ignored.", unit="m", limits=(0, 100)
    )
    footprint: str = parameter(
        "",
        "Outline of the robot in the base frame, inside which returns are ignored: "
        "'[[x, y], ...]' as in Nav2, or a radius, in metres.",
    )
    odometry_travel_std: float = parameter(
        0.07,
        "Standard deviation of odometry's position after driving 1 m.",
        unit="m",
        limits=(0.0001, 10),
    )
    odometry_drift_std: float = parameter(
        0.05,
        "Standard deviation of odometry's heading after driving 1 m.",
        unit="rad",
        limits=(0.0001, 10),
    )
    odometry_turn_std: float = parameter(
        0.1,
        "Standard deviation of odometry's heading after rotating by 1 rad.",
        unit="rad",
        limits=(0.0001, 10),
    )
    initial_pose: str = parameter(
        "", "Approximate starting pose in the map, as 'x y yaw' in metres and radians.", fixed=True
    )

    def __post_init__(self) -> None:
        if isinstance(self.initial_pose, list | tuple | np.ndarray):
            object.__setattr__(self, "initial_pose", " ".join(map(str, self.initial_pose)))
        object.__setattr__(self, "footprint", _as_text(self.footprint))
        super().__post_init__()
        _parse_pose(self.initial_pose)  # Only to raise ParameterError if it is malformed.
        _parse_footprint(self.footprint)
        if self.min_range >= self.max_range:
            raise ParameterError(
                f"min_range must be less than max_range, {self.max_range:g} m, "
                f"not {self.min_range:g}"
            )

    @property
    def first_pose(self) -> np.ndarray | None:
        """`initial_pose` as an array (x, y, yaw), or None if it is empty."""
        return _parse_pose(self.initial_pose)

    @property
    def footprint_shape(self) -> Footprint | None:
        """`footprint` as a polygon or a circle, or None if it is empty."""
        return _parse_footprint(self.footprint)

    @property
    def mounting(self) -> Mounting | None:
        """The laser's pose on the robot's base, from the `laser_` fields of `LineParameters`.

        It is None if all are zero or false, which means "not set": the pose from tf then applies.
        """
        mounting = Mounting(self.laser_x, self.laser_y, self.laser_yaw, self.laser_upside_down)
        return mounting if any(mounting) else None


def _parse_pose(text: str) -> np.ndarray | None:
    """Parses 'x y yaw', with optional commas and brackets. Empty text gives None."""
    if not (fields := text.strip(" []()").replace(",", " ").split()):
        return None
    try:
        pose = np.array([float(field) for field in fields])
    except ValueError:
        pose = np.empty(0)
    # `MAX_POSE_VALUE` is far beyond any map. The negated comparison also rejects NaN.
    if len(pose) != 3 or not np.abs(pose).max() < MAX_POSE_VALUE:
        raise ParameterError(f"initial_pose must be three numbers, 'x y yaw', not {text!r}")
    return pose


def _as_text(value: object) -> object:
    """A number or a nested sequence of numbers as text, with brackets. Other values are kept."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return f"[{', '.join(str(_as_text(item)) for item in value)}]"
    return str(value) if isinstance(value, numbers.Real) else value


@lru_cache(maxsize=16)  # It is needed for every scan.
def _parse_footprint(text: str) -> Footprint | None:
    """Parses '[[x, y], ...]' or a radius. As in Nav2, '' and '[]' give None, and so does 0."""
    compact = re.sub(r"\s*([][,])\s*", r"\1", text.strip())
    if compact in ("", "[]"):
        return None
    is_polygon = re.fullmatch(r"\[(\[[^][,]+,[^][,]+\],?){3,}\]", compact)
    try:
        fields = re.findall(r"[^][,]+", compact) if is_polygon else [compact]
        values = np.array([float(field) for field in fields])
    except ValueError:
        raise ParameterError(
            "footprint must be a radius, or three or more corners as "
            f"'[[x, y], [x, y], [x, y]]', not {text!r}"
        ) from None
    if not np.abs(values).max() <= _MAX_FOOTPRINT_SIZE:  # The negation also rejects NaN.
        raise ParameterError(
            f"footprint must be in metres, and within {_MAX_FOOTPRINT_SIZE} m of the base, "
            f"not {text!r}"
        )
    if not is_polygon:
        if values[0] < 0:
            raise ParameterError(f"footprint must not be a negative radius, as {text!r} is")
        return Footprint(np.zeros((1, 2)), float(values[0])) if values[0] else None
    corners = values.reshape(-1, 2)
    if np.linalg.matrix_rank(corners - corners[0], tol=1e-9) < 2:
        raise ParameterError(f"footprint has no area: the corners {text!r} are on one line")
    return Footprint(corners, 0.0)


@dataclass(frozen=True)
class SlamParameters(MapParameters, MotionParameters):
    """The parameters of SLAM, in addition to those of map drawing and of `MotionParameters`."""

    backend: str = parameter(
        "graph",
        "SLAM method: a pose graph, or an extended Kalman filter with lines as landmarks.",
        choices=("graph", "ekf"),
        fixed=True,
    )
    registration: str = parameter(
        "icp",
        "Method by which each scan is matched to the latest keyframes.",
        choices=REGISTRATIONS,
    )
    keyframe_distance: float = parameter(
        0.4, "Translation after which a new keyframe is selected.", unit="m", limits=(0.02, 10)
    )
    keyframe_turn: float = parameter(
        0.4, "Rotation after which a new keyframe is selected.", unit="rad", limits=(0.02, 3)
    )
    # A visit is one pass of the robot within about a keyframe's spacing of a pose, in position and
    # heading. That place is unchanged if the scan still fits the map there. The limit makes the map
    # grow with the area covered, and not with time.
    max_visits: int = parameter(
        3,
        "Number of visits after which an unchanged place gets no more keyframes; 0 is no limit.",
        limits=(0, 1000),
    )
    # Drift is here the position error that has built up between two visits to a place. Loops that
    # a camera has detected are closed even at 0.
    loop_radius: float = parameter(
        8.0,
        "Largest drift that the laser's loop search covers; 0 turns off all loop closure by laser.",
        unit="m",
        limits=(0, 30),
    )
    resume: str = parameter(
        "", "Folder of a saved map to continue; empty starts a new map.", fixed=True
    )
