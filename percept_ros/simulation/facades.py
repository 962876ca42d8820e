"""Visits to house fronts that test loop closures in 3D: from the side, and of a poster."""

from itertools import product

import numpy as np

from percept_ros.core.measurements import Frame
from percept_ros.simulation.scenes import Panel, Scene, mosaic, upright
from percept_ros.simulation.streets import level_pose, pinhole

CAMERA = pinhole(480, 360, 400)
_DISTANCE = 8.0  # m
_HEIGHT = 2.5  # m
_STEP = 0.3  # m


def house(seed: int, windows: bool = True) -> Scene:
    """A flat front of 8 by 6 m that faces -y, with its middle at the origin, on its own ground.

    It has faint stonework and rows of equal windows, or else is a mural of full contrast.
    """
    rng = np.random.default_rng(seed)
    ground = Panel((-12, -12, 0), (24, 0, 0), (0, 24, 0), 70 + mosaic(256, 256, rng) // 4)
    front = mosaic(400, 300, rng)
    if windows:
        front, window = 120 + front // 3, _window(rng)
        height, width = window.shape
        across, down = width + rng.integers(20, 50), height + rng.integers(20, 50)
        for x, y in product(range(15, 400 - width, across), range(15, 300 - height, down)):
            front[y : y + height, x : x + width] = window
    return Scene([upright((-4, 0), (4, 0), 6, front), ground], CAMERA)


def market(seed: int) -> Scene:
    """The house, with boards at several distances before it."""
    rng = np.random.default_rng([seed, 1])
    boards = [
        Panel((x, -rng.uniform(1, 3), z), (1.1, 0, 0), (0, 0, -1.1), mosaic(80, 80, rng))
        for x in np.arange(-3.5, 3, 1.5)
        for z in (2.0, 4.0)
    ]
    return Scene([*boards, *house(seed).panels], CAMERA)


def poster(scene: Scene) -> Scene:
    """A picture of the scene, just so large that it looks the same from where it was taken."""
    picture = scene.frame(visit_poses(0, 1)[0], np.random.default_rng(0)).image
    width, height = np.multiply(CAMERA.size, _DISTANCE / CAMERA.focal_length)
    corner = -width / 2, 0, _HEIGHT + height / 2
    return Scene([Panel(corner, (width, 0, 0), (0, 0, -height), picture)], CAMERA)


def visit_poses(slant: float, count: int, distance: float = _DISTANCE) -> list[np.ndarray]:
    """Steps sideways, past the point from which the front is seen `slant` radians off square on."""
    sin, cos = np.sin(slant), np.cos(slant)
    return [
        level_pose(s * cos - distance * sin, -s * sin - distance * cos, np.pi / 2 - slant, _HEIGHT)
        for s in _STEP * (np.arange(count) - (count - 1) / 2)
    ]


def visit(
    scene: Scene, slant: float = 0.0, count: int = 8, distance: float = _DISTANCE
) -> list[Frame]:
    rng = np.random.default_rng(0)
    return [scene.frame(pose, rng) for pose in visit_poses(slant, count, distance)]


def _window(rng: np.random.Generator) -> np.ndarray:
    pane = np.full(rng.integers([14, 10], [28, 20]), rng.integers(20, 70), np.uint8)
    return np.tile(np.pad(pane, 2, constant_values=235), rng.integers([1, 2], [4, 4]))
