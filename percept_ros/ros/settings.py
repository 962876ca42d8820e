"""The parameters that every node has."""

from dataclasses import dataclass

from percept_ros.core.parameters import Parameters, parameter


@dataclass(frozen=True)
class NodeParameters(Parameters):
    queue_size: int = parameter(
        10,
        "Node only: how many inputs may wait before the oldest is dropped.",
        unit="messages",
        limits=(1, 100000),
    )
