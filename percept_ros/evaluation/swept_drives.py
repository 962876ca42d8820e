"""Scores deskewing on a simulated drive on which the laser moves during each sweep."""

from percept_ros.evaluation.trajectories import largest_aligned_error
from percept_ros.geometry.odometry_buffer import OdometryBuffer
from percept_ros.geometry.transforms import Mounting
from percept_ros.simulation.swept_drive import SweptDrive
from percept_ros.slam.line_slam import LineSlam, SlamParameters


def odometry_history(drive: SweptDrive) -> OdometryBuffer:
    """Returns a buffer with the odometry of the whole drive."""
    readings = list(drive.odometry())
    history = OdometryBuffer(len(readings))
    for reading in readings:
        history.add(reading)
    return history


def mapping_error(drive: SweptDrive, with_odometry: bool, **values: object) -> tuple[float, float]:
    """Maps the drive, and returns the largest error of any scan's pose, in metres and degrees.

    The estimated path is first aligned rigidly with the true one. `values` are SLAM's parameters.
    """
    history = odometry_history(drive) if with_odometry else OdometryBuffer()
    slam = LineSlam(SlamParameters().updated(values), history)
    estimates = [
        slam.process(scan, history.pose_at(scan.stamp), Mounting(*drive.mounting))
        for scan in drive.scans()
    ]
    slam.finish()
    return largest_aligned_error(slam.trajectory(estimates), drive.poses_at(drive.stamps))
