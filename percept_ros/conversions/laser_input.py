"""What the laser nodes and their jobs do alike to accept a point cloud in place of a scan."""

from collections.abc import Callable

from percept_ros.core.errors import InputError
from percept_ros.core.measurements import Cloud, Scan
from percept_ros.geometry.odometry_source import OdometrySource
from percept_ros.geometry.slicing import LevelledScan, slice_cloud
from percept_ros.geometry.transforms import Mounting


def planar_scan(
    measurement: Scan | Cloud,
    source: OdometrySource,
    heights: tuple[float, float],
    warn: Callable[[str], object],
) -> Scan:
    """Returns a scan as it is, and of a cloud the `LevelledScan` of a band of heights.

    `source` gives the sensor's pose on the base, and `heights` is the band in metres above the
    base. The scan is announced to `source`, so call this once for each message, in order. Raises
    InputError for a cloud in a frame that does not move with the robot.
    """
    if isinstance(measurement, Scan):
        source.begin_scan(measurement.stamp, measurement.frame_id)
        return measurement
    frame = measurement.frame_id
    if source.is_world_frame(frame):
        raise InputError(f"the cloud is in the frame {frame!r}: publish it in the sensor's frame")
    sensor_pose = source.sensor_pose(frame)
    scan = slice_cloud(measurement, sensor_pose, *heights)
    source.begin_scan(scan.stamp, frame)
    if sensor_pose is None:
        warn(
            f"tf does not give the pose of {frame!r} on {source.base_frame}, so its clouds are "
            "assumed to be level"
        )
    if not scan.returned.any():
        warn(
            f"a cloud has no upright surface from {heights[0]:g} to {heights[1]:g} m above "
            f"{source.base_frame}: check min_height, max_height and the sensor's pose in tf"
        )
    return scan


def mounting_of(scan: Scan, source: OdometrySource) -> Mounting | None:
    """The pose on the base of the frame that the scan's beams are in, or None if tf lacks it."""
    return scan.mounting if isinstance(scan, LevelledScan) else source.mounting(scan.frame_id)
