"""Estimates a laser's path during two successive scans, from the walls that they show.

The path is a series of evenly timed poses (x, y, yaw), the *knots*, with straight steps between
them. Each scan is a set of patches: means of a few adjacent points on a wall. A patch is placed by
the pose at the time of its beams. The right path makes the walls of the earlier scan straight, and
puts the patches of the later scan on them.

This is a least-squares problem in the knots and the walls, which is solved by Gauss-Newton with
the walls eliminated (the Schur complement). As in ICP, the later scan's patches are assigned to
walls anew in each iteration, with a *tolerance* that shrinks. Changes of velocity are penalised by
their absolute size, which fills in what the walls leave open, but still allows a sudden turn.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import INFINITY, log1p
from cython.cimports.libc.string import memset
from cython.cimports.percept_ros.geometry.kernels.small_matrix import solve_positive_definite
from cython.cimports.percept_ros.lines.kernels.matching.patches import Patches
from cython.cimports.percept_ros.lines.kernels.matching.records import (
    KNOTS,
    UNKNOWNS,
    FittedWall,
    FittedWalls,
    Observation,
    ObservationIndices,
    Observations,
    PathMatrix,
    PathVector,
    WallMoments,
)
from cython.cimports.percept_ros.lines.kernels.matching.velocity_prior import add_velocity_prior
from cython.cimports.percept_ros.lines.kernels.moments import (
    Line,
    add_point,
    least_squares_line,
    position_along,
    signed_distance,
    zero_moments,
)
from cython.cimports.percept_ros.lines.kernels.sensor_motion import Pose, pose_on_path

KNOT_COUNT = KNOTS
"""The number of poses in a path."""

# The values below are empirical: they were set on simulated drives, and checked on real recordings.
# The tolerance (m) starts at this and is halved in each iteration, down to about a millimetre.
_FIRST_TOLERANCE = cython.declare(cython.double, 0.2)
_ITERATIONS = cython.declare(cython.int, 9)
# A patch may belong to a wall if the cosine of the angle between them is above this (32 degrees),
# and if it is within this many standard deviations of the wall, prolonged by this margin (m).
_MIN_NORMAL_COSINE = cython.declare(cython.double, 0.85)
_MAX_STDS = cython.declare(cython.double, 6)
_END_MARGIN = cython.declare(cython.double, 0.3)
# The scale of Cauchy's loss, in standard deviations. A patch within it is an inlier.
_ROBUST_STDS = cython.declare(cython.double, 2.5)
# The information (1/m^2, 1/rad^2) with which each knot is held at its initial value. It is weak
# beside any wall's, but keeps the noise of a corridor's walls from moving the path along it.
_GUESS_INFORMATION = cython.declare(cython.double, 10)
# The same for the first knot, which it fixes.
_FIXED = cython.declare(cython.double, 1e10)


@cython.final
@cython.cclass
class SweepFit:
    """Working memory for the fit, and the quality of its latest result.

    - `cost` is the path's negative log-likelihood, up to a constant that depends on the scans.
    - `inlier_ratio` is the fraction of the later scan's patches that lie on walls of the earlier.
    - `variance_factor` is the inliers' mean squared distance, over what their variances predict.
    """

    cost = cython.declare(cython.double, visibility="readonly")
    inlier_ratio = cython.declare(cython.double, visibility="readonly")
    variance_factor = cython.declare(cython.double, visibility="readonly")

    observations: Observations  # The patches, with the earlier scan's first.
    earlier_count: cython.int
    count: cython.int
    walls: FittedWalls
    wall_count: cython.int
    path: PathVector  # The knots, one after another.
    guess: PathVector  # Their initial values.
    guess_from_odometry: cython.bint
    knot_interval: cython.double  # s
    # The normal equations of a Gauss-Newton step. Only the lower triangle of `hessian` is used.
    hessian: PathMatrix
    gradient: PathVector

    def fit(
        self,
        earlier: Patches,
        later: Patches,
        times: Any,
        path: cython.double[:, ::1],
        from_odometry: cython.bint,
    ) -> None:
        """Refines the (KNOT_COUNT, 3) `path` in place, and scores the result.

        `times` (s) are those of the earlier scan's first and last beam, and then of the later
        scan's. The path spans them, from the least to the greatest. Its first pose stays fixed.
        If the initial path is `from_odometry`, its large changes of velocity are expected.
        """
        start: cython.double = min(times)
        span: cython.double = max(times) - start
        if path.shape[0] != KNOTS or path.shape[1] != 3 or not span > 0:
            raise ValueError("the path has the wrong shape, or the times are all the same")
        self.knot_interval = span / (KNOTS - 1)
        self.guess_from_odometry = from_odometry
        self.wall_count = earlier.wall_count
        self.count = 0
        self.add_observations(earlier, (times[0] - start) / span, (times[1] - start) / span)
        self.earlier_count = self.count
        self.add_observations(later, (times[2] - start) / span, (times[3] - start) / span)
        i: cython.int
        for i in range(self.earlier_count, self.count):
            self.observations[i].wall = -1
        for i in range(UNKNOWNS):
            self.path[i] = self.guess[i] = path[i // 3, i % 3]

        tolerance: cython.double = _FIRST_TOLERANCE
        for _ in range(_ITERATIONS):
            self.place_observations()
            self.fit_walls()
            self.assign_walls(tolerance)
            self.build_equations(tolerance)
            solve_positive_definite(self.hessian, self.gradient, UNKNOWNS)
            for i in range(UNKNOWNS):
                self.path[i] -= self.gradient[i]
            tolerance *= 0.5
        self.place_observations()
        self.fit_walls()
        self.assign_walls(0)
        self.score()
        for i in range(UNKNOWNS):
            path[i // 3, i % 3] = self.path[i]

    def information(self) -> np.ndarray:
        """Returns the inverse covariance of the latest path, flattened to 3 * KNOT_COUNT values."""
        self.build_equations(0)
        result = np.empty((UNKNOWNS, UNKNOWNS))
        view: cython.double[:, ::1] = result
        row: cython.int
        column: cython.int
        for row in range(UNKNOWNS):
            for column in range(row + 1):
                view[row, column] = view[column, row] = self.hessian[row * UNKNOWNS + column]
        return result

    @cython.cfunc
    def add_observations(
        self, patches: Patches, first: cython.double, last: cython.double
    ) -> cython.void:
        """Appends a scan's patches. Its first and last beam are at these fractions of the path."""
        i: cython.int
        for i in range(patches.count):
            o: cython.pointer(Observation) = cython.address(self.observations[self.count])
            self.count += 1
            o.patch = patches.patches[i]
            o.wall = o.patch.wall
            o.weight = 1 / o.patch.variance
            position: cython.double = (first + o.patch.fraction * (last - first)) * (KNOTS - 1)
            o.knot = min(cython.cast(cython.int, position), KNOTS - 2)
            o.blend = position - o.knot

    @cython.cfunc
    def place_observations(self) -> cython.void:
        """Transforms each patch by the path's pose at its time."""
        i: cython.int
        for i in range(self.count):
            o: cython.pointer(Observation) = cython.address(self.observations[i])
            pose: Pose = pose_on_path(self.path + 3 * o.knot, 2, o.blend)
            o.arm_x = pose.cos * o.patch.x - pose.sin * o.patch.y
            o.arm_y = pose.sin * o.patch.x + pose.cos * o.patch.y
            o.x, o.y = pose.x + o.arm_x, pose.y + o.arm_y
            o.nx = pose.cos * o.patch.nx - pose.sin * o.patch.ny
            o.ny = pose.sin * o.patch.nx + pose.cos * o.patch.ny

    @cython.cfunc
    def fit_walls(self) -> cython.void:
        """Fits each wall to its patches. Its extent is that of the earlier scan's patches."""
        moments = cython.declare(WallMoments)
        i: cython.int
        for i in range(self.wall_count):
            moments[i] = zero_moments()
        o: cython.pointer(Observation)
        for i in range(self.count):
            o = cython.address(self.observations[i])
            if o.wall >= 0:
                moments[o.wall] = add_point(moments[o.wall], o.x, o.y, o.weight)
        for i in range(self.wall_count):
            self.walls[i] = FittedWall(least_squares_line(moments[i]), INFINITY, -INFINITY, False)
        for i in range(self.earlier_count):
            o = cython.address(self.observations[i])
            wall: cython.pointer(FittedWall) = cython.address(self.walls[o.patch.wall])
            if wall.start > wall.end and wall.line.nx * o.nx + wall.line.ny * o.ny < 0:
                # At its first patch, the normal is turned to point away from the sensor.
                wall.line = Line(-wall.line.nx, -wall.line.ny, -wall.line.r)
            position: cython.double = position_along(wall.line, o.x, o.y)
            wall.start, wall.end = min(wall.start, position), max(wall.end, position)
            wall.valid = wall.end > wall.start

    @cython.cfunc
    def assign_walls(self, tolerance: cython.double) -> cython.void:
        """Assigns each patch of the later scan to the nearest wall, and weights all patches.

        `tolerance` (m) is the error expected of the current path. It adds to a patch's own.
        """
        i: cython.int
        k: cython.int
        for i in range(self.count):
            o: cython.pointer(Observation) = cython.address(self.observations[i])
            variance: cython.double = o.patch.variance + tolerance * tolerance
            square: cython.double = _MAX_STDS * _MAX_STDS * variance
            if i < self.earlier_count:
                if self.walls[o.wall].valid:
                    square = signed_distance(self.walls[o.wall].line, o.x, o.y) ** 2
            else:
                o.wall = -1
                for k in range(self.wall_count):
                    wall: cython.pointer(FittedWall) = cython.address(self.walls[k])
                    if wall.line.nx * o.nx + wall.line.ny * o.ny < _MIN_NORMAL_COSINE:
                        continue
                    position: cython.double = position_along(wall.line, o.x, o.y)
                    beyond: cython.double = max(
                        wall.start - _END_MARGIN - position, position - wall.end - _END_MARGIN, 0
                    )
                    candidate: cython.double = signed_distance(wall.line, o.x, o.y) ** 2 + beyond**2
                    if wall.valid and candidate < square:
                        square = candidate
                        o.wall = k
            o.weight = 1 / (variance + square / (_ROBUST_STDS * _ROBUST_STDS))  # Cauchy's weight.

    @cython.cfunc
    def build_equations(self, tolerance: cython.double) -> cython.void:
        """Sets `hessian` and `gradient` for the current path and assignment."""
        memset(self.hessian, 0, cython.sizeof(self.hessian))
        memset(self.gradient, 0, cython.sizeof(self.gradient))
        i: cython.int
        for i in range(self.wall_count):
            if self.walls[i].valid:
                self.add_wall_terms(i)
        self.add_velocity_changes(tolerance)
        for i in range(UNKNOWNS):
            information: cython.double = _FIXED if i < 3 else _GUESS_INFORMATION
            self.hessian[i * (UNKNOWNS + 1)] += information
            self.gradient[i] += information * (self.path[i] - self.guess[i])

    @cython.cfunc
    def add_wall_terms(self, wall: cython.int) -> cython.void:
        """Adds the distances of one wall's patches to the equations, and eliminates the wall."""
        line: Line = self.walls[wall].line
        # The wall's unknowns are its offset at the patches' weighted centre, and its slope. These
        # two are independent, so each is eliminated alone.
        sum_w: cython.double = 0
        centre: cython.double = 0
        members = cython.declare(ObservationIndices)
        member_count: cython.int = 0
        o: cython.pointer(Observation)
        i: cython.int
        for i in range(self.count):
            o = cython.address(self.observations[i])
            if o.wall == wall:
                members[member_count] = i
                member_count += 1
                sum_w += o.weight
                centre += o.weight * position_along(line, o.x, o.y)
        centre /= sum_w

        # Weighted sums of the residual e, the position t from the centre, and the Jacobian J of e.
        sum_tt: cython.double = 1e-9
        sum_e: cython.double = 0
        sum_te: cython.double = 0
        sum_j = cython.declare(PathVector)
        sum_tj = cython.declare(PathVector)
        memset(sum_j, 0, cython.sizeof(sum_j))
        memset(sum_tj, 0, cython.sizeof(sum_tj))
        jacobian = cython.declare(cython.double[6])  # With respect to the patch's two knots.
        row: cython.int
        column: cython.int
        for i in range(member_count):
            o = cython.address(self.observations[members[i]])
            e: cython.double = signed_distance(line, o.x, o.y)
            t: cython.double = position_along(line, o.x, o.y) - centre
            sum_tt += o.weight * t * t
            sum_e += o.weight * e
            sum_te += o.weight * t * e
            jacobian[0], jacobian[1] = line.nx, line.ny
            jacobian[2] = -position_along(line, o.arm_x, o.arm_y)
            for row in range(3):
                jacobian[3 + row] = o.blend * jacobian[row]
                jacobian[row] -= jacobian[3 + row]
            first: cython.int = 3 * o.knot
            for row in range(6):
                weighted: cython.double = o.weight * jacobian[row]
                sum_j[first + row] += weighted
                sum_tj[first + row] += weighted * t
                self.gradient[first + row] += weighted * e
                for column in range(row + 1):
                    self.hessian[(first + row) * UNKNOWNS + first + column] += (
                        weighted * jacobian[column]
                    )
        for row in range(UNKNOWNS):
            if sum_j[row]:
                by_offset: cython.double = sum_j[row] / sum_w
                by_slope: cython.double = sum_tj[row] / sum_tt
                self.gradient[row] -= by_offset * sum_e + by_slope * sum_te
                for column in range(row + 1):
                    self.hessian[row * UNKNOWNS + column] -= (
                        by_offset * sum_j[column] + by_slope * sum_tj[column]
                    )

    @cython.cfunc
    def add_velocity_changes(self, tolerance: cython.double) -> cython.double:
        """Adds the penalty on the path's changes of velocity to the equations, and returns it."""
        odometry: cython.p_double = cython.NULL
        if self.guess_from_odometry:
            odometry = cython.address(self.guess[0])
        return add_velocity_prior(
            self.path, odometry, self.knot_interval, tolerance, self.hessian, self.gradient
        )

    @cython.cfunc
    def score(self) -> cython.void:
        """Sets the measures of quality from the weights of `assign_walls` with no tolerance."""
        self.cost = self.add_velocity_changes(0)
        inliers: cython.int = 0
        sum_of_squares: cython.double = 0
        counted: cython.int = 0
        i: cython.int
        for i in range(self.count):
            o: cython.pointer(Observation) = cython.address(self.observations[i])
            # The squared distance, in units of the scale of Cauchy's loss.
            square: cython.double = 1 / (o.weight * o.patch.variance) - 1
            self.cost += 0.5 * _ROBUST_STDS * _ROBUST_STDS * log1p(square)
            inliers += i >= self.earlier_count and square < 1
            if square < 1:
                sum_of_squares += _ROBUST_STDS * _ROBUST_STDS * square
                counted += 1
        # Each wall has used up two degrees of freedom.
        self.variance_factor = sum_of_squares / max(counted - 2 * self.wall_count, 0.5 * counted, 1)
        self.inlier_ratio = inliers / max(1.0, self.count - self.earlier_count)
