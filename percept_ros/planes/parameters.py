"""Parameters of plane extraction."""

import math
from dataclasses import dataclass

import numpy as np

from percept_ros.core.errors import ParameterError
from percept_ros.core.parameters import Parameters, parameter


@dataclass(frozen=True)
class PlaneParameters(Parameters):
    cube_size: float = parameter(
        0.05,
        "Side of the smallest cubes; the largest are 64 times that.",
        unit="m",
        limits=(0.001, 10),
    )
    flatness: float = parameter(
        0.01, "How far a surface may bulge and still be flat.", unit="m", limits=(0.0001, 1)
    )
    flatness_growth: float = parameter(
        0.01,
        "What flatness gains with each metre of range, up to max_noise.",
        unit="m/m",
        limits=(0, 1),
    )
    max_noise: float = parameter(
        0.06, "Rougher surfaces are no planes, by standard deviation.", unit="m", limits=(0, 10)
    )
    max_gap: float = parameter(
        4.0, "Widest gap across which pieces of one plane are joined.", unit="m", limits=(0, 1000)
    )
    min_points: int = parameter(100, "Fewest points on a plane.", limits=(20, 10_000_000))
    min_area: float = parameter(0.02, "Smallest outline.", unit="m²", limits=(0, 10_000))
    up: str = parameter(
        "auto", "Up in the cloud's frame: auto, none, an axis such as -y, or three numbers."
    )
    tilt: float = parameter(
        0.17, "How far floors, ceilings and walls may lean.", unit="rad", limits=(0, 0.78)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.up not in ("auto", "none"):
            parse_direction(self.up)

    def flatness_at(self, ranges: np.ndarray) -> np.ndarray:
        """A sensor bends what is far away, and a depth camera cuts it into steps."""
        grown = np.minimum(self.flatness + self.flatness_growth * ranges, self.max_noise)
        return np.maximum(grown, self.flatness)


def parse_direction(text: str) -> np.ndarray:
    """The unit vector that `-y` or `0 -1 0` stands for."""
    axis = text.strip().lower()
    if axis.removeprefix("-").removeprefix("+") in ("x", "y", "z"):
        return np.eye(3)["xyz".index(axis[-1])] * (-1 if axis[0] == "-" else 1)
    try:
        vector = [float(part) for part in axis.strip("[]()").replace(",", " ").split()]
    except ValueError:
        vector = []
    if len(vector) != 3 or not 0 < math.hypot(*vector) < math.inf:
        raise ParameterError(
            f"up must be auto, none, an axis such as -y, or three numbers, not {text!r}"
        )
    return np.array(vector) / math.hypot(*vector)
