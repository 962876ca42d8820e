"""Deskewing and the detection of maximum-range plateaus, used by line extraction and SLAM."""

import numpy as np
import pytest

from percept_ros import Scan
from percept_ros.geometry.poses import transform_points
from percept_ros.lines.kernels.beams import deskew_beams, plateau_range
from percept_ros.slam.preprocessing import ScanPreprocessor
from support.sweeps import RATE, SPEED, SWEEP, base_pose


def test_deskewing_follows_the_arc_that_the_sensor_drives():
    bearings = np.linspace(-3, 3, 100)
    ranges, interval = 2 + np.cos(bearings), SWEEP / 100
    local = ranges[:, None] * np.column_stack([np.cos(bearings), np.sin(bearings)])
    true = [transform_points(base_pose(i * interval), point) for i, point in enumerate(local)]
    deskew_beams(ranges, bearings, SPEED * interval, 0, RATE * interval)
    found = ranges[:, None] * np.column_stack([np.cos(bearings), np.sin(bearings)])
    # Taking the chord to be as long as the arc would be off by 1.2e-4 m.
    assert np.abs(found - true).max() < 1e-6


def test_a_beam_without_a_return_is_only_rotated():
    ranges, bearings = np.array([1, np.inf, np.nan]), np.zeros(3)
    deskew_beams(ranges, bearings, 0.1, 0, 0.01)
    assert ranges == pytest.approx([1, np.inf, np.nan], nan_ok=True)
    assert bearings == pytest.approx([0, 0.01, 0.02])


@pytest.mark.parametrize(("run", "expected"), [(7, np.inf), (8, 6.0)])
def test_a_plateau_is_eight_adjacent_beams_at_the_largest_range(run, expected):
    ranges = np.array([6.0, 1.0, *[6.0] * run, np.nan, 30.0, 2.0])
    assert plateau_range(ranges, 0.1, 30) == expected
    processed = ScanPreprocessor().process(Scan(ranges, 0, 0.01, range_max=30))
    assert processed.ranges[0] == (np.inf if run == 8 else 6.0)  # Infinity is "no return".


def test_a_long_run_below_the_largest_range_is_a_surface():
    assert plateau_range(np.array([*[3.0] * 20, 6.0]), 0.1, 30) == np.inf
