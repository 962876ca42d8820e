# The C structs and array sizes of the kernels that match one laser scan with another.
#
# A wall is a line segment that was extracted from a scan. A `Line` is nx x + ny y = r, with the
# unit normal (nx, ny), and a position along it is measured in the direction (-ny, nx) from its
# point nearest to the origin. Lengths are in metres and angles in radians.

from percept_ros.lines.kernels.moments cimport Line, Moments, position_along
from percept_ros.lines.kernels.sensor_motion cimport Pose

cdef enum:
    MAX_WALLS = 64  # The most walls of one scan that are matched. Indoors there are a few dozen.
    MAX_PATCHES = 320  # Ample for one patch in each 5 degrees, and a few at each wall's ends.
    # For endpoint_estimator.py:
    MAX_KEYFRAMES = 16  # Enough for its baseline, with a turn on the way.
    LEVEL_COUNT = 17  # The number of end-point errors that each pair of walls is tested with.
    # For sweep_fit.py:
    KNOTS = 17  # The poses on the sensor's path: 8 steps for each of two sweeps.
    UNKNOWNS = 3 * KNOTS
    MAX_OBSERVATIONS = 2 * MAX_PATCHES


# A segment in its scan's frame.
cdef struct Wall:
    Line line
    double start, end  # The positions (m) of its two ends, with start < end.
    # The position at which the errors of its offset and its angle are independent, and their
    # variances (m^2, rad^2).
    double centre, var_offset, var_alpha
    int points  # The number of points that it was fitted to.


# The coordinates of the point at `position` along the wall.
cdef inline double x_at(Wall wall, double position) noexcept:
    return wall.line.r * wall.line.nx - position * wall.line.ny


cdef inline double y_at(Wall wall, double position) noexcept:
    return wall.line.r * wall.line.ny + position * wall.line.nx


# Projects the point at `position` along `other` onto `wall`, and returns its position there.
cdef inline double position_on(Wall wall, Wall other, double position) noexcept:
    return position_along(wall.line, x_at(other, position), y_at(other, position))


# The limits within which two walls count as one.
cdef struct Gate:
    double angle  # The largest difference in direction (rad).
    double distance  # The largest distance (m) between them, in the middle of the shared stretch.
    double shared  # The least fraction of the longer one that they must share.


# The symmetric matrix [[aa, ab], [ab, bb]].
cdef struct Symmetric2:
    double aa, ab, bb


# One wall in two scans.
cdef struct WallPair:
    double[2] offset  # The distances of its ends in the later scan from its line in the earlier.
    double[6] jacobian  # Their (2, 3) derivatives with respect to the scans' relative pose.
    Symmetric2 noise  # Their covariance (m^2) from the noise of both scans.
    Symmetric2 endpoint  # Their covariance from an end-point error of variance 1 in both scans.


# The mean of a few adjacent points on one wall, in the sensor's frame when it measured them.
cdef struct Patch:
    double x, y  # The position (m).
    double nx, ny  # The wall's unit normal, which points away from the sensor.
    double fraction  # The place in the scan, from 0 at its first beam to 1 at its last.
    double variance  # Of the position across the wall (m^2).
    int wall  # The wall's index, below MAX_WALLS.
    int points  # The number of points.


# In sweep_fit.py: a patch of either scan, with its place on the path and its current wall.
cdef struct Observation:
    Patch patch
    int knot  # It was measured between this knot and the next...
    double blend  # ...at this fraction of the way.
    double x, y, nx, ny  # Its position (m) and normal in the frame of the path.
    double arm_x, arm_y  # Its position minus the sensor's.
    int wall  # The index of its wall, or -1.
    double weight  # In the least-squares problem (1/m^2).


# In sweep_fit.py: a wall of the earlier scan, in the frame of the path.
cdef struct FittedWall:
    Line line
    double start, end  # The positions (m) along it of its first and last patch.
    bint valid  # Whether it has enough patches for a direction.


# Arrays. Cython 3.0 takes a named size only in a `.pxd` file.
ctypedef Pose KeyframePoses[MAX_KEYFRAMES]
ctypedef WallPair WallPairs[MAX_WALLS]
ctypedef double LevelValues[LEVEL_COUNT]
ctypedef Observation Observations[MAX_OBSERVATIONS]
ctypedef int ObservationIndices[MAX_OBSERVATIONS]
ctypedef FittedWall FittedWalls[MAX_WALLS]
ctypedef Moments WallMoments[MAX_WALLS]
ctypedef double PathVector[UNKNOWNS]
ctypedef double PathMatrix[UNKNOWNS * UNKNOWNS]
