"""Finds from the times of a cloud's points how the sensor rotates, so that it can be deskewed."""

import math
from dataclasses import dataclass

import numpy as np

# These limits were chosen, not fitted to data.
# The fewest points from which a rotation is fitted, and about the most, which bounds the time.
_MIN_POINTS, _MAX_POINTS = 10, 1000
# The largest RMS difference (rad) between the bearings and a steady rotation. The rings of a lidar
# that is tilted by 20 degrees differ by about 0.07, and a pattern that is no rotation by far more.
_MAX_RESIDUAL = 0.2
# Drivers cut the stream into clouds at a packet's border, so a sweep may exceed a turn by this
# fraction. The stamp counts as the sweep's start or end with the same margin.
_TURN_MARGIN = 0.05


@dataclass(frozen=True)
class Rotation:
    """A steady rotation at `rate` (rad/s) that passes `bearing` (rad) at `time`.

    `time` is in seconds after the cloud's stamp, and is one end of the sweep. `direction` is 1 if
    the rest of the sweep lies counter-clockwise from `bearing`, and -1 if it lies clockwise.
    """

    time: float
    bearing: float
    rate: float
    direction: int

    def is_in_first_turn(self, bearings: np.ndarray, times: np.ndarray) -> np.ndarray:
        """An (n,) mask that is false where the sweep overlaps itself, so that a time is a turn off.

        Such a point would be deskewed by the motion at the other end of the sweep.
        """
        # The margin keeps a point of the first beam whose bearing was rounded to just before it.
        angles = self.direction * (bearings - self.bearing) + 1e-4
        angles -= math.tau * np.floor(angles / math.tau)
        return np.abs(self.direction * self.rate * (times - self.time) - angles) < math.pi


def fit_rotation(bearings: np.ndarray, times: np.ndarray) -> Rotation | None:
    """Fits one sweep to (n,) bearings (rad) and times (s after the stamp), or returns None.

    None means that the points were measured all at once, in several turns, or in another pattern.
    """
    if len(times) < _MIN_POINTS:
        return None
    first, last = float(times.min()), float(times.max())
    stride = 1 + len(times) // _MAX_POINTS
    order = np.argsort(times[::stride])
    times, bearings = times[::stride][order], bearings[::stride][order]
    if not times[-1] > times[0]:
        return None
    # Where nothing was hit for over half a turn, the shorter way round is the wrong one.
    steps = np.diff(np.unwrap(bearings))
    turning = math.copysign(1, steps[np.abs(steps) < 1].sum())
    steps[turning * steps < -1] += turning * math.tau
    angles = bearings[0] + np.append(0, np.cumsum(steps))
    centred = times - times.mean()
    rate = float(centred @ angles / (centred @ centred))
    residual = np.std(angles - rate * centred)
    if not (rate and residual < _MAX_RESIDUAL):
        return None
    period = math.tau / abs(rate)
    margin = _TURN_MARGIN * period
    if last - first > period + margin:
        return None
    starts_at_stamp = first >= -margin and last <= period + margin
    ends_at_stamp = not starts_at_stamp and last <= margin and first >= -period - margin
    time = 0.0 if starts_at_stamp or ends_at_stamp else first
    bearing = math.remainder(angles.mean() + rate * (time - times.mean()), math.tau)
    return Rotation(time, bearing, rate, 1 if (rate > 0) != ends_at_stamp else -1)
