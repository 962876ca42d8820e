"""Parameters of drawing and saving maps."""

from dataclasses import dataclass

from percept_ros.core.parameters import Parameters, parameter


@dataclass(frozen=True)
class MapParameters(Parameters):
    resolution: float = parameter(0.05, "Cell size of the maps.", unit="m", limits=(0.005, 1))
    clear_range: float = parameter(
        5.0, "How far a beam without a return clears space.", unit="m", limits=(0, 100)
    )
    wall_height: float = parameter(2.5, "Height of the wall planes.", unit="m", limits=(0.01, 100))
    image_format: str = parameter("pgm", "Format of the grid's image.", choices=("pgm", "png"))
    point_format: str = parameter("pcd", "Format of the point map.", choices=("pcd", "ply", "xyz"))
