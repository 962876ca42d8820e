"""Random 2D floor plans: a cluttered office, a building with a ring corridor, and a hall.

Walls are (n, 2, 2) arrays of start and end points, and posts (round obstacles) are rows of x, y and
radius. Lengths are in metres. The sizes in this file were chosen to resemble ordinary rooms and
furniture. Changing one changes the scenes behind the benchmarks' figures.

`outline(corners)` gives the walls of a closed polygon, and `box(x, y, width, depth, yaw)` those of
a rectangle centred on (x, y), counter-clockwise.
"""

import numpy as np

from percept_ros.geometry.poses import transform_points
from percept_ros.simulation.world import World, box, outline

BUILDING_SIZE = (16.0, 11.0)
"""The building's outer size along x and y. One corner is at the origin."""
CORRIDOR_WIDTH = 3.4
"""The distance between the building's outer walls and its central block."""

_TABLE_SIZE = (1.2, 0.7)  # Between its legs, along its own x and y.
_TABLE_LEG_RADIUS = 0.025
# Ranges (lowest, highest) from which sizes are drawn uniformly.
_BIN_RADIUS = (0.12, 0.2)
_CABINET_WIDTH = (0.8, 1.8)
_CABINET_DEPTH = (0.3, 0.6)
_CABINET_SPACING = (1.5, 5.0)  # The free gap between neighbours along a wall.
# The least distance of a cabinet from either end of its wall.
_CABINET_MARGIN = 0.8
# A wall's first cabinet begins at most this far along it.
_MAX_FIRST_CABINET_START = 4.0
# The least distance of the sensor in an office from any surface.
_MIN_CLEARANCE = 0.5

HALL_OBSTACLES = ("legs", "trousers", "people in a row", "bins", "pillars")
"""The kinds of round obstacle that `hall` can hold."""
HALL_OBSTACLE_COUNT = 6
"""The number of obstacles in a hall. A person, or a row of people, counts as one."""
_HALL_SIZE = (16.0, 15.0)
# The range of distances from the sensor to the nearest part of an obstacle.
_OBSTACLE_DISTANCE = (0.5, 5.0)
_LEG_RADIUS = (0.045, 0.07)
_TROUSER_RADIUS = (0.07, 0.11)
_LEG_GAP = (0.0, 0.2)  # The free gap between a person's legs.
_PERSON_GAP = (0.05, 0.3)  # The free gap between the legs of neighbours in a row.
_ROW_STAGGER = 0.03  # The standard deviation of a person's distance from the row's line.
_PILLAR_RADIUS = (0.2, 0.5)


def office(seed: int) -> tuple[World, np.ndarray]:
    """Returns a random office, and a sensor pose (x, y, yaw) in its free space.

    The room is L-shaped, 7 to 12 m by 5 to 9 m. It has cabinets along the walls, a free-standing
    box, the legs of two tables, and three bins.
    """
    rng = np.random.default_rng(seed)
    width, depth = rng.uniform(7, 12), rng.uniform(5, 9)
    # The inner corner of the L. The rectangle beyond it in both x and y is not part of the room.
    notch_x, notch_y = width - rng.uniform(1, 2.5), depth - rng.uniform(1, 2)
    room = outline(
        [(0, 0), (width, 0), (width, notch_y), (notch_x, notch_y), (notch_x, depth), (0, depth)]
    )

    def random_position() -> np.ndarray:
        """A point in the part of the room with x < `notch_x`, away from its walls."""
        return rng.uniform([0.8, 0.8], [notch_x - 0.5, depth - 0.8])

    box_centre = random_position()
    box_size = rng.uniform(0.5, 1.2, 2)
    box_walls = box(box_centre[0], box_centre[1], box_size[0], box_size[1], rng.uniform(0, np.pi))
    tables = [_table_legs(np.append(random_position(), rng.uniform(0, np.pi))) for _ in range(2)]
    bins = [np.append(random_position(), rng.uniform(*_BIN_RADIUS)) for _ in range(3)]
    walls = np.concatenate([room, box_walls, *_cabinets(room, rng)])
    world = World(walls, np.vstack([*tables, *bins]))
    while True:
        position = random_position()
        # `clearance` can be large inside the box too. The box's half-diagonal is under 0.85 m.
        outside_box = np.linalg.norm(position - box_centre) > 1
        if world.clearance(position) > _MIN_CLEARANCE and outside_box:
            return world, np.append(position, rng.uniform(-np.pi, np.pi))


