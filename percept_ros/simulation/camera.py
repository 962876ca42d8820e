"""A level pinhole camera that sees a world's walls, each with a seeded texture of its own."""

import cv2
import numpy as np

from percept_ros.core.measurements import Frame
from percept_ros.simulation.world import World

_TEXELS_PER_METRE = 64
_WALL_HEIGHT = 2.5
_CAMERA_HEIGHT = 1.1
_FLOOR, _CEILING = 70, 215


class Camera:
    """Looks along the x axis of its pose, with a horizontal field of view of 77 degrees."""

    def __init__(self, world: World, seed: int, width: int = 400, height: int = 300) -> None:
        self._world = World(world.walls)  # Legs and bins are below the picture.
        self._focal = width / 1.6
        self._columns = (np.arange(width) - (width - 1) / 2) / self._focal
        self._rows = (np.arange(height) - (height - 1) / 2) / self._focal
        lengths = np.linalg.norm(world.walls[:, 1] - world.walls[:, 0], axis=1)
        self._offsets = np.append(0, np.cumsum(lengths))
        self._texture = _mural(self._offsets[-1], np.random.default_rng(seed))

    def frame(self, pose: np.ndarray, rng: np.random.Generator, stamp: float = 0.0) -> Frame:
        """The picture from `pose`, with sensor noise and a varying exposure."""
        bearings = -np.arctan(self._columns)
        ranges, walls = self._world.cast(pose[:2], pose[2] + bearings)
        ranges = np.minimum(ranges, 1e3)
        hits = pose[:2] + ranges[:, None] * np.column_stack(
            [np.cos(pose[2] + bearings), np.sin(pose[2] + bearings)]
        )
        along = self._offsets[walls] + np.linalg.norm(hits - self._world.walls[walls, 0], axis=1)
        heights = _CAMERA_HEIGHT - np.outer(self._rows, ranges * np.cos(bearings))
        u = np.broadcast_to(along, heights.shape) * _TEXELS_PER_METRE
        v = (_WALL_HEIGHT - heights) * _TEXELS_PER_METRE
        image = cv2.remap(
            self._texture,
            u.astype(np.float32),
            v.astype(np.float32),
            cv2.INTER_LINEAR,
            borderMode=cv2.BORDER_REPLICATE,
        )
        image[heights < 0], image[heights > _WALL_HEIGHT] = _FLOOR, _CEILING
        exposed = cv2.GaussianBlur(image, (0, 0), 0.7) * rng.uniform(0.9, 1.1)
        noisy = np.clip(exposed + rng.normal(0, 2, image.shape), 0, 255)
        return Frame(noisy.astype(np.uint8), stamp, "camera")


def _mural(length: float, rng: np.random.Generator) -> np.ndarray:
    """One strip for all the walls: overlapping shapes, the small ones on top."""
    width, height = int(length * _TEXELS_PER_METRE) + 1, int(_WALL_HEIGHT * _TEXELS_PER_METRE)
    mural = np.full((height, width), 150, np.uint8)
    for size in np.sort(3 / rng.uniform(0.06, 1, int(45 * length)))[::-1]:
        centre = rng.uniform([0, 0], [width, height])
        corners = centre + rng.uniform(-1.5 * size, 1.5 * size, (rng.integers(3, 6), 2))
        hull = cv2.convexHull(corners.astype(np.int32))
        cv2.fillConvexPoly(mural, hull, int(rng.integers(20, 240)), cv2.LINE_AA)
    return mural
