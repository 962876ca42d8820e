"""A ray-cast planar laser."""

import math
from dataclasses import dataclass

import numpy as np

from percept_ros.core.measurements import Scan
from percept_ros.simulation.world import World


@dataclass(frozen=True)
class Laser:
    """Range noise is Gaussian, with deviation `range_std + range_std_growth * range`."""

    beams: int = 720
    angle_min: float = -math.pi
    field_of_view: float = 2 * math.pi
    range_max: float = 20.0
    range_std: float = 0.01
    range_std_growth: float = 0.0
    bearing_std: float = 0.0

    @property
    def angles(self) -> np.ndarray:
        return self.angle_min + self.field_of_view / self.beams * np.arange(self.beams)

    def scan(
        self, world: World, pose: np.ndarray, rng: np.random.Generator, stamp: float = 0.0
    ) -> Scan:
        """The scan from `pose`: one (x, y, yaw), or one for each beam if the sensor moves."""
        headings = pose[..., 2] + self.angles + rng.normal(0, self.bearing_std, self.beams)
        true, _ = world.cast(pose[..., :2], headings)
        hit = true < self.range_max
        std = self.range_std + self.range_std_growth * np.where(hit, true, 0)
        return Scan(
            np.where(hit, true + rng.normal(0, std), np.inf),
            self.angle_min,
            self.field_of_view / self.beams,
            range_min=0.05,
            range_max=self.range_max,
            stamp=stamp,
            frame_id="laser",
        )
