"""The localiser's update of a predicted pose with one scan."""

import numpy as np
import pytest

from percept_ros.maps.lines.line_map import LineMap
from percept_ros.slam.kernels.kd_tree import SurfelTree
from percept_ros.slam.localization.map_filter import Belief, MapFilter
from percept_ros.slam.preprocessing import ScanPreprocessor
from support.rooms import ROOM, room_scan


@pytest.mark.parametrize("variance", [1e-2, 1e2, 1e3, 1e4, 1e5, 1e6, 1e8, 1e10])
def test_the_covariance_stays_positive_however_vague_the_prediction_is(variance):
    line_map = LineMap.from_walls(ROOM.walls)
    map_filter = MapFilter(line_map, SurfelTree(line_map.surfels()))
    for seed in range(10):
        scan = ScanPreprocessor().process(room_scan(seed))
        belief = map_filter.corrected(Belief(np.zeros(3), variance * np.eye(3)), scan, False)
        assert np.linalg.eigvalsh(belief.covariance).min() > 0
