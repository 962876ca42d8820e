"""A scan's range noise, estimated from the scan itself before any line is known."""

import cython
from cython.cimports.libc.math import fabs, sqrt
from cython.cimports.percept_ros.lines.kernels.points import Points

# Beams closer than this (rad) share part of their noise, so the next but one is the neighbour.
_FINE_STEP = cython.declare(cython.double, 0.008)
_MIN_SAMPLES = cython.declare(cython.int, 24)
_MIN_STD = cython.declare(cython.double, 1e-4)
# Anything rougher than this (m) is foliage or clutter, not a sensor's noise.
_MAX_STD = cython.declare(cython.double, 0.06)
_FALLBACK_STD = cython.declare(cython.double, 0.01)


def estimate_range_noise(points: Points) -> tuple[float, float, float]:
    """(std, growth, least): the deviation is `std + growth * range`, and no less than `least`.

    A sample is a point's range minus the range at which its ray meets the chord between two
    neighbours. That is noise on a wall, and an outlier on anything else.
    """
    errors = cython.declare(cython.float[512])
    ranges = cython.declare(cython.float[512])
    count: cython.int = 0
    total: cython.double = 0
    stride: cython.int = 1 + points.count // 400
    lag: cython.int = 2 if points.step < _FINE_STEP else 1
    i: cython.int = lag
    while i < points.count - lag:
        a: cython.int = i - lag
        b: cython.int = i + lag
        dx: cython.double = points.x[b] - points.x[a]
        dy: cython.double = points.y[b] - points.y[a]
        error: cython.double = (points.x[i] - points.x[a]) * dy - (points.y[i] - points.y[a]) * dx
        error /= points.ux[i] * dy - points.uy[i] * dx
        span: cython.double = (points.beam[b] - points.beam[a]) * points.step * points.rho[i]
        jump: cython.bint = fabs(points.rho[b] - points.rho[a]) > 1.5 * span + 3 * _MAX_STD
        if fabs(error) < 10 * _MAX_STD and span < 0.2 * points.rho[i] and not jump:
            # The chord adds half a point's variance.
            errors[count], ranges[count] = fabs(error) / sqrt(1.5), points.rho[i]
            total += sqrt(points.rho[i])
            count += 1
        i += stride
    if count < 5:
        return _FALLBACK_STD, 0.0, 0.0

    least: cython.double = max(_MIN_STD, points.quantum / sqrt(12))
    middle: cython.double = (total / count) ** 2
    near: cython.int = 0
    near_range: cython.double = 0
    far_range: cython.double = 0
    for i in range(count):  # The near samples go to the front.
        if ranges[i] < middle:
            near_range += ranges[i]
            errors[near], errors[i] = errors[i], errors[near]
            near += 1
        else:
            far_range += ranges[i]
    far: cython.int = count - near
    if min(near, far) >= _MIN_SAMPLES:
        near_std: cython.double = _robust_std(errors, near, least)
        far_std: cython.double = _robust_std(cython.address(errors[near]), far, least)
        if far_std > near_std * (1.15 + 3 * sqrt(1.0 / near + 1.0 / far)):
            near_range, far_range = near_range / near, far_range / far
            # Noise grows no faster than the square of the range. More than that is clutter.
            far_std = min(far_std, near_std * (far_range / near_range) ** 2)
            growth: cython.double = (far_std - near_std) / (far_range - near_range)
            return near_std - growth * near_range, growth, max(least, 0.7 * near_std)
    return _robust_std(errors, count, least), 0.0, least


@cython.cfunc
def _robust_std(errors: cython.p_float, count: cython.int, least: cython.double) -> cython.double:
    """The deviation of the Gaussian core: from its lowest third, then from all within three."""
    low: cython.float = 0.5 * least
    high: cython.float = _MAX_STD
    inside: cython.int
    i: cython.int
    for _ in range(6):
        limit: cython.float = sqrt(low * high)
        inside = 0
        for i in range(count):
            inside += errors[i] < limit
        if 3 * inside > count:
            high = limit
        else:
            low = limit
    std: cython.double = max(high / 0.43, 2 * least)
    for _ in range(2):
        limit = 3 * std
        squares: cython.float = 0
        inside = 0
        for i in range(count):
            inside += errors[i] < limit
            squares += errors[i] * errors[i] if errors[i] < limit else 0
        # Cutting a Gaussian off at three deviations leaves 97.3% of its variance.
        std = max(sqrt(squares / (0.973 * inside)), least) if inside else std
    return min(std, _MAX_STD)
