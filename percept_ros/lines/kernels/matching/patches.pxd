# The C declaration of `Patches`: a scan's points on walls, averaged in small groups.
# patches.py documents it.

cimport cython
from percept_ros.lines.kernels.matching.records cimport MAX_PATCHES, Patch
from percept_ros.lines.kernels.matching.scan_walls cimport ScanWalls

@cython.final
cdef class Patches:
    cdef readonly int count
    cdef readonly double straightness
    cdef Patch[MAX_PATCHES] patches
    cdef int wall_count

    cdef void finish(self, ScanWalls walls) noexcept
