"""The compiled sampling of a sensor's path, against numpy and closed forms."""

import numpy as np
import pytest

from percept_ros.geometry.poses import between_all, compose_all, wrap_angle
from percept_ros.lines.deskewing.trajectory import Trajectory
from percept_ros.lines.kernels.matching.paths import mounted_path, path_extent

RANDOM = np.random.default_rng(0)
PATH = Trajectory(np.linspace(-1, 1, 11), RANDOM.uniform(-1, 1, (11, 3)))


def test_a_path_is_interpolated_and_continues_at_the_velocity_of_its_ends():
    times = np.append(RANDOM.uniform(-1, 1, 50), PATH.times)
    expected = np.column_stack([np.interp(times, PATH.times, axis) for axis in PATH.poses.T])
    assert PATH.at(times) == pytest.approx(expected)
    assert PATH.relative_at(times, PATH.times[3]) == pytest.approx(
        between_all(PATH.poses[3], expected)
    )
    beyond = 2 * PATH.poses[[0, -1]] - PATH.poses[[2, -3]]
    assert PATH.at(np.array([-1.4, 1.4])) == pytest.approx(beyond)


def test_a_mounted_sensors_yaw_is_not_wrapped():
    base = np.column_stack([PATH.poses[:, :2], wrap_angle(np.arange(11.0))])
    poses = mounted_path(base, 0.3, -0.2, 0.5)
    assert poses[:, :2] == pytest.approx(compose_all(base, np.array([0.3, -0.2, 0.5]))[:, :2])
    assert poses[:, 2] == pytest.approx(np.arange(11) + 0.5)
    assert path_extent(poses) == pytest.approx(np.ptp(poses, axis=0))
    assert path_extent(np.array([[0, 0, 0], [0, np.nan, 0]])) == (np.inf,) * 3
