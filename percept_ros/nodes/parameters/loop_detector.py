"""Parameters of the node `loop_detector` and the job `loops`."""

from dataclasses import dataclass

from percept_ros.places import LoopParameters
from percept_ros.ros.settings import NodeParameters


@dataclass(frozen=True)
class LoopDetectorParameters(NodeParameters, LoopParameters):
    pass
