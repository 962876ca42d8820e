# The C declarations of wall_matching.py, which pairs the line segments (walls) of two scans and
# finds the scans' relative pose. That file documents the functions.

from percept_ros.lines.kernels.matching.records cimport Gate, Wall
from percept_ros.lines.kernels.matching.scan_walls cimport ScanWalls
from percept_ros.lines.kernels.sensor_motion cimport Pose

cdef int find_partner(ScanWalls reference, Wall wall, Gate gate) noexcept
cdef double align(ScanWalls reference, ScanWalls scan, Pose* pose) noexcept
cdef double search_pose(ScanWalls reference, ScanWalls scan, Pose* pose) noexcept
cdef double end_offset(
    Wall reference, Wall wall, double position, Pose pose, double* jacobian
) noexcept
