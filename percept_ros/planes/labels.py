"""Which planes are floor, ceiling and walls."""

import math

import numpy as np

from percept_ros.core.measurements import Cloud
from percept_ros.planes.parameters import parse_direction
from percept_ros.planes.table import LABELS, normals

_BEYOND = 0.1  # m
_STRAYS = 0.03  # The share of the cloud that may lie beyond a floor or a ceiling.
_SCRAP = 0.05  # Of the points of the main floor or ceiling: a plane with fewer is no second one.
_WALL_HEIGHT, _WALL_AREA = 1.0, 1.0  # m, m²


def up_direction(cloud: Cloud, up: str) -> np.ndarray | None:
    """`auto` is -y for a camera's optical frame, and otherwise z (REP 103)."""
    if up == "auto":
        depths = cloud.points[:: 1 + len(cloud.points) // 997, 2]
        in_front = cloud.height > 1 and not (depths < 0).any()
        optical = "optical" in cloud.frame_id or (in_front and cloud.frame_id in ("", "cloud"))
        up = "-y" if optical else "z"
    return None if up == "none" else parse_direction(up)


def label_planes(
    planes: np.ndarray,
    outlines: list[np.ndarray],
    sample: np.ndarray,
    viewpoint: np.ndarray,
    up: np.ndarray,
    tilt: float,
) -> np.ndarray:
    """A floor has almost none of the `sample` of points below it, and a ceiling none above.

    The planes come with the most points first.
    """
    labels = []
    most: dict[str, int] = {}
    for plane, normal, outline in zip(planes, normals(planes), outlines, strict=True):
        rise, label = float(normal @ up), "other"
        if abs(rise) >= math.cos(tilt):
            heights = (sample @ normal - plane["d"]) * np.sign(rise)
            margin = _BEYOND + 3 * plane["rms"]
            lowest, highest = (np.mean(side * heights > margin) <= _STRAYS for side in (-1, 1))
            if lowest and highest:  # Nothing else is in view.
                lowest = (viewpoint @ normal - plane["d"]) * rise > -margin
            label = "floor" if lowest else "ceiling" if highest else "other"
        elif abs(rise) <= math.sin(tilt):
            large = np.ptp(outline @ up) >= _WALL_HEIGHT and plane["area"] >= _WALL_AREA
            label = "wall" if large else "other"
        if label in ("floor", "ceiling") and plane["points"] < _SCRAP * most.setdefault(
            label, plane["points"]
        ):
            label = "other"
        labels.append(LABELS.index(label))
    return np.array(labels, np.uint32)
