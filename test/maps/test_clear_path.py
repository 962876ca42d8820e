"""What the grid makes of the robot's path, and of a driver that writes 0 for no return."""

from dataclasses import replace

import numpy as np
import pytest

from percept_ros.maps.map_set import MapSet
from percept_ros.maps.parameters import MapParameters
from percept_ros.simulation.laser import Laser
from percept_ros.simulation.world import World, box
from percept_ros.slam.preprocessing import ScanPreprocessor

POSES = np.column_stack([0.4 * np.arange(30), np.zeros((30, 2))])
WALLS = np.concatenate(
    [box(2, 1.2, 3, 0.2), box(9, -1.2, 3, 0.2), box(-2, 0, 0.2, 3), box(14, 0, 0.2, 3)]
)
TABLE_LEGS = np.array([[5, 0.6, 0.02], [5.7, 0.6, 0.02], [6, -0.9, 0.02]])


def build_grid(worlds, blocked=slice(0), poses=POSES):
    rng, scans = np.random.default_rng(0), []
    for world, pose in zip(worlds, poses, strict=True):
        scan = Laser(360, range_max=3.5).scan(world, pose, rng)
        ranges = np.nan_to_num(scan.ranges, posinf=0)
        ranges[blocked] = 0
        scans.append(ScanPreprocessor().process(replace(scan, ranges=ranges)))
    return MapSet(scans, poses, MapParameters()).grid


def test_a_follower_leaves_no_trail_and_table_legs_stay():
    worlds = [World(WALLS, np.vstack([TABLE_LEGS, [x - 0.7, 0.3, 0.06]])) for x, _, _ in POSES]
    grid = build_grid(worlds)
    assert grid.near_occupied(TABLE_LEGS[:, :2]).all()
    trail = POSES[4:, :2] + np.array([-0.65, 0.28])
    assert not grid.near_occupied(trail).any()


def test_beams_that_the_robot_blocks_refute_nothing():
    """A dark post returns the beams of only one scan. The others that face it are blocked."""
    post, poses = np.array([[5.0, -0.3, 0.05]]), POSES[12:]
    worlds = [World(WALLS, post)] + [World(WALLS)] * (len(poses) - 1)
    assert build_grid(worlds, slice(0, 90), poses).near_occupied(post[:, :2] + [-0.03, 0.04]).all()


@pytest.mark.parametrize(("poses", "is_free"), [(POSES, True), (POSES[::5], False)])
def test_the_path_is_free_unless_the_poses_are_far_apart(poses, is_free):
    grid = build_grid([World(WALLS)] * len(poses), slice(None), poses)  # No beam is valid.
    columns, rows = grid.cell_indices(np.array([[x, 0.06] for x in np.arange(0, 10, 0.1)])).T
    assert (grid.free[rows, columns] == is_free).all()
    assert np.abs(grid.cell_centres(np.argwhere(grid.free)[:, ::-1])[:, 1]).max(initial=0) <= 0.1
