"""From a point cloud to a planar scan that is level with the robot's base.

The scan is in the *levelled frame*, which has the sensor's origin and heading, and no roll or
pitch. For a sensor that is mounted level, upright or upside down, that is the sensor's own frame.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from percept_ros.core.measurements import Cloud, Scan
from percept_ros.geometry.slicing.beams import BeamGrid, resample
from percept_ros.geometry.slicing.surfaces import upright_surface_points
from percept_ros.geometry.slicing.timing import Rotation, fit_rotation
from percept_ros.geometry.transforms import Mounting

ASSUMED_SENSOR_HEIGHT = 0.5
"""The sensor's height (m) above the base where tf does not give it: typical of an indoor robot."""

# The columns are an optical frame's axes (right, down, forward) in a body frame (REP 103).
_OPTICAL_IN_BODY = np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]])
# A sensor with less tilt (rad) counts as level. A wall 20 m away is then 0.25 mm farther in the
# sensor's own plane than in the level one.
_MAX_LEVEL_TILT = 0.005
# A cloud is from a 2D laser if its z varies by less than this (m), which only allows for rounding.
_MAX_PLANAR_THICKNESS = 1e-3
# The band of a tilted 2D laser reaches at least this far (m) above and below the laser, so that a
# slight tilt does not remove its whole scan. It is chosen below the height of any laser on a robot.
_MIN_PLANAR_HALF_BAND = 0.03
# The horizontal distances (m) at which points are used. Drivers write (0, 0, 0) for no return, and
# no lidar on a ground robot reaches 1 km.
_MIN_RANGE, _MAX_RANGE = 0.01, 1000.0
# A 3D sensor sees its own bracket and cable, which would hide the walls behind them. Nearer points
# (m) are ignored. It is chosen as the radius of a small robot.
_MIN_3D_RANGE = 0.2
# A depth image is thinned to no fewer than this many rows, which saves most of the time. They are
# then about half a degree apart, as in a lidar with 64 rings.
_IMAGE_ROWS = 120
# An organised cloud with fewer columns may be a lidar's with one row for each bearing, whose rows
# are all needed. Lidars have up to 128 rings.
_MIN_IMAGE_WIDTH = 160
# About this many points are sampled to find the sensor's vertical field of view.
_FIELD_OF_VIEW_SAMPLES = 2000


@dataclass(frozen=True, eq=False)
class LevelledScan(Scan):
    """A scan that was cut out of a cloud, in the levelled frame of the sensor `frame_id`.

    `mounting` is the pose of the levelled frame on the base, or None if it is not known. `tilted`
    means that the levelled frame is not the sensor's own, so that results cannot be stated in that.
    """

    mounting: Mounting | None = None
    tilted: bool = False


