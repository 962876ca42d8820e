"""Parameters of loop detection."""

from dataclasses import dataclass

from percept_ros.core.parameters import Parameters, parameter


@dataclass(frozen=True)
class LoopParameters(Parameters):
    exclude_recent: int = parameter(
        30, "How many of the latest input frames cannot match.", unit="frames", limits=(0, 100000)
    )
    min_probability: float = parameter(0.99, "Least probability of a closure.", limits=(0.01, 1))
    max_features: int = parameter(800, "Most features taken from a frame.", limits=(50, 10000))
    candidates: int = parameter(
        3, "How many of the most similar places are verified.", limits=(1, 100)
    )
