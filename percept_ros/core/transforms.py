"""The transforms between frames that tf carries."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Transform:
    """The pose of the frame `child` in the frame `parent`. `rotation` is (x, y, z, w)."""

    parent: str
    child: str
    translation: tuple[float, float, float]
    rotation: tuple[float, float, float, float]
    stamp: float = 0.0


class Transforms(tuple[Transform, ...]):
    """What one tf message holds."""
