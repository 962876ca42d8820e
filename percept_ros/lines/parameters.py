"""Parameters of line extraction."""

from dataclasses import dataclass

from percept_ros.core.parameters import Parameters, parameter

ORDERED_METHODS = ("split_merge", "endpoint_fit", "incremental", "regression")
UNORDERED_METHODS = ("ransac", "hough", "em")


@dataclass(frozen=True)
class LineParameters(Parameters):
    method: str = parameter(
        "split_merge",
        "How the points are divided among lines.",
        choices=ORDERED_METHODS + UNORDERED_METHODS,
    )
    range_std: float = parameter(
        0.0, "Range noise, as a standard deviation; 0 estimates it.", unit="m", limits=(0, 1)
    )
    range_std_growth: float = parameter(
        0.0, "What a stated range_std gains with each metre of range.", unit="m/m", limits=(0, 0.5)
    )
    bearing_std: float = parameter(
        0.0,
        "Bearing noise; 0 estimates it, unless range_std is stated.",
        unit="rad",
        limits=(0, 0.1),
    )
    threshold: float = parameter(
        3.0, "How far off a line a point may lie.", unit="standard deviations", limits=(1, 10)
    )
    flatness: float = parameter(
        0.03, "How far a wall may bulge and still be one line.", unit="m", limits=(0.001, 0.5)
    )
    max_gap: float = parameter(
        0.6, "Longest stretch without returns inside a segment.", unit="m", limits=(0.01, 100)
    )
    max_occlusion: float = parameter(
        3.0, "Longest stretch of a segment hidden by nearer things.", unit="m", limits=(0, 100)
    )
    min_points: int = parameter(7, "Fewest points on a line.", limits=(3, 10000))
    min_length: float = parameter(0.3, "Shortest segment.", unit="m", limits=(0, 100))
    max_std_alpha: float = parameter(
        0.036, "A line whose alpha is less certain is left out.", unit="rad", limits=(0, 10)
    )
    max_std_r: float = parameter(
        0.046, "A line whose r is less certain is left out.", unit="m", limits=(0, 100)
    )
    deskew: str = parameter(
        "auto",
        "The order of the beams in time, for undoing the motion within a sweep by odometry.",
        choices=("auto", "forward", "backward", "none"),
    )
    laser_x: float = parameter(
        0.0, "Laser's position ahead of the base.", unit="m", limits=(-100, 100)
    )
    laser_y: float = parameter(
        0.0, "Laser's position left of the base.", unit="m", limits=(-100, 100)
    )
    laser_yaw: float = parameter(0.0, "Laser's heading on the base.", unit="rad", limits=(-7, 7))
    laser_upside_down: bool = parameter(False, "Whether the laser's z axis points down.")
    seed: int = parameter(0, "Seed of ransac and em.", limits=(0, 999999))
