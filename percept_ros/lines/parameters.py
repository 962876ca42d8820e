"""The parameters of line extraction from laser scans."""

from dataclasses import dataclass

from percept_ros.core.parameters import Parameters, parameter

ORDERED_METHODS = ("split_merge", "endpoint_fit", "incremental", "regression")
"""The segmentation methods that need the points in beam order, and so need a scan."""
UNORDERED_METHODS = ("ransac", "hough", "em")
"""The segmentation methods that also work on points in any order.

`em` stands for expectation maximisation.
"""


@dataclass(frozen=True)
class LineParameters(Parameters):
    """The settings of `LineExtractor` and `SweepCorrector`.

    A line is `x cos(alpha) + y sin(alpha) = r` in the scan's frame: alpha is the direction of its
    normal, and r its distance from the origin.

    `deskew`, `stamp_position` and `laser_*` serve to correct for motion in a scan. The beams are
    listed in the order of their measurement if `deskew` is "forward", and in reverse if "backward".
    The `laser_*` fields give the laser's pose on the robot's base, with yaw counter-clockwise as
    seen from above.

    The defaults are empirical: they were tuned on simulated offices and on real scans.
    docs/lines.md gives the accuracy measured with them.
    """

    method: str = parameter(
        "split_merge",
        "Segmentation method, which decides which points form a line.",
        choices=ORDERED_METHODS + UNORDERED_METHODS,
    )
    range_std: float = parameter(
        0.0,
        "Standard deviation of the range noise; 0 estimates it from each scan.",
        unit="m",
        limits=(0, 1),
    )
    range_std_growth: float = parameter(
        0.0,
        "Increase of range_std per metre of range; ignored if range_std is 0.",
        unit="m/m",
        limits=(0, 0.5),
    )
    bearing_std: float = parameter(
        0.0,
        "Standard deviation of the bearing noise; estimated if this and range_std are 0.",
        unit="rad",
        limits=(0, 0.1),
    )
    # It covers range bias and uneven walls, at each end of a segment, and doubles at 4 m range.
    endpoint_std: float = parameter(
        0.0,
        "Standard deviation of the end-point error at range 0; 0 learns it from the scans.",
        unit="m",
        limits=(0, 0.5),
    )
    threshold: float = parameter(
        3.0,
        "Inlier threshold on a point's distance from a line.",
        unit="standard deviations",
        limits=(1, 10),
    )
    flatness: float = parameter(
        0.03,
        "How far a wall may deviate from straight and still be one line.",
        unit="m",
        limits=(0.001, 0.5),
    )
    max_gap: float = parameter(
        0.6, "Longest stretch without returns inside a segment.", unit="m", limits=(0.01, 100)
    )
    max_occlusion: float = parameter(
        3.0, "Longest part of a segment that nearer objects may hide.", unit="m", limits=(0, 100)
    )
    min_points: int = parameter(7, "Minimum number of points on a line.", limits=(3, 10000))
    min_length: float = parameter(0.3, "Minimum length of a segment.", unit="m", limits=(0, 100))
    max_std_alpha: float = parameter(
        10.0,
        "Lines with a larger standard deviation of alpha are dropped; 10 means no limit.",
        unit="rad",
        limits=(0, 10),
    )
    max_std_r: float = parameter(
        100.0,
        "Lines with a larger standard deviation of r are dropped; 100 means no limit.",
        unit="m",
        limits=(0, 100),
    )
    deskew: str = parameter(
        "auto",
        "Time order of the beams, for motion correction; auto detects it, none turns it off.",
        choices=("auto", "forward", "backward", "none"),
    )
    stamp_position: str = parameter(
        "auto",
        "Where in the sweep a scan is stamped; auto finds it by comparison with odometry.",
        choices=("auto", "start", "middle", "end"),
    )
    laser_x: float = parameter(
        0.0, "Laser's position ahead of the robot's base.", unit="m", limits=(-100, 100)
    )
    laser_y: float = parameter(
        0.0, "Laser's position to the left of the robot's base.", unit="m", limits=(-100, 100)
    )
    laser_yaw: float = parameter(
        0.0, "Laser's yaw relative to the robot's base.", unit="rad", limits=(-7, 7)
    )
    laser_upside_down: bool = parameter(False, "Whether the laser's z axis points down.")
    seed: int = parameter(0, "Random seed of the ransac and em methods.", limits=(0, 999999))
