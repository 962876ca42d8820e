"""Cuts a planar laser scan out of the point cloud of a 3D lidar, a depth camera or a 2D laser."""

from percept_ros.geometry.slicing.levelling import LevelledScan, slice_cloud

__all__ = ["LevelledScan", "slice_cloud"]