def slice_cloud(
    cloud: Cloud, sensor_pose: np.ndarray | None, min_height: float, max_height: float
) -> LevelledScan:
    """Returns the scan of the nearest upright surfaces from `min_height` to `max_height`.

    `sensor_pose` is the 4 x 4 pose of the cloud's frame in the base's frame, and the heights are in
    metres above the base. Without a pose, the sensor is taken to be level and at
    `ASSUMED_SENSOR_HEIGHT`. A frame with "optical" in its name then looks forward along z.

    The cloud of a level 2D laser is kept whole, at whatever height it is. A beam without a point
    has the range NaN. If the points' `times` show a rotating sensor, the scan has a
    `time_increment`, which is negative if the stamp is the end of the sweep. If the stamp is
    neither its start nor its end, the scan's stamp is the time of the first point.
    """
    cloud = _thinned(cloud)
    rotation, height, mounting = _levelling(cloud.frame_id, sensor_pose)
    tilted = bool(rotation[2, 2] < math.cos(_MAX_LEVEL_TILT))
    up = -1 if mounting and mounting.upside_down else 1

    with np.errstate(invalid="ignore", over="ignore"):  # Missing returns may be NaN or infinite.
        x, y, z = rotation.astype(cloud.points.dtype) @ cloud.points.T
        ranges = np.sqrt(x * x + y * y)
        used = (ranges > _MIN_RANGE) & (ranges < _MAX_RANGE) & (np.abs(z) < _MAX_RANGE)
    heights = height + up * z
    sample = np.flatnonzero(used)
    sample = sample[:: (len(sample) // _FIELD_OF_VIEW_SAMPLES) | 1]  # Odd, to meet every ring.
    planar = _is_planar(up * cloud.points[sample, 2], tilted)
    if planar:
        min_height = min(min_height, height - _MIN_PLANAR_HALF_BAND)
        max_height = max(max_height, height + _MIN_PLANAR_HALF_BAND)
    else:
        used &= ranges > _MIN_3D_RANGE
    if tilted or not planar:
        used &= (heights >= min_height) & (heights <= max_height)
    kept = np.flatnonzero(used)
    field_of_view = float(np.ptp(z[sample] / ranges[sample])) if len(sample) else 0.0
    bearings = np.arctan2(y[kept], x[kept]).astype(float)
    ranges, heights = ranges[kept].astype(float), heights[kept]

    sweep: Rotation | None = None
    if cloud.times is not None and (sweep := fit_rotation(bearings, cloud.times[kept])):
        in_turn = sweep.is_in_first_turn(bearings, cloud.times[kept])
        bearings, ranges, heights = bearings[in_turn], ranges[in_turn], heights[in_turn]

    grid = BeamGrid.of_planar_cloud(bearings) if planar else BeamGrid.of_3d_cloud(bearings)
    if sweep:
        grid = grid.starting_at(sweep.bearing, sweep.direction)
    beams, offsets = grid.locate(bearings)
    if planar:
        chosen = grid.best_per_beam(beams, cost=np.abs(offsets))
    else:
        chosen = upright_surface_points(grid, beams, offsets, ranges, heights, field_of_view)
    return LevelledScan(
        resample(grid, beams[chosen], offsets[chosen], ranges[chosen]),
        grid.angle_min,
        grid.angle_increment,
        time_increment=grid.angle_increment / sweep.rate if sweep else 0.0,
        stamp=cloud.stamp + (sweep.time if sweep else 0.0),
        frame_id=cloud.frame_id,
        mounting=mounting,
        tilted=tilted,
    )


def _thinned(cloud: Cloud) -> Cloud:
    """A depth image with fewer rows, or any other cloud as it is."""
    width = len(cloud.points) // max(cloud.height, 1)
    stride = cloud.height // _IMAGE_ROWS
    is_image = width >= _MIN_IMAGE_WIDTH and width * cloud.height == len(cloud.points)
    if stride < 2 or not is_image or cloud.times is not None:
        return cloud
    return replace(cloud, points=cloud.points.reshape(cloud.height, width, 3)[::stride])


def _levelling(
    frame_id: str, sensor_pose: np.ndarray | None
) -> tuple[np.ndarray, float, Mounting | None]:
    """The 3 x 3 rotation into the levelled frame, and that frame's height and mounting."""
    in_body = _OPTICAL_IN_BODY if "optical" in frame_id else np.eye(3)
    if sensor_pose is None:
        return in_body, ASSUMED_SENSOR_HEIGHT, None
    body = sensor_pose[:3, :3] @ in_body.T  # The sensor's forward, left and up in the base frame.
    yaw, upside_down = math.atan2(body[1, 0], body[0, 0]), bool(body[2, 2] < 0)
    cos, sin, up = math.cos(yaw), math.sin(yaw), -1 if upside_down else 1
    base_to_levelled = np.array([[cos, sin, 0], [-up * sin, up * cos, 0], [0, 0, up]])
    x, y, height = sensor_pose[:3, 3].tolist()
    return base_to_levelled @ sensor_pose[:3, :3], height, Mounting(x, y, yaw, upside_down)


def _is_planar(z: np.ndarray, tilted: bool) -> bool:
    """Whether these z coordinates, in the cloud's own frame, are those of a 2D laser.

    A constant z above 0 is a scan that was moved to another level frame, such as the base's. Below
    0 it is the floor, and in a tilted frame it is a flat wall before a depth camera.
    """
    if not len(z):
        return True
    plane = 0.0 if tilted else max(float(z[0]), 0.0)
    return bool(np.abs(z - plane).max() < _MAX_PLANAR_THICKNESS)
