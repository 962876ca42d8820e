"""Loop closures from camera images."""

from percept_ros.places.detector import LoopDetector
from percept_ros.places.parameters import LoopParameters
from percept_ros.places.table import LOOP_DTYPE

__all__ = ["LOOP_DTYPE", "LoopDetector", "LoopParameters"]
