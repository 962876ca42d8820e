# The C declaration of `ScanWalls`: the line segments of one scan, in the form in which they are
# matched with those of another scan. scan_walls.py documents the methods and the function.

cimport cython
from percept_ros.lines.kernels.matching.records cimport MAX_WALLS, Wall
from percept_ros.lines.kernels.sensor_motion cimport Pose

@cython.final
cdef class ScanWalls:
    cdef int count
    cdef Wall[MAX_WALLS] walls  # The longest comes first.
    cdef double total_length  # The sum of their lengths (m).

    cdef void load(self, lines)


# The wall, which is given in the frame of `pose`, in that frame's parent.
cdef Wall transformed(Wall wall, Pose pose) noexcept
