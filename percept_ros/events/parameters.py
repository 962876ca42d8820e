"""Parameters of line tracking in events."""

from dataclasses import dataclass

from percept_ros.core.parameters import Parameters, parameter


@dataclass(frozen=True)
class EventParameters(Parameters):
    period: float = parameter(
        0.01, "Time between two states of a line.", unit="s", limits=(0.0005, 0.1), fixed=True
    )
    noise_window: float = parameter(
        0.03,
        "An event is noise if no neighbour fired so recently; 0 keeps all.",
        unit="s",
        limits=(0, 10),
    )
    hot_ratio: float = parameter(
        6.0, "A pixel is hot if it fires so much more than its neighbours.", limits=(1, 1_000_000)
    )
    memory: float = parameter(
        0.06, "How old the events may be that start a line.", unit="s", limits=(0.001, 10)
    )
    min_length: float = parameter(15.0, "Shortest line.", unit="px", limits=(8, 4096))
    max_gap: float = parameter(
        8.0, "Longest stretch without events inside a line.", unit="px", limits=(2, 100)
    )
    gate: float = parameter(
        2.0, "How far from a line its events may lie.", unit="px", limits=(1, 20)
    )
    acceleration: float = parameter(
        500.0,
        "How fast a line's speed may change, unless it shows more.",
        unit="px/s²",
        limits=(1, 1_000_000),
    )
    max_silence: float = parameter(
        1.0, "How long a line without events keeps its id.", unit="s", limits=(0, 60)
    )
