"""Parameters of shape detection."""

import re
from dataclasses import dataclass

from percept_ros.core.errors import ParameterError
from percept_ros.core.parameters import Parameters, parameter

SHAPES = ("lines", "circles", "ellipses", "lanes", "doors")


@dataclass(frozen=True)
class ShapeParameters(Parameters):
    shapes: str = parameter(
        "lines", "What to find, with commas between: lines, circles, ellipses, lanes, doors."
    )
    contrast: float = parameter(
        0.06, "Weakest edge, as a share of the image's range of grey.", limits=(0.001, 1)
    )
    min_length: float = parameter(
        30.0, "Least seen length of a line.", unit="px", limits=(8, 10000)
    )
    max_gap: float = parameter(
        150.0, "Longest hidden stretch inside a line.", unit="px", limits=(0, 10000)
    )
    max_stroke: float = parameter(
        7.0,
        "Two edges this close are one drawn line or ring; 0 keeps both.",
        unit="px",
        limits=(0, 100),
    )
    min_radius: float = parameter(8.0, "Least radius or semi-axis.", unit="px", limits=(4, 10000))
    max_radius: float = parameter(
        400.0, "Greatest radius or semi-axis.", unit="px", limits=(4, 10000)
    )
    min_visible: float = parameter(
        0.4, "Least share of a circle's or an ellipse's outline that is seen.", limits=(0.1, 1)
    )
    min_door_score: float = parameter(0.45, "Least score of a door.", limits=(0, 1))
    max_shapes: int = parameter(300, "Most shapes of one kind in an image.", limits=(1, 5000))

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.wanted or not self.wanted <= set(SHAPES):
            raise ParameterError(f"shapes must be some of {', '.join(SHAPES)}, not {self.shapes!r}")
        if self.min_radius > self.max_radius:
            raise ParameterError(
                f"min_radius {self.min_radius} is above max_radius {self.max_radius}"
            )

    @property
    def wanted(self) -> set[str]:
        return set(re.findall(r"\w+", self.shapes.lower()))
