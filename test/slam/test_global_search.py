"""The search of a whole map, by points and their normals."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from percept_ros.geometry.poses import compose, invert
from percept_ros.slam.kernels.oriented_search import OrientedSearch
from percept_ros.slam.kernels.surfels import transform_surfels
from percept_ros.slam.relocalization.global_localizer import GlobalLocalizer
from percept_ros.slam.relocalization.oriented_grid import OrientedGrid
from support.drives import worst


def scattered_walls(seed, size, count):
    """The surfels of `count` one-sided walls, each 3 m long, in a square of side `size` (m)."""
    rng = np.random.default_rng(seed)
    wall = np.column_stack([np.linspace(0, 3, 38), np.tile([0, 0, 1.0], (38, 1))])
    poses = rng.uniform([0, 0, -np.pi], [size, size, np.pi], (count, 3))
    return np.vstack([transform_surfels(pose, wall) for pose in poses])


def seen_from(pose, surfels, reach=15):
    query = transform_surfels(invert(pose), surfels)
    return query[np.hypot(query[:, 0], query[:, 1]) < reach]


@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_the_maximum_of_all_poses(seed):
    rng = np.random.default_rng(seed)
    grid = OrientedGrid(scattered_walls(seed, 5, 12))
    cells, headings = grid._levels[0], rng.uniform(-7, 7, 5)
    query = scattered_walls(seed + 9, 2, 3) * [10, 10, 1, 1] - [15, 15, 0, 0]
    padded, scores = np.pad(cells, 100), np.zeros((5, *cells.shape), int)
    for score, heading in zip(scores, headings, strict=True):
        for x, y, nx, ny in transform_surfels(np.array([100, 100, heading]), query):
            bit = int(np.arctan2(ny, nx) // (np.pi / 4)) % 8
            score += padded[round(y) :, round(x) :][: len(cells), : cells.shape[1]] >> bit & 1
    solver = OrientedSearch(grid._levels, grid._top, query, headings)
    best, (heading, column, row) = solver.best(0, np.zeros(5, np.uint8), (0, 0, 0))
    assert best == scores.max() == scores[heading, row, column]
    assert solver.best(best, np.zeros(5, np.uint8), (0, 0, 0)) is None


@pytest.mark.parametrize("pose", [(130, 220, 2.5), (3, 2, -1.0), (297, 299, 3.14)], ids=str)
def test_the_robot_is_found_anywhere_in_a_large_map(pose):
    pose, surfels = np.array(pose), scattered_walls(0, 300, 3000)
    localizer = GlobalLocalizer(surfels)
    found = localizer.search_whole_map(seen_from(pose, surfels))
    assert (worst(found.pose, pose) < 0.02, found.ambiguous) == (True, False)
    near = localizer.search_near(seen_from(pose, surfels), pose + np.array([1, -1, 0.5]))
    assert worst(near.pose, pose) < 0.02


def test_a_repeated_place_is_ambiguous_and_the_back_of_a_wall_is_not():
    place, pose = scattered_walls(0, 10, 15), np.array([5, 5, 1.0])
    twin, query = transform_surfels(np.array([60, 10, 2.0]), place), seen_from(pose, place)
    assert GlobalLocalizer(np.vstack([place, twin])).search_whole_map(query).ambiguous
    found = GlobalLocalizer(np.vstack([twin * [1, 1, -1, -1], place])).search_whole_map(query)
    assert (worst(found.pose, pose) < 0.02, found.ambiguous) == (True, False)


def test_nothing_is_found_for_another_place_or_no_points():
    surfels, none = scattered_walls(0, 40, 60), np.empty((0, 4))
    localizer, query = GlobalLocalizer(surfels), seen_from(np.array([20, 20, 0.0]), surfels)
    assert localizer.search_whole_map(scattered_walls(1, 20, 30)) is None
    assert localizer.search_near(query, np.array([1e3, 0, 0])) is None
    assert localizer.search_whole_map(none) is localizer.search_near(none, np.zeros(3)) is None
    assert GlobalLocalizer(none).search_whole_map(query) is None


def test_searches_on_several_threads_give_the_same_results():
    surfels = scattered_walls(0, 60, 150)
    queries = [seen_from(np.array([x, 30, x]), surfels) for x in np.linspace(5, 55, 8)]
    with ThreadPoolExecutor(3) as executor:
        results = list(executor.map(GlobalLocalizer(surfels).search_whole_map, queries))
    alone = map(GlobalLocalizer(surfels).search_whole_map, queries)
    assert all(np.array_equal(a.pose, b.pose) for a, b in zip(results, alone, strict=True))


def test_all_twins_are_listed_or_said_to_be_too_many():
    place, pose = scattered_walls(0, 10, 15), np.array([5, 5, 1.0])
    shifts = np.array([[0, 0, 0], [60, 10, 2.0], [10, 50, -1.0]])
    localizer = GlobalLocalizer(np.vstack([transform_surfels(shift, place) for shift in shifts]))
    found, is_complete = localizer.candidates_in_whole_map(seen_from(pose, place), 0, 5)
    assert (len(found), is_complete) == (3, True)
    for shift in shifts:
        assert min(worst(each.pose, compose(shift, pose)) for each in found) < 0.02
    assert not localizer.candidates_in_whole_map(seen_from(pose, place), 0, 2)[1]
