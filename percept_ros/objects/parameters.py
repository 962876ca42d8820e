"""Parameters of object recognition."""

from dataclasses import dataclass

from percept_ros.core.parameters import Parameters, parameter


@dataclass(frozen=True)
class ObjectParameters(Parameters):
    max_tilt: float = parameter(
        2.0,
        "How much the views that are made of each object are squeezed; 1 makes none.",
        limits=(1, 4),
        fixed=True,
    )
    max_side: int = parameter(
        1280, "A larger image is scaled down to this.", unit="px", limits=(160, 8192)
    )
    max_features: int = parameter(2000, "Most features of an image.", limits=(100, 20000))
    shortlist: int = parameter(
        4, "How many objects may prove absent before the search ends.", limits=(1, 5000)
    )
    min_inliers: int = parameter(6, "Fewest features that agree on a pose.", limits=(4, 1000))
    min_score: float = parameter(
        0.2, "Least share of an object's part in view that looks as it should.", limits=(0, 1)
    )
