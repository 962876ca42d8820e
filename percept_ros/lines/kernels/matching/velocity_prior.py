"""The prior on a laser's path: its velocity seldom changes, except as the odometry says.

The path is `KNOTS` evenly timed poses (x, y, yaw), in metres and radians, stored one after another.
The penalty is the absolute size of each change of velocity (the total variation). Unlike a squared
penalty, it costs no more to start a turn at once than gradually, so sudden turns stay sharp.
"""

import cython
from cython.cimports.libc.math import cos, fabs, hypot, sin
from cython.cimports.libc.string import memset
from cython.cimports.percept_ros.lines.kernels.matching.records import KNOTS, UNKNOWNS

# The values below are empirical: they were set on simulated drives, and checked on real recordings.
# A change of velocity by this much (m/s, rad/s) is one unit, and adds 1 to the cost.
_SPEED_CHANGE = cython.declare(cython.double, 0.1)
_TURN_RATE_CHANGE = cython.declare(cython.double, 0.2)
# Below this many units, plus this many per metre of tolerance, the penalty is quadratic.
_SMOOTHING = cython.declare(cython.double, 0.1)
_SMOOTHING_PER_TOLERANCE = cython.declare(cython.double, 5)
# A change in the odometry's velocity of fewer units than this is taken for noise.
_MIN_EXPECTED_CHANGE = cython.declare(cython.double, 1)


def add_velocity_prior(
    path: cython.p_double,
    odometry: cython.p_double,
    knot_interval: cython.double,
    tolerance: cython.double,
    hessian: cython.p_double,
    gradient: cython.p_double,
) -> cython.double:
    """Adds the penalty to the normal equations of a Gauss-Newton step, and returns its value.

    `odometry` is the same path as measured, or NULL. `knot_interval` is the time (s) between knots,
    and `tolerance` the error (m) still expected of the path. Only the lower triangle of `hessian`
    is updated. Velocities are in the sensor's frame, so that driving along an arc costs nothing.
    """
    smoothing: cython.double = _SMOOTHING + _SMOOTHING_PER_TOLERANCE * tolerance
    # The derivatives of the changes of (vx, vy, yaw rate) by the three knots involved, in units
    # of a typical change. They neglect that the frames depend on the yaw.
    jacobian = cython.declare(cython.double[27])  # (3, 9)
    change = cython.declare(cython.double[3])
    penalty: cython.double = 0
    k: cython.int
    axis: cython.int
    row: cython.int
    column: cython.int
    for k in range(KNOTS - 2):
        knots: cython.p_double = path + 3 * k
        memset(jacobian, 0, cython.sizeof(jacobian))
        for row in range(0, 6, 3):  # The step before the knot counts negatively.
            sign: cython.double = (1 if row else -1) / knot_interval
            yaw: cython.double = 0.5 * (knots[row + 2] + knots[row + 5])
            c: cython.double = sign * cos(yaw) / _SPEED_CHANGE
            s: cython.double = sign * sin(yaw) / _SPEED_CHANGE
            _add_difference(jacobian + row, c, s, 0)
            _add_difference(jacobian + 9 + row, -s, c, 0)
            _add_difference(jacobian + 18 + row, 0, 0, sign / _TURN_RATE_CHANGE)
        for axis in range(3):
            change[axis] = 0
            expected: cython.double = 0
            for row in range(9):
                change[axis] += jacobian[9 * axis + row] * knots[row]
                if odometry != cython.NULL:
                    expected += jacobian[9 * axis + row] * odometry[3 * k + row]
            if fabs(expected) > _MIN_EXPECTED_CHANGE:
                change[axis] -= expected
        penalty += hypot(change[0], change[1]) + fabs(change[2])
        for axis in range(3):
            # Least squares with this weight minimises the absolute size of the change.
            size: cython.double = hypot(change[0], change[1]) if axis < 2 else fabs(change[2])
            weight: cython.double = 1 / (size + smoothing)
            for row in range(9):
                weighted: cython.double = weight * jacobian[9 * axis + row]
                gradient[3 * k + row] += weighted * change[axis]
                for column in range(row + 1):
                    hessian[(3 * k + row) * UNKNOWNS + 3 * k + column] += (
                        weighted * jacobian[9 * axis + column]
                    )
    return penalty


@cython.cfunc
def _add_difference(
    jacobian: cython.p_double, x: cython.double, y: cython.double, yaw: cython.double
) -> cython.void:
    """Adds the (6,) derivatives of (x, y, yaw) . (second knot - first knot) to `jacobian`."""
    jacobian[0] -= x
    jacobian[1] -= y
    jacobian[2] -= yaw
    jacobian[3] += x
    jacobian[4] += y
    jacobian[5] += yaw
