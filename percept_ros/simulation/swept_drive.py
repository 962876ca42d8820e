"""A simulated drive on which the laser moves during each sweep, for testing deskewing.

A sweep is the pass of the laser over all its beams. Poses are (x, y, yaw) in the frame of the floor
plan, in metres and radians, and times are in seconds from the start of the drive.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from percept_ros.core.measurements import Odometry, Scan
from percept_ros.geometry.poses import between_all, compose, compose_all, wrap_angle
from percept_ros.simulation.floor_plans import BUILDING_SIZE, CORRIDOR_WIDTH, building
from percept_ros.simulation.laser import Laser
from percept_ros.simulation.tour import FIRST_STAMP
from percept_ros.simulation.world import World

# All values were chosen to resemble a small robot, and a person who carries a laser.
_REST_TIME = 0.7  # The time (s) for which the robot stands before and after the drive.
_MAX_DETOUR = 0.5  # How far (m) a waypoint may lie from the corridor's middle, in x and in y.
# The amplitude (m, m, rad) and frequency (Hz) of the swaying of a carried laser.
_SWAY_AMPLITUDE = np.array([0.03, 0.03, 0.12])
_SWAY_FREQUENCY = np.array([0.9, 1.1, 0.7])
# The odometry's period (s), its scale error, and the noise of its speed (m/s, m/s, rad/s).
_ODOMETRY_PERIOD = 0.04
_ODOMETRY_SCALE = [1.01, 1, 1.02]
_ODOMETRY_SPEED_STD = np.array([0.02, 0.005, 0.03])


@dataclass(frozen=True)
class SweptDrive:
    """One lap of a building's ring corridor, in straight legs and turns on the spot.

    Speeds change at once, which is the hardest case for deskewing.
    """

    seed: int = 0
    """Selects the furniture, the waypoints and all noise. Odd seeds drive clockwise."""
    speed: float = 0.5
    """The speed (m/s) on the straight legs."""
    turn_rate: float = 1.5
    """The rate (rad/s) of the turns."""
    scan_rate: float = 7.0
    """The revolutions per second of the laser's mirror. Each gives one scan."""
    laser: Laser = field(default_factory=lambda: Laser(beams=360))
    mounting: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """The laser's pose on the robot's base."""
    reversed_beams: bool = False
    """Whether a scan lists its beams from the latest to the earliest."""
    stamp_position: float = 0.0
    """Where in the sweep a scan's stamp lies: 0 at its start, and 1 at its end."""
    time_increment_scale: float = 1.0
    """The scans' `time_increment` as a multiple of the true one. Some drivers leave it at 0."""
    sways: bool = False
    """Whether the robot also sways all the time, like a laser that is carried."""

    @cached_property
    def world(self) -> World:
        """The floor plan."""
        return building(self.seed)

    @property
    def stamps(self) -> np.ndarray:
        """The (n,) stamps (s) of the scans."""
        times, _ = self._waypoints
        return FIRST_STAMP + np.arange(0.3, times[-1] - 0.3, 1 / self.scan_rate)

    @property
    def time_increment(self) -> float:
        """The true time (s) from one beam to the next."""
        return abs(self.laser.field_of_view) / (2 * math.pi * self.scan_rate * self.laser.beams)

    def poses_at(self, stamps: np.ndarray) -> np.ndarray:
        """Returns the (n, 3) true poses of the robot's base at (n,) stamps (s)."""
        times, waypoints = self._waypoints
        elapsed = stamps - FIRST_STAMP
        poses = np.column_stack([np.interp(elapsed, times, column) for column in waypoints.T])
        if self.sways:
            moving = np.maximum(elapsed - _REST_TIME, 0)[:, None]
            poses += _SWAY_AMPLITUDE * np.sin(2 * math.pi * _SWAY_FREQUENCY * moving)
        return poses

    def scans(self) -> Iterator[Scan]:
        """Yields the scan for each of the `stamps`."""
        rng = np.random.default_rng([self.seed, 3])
        laser = self.laser
        time_increment = self.time_increment
        beam_times = time_increment * np.arange(laser.beams)
        beam_times -= self.stamp_position * beam_times[-1]
        for stamp in self.stamps:
            poses = self.poses_at(stamp + beam_times[:: -1 if self.reversed_beams else 1])
            scan = self._scan(compose_all(poses, np.array(self.mounting)), stamp, rng)
            yield replace(scan, time_increment=self.time_increment_scale * time_increment)

    def _scan(self, laser_poses: np.ndarray, stamp: float, rng: np.random.Generator) -> Scan:
        """The scan that is taken from the (beams, 3) `laser_poses`."""
        return self.laser.scan(self.world, laser_poses, rng, stamp)

    def odometry(self) -> Iterator[Odometry]:
        """Yields the drifting odometry of the whole drive."""
        rng = np.random.default_rng([self.seed, 4])
        stamps = FIRST_STAMP + np.arange(0, self._waypoints[0][-1], _ODOMETRY_PERIOD)
        poses = self.poses_at(stamps)
        steps = between_all(poses[:-1], poses[1:]) * _ODOMETRY_SCALE
        steps[steps.any(axis=1)] += rng.normal(
            0, _ODOMETRY_SPEED_STD * _ODOMETRY_PERIOD, (steps.any(axis=1).sum(), 3)
        )
        pose = poses[0]
        for stamp, step in zip(stamps, [np.zeros(3), *steps], strict=True):
            pose = compose(pose, step)
            x, y, yaw = pose.tolist()
            yield Odometry(x, y, yaw, float(stamp))

    @cached_property
    def route(self) -> np.ndarray:
        """The (k, 2) points between which the robot drives straight."""
        rng = np.random.default_rng([self.seed, 5])
        margin = CORRIDOR_WIDTH / 2
        right, top = np.array(BUILDING_SIZE) - margin
        corners = [(margin, margin), (right, margin), (right, top), (margin, top), (margin, margin)]
        points = np.array(corners)[:: -1 if self.seed % 2 else 1]
        return points + rng.uniform(-_MAX_DETOUR, _MAX_DETOUR, points.shape)

    @cached_property
    def _waypoints(self) -> tuple[np.ndarray, np.ndarray]:
        """The (k,) times at which the speed changes, and the (k, 3) poses, with unwrapped yaw."""
        points = self.route
        legs = np.diff(points, axis=0)
        yaw = math.atan2(legs[0, 1], legs[0, 0])
        durations, poses = [0.0, _REST_TIME], [(*points[0], yaw)] * 2
        for start, leg in zip(points[:-1], legs, strict=True):
            turn = float(wrap_angle(math.atan2(leg[1], leg[0]) - yaw))
            yaw += turn
            durations += [abs(turn) / self.turn_rate, math.hypot(*leg) / self.speed]
            poses += [(*start, yaw), (*(start + leg), yaw)]
        return np.cumsum([*durations, _REST_TIME]), np.array([*poses, poses[-1]])
