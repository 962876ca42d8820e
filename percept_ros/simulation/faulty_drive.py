"""A simulated drive with the faults of ordinary robots, in a random building, with a random lidar.

Poses are (x, y, yaw) in the frame of the floor plan, in metres and radians. All values were chosen
to resemble real robots and the lidars that they commonly carry.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from percept_ros.core.measurements import Odometry, Scan
from percept_ros.geometry.poses import between_all, compose, transform_points
from percept_ros.geometry.transforms import Mounting
from percept_ros.simulation.buildings import BUILDINGS, Building
from percept_ros.simulation.laser import Laser
from percept_ros.simulation.swept_drive import SweptDrive
from percept_ros.simulation.world import World

FAULTS = {
    "fixed odometry": "The odometry never moves, as when it is a static transform.",
    "carried": "For some seconds the robot moves and its wheels do not.",
    "odometry reset": "The odometry jumps back to zero once.",
    "wheel slip": "For some seconds the wheels report too much travel, and a turn.",
    "crowd": "A dozen people stay within about a metre of the robot.",
    "unknown mounting": "The laser faces sideways or backwards, and nothing says so.",
    "own body": "The laser sees four posts of the robot's frame.",
    "glass": "A sixth of the walls reflect only beams that meet them nearly at right angles.",
    "dropouts": "A tenth of the beams are invalid, and three times all are, for up to a second.",
    "gap": "The scans of several seconds are missing.",
}
"""What each fault is, by its name."""

LIDARS: dict[str, dict[str, Any]] = {
    "short-range": {"laser": Laser(360, range_max=5, range_std_growth=0.005), "scan_rate": 5},
    "rotating": {"laser": Laser(720, range_max=12), "scan_rate": 7, "reversed_beams": True},
    "half circle": {"laser": Laser(181, -math.pi / 2, math.pi, 30), "scan_rate": 10},
    "wide": {"laser": Laser(540, -0.75 * math.pi, 1.5 * math.pi, 10, 0.02), "scan_rate": 12},
}
"""For each kind of lidar, the fields of a `SweptDrive` that describe it."""

# The range (s) from which the duration of each passing fault is drawn.
_DURATIONS = {"carried": (3, 10), "wheel slip": (1, 4), "gap": (2, 8), "dropouts": (0.1, 1)}
_DROPOUT_COUNT = 3
_INVALID_FRACTION = 0.1
_GLASS_FRACTION = 1 / 6
_MIN_GLASS_COSINE = 0.98  # Of the angle of incidence.
_BODY_POSTS = np.array([[x, y, 0.012] for x in (-0.14, 0.14) for y in (-0.11, 0.11)])
_PEOPLE = 12
_PERSON_RADIUS = (0.1, 0.2)
# A person's distance (m) from the laser swings about a mean, and the bearing drifts (rad/s).
_PERSON_DISTANCE = (0.7, 1.3)
_PERSON_SWING = 0.25
_PERSON_DRIFT_STD = 0.2


@dataclass(frozen=True)
class FaultyDrive(SweptDrive):
    """A round trip through a building, with the given `faults`, which are keys of `FAULTS`."""

    building: str = "apartment"
    """A key of `simulation.buildings.BUILDINGS`."""
    faults: tuple[str, ...] = ()

    @classmethod
    def random(cls, seed: int) -> "FaultyDrive":
        """Draws a building, a lidar and its mounting, the speeds, and one to three faults."""
        rng = np.random.default_rng([seed, 6])
        faults = tuple(rng.choice(list(FAULTS), rng.integers(1, 4), replace=False).tolist())
        yaws = [math.pi, math.pi / 2, -math.pi / 2] + [0] * 5 * ("unknown mounting" not in faults)
        return cls(
            seed,
            speed=rng.uniform(0.4, 0.9),
            turn_rate=rng.uniform(0.6, 1.4),
            mounting=(rng.uniform(-0.1, 0.2), 0.0, float(rng.choice(yaws))),
            building=str(rng.choice(list(BUILDINGS))),
            faults=faults,
            **LIDARS[rng.choice(list(LIDARS))],
        )

    @property
    def stated_mounting(self) -> Mounting | None:
        """The laser's pose on the base as tf would give it, or None if nothing does."""
        return None if "unknown mounting" in self.faults else Mounting(*self.mounting)

    @cached_property
    def world(self) -> World:
        """The floor plan."""
        return self._building.world

    @cached_property
    def route(self) -> np.ndarray:
        """The (k, 2) points between which the robot drives straight. It repeats the first leg."""
        points = self._building.route[:: -1 if self.seed % 2 else 1]
        return np.vstack([points, points[1]])

    @property
    def stamps(self) -> np.ndarray:
        """The (n,) stamps (s) of the scans."""
        stamps = super().stamps
        return stamps[~self._is_during("gap", stamps)]

    def odometry(self) -> Iterator[Odometry]:
        """Yields the odometry of the whole drive, with its faults."""
        rng = np.random.default_rng([self.seed, 7])
        rows = np.array([(r.stamp, r.x, r.y, r.yaw) for r in super().odometry()])
        stamps, pose = rows[:, 0], rows[0, 1:]
        steps = np.vstack([np.zeros(3), between_all(rows[:-1, 1:], rows[1:, 1:])])
        slipping = self._is_during("wheel slip", stamps)
        steps[slipping] *= rng.uniform(1.5, 2.5)
        steps[slipping, 2] += rng.uniform(-0.3, 0.3) * (stamps[1] - stamps[0])
        steps[self._is_during("carried", stamps) | ("fixed odometry" in self.faults)] = 0
        reset = rng.integers(len(steps) // 10, len(steps) * 9 // 10)
        for index, (stamp, step) in enumerate(zip(stamps.tolist(), steps, strict=True)):
            is_reset = index == reset and "odometry reset" in self.faults
            pose = np.zeros(3) if is_reset else compose(pose, step)
            x, y, yaw = pose.tolist()
            yield Odometry(x, y, yaw, stamp)

    def _scan(self, laser_poses: np.ndarray, stamp: float, rng: np.random.Generator) -> Scan:
        """The scan that is taken from the (beams, 3) `laser_poses`, with its faults."""
        posts = [self.world.posts]
        if "crowd" in self.faults:
            posts.append(self._people(laser_poses[0], stamp))
        walls, glass = self.world.walls[~self._is_glass], self.world.walls[self._is_glass]
        scan = self.laser.scan(World(walls, np.vstack(posts)), laser_poses, rng, stamp)
        ranges = scan.ranges
        noise = rng.normal(0, self.laser.range_std, len(ranges))
        if len(glass):
            headings = laser_poses[:, 2] + self.laser.angles
            to_glass, panes = World(glass).cast(laser_poses[:, :2], headings)
            dx, dy = (glass[panes, 1] - glass[panes, 0]).T
            reflects = np.abs(np.sin(np.arctan2(dy, dx) - headings)) > _MIN_GLASS_COSINE
            ranges = np.where(reflects & (to_glass < ranges), to_glass + noise, ranges)
        if "own body" in self.faults:
            body = World(np.empty((0, 2, 2)), _BODY_POSTS)
            ranges = np.minimum(ranges, body.cast(np.zeros(2), self.laser.angles)[0] + noise)
        if "dropouts" in self.faults:
            is_blank = self._is_during("dropouts", np.array([stamp]))
            ranges[is_blank | (rng.random(len(ranges)) < _INVALID_FRACTION)] = np.nan
        return replace(scan, ranges=ranges)

    def _people(self, laser_pose: np.ndarray, stamp: float) -> np.ndarray:
        """The (n, 3) posts that stand for the people around the laser at `stamp`."""
        rng = np.random.default_rng([self.seed, 8])
        phases = rng.uniform(0, math.tau, (2, _PEOPLE))
        bearings = phases[0] + rng.normal(0, _PERSON_DRIFT_STD, _PEOPLE) * stamp
        distances = rng.uniform(*_PERSON_DISTANCE, _PEOPLE)
        distances += _PERSON_SWING * np.sin(phases[1] + rng.uniform(0.3, 1.5, _PEOPLE) * stamp)
        offsets = distances[:, None] * np.column_stack([np.cos(bearings), np.sin(bearings)])
        centres = transform_points(laser_pose * [1, 1, 0], offsets)
        return np.column_stack([centres, rng.uniform(*_PERSON_RADIUS, _PEOPLE)])

    def _is_during(self, fault: str, stamps: np.ndarray) -> np.ndarray:
        """Whether the passing `fault` is present at each of the (n,) stamps."""
        if fault not in self.faults:
            return np.zeros(len(stamps), bool)
        rng = np.random.default_rng([self.seed, 9, list(FAULTS).index(fault)])
        count = _DROPOUT_COUNT if fault == "dropouts" else 1
        first, last = super().stamps[[0, -1]]
        starts = first + (last - first) * rng.uniform(0.1, 0.8, count)
        ends = starts + rng.uniform(*_DURATIONS[fault], count)
        return np.asarray(((starts <= stamps[:, None]) & (stamps[:, None] < ends)).any(axis=1))

    @cached_property
    def _building(self) -> Building:
        return BUILDINGS[self.building](np.random.default_rng([self.seed, 10]))

    @cached_property
    def _is_glass(self) -> np.ndarray:
        """A mask of the walls that are glass."""
        draws = np.random.default_rng([self.seed, 11]).random(len(self.world.walls))
        return (draws < _GLASS_FRACTION) & ("glass" in self.faults)
