"""Conversion of a `MultiEchoLaserScan`, whose beams may each have several ranges, to a `Scan`.

An extra echo may be nearer than the wall, from dust, rain or the edge of an object, or farther,
from a reflection. So neither the first nor the last is always right, and the neighbouring beams
decide: a beam takes its nearest echo that lies on a surface, or else its farthest.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from percept_ros.conversions.measurements import stamp_of
from percept_ros.core.measurements import Scan

# Further echoes of a beam are ignored. It bounds the work, and is chosen above what lasers report.
_MAX_ECHOES = 8
# These limits were chosen, not fitted to data.
# An echo lies on a surface if at least two of these neighbouring beams have one at a similar range.
_NEIGHBOURS = (-2, -1, 1, 2)
_MIN_AGREEING_NEIGHBOURS = 2
# Similar means within the range noise (m), plus this many times the distance between the two beams,
# which allows for a wall that is seen at a grazing angle of 14 degrees.
_RANGE_TOLERANCE = 0.05
_MAX_DEPTH_SLOPE = 4.0


def scan_from_echoes(message: Any) -> Scan:
    """Converts a `MultiEchoLaserScan`. Raises InputError if its angles or its size are invalid.

    A beam with no echo at all is NaN. One with no valid echo keeps its first, such as infinity.
    """
    beams = [beam.echoes for beam in message.ranges]
    scan = Scan(
        np.array([echoes[0] if len(echoes) else math.nan for echoes in beams]),
        message.angle_min,
        message.angle_increment,
        message.range_min,
        message.range_max,
        message.time_increment,
        stamp_of(message),
        message.header.frame_id,
    )
    width = min(max(map(len, beams), default=0), _MAX_ECHOES)
    if width < 2:
        return scan
    table = np.full((len(beams), width), np.nan)
    for row, echoes in zip(table, beams, strict=True):
        row[: len(echoes)] = echoes[:width]
    table[~((table > 0) & (table >= scan.range_min) & (table < scan.range_max))] = np.nan
    chosen = _choose_echoes(table, abs(scan.angle_increment))
    return replace(scan, ranges=np.where(np.isnan(chosen), scan.ranges, chosen))


def _choose_echoes(table: np.ndarray, beam_step: float) -> np.ndarray:
    """The (n,) ranges chosen from an (n, k) table of echoes, in which a missing one is NaN."""
    agreeing = np.zeros(table.shape, int)
    for shift in _NEIGHBOURS:
        differences = np.abs(table[:, :, None] - np.roll(table, shift, axis=0)[:, None, :])
        tolerance = _RANGE_TOLERANCE + _MAX_DEPTH_SLOPE * abs(shift) * beam_step * table
        agreeing += (differences < tolerance[:, :, None]).any(axis=2)
    nearest = np.fmin.reduce(np.where(agreeing >= _MIN_AGREEING_NEIGHBOURS, table, np.nan), axis=1)
    farthest: np.ndarray = np.fmax.reduce(table, axis=1)
    return np.asarray(np.where(np.isnan(nearest), farthest, nearest))