def building(seed: int) -> World:
    """Returns a corridor around a central block, with random furniture along its walls.

    The middle of the corridor is free, so that a robot can drive around the ring.
    """
    rng = np.random.default_rng(seed)
    width, depth = BUILDING_SIZE
    outer = box(width / 2, depth / 2, width, depth)
    block = box(width / 2, depth / 2, width - 2 * CORRIDOR_WIDTH, depth - 2 * CORRIDOR_WIDTH)
    # The block's walls are reversed, so that every wall has the corridor on its left.
    walls = np.concatenate([outer, block[:, ::-1]])
    bin_position = np.array([0.35, 0.3])  # Near the start of each wall, in the wall's frame.
    bins = [
        np.append(transform_points(_wall_frame(wall), bin_position), rng.uniform(*_BIN_RADIUS))
        for wall in walls
    ]
    table = _table_legs(np.array([width - 1.0, 0.85, 0.0]))  # In one corner of the building.
    return World(np.concatenate([walls, *_cabinets(walls, rng)]), np.vstack([*bins, table]))


def hall(seed: int, obstacle: str) -> tuple[World, np.ndarray]:
    """Returns an empty hall with round obstacles of one kind, and a sensor pose at its centre.

    `obstacle` is one of `HALL_OBSTACLES`. The obstacles stand at even angles around the sensor and
    away from the walls. People face the sensor to within about 30 degrees, so both legs are seen.
    """
    rng = np.random.default_rng(seed)
    posts = []
    for bearing in np.linspace(0, 2 * np.pi, HALL_OBSTACLE_COUNT, endpoint=False):
        circles = _obstacle(obstacle, rng)
        half_width = np.max(np.abs(circles[:, 1]) + circles[:, 2])
        centre = (rng.uniform(*_OBSTACLE_DISTANCE) + half_width) * np.exp(1j * bearing)
        pose = np.array([centre.real, centre.imag, bearing + rng.normal(0, 0.5)])
        posts.append(np.column_stack([transform_points(pose, circles[:, :2]), circles[:, 2]]))
    world = World(box(0, 0, *_HALL_SIZE), np.vstack(posts))
    return world, np.array([0, 0, rng.uniform(-np.pi, np.pi)])


def _obstacle(kind: str, rng: np.random.Generator) -> np.ndarray:
    """The (n, 3) posts of one obstacle, side by side along the y axis and centred on the origin."""
    if kind in ("bins", "pillars"):
        return np.array([[0, 0, rng.uniform(*_BIN_RADIUS if kind == "bins" else _PILLAR_RADIUS)]])
    people, radii = {
        "legs": (1, _LEG_RADIUS),
        "trousers": (1, _TROUSER_RADIUS),
        "people in a row": (int(rng.integers(2, 5)), (_LEG_RADIUS[0], _TROUSER_RADIUS[1])),
    }[kind]
    legs, edge = [], 0.0
    for _ in range(people):
        x, radius = rng.normal(0, _ROW_STAGGER), rng.uniform(*radii)
        for gap in (_PERSON_GAP, _LEG_GAP):
            edge += rng.uniform(*gap) + 2 * radius
            legs.append([x, edge - radius, radius])
    posts = np.array(legs)
    posts[:, :2] -= posts[:, :2].mean(axis=0)
    return posts


def _wall_frame(wall: np.ndarray) -> np.ndarray:
    """The pose (x, y, yaw) at a wall's start, with x along it and y to the room on its left."""
    dx, dy = wall[1] - wall[0]
    return np.append(wall[0], np.arctan2(dy, dx))


def _cabinets(walls: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """Random cabinets with their backs to the walls. Each is (3, 2, 2): two sides and a front."""
    cabinets = []
    for wall in walls:
        length = np.linalg.norm(wall[1] - wall[0])
        start = rng.uniform(_CABINET_MARGIN, _MAX_FIRST_CABINET_START)
        while (end := start + rng.uniform(*_CABINET_WIDTH)) < length - _CABINET_MARGIN:
            depth = rng.uniform(*_CABINET_DEPTH)
            # In the wall's frame. The fourth face, the back, is left out.
            faces = outline([(start, 0), (start, depth), (end, depth), (end, 0)])[:3]
            cabinets.append(transform_points(_wall_frame(wall), faces))
            start = end + rng.uniform(*_CABINET_SPACING)
    return cabinets


def _table_legs(pose: np.ndarray) -> np.ndarray:
    """The (4, 3) posts that are the legs of a table centred at `pose` (x, y, yaw)."""
    corners = box(0, 0, *_TABLE_SIZE)[:, 0]
    return np.column_stack([transform_points(pose, corners), np.full(4, _TABLE_LEG_RADIUS)])
