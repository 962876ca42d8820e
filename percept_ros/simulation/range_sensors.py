"""Simulated 3D lidars and depth cameras in a floor plan whose walls reach from floor to ceiling."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from percept_ros.core.measurements import Cloud
from percept_ros.geometry.poses_3d import make_pose
from percept_ros.simulation.world import World

CEILING_HEIGHT = 2.5
"""The height (m) of the ceiling above the floor, which is at the height of the robot's base."""


@dataclass(frozen=True, eq=False)
class RangeSensor:
    """A sensor that measures the distance along fixed rays, with Gaussian noise."""

    rays: np.ndarray
    """The (rows, columns, 3) unit directions in the sensor's frame."""
    frame_id: str
    """The name of that frame."""
    range_max: float
    """A ray that hits nothing nearer than this (m) gives NaN."""
    range_std: float
    """The standard deviation of the range noise at range 0 (m)."""
    range_std_growth: float = 0.0
    """The increase of that standard deviation with the square of the range (1/m)."""

    @classmethod
    def lidar(cls, rings: int = 16, columns: int = 900, spread: float = 0.52) -> "RangeSensor":
        """A lidar that turns clockwise, with rings over an elevation of `spread` (rad)."""
        elevation = np.linspace(-spread / 2, spread / 2, rings)[:, None]
        azimuth = 0.3 - math.tau * np.arange(columns) / columns  # It starts at no special angle.
        level = np.cos(elevation)
        axes = level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)
        return cls(np.stack(np.broadcast_arrays(*axes), axis=-1), "lidar", 30.0, 0.015)

    @classmethod
    def depth_camera(cls, width: int = 320, height: int = 240) -> "RangeSensor":
        """A stereo camera in its optical frame, which sees 87 degrees across and 8 m far."""
        focal_length = width / 2 / math.tan(math.radians(87) / 2)
        rows, columns = np.indices((height, width)) + 0.5
        rays = np.dstack(
            [columns - width / 2, rows - height / 2, np.full(rows.shape, focal_length)]
        )
        rays /= np.linalg.norm(rays, axis=-1, keepdims=True)
        return cls(rays, "camera_optical_frame", 8.0, 0.003, 0.001)

    def cloud(
        self,
        world: World,
        base_pose: np.ndarray,
        mounting: np.ndarray,
        rng: np.random.Generator,
        stamp: float = 0.0,
    ) -> Cloud:
        """Returns an organised cloud, from the 4 x 4 pose `mounting` on the robot's base.

        `base_pose` is one (x, y, yaw), or has shape (columns, 3) if the robot moves meanwhile.
        """
        x, y, yaw = np.broadcast_to(base_pose, self.rays.shape).reshape(-1, 3).T
        forward, left, up = mounting[:3, :3] @ self.rays.reshape(-1, 3).T
        origins = x + 1j * y + np.exp(1j * yaw) * complex(*mounting[:2, 3])
        horizontal, _ = world.cast(
            np.column_stack([origins.real, origins.imag]), yaw + np.arctan2(left, forward)
        )
        height = mounting[2, 3]
        with np.errstate(divide="ignore"):
            to_floor_or_ceiling = np.where(up > 0, CEILING_HEIGHT - height, height) / np.abs(up)
            ranges = np.minimum(horizontal / np.hypot(forward, left), to_floor_or_ceiling)
        ranges[ranges >= self.range_max] = np.nan
        std = self.range_std + self.range_std_growth * ranges**2
        ranges += std * rng.normal(size=len(ranges))
        points = self.rays * ranges.reshape(*self.rays.shape[:2], 1)
        return Cloud(points.astype(np.float32), stamp, self.frame_id)


def mounted(
    position: tuple[float, float, float],
    roll: float = 0,
    pitch: float = 0,
    yaw: float = 0,
    optical: bool = False,
) -> np.ndarray:
    """A sensor's 4 x 4 pose on the base, from angles in degrees, or that of its `optical` frame."""
    rotation = Rotation.from_euler("xyz", [roll, pitch, yaw], degrees=True)
    if optical:
        rotation *= Rotation.from_euler("xyz", [-90, 0, -90], degrees=True)
    return make_pose(rotation.as_matrix(), position)


RIGS = {
    "level lidar": (RangeSensor.lidar(), mounted((0.1, 0, 0.4), yaw=20)),
    "tilted lidar": (RangeSensor.lidar(), mounted((0.2, -0.1, 0.8), 4, 10, 30)),
    "upside-down lidar": (RangeSensor.lidar(), mounted((0.1, 0.1, 1.2), 180, 0, -70)),
    "tilted upside-down lidar": (RangeSensor.lidar(), mounted((0.1, 0.1, 1.2), 172, 5, 100)),
    "four-layer lidar": (RangeSensor.lidar(4, 1440, 0.056), mounted((0.3, 0, 0.3))),
    "depth camera": (RangeSensor.depth_camera(160, 120), mounted((0.2, 0, 0.7), 0, 15, 0, True)),
}
"""Sensors, each with a pose in which a robot might carry it."""
