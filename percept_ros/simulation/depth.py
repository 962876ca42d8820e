"""Clouds of a furnished room, from a depth camera or a spinning lidar, with the true planes."""

from dataclasses import dataclass

import numpy as np

from percept_ros.core.measurements import Cloud


@dataclass(frozen=True, eq=False)
class DepthScene:
    """`planes` has a row (nx, ny, nz, d) for each face, and `hits` the face of each point.

    Faces 0 to 3 are the walls, 4 is the floor and 5 the ceiling.
    """

    cloud: Cloud
    planes: np.ndarray
    hits: np.ndarray
    up: np.ndarray


def depth_scene(
    seed: int, size: tuple[int, int] = (640, 480), noise: float = 0.005, lidar: bool = False
) -> DepthScene:
    """`noise` is that of a lidar's range, or of a camera's at 2 m, where it grows as range²."""
    rng = np.random.default_rng(seed)
    half = rng.uniform([2.2, 2.2, 1.2], [4, 4, 1.5])
    eye = np.array([*rng.uniform(-0.6, 0.6, 2), rng.uniform(1.1, 1.5)])
    boxes = [(np.array([0, 0, half[2]]), half, 0.0)]
    for bearing in rng.uniform(0, 1) + np.arange(6):
        extent = rng.uniform([0.2, 0.2, 0.2], [0.5, 0.4, 0.5])
        place = (half[:2] - 0.7) * [np.cos(bearing), np.sin(bearing)]
        boxes.append((np.array([*place, extent[2]]), extent, rng.uniform(0, np.pi)))
    if lidar:
        attitude = _about_z(rng.uniform(0, 7))
        azimuth, rise = np.meshgrid(
            np.linspace(0, 2 * np.pi, size[0], endpoint=False), np.linspace(-0.7, 0.7, size[1])
        )
        rays = np.stack([np.cos(azimuth), np.sin(azimuth), np.tan(rise)], axis=-1)
    else:
        pitch = rng.uniform(0.05, 0.4)
        sin, cos = np.sin(pitch), np.cos(pitch)
        optical = np.array([[0, -sin, cos], [-1, 0, 0], [0, -cos, -sin]])
        attitude = _about_z(rng.uniform(0, 7)) @ optical
        u, v = np.meshgrid(*((np.arange(n) - (n - 1) / 2) / (0.8 * size[0]) for n in size))
        rays = np.stack([u, v, np.ones_like(u)], axis=-1)
    rays = rays.reshape(-1, 3) / np.linalg.norm(rays, axis=-1).reshape(-1, 1)

    ranges, hits, planes = np.full(len(rays), np.inf), np.zeros(len(rays), int), []
    for number, (centre, extent, yaw) in enumerate(boxes):
        turn = _about_z(yaw).T @ attitude
        start = _about_z(yaw).T @ (eye - centre)
        distance, face = _cast(start, turn @ rays.T, extent, inside=number == 0)
        hits = np.where(distance < ranges, 6 * number + face, hits)
        ranges = np.minimum(ranges, distance)
        for axis in range(3):
            for d in (-extent[axis] - start[axis], extent[axis] - start[axis]):
                planes.append(np.append(turn[axis], d) * np.sign(d))
    ranges += rng.normal(size=len(rays)) * noise * (1 if lidar else (ranges / 2) ** 2)
    ranges[rng.random(len(rays)) < 0.02] = np.nan
    points = (rays * ranges[:, None]).astype(np.float32).reshape(size[1], size[0], 3)
    frame = "lidar" if lidar else "camera_optical_frame"
    return DepthScene(Cloud(points, frame_id=frame), np.array(planes), hits, attitude[2])


def _about_z(yaw: float) -> np.ndarray:
    return np.array([[np.cos(yaw), -np.sin(yaw), 0], [np.sin(yaw), np.cos(yaw), 0], [0, 0, 1]])


def _cast(
    start: np.ndarray, rays: np.ndarray, extent: np.ndarray, inside: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The distance along each of the (3, n) rays to a box at the origin, and the face hit."""
    with np.errstate(divide="ignore"):
        middle, half = -start[:, None] / rays, extent[:, None] / np.abs(rays)
    with np.errstate(invalid="ignore"):
        enter, leave = middle - half, middle + half
    near, far = enter.max(axis=0), leave.min(axis=0)
    axis = leave.argmin(axis=0) if inside else enter.argmax(axis=0)
    forward = np.take_along_axis(rays, axis[None], 0)[0] > 0
    distance = far if inside else np.where((near > 0) & (near < far), near, np.inf)
    return distance, 2 * axis + (forward == inside)
