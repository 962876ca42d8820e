"""A simulated planar laser scanner, which casts rays in a 2D floor plan (a `World`)."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from percept_ros.core.measurements import Scan
from percept_ros.simulation.world import World

# The `range_min` (m) written into each scan. An arbitrary value, below any simulated range.
_RANGE_MIN = 0.05

# The end-point error is twice as large at this range (m) as at 0, as line extraction assumes.
_ENDPOINT_DOUBLING_RANGE = 4.0
# It varies smoothly with the laser's position, as a sum of this many random plane waves. Their
# scale (m) was chosen so that two viewpoints half a metre apart have independent errors.
_WAVE_COUNT = 16
_ENDPOINT_CORRELATION_LENGTH = 0.15
# A beam that grazes a wall counts as having at least this cosine of its angle of incidence.
_MIN_INCIDENCE_COSINE = 0.02


@dataclass(frozen=True)
class Laser:
    """A laser with evenly spaced beams, and Gaussian noise in range and bearing."""

    beams: int = 720
    """The number of beams in a scan."""
    angle_min: float = -math.pi
    """The bearing of the first beam (rad)."""
    field_of_view: float = 2 * math.pi
    """The number of beams times the angle between them (rad). Negative for a clockwise scan."""
    range_max: float = 20.0
    """A beam that hits nothing nearer than this (m) reads infinity."""
    range_std: float = 0.01
    """The standard deviation of the range noise at range 0 (m)."""
    range_std_growth: float = 0.0
    """The increase of that standard deviation per metre of range."""
    bearing_std: float = 0.0
    """The standard deviation of a beam's true bearing about its nominal one (rad)."""
    endpoint_std: float = 0.0
    """The standard deviation (m), at range 0, of an error that a scan's residuals do not show.

    The visible stretch of each wall stays straight, but each of its ends is moved across the wall.
    Like a real range bias, the error depends on the viewpoint, and is constant for a laser at rest.
    """

    @property
    def angles(self) -> np.ndarray:
        """The (beams,) nominal bearings in the laser's frame (rad)."""
        return self.angle_min + self.field_of_view / self.beams * np.arange(self.beams)

    def scan(
        self, world: World, pose: np.ndarray, rng: np.random.Generator, stamp: float = 0.0
    ) -> Scan:
        """Returns a noisy scan, taken from `pose` in the world's frame.

        `pose` is one (x, y, yaw), or has shape (beams, 3) if the sensor moves during the scan.
        """
        headings = pose[..., 2] + self.angles + rng.normal(0, self.bearing_std, self.beams)
        true_ranges, surfaces = world.cast(pose[..., :2], headings)
        hit = true_ranges < self.range_max
        if self.endpoint_std:
            surfaces[~hit] = -1
            true_ranges += self.endpoint_std * _range_bias(
                world, pose[..., :2], headings, true_ranges, surfaces
            )
        std = self.range_std + self.range_std_growth * np.where(hit, true_ranges, 0)
        return Scan(
            np.where(hit, true_ranges + rng.normal(0, std), np.inf),
            self.angle_min,
            self.field_of_view / self.beams,
            range_min=_RANGE_MIN,
            range_max=self.range_max,
            stamp=stamp,
            frame_id="laser",
        )


def _range_bias(
    world: World,
    origins: np.ndarray,
    headings: np.ndarray,
    ranges: np.ndarray,
    surfaces: np.ndarray,
) -> np.ndarray:
    """Returns the (n,) changes of the ranges that give the walls an end-point error of 1 m.

    `origins` are the beams' starting points, (2,) or (n, 2). `surfaces` has the number of the
    surface that each beam hit, or -1.
    """
    origins = np.broadcast_to(origins, (len(ranges), 2))
    rays = np.column_stack([np.cos(headings), np.sin(headings)])
    bias = np.zeros(len(ranges))
    for wall in np.unique(surfaces[(surfaces >= 0) & (surfaces < len(world.walls))]):
        beams = np.flatnonzero(surfaces == wall)
        tangent = world.walls[wall, 1] - world.walls[wall, 0]
        tangent /= np.linalg.norm(tangent)
        positions = (origins[beams] + ranges[beams, None] * rays[beams]) @ tangent
        ends = [positions.argmin(), positions.argmax()]
        wave_vectors, phases = _waves(int(wall))
        errors = np.cos(wave_vectors @ origins[0] + phases).sum(axis=1) / math.sqrt(_WAVE_COUNT / 2)
        errors *= 1 + ranges[beams[ends]] / _ENDPOINT_DOUBLING_RANGE
        cosines = rays[beams] @ [tangent[1], -tangent[0]]
        bias[beams] = np.interp(positions, positions[ends], errors) / np.maximum(
            np.abs(cosines), _MIN_INCIDENCE_COSINE
        )
    return bias


@cache
def _waves(wall: int) -> tuple[np.ndarray, np.ndarray]:
    """The (2, w, 2) wave vectors (rad/m) and (2, w) phases of the errors at a wall's two ends."""
    rng = np.random.default_rng(wall)
    wave_vectors = rng.normal(0, 1 / _ENDPOINT_CORRELATION_LENGTH, (2, _WAVE_COUNT, 2))
    return wave_vectors, rng.uniform(0, 2 * math.pi, (2, _WAVE_COUNT))
