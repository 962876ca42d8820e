"""The compiled preprocessing, against the same steps in numpy."""

from dataclasses import replace

import numpy as np
import pytest

from percept_ros import Scan
from percept_ros.geometry.transforms import Mounting
from percept_ros.lines import LineExtractor
from percept_ros.maps.lines import segments
from percept_ros.maps.map_set import MapSet
from percept_ros.maps.parameters import MapParameters
from percept_ros.slam.preprocessing import ScanPreprocessor
from support.rooms import room_scan


@pytest.mark.parametrize("clockwise", [False, True])
@pytest.mark.parametrize(
    "mounting", [Mounting(), Mounting(0.3, -0.2, 2.5), Mounting(0.1, 0.2, -4.0, True)]
)
def test_beams_and_segments_are_in_the_base_frame(mounting, clockwise):
    scan = room_scan(field_of_view=-6 if clockwise else 6)
    processed = ScanPreprocessor().process(scan, mounting)
    walls = segments.from_lines(LineExtractor().extract(scan))
    walls = segments.mirror(walls) if mounting.upside_down else walls
    assert processed.segments == pytest.approx(segments.transform(np.array(mounting[:3]), walls))
    sign = -1 if mounting.upside_down else 1
    assert processed.bearings == pytest.approx(sign * scan.angles + mounting.yaw, abs=1e-6)
    assert processed.ranges == pytest.approx(scan.ranges)


def test_invalid_ranges_and_missing_returns_are_told_apart():
    ranges = [np.nan, 0, -1, -np.inf, 0.05, 2, 10, 11, np.inf]
    processed = ScanPreprocessor().process(Scan(ranges, 0, 0.1, range_min=0.1, range_max=10))
    assert np.array_equal(processed.ranges, [np.nan] * 5 + [2] + [np.inf] * 3, equal_nan=True)
    assert len(ScanPreprocessor().process(Scan([], 0, 0.1)).surfels) == 0


def test_a_plateau_is_no_return_and_clears_space_only_as_far_as_it_is():
    scan = room_scan()
    processed = ScanPreprocessor().process(replace(scan, ranges=np.minimum(scan.ranges, 3.5)))
    assert np.array_equal(np.isinf(processed.ranges), scan.ranges >= 3.5)
    grid = MapSet([processed], np.zeros((1, 3)), MapParameters()).grid
    assert np.hypot(*grid.cell_centres(np.argwhere(grid.free)[:, ::-1]).T).max() < 3.55
    assert grid.free[tuple(grid.cell_indices(np.array([3.3, 0.01]))[::-1])]


def test_a_plateau_is_remembered_until_a_larger_range_disproves_it():
    preprocessor, scan = ScanPreprocessor(), room_scan()
    preprocessor.process(replace(scan, ranges=np.where(scan.angles > 3, 6.0, scan.ranges)))
    scan.ranges[100] = 6.0
    assert preprocessor.process(scan).ranges[100] == np.inf
    scan.ranges[200] = 7.0
    assert preprocessor.process(scan).ranges[100] == 6.0
