"""Random buildings of several kinds, each with a route that ends where it began.

Walls are (n, 2, 2) arrays of start and end points, and posts (round obstacles) are rows of x, y and
radius. Lengths are in metres. All sizes were chosen to resemble ordinary buildings.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from percept_ros.simulation.floor_plans import BUILDING_SIZE, CORRIDOR_WIDTH, building
from percept_ros.simulation.world import World, box, outline

_WALL_THICKNESS = 0.12
# Ranges (lowest, highest) from which sizes are drawn uniformly.
_ROOM_SIDE = (3.5, 6.0)
_DOOR_WIDTH = (0.9, 1.3)
_FURNITURE_SIDE = (0.4, 1.4)
_POST_RADIUS = (0.03, 0.2)
_RECESS_DEPTH = (0.1, 0.35)
_RECESS_SPACING = (1.5, 6.0)  # The length of bare wall between two doors of a corridor.
# The least distance between the route and a piece of furniture.
_ROUTE_CLEARANCE = 0.5


class Building(NamedTuple):
    """A floor plan, and a way through it."""

    world: World
    route: np.ndarray
    """The (k, 2) points between which the robot drives straight. The last equals the first."""


def ring(rng: np.random.Generator) -> Building:
    """A wide corridor around a block. Only its cabinets tell one half from the other."""
    width, depth = BUILDING_SIZE
    route = _rectangle(width, depth, inset=CORRIDOR_WIDTH / 2) + rng.uniform(-0.4, 0.4, (4, 2))
    return Building(building(int(rng.integers(1 << 30))), _closed(route))


def apartment(rng: np.random.Generator) -> Building:
    """Two rows of three furnished rooms, with a door from each room to the next."""
    xs = np.cumsum([0, *rng.uniform(*_ROOM_SIDE, 3)])
    ys = np.cumsum([0, *rng.uniform(*_ROOM_SIDE, 2)])
    walls = [box(xs[-1] / 2, ys[-1] / 2, xs[-1], ys[-1])]
    walls.append(box(xs[1:3].mean(), ys[1], xs[2] - xs[1], _WALL_THICKNESS))
    rooms = [(0, 0), (1, 0), (2, 0), (2, 1), (1, 1), (0, 1)]  # As (column, row).
    route = []
    for room, next_room in pairwise([*rooms, rooms[0]]):
        # The wall between the two runs from `start` to `end`, and `across` leads through it.
        column, row = np.maximum(room, next_room)
        across = np.subtract(next_room, room)
        along = np.abs(across[::-1])
        start, end = np.array([xs[column], ys[row]]), [xs[column + along[0]], ys[row + along[1]]]
        length = float((end - start) @ along)
        door, door_width = rng.uniform(1.1, length - 1.1), rng.uniform(*_DOOR_WIDTH)
        for low, high in ((0, door - door_width / 2), (door + door_width / 2, length)):
            x, y = start + along * (low + high) / 2
            size_x, size_y = along * (high - low) + np.abs(across) * _WALL_THICKNESS
            walls.append(box(x, y, size_x, size_y))
        route += [start + along * door + across * offset for offset in (-0.8, 0.8)]
    return _furnished(walls, _closed(np.array(route)), (xs[-1], ys[-1]), 18, rng)


def corridors(rng: np.random.Generator) -> Building:
    """A loop of narrow corridors, which are bare but for the recesses of closed doors."""
    width, depth, corridor_width = rng.uniform([14, 7, 1.6], [22, 11, 2.6])
    # Every wall has the corridor on its left.
    outer = outline(_rectangle(width, depth, inset=0))
    inner = outline(_rectangle(width, depth, inset=corridor_width)[::-1])
    walls = [_with_recesses(wall, rng) for wall in (*outer, *inner)]
    route = _rectangle(width, depth, inset=corridor_width / 2) + rng.uniform(-0.2, 0.2, (4, 2))
    return Building(World(np.concatenate(walls)), _closed(route))


def warehouse(rng: np.random.Generator) -> Building:
    """One large hall, with crates and pillars."""
    width, depth = rng.uniform([13, 9], [20, 14])
    route = _closed(_rectangle(width, depth, inset=2.5) + rng.uniform(-1, 1, (4, 2)))
    return _furnished([box(width / 2, depth / 2, width, depth)], route, (width, depth), 30, rng)


BUILDINGS: dict[str, Callable[[np.random.Generator], Building]] = {
    "ring": ring,
    "apartment": apartment,
    "corridors": corridors,
    "warehouse": warehouse,
}
"""The function that generates each kind of building."""


def _rectangle(width: float, depth: float, inset: float) -> np.ndarray:
    """The (4, 2) corners, counter-clockwise, that lie `inset` inside a rectangle at the origin."""
    return box(width / 2, depth / 2, width - 2 * inset, depth - 2 * inset)[:, 0]


def _closed(points: np.ndarray) -> np.ndarray:
    return np.vstack([points, points[:1]])


def _with_recesses(wall: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The (n, 2, 2) faces of a (2, 2) wall, with recesses that open to its left."""
    length = np.linalg.norm(wall[1] - wall[0])
    tangent = (wall[1] - wall[0]) / length
    corners, position = [(0.0, 0.0)], 0.0  # As (along the wall, into it).
    while (position := position + rng.uniform(*_RECESS_SPACING)) < length - 2:
        end, depth = position + rng.uniform(*_DOOR_WIDTH), rng.uniform(*_RECESS_DEPTH)
        corners += [(position, 0), (position, depth), (end, depth), (end, 0)]
        position = end
    axes = np.array([tangent, [tangent[1], -tangent[0]]])
    return outline(wall[0] + np.array([*corners, (length, 0)]) @ axes)[:-1]


def _furnished(
    walls: list[np.ndarray],
    route: np.ndarray,
    size: tuple[float, float],
    count: int,
    rng: np.random.Generator,
) -> Building:
    """Draws `count` boxes and `count` posts within `size`, and keeps those off the route."""
    legs = World(outline(route[:-1]))
    boxes, posts = [], []
    for _ in range(count):
        centre, sides = rng.uniform(0, size), rng.uniform(*_FURNITURE_SIDE, 2)
        if legs.clearance(centre) > _ROUTE_CLEARANCE + np.hypot(*sides) / 2:
            yaw = rng.choice([0, rng.uniform(0, np.pi)])
            boxes.append(box(centre[0], centre[1], sides[0], sides[1], yaw))
        centre, radius = rng.uniform(0, size), rng.uniform(*_POST_RADIUS)
        if legs.clearance(centre) > _ROUTE_CLEARANCE + radius:
            posts.append([*centre, radius])
    return Building(World(np.concatenate([*walls, *boxes]), np.reshape(posts, (-1, 3))), route)
